"""Domains that congest together, over HTTP: does the lowest target on offer truly hold?

Three blocks have the latency 2 + 2 exp(z / 2), where the three z are standard normals with one
correlation. One slice passes through them, and reports from every domain, or end to end.
"""

from typing import Any, NamedTuple

import numpy as np

from slicewise.client import Client, SlicewiseError
from slicewise.schemas import Block, Domain, LearnerSettings, Network, SliceRequest
from slicewise.toolkit import Floats, Rng, derive_rng

RELIABILITIES = (0.95, 0.99)
_DOMAINS = ("ran", "transport", "core")
_NETWORK = "dependence"
_TRUE_DRAWS = 1_000_000
_SAMPLES_PER_CALL = 1000


class Offer(NamedTuple):
    """The lowest latency target that the service offers at one reliability, against the truth."""

    holds: float
    """The true chance of meeting the offered target."""
    over_truth: float
    """The offered target, divided by the true quantile."""


def draws_ms(correlation: float, count: int, rng: Rng) -> Floats:
    shared, own = rng.normal(size=(count, 1)), rng.normal(size=(count, len(_DOMAINS)))
    found: Floats = 2 + 2 * np.exp((correlation**0.5 * shared + (1 - correlation) ** 0.5 * own) / 2)
    return found


def offers(
    client: Client, correlation: float, samples: int, end_to_end: bool, seed: int
) -> list[Offer]:
    """Report samples to a new network, and return its offer for each of `RELIABILITIES`."""
    domains = [Domain(name=name, blocks=[Block(name="only")]) for name in _DOMAINS]
    client.apply(
        _NETWORK,
        Network(max_load_mbps=1000, learner=LearnerSettings(kind="measured"), domains=domains),
    )
    client.place(_NETWORK, SliceRequest(load_mbps=0, latency_ms=1000, id="s"))
    rng = derive_rng(seed, "dependence")
    rows = draws_ms(correlation, samples, rng).tolist()
    for start in range(0, samples, _SAMPLES_PER_CALL):
        part = rows[start : start + _SAMPLES_PER_CALL]
        reports = [report for row in part for report in _reports(row, end_to_end)]
        client.report(_NETWORK, reports).raise_if_cut_short()
    lowest_ms = [_lowest_ms(client, reliability) for reliability in RELIABILITIES]
    client.delete(_NETWORK)
    true_ms = draws_ms(correlation, _TRUE_DRAWS, rng).sum(axis=1)
    return [
        Offer(float(np.mean(true_ms <= ms)), ms / float(np.quantile(true_ms, reliability)))
        for ms, reliability in zip(lowest_ms, RELIABILITIES, strict=True)
    ]


def _reports(hops_ms: list[float], end_to_end: bool) -> list[dict[str, Any]]:
    hops = [{"domain": d, "latency_ms": ms} for d, ms in zip(_DOMAINS, hops_ms, strict=True)]
    if not end_to_end:
        return [hop | {"slice_id": "s"} for hop in hops]
    return [
        *(hop | {"block": "only"} for hop in hops),
        {"slice_id": "s", "latency_ms": sum(hops_ms)},
    ]


def _lowest_ms(client: Client, reliability: float) -> float:
    too_tight = SliceRequest(load_mbps=0, latency_ms=1, reliability=reliability)
    try:
        return client.place(_NETWORK, too_tight, dry_run=True).latency_ms
    except SlicewiseError as refusal:
        return float(refusal.extra["lowest_latency_ms"] or np.inf)
