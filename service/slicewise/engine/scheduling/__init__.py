"""Decide which chains a slice gets, or why it gets none. No I/O. Start with pipeline.py."""
