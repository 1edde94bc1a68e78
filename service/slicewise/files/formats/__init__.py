"""One small reader for each format. `Format` in ../measurements.py is their interface."""
