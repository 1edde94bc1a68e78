"""Worlds: the hidden truth about a network, from which domain managers measure."""
