"""One small reader for each format. ../measurements.py has their interface."""
