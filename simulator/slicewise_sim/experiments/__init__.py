"""Offline experiments, run on the same learning code as the service."""
