"""The `measured` learner: latency of any shape, against the block's total load.

A block's samples (window) are explained as a load curve times a shifting level (structure), with
residuals (shape) and losses (loss). That model gives forecasts, from which a chain is chosen.
docs/measured.md explains the statistics.
"""
