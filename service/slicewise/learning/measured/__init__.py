"""The `measured` learner: latency of any shape, against the block's total load.

window -> fit (splits, curve) -> forecast -> choice. docs/measured.md explains the statistics.
"""
