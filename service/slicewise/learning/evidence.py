"""The rule for how many more misses than expected can be put down to chance."""

import math

STANDARD_ERRORS = 3.0
"""The bar for evidence. Convention: a normal variable exceeds it once in 700 tries."""
_NEVER_FROM_ONE = 1.5  # policy: where hardly any miss is expected, one alone proves nothing


def misses_by_chance(expected: float) -> float:
    """Return how far a count of misses may exceed the expected count without being evidence."""
    return STANDARD_ERRORS * math.sqrt(expected) + _NEVER_FROM_ONE
