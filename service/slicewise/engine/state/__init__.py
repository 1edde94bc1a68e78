"""A worker's copy of a network: its blocks, what they have learned, and what slices hold."""
