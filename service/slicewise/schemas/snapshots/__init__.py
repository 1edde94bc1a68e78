"""The snapshot: a whole network in one file. Any change to its meaning needs a new `FORMAT`."""
