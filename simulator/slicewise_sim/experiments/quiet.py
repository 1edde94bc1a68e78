"""The quiet replay, over HTTP: how many alarms does a network raise while nothing changes?

Promises are placed on 3 × 10 blocks whose latency is narrow, so the cheapest chain for each only
just holds. The blocks are then probed for many rounds. At the end the busiest block really slows
down, which shows whether a real change still raises alarms.
"""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from slicewise.client import Client, SlicewiseError
from slicewise.schemas import Block, Domain, LearnerSettings, Network, Slice, SliceRequest
from slicewise.toolkit import Floats, Rng, derive_rng

ROUNDS = 40
_NETWORK = "quiet"
_DOMAINS, _BLOCKS = ("ran", "transport", "core"), 10
_FIRST_PROBES, _PROBES_PER_ROUND, _PROBE_MBPS = 2000, 50, 10
_SLICES, _TARGETS_MS, _RELIABILITIES = 300, (14, 36), (0.9, 0.95, 0.99)
_SLOWDOWN = 1.25
_TRUE_DRAWS = 100_000

Place = tuple[str, int]
"""A block's domain, and its number there."""


class Counts(NamedTuple):
    """The results of one quiet replay, or the sums of several."""

    promises: int
    flagged: int
    """The promises that were ever marked at risk while nothing changed."""
    moves: int
    broken: int
    """The promises that, after the slowdown, truly miss at least twice as often as they may."""
    caught: int
    """The broken promises that were marked at risk."""

    @classmethod
    def pooled(cls, runs: Sequence["Counts"]) -> "Counts":
        return cls(*map(sum, zip(*runs, strict=True)))


def _latencies_ms(number: int, count: int, rng: Rng) -> Floats:
    return (11 - number) * (0.8 + 0.2 * rng.lognormal(0, 0.5, count))


def _places_of(found: Slice) -> list[Place]:
    return [(hop.domain, int(hop.block)) for hop in found.chain]


def _is_broken(found: Slice, slowed: Place, rng: Rng) -> bool:
    """Say whether a slice would miss at least twice as often as it may, with this block slowed."""
    total_ms = sum(
        _latencies_ms(place[1], _TRUE_DRAWS, rng) * (_SLOWDOWN if place == slowed else 1)
        for place in _places_of(found)
    )
    return bool(np.mean(total_ms > found.latency_ms) >= 2 * (1 - (found.reliability or 0)))


def _network(rng: Rng) -> Network:
    domains = [
        Domain(
            name=name,
            blocks=[Block(name=str(j), cost=1 + j + rng.uniform()) for j in range(_BLOCKS)],
        )
        for name in _DOMAINS
    ]
    return Network(max_load_mbps=100, learner=LearnerSettings(kind="measured"), domains=domains)


def replay(client: Client, seed: int, movable: bool, rounds: int = ROUNDS) -> Counts:
    rng = derive_rng(seed, "quiet")

    def probe(places: Sequence[Place], count: int, slowed: Place | None = None) -> None:
        reports = [
            {"domain": domain, "block": str(number), "load_mbps": _PROBE_MBPS, "latency_ms": ms}
            for domain, number in places
            for factor in [_SLOWDOWN if (domain, number) == slowed else 1]
            for ms in (factor * _latencies_ms(number, count, rng)).tolist()
        ]
        client.report(_NETWORK, reports).raise_if_cut_short()

    client.apply(_NETWORK, _network(rng))
    places = [(domain, number) for domain in _DOMAINS for number in range(_BLOCKS)]
    for place in places:
        probe([place], _FIRST_PROBES)
    for _ in range(_SLICES):
        target_ms, reliability = rng.uniform(*_TARGETS_MS), float(rng.choice(_RELIABILITIES))
        request = SliceRequest(
            load_mbps=0.001, latency_ms=target_ms, reliability=reliability, movable=movable
        )
        with suppress(SlicewiseError):  # a refusal only leaves one promise fewer
            client.place(_NETWORK, request)

    cursor = client.events(_NETWORK, after="now").cursor
    for _ in range(rounds):
        probe(places, _PROBES_PER_ROUND)
    flagged, cursor = _flagged_since(client, cursor)
    slices = list(client.slices(_NETWORK))

    [(slowed, _)] = Counter(p for found in slices for p in _places_of(found)).most_common(1)
    probe(places, _PROBES_PER_ROUND, slowed)
    through = [found for found in slices if slowed in _places_of(found)]
    broken = {found.id for found in through if _is_broken(found, slowed, rng)}
    caught = _flagged_since(client, cursor)[0] | {found.id for found in slices if found.at_risk}
    client.delete(_NETWORK)
    moves = sum(found.moves for found in slices)
    return Counts(len(slices), len(flagged), moves, len(broken), len(broken & caught))


def _flagged_since(client: Client, cursor: str) -> tuple[set[str], str]:
    """Return the ids of the slices marked at risk since a cursor, and the new cursor.

    It reads the event feed, since a listing of slices would miss those that moved or recovered
    straight after they were marked.
    """
    flagged: set[str] = set()
    while (page := client.events(_NETWORK, after=cursor)).events:
        flagged |= {event.slice.id for event in page.events if event.type == "at_risk"}
        cursor = page.cursor
    return flagged, cursor
