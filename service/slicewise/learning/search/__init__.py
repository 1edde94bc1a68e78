"""Search a network for the best chain, by scores or chances that a learner supplies."""
