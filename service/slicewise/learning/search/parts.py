"""Decide within a part of a network, so that the work depends only on the part's size."""

import numpy as np

from slicewise.learning.arrays import Bools, Rng
from slicewise.learning.learner import (
    Choice,
    Demand,
    Learner,
    NetworkState,
    NoPromise,
    State,
)


def part_of(network: NetworkState, allowed: Bools) -> NetworkState:
    """Return a network of only the allowed blocks, numbered anew.

    Each allowed block must lie on a chain of allowed blocks.
    """
    blocks = np.flatnonzero(allowed).tolist()
    return NetworkState(
        network.layout.part(allowed),
        [network.states[block] for block in blocks],
        network.reserved_mbps[allowed],
        network.step,
        {name: notes[..., allowed] for name, notes in network.memory.items()},
        lambda *chains: network.samples_of(*(tuple([blocks[p] for p in c]) for c in chains)),
        None if network.up_shares is None else network.up_shares[allowed],
    )


def decide_within(
    learner: Learner[State], network: NetworkState, demand: Demand, allowed: Bools, rng: Rng
) -> Choice | NoPromise:
    """Answer a demand on a network of only the allowed blocks.

    Each allowed block must lie on a chain of allowed blocks. The answer uses the whole network's
    block numbers, and what the learner notes is copied back to `network.memory`.
    """
    blocks, part = np.flatnonzero(allowed).tolist(), part_of(network, allowed)
    [answer] = learner.decide(part, [demand], np.ones((1, len(blocks)), dtype=bool), rng)

    for name, notes in part.memory.items():
        kept = network.memory.get(name, np.zeros((*notes.shape[:-1], len(allowed)))).copy()
        kept[..., allowed] = notes
        network.memory[name] = kept
    answer = answer._replace(chain=tuple([blocks[place] for place in answer.chain]))
    if isinstance(answer, Choice):
        return answer
    return answer._replace(probes=tuple(p._replace(block=blocks[p.block]) for p in answer.probes))
