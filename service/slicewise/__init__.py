"""Slicewise: a network-slicing orchestrator that learns from measured latency."""

from importlib.metadata import version

__version__ = version("slicewise")
