"""Every key name. All of a network's keys share a hash tag, and so a Cluster slot."""

from functools import lru_cache
from urllib.parse import quote

FORMAT = 1
"""The version of the layout below. Changing its meaning needs a new number and a migration."""

NETWORKS = "slicewise:networks"
"""Sorted set of network names. It may name a network that is gone, but never misses one."""

PARTS = (
    "meta",  # hash: format, network document, counters
    "blocks",  # hash: block -> capacity, reservation, journal position of its stored state
    "states",  # hash: block -> what it had learned at that position
    "journal",  # list: reports accepted since the checkpoint, one entry for each turn
    "slices",  # hash: id -> slice
    "active",  # sorted set: ids of active slices, in order of placement
    "ended",  # sorted set: the same for released and expired slices
    "expiries",  # sorted set: ids of active slices, by the time that they end
    "history",  # list: ids of ended slices, in the order that they will be forgotten
    "events",  # stream: the event feed
    "seen",  # sorted set: digests of the latest report ids
    "series",  # hash: block and digest of a series of reports -> its highest sequence number
    "activity",  # list: tallies for each of the latest periods
    "promises",  # sorted set: active promises, by group, standing and target
    "fronts",  # hash: group of promises -> its chain, reliability and deciding targets
    "ticket",  # string, short-lived: the worker whose turn it is to place
)


def network_key(network: str, part: str) -> str:
    # Quoted, so that no name can close the hash tag or reach into another network's keys.
    return f"slicewise:{{{quote(network, safe='')}}}:{part}"


@lru_cache(maxsize=1024)
def network_keys(network: str) -> tuple[str, ...]:
    return tuple(network_key(network, part) for part in PARTS)


def staging_keys(network: str, incarnation: str) -> tuple[str, ...]:
    """Where a snapshot is built up, out of sight, before it replaces the network."""
    return tuple(network_key(network, f"staging:{incarnation}:{part}") for part in PARTS)
