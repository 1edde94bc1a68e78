"""The orchestrator's operations, such as placing a slice or draining a block.

Each operation works through the engine, and knows neither HTTP nor Redis.
"""
