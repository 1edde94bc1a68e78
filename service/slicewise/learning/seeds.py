"""Independent random streams from one seed, shared by the service and the experiments."""

import hashlib

import numpy as np

from slicewise.learning.arrays import Rng


def derive_seed(seed: int, *purpose: str | int) -> int:
    """Return a 48-bit seed that depends on nothing but the arguments."""
    text = "\n".join(str(part) for part in (seed, *purpose))
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=6).digest())


def derive_rng(seed: int, *purpose: str | int) -> Rng:
    return np.random.default_rng(derive_seed(seed, *purpose))


def block_seed(seed: int, block_key: str) -> int:
    """Return a block's seed, from its name, so that other blocks do not affect its particles."""
    return derive_seed(seed, "block", block_key)


def decision_rng(seed: int, stream: int) -> Rng:
    """Return the random generator for a worker's decisions.

    Each worker takes the next `stream`, so that no two workers repeat one sequence.
    """
    return derive_rng(seed, "decisions", stream)
