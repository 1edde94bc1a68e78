"""The rules about promises that are the same under every learner."""
