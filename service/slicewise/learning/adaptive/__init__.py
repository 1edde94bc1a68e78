"""The `adaptive` learner: an exact filter for the paper's model, with directed exploration."""
