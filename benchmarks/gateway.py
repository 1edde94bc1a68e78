"""The `linux` driver on real packets, with its default settings, beside static routing."""

import json
import statistics
import time
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any, NamedTuple

from benchmarks.flows import Flow
from benchmarks.site import BLOCKS, NETWORK, SERVER, Site, open_site, wait_until
from benchmarks.speed import Row

_STATIC, _MOVABLE, _PROTECTED, _IRTT, _IPERF = 6000, 6001, 6002, 2112, 5201
_BOTTLENECK_MBPS, _RATE_MBPS, _TARGET_MS = 20, 19, 30
_MANY = 1000


class Losses(NamedTuple):
    static: float
    movable: float
    protected: float


def on_port(port: int) -> list[dict[str, Any]]:
    return [{"protocol": "udp", "dst_port": port}]


def _three_flows(site: Site, rule: str, duration_s: float, per_s: int) -> list[Flow]:
    """Have the provider apply a rule for a while, under a flow of each kind."""
    site.start_agent()
    site.place("movable", "fibre", movable=True, match=on_port(_MOVABLE))
    site.place("protected", protection="always", movable=True, match=on_port(_PROTECTED))
    with ExitStack() as stack:
        flows = [
            stack.enter_context(Flow(site, port, per_s=per_s))
            for port in (_STATIC, _MOVABLE, _PROTECTED)
        ]
        site.filter(rule)
        time.sleep(duration_s)
        for flow in flows:
            flow.stop_sending()
    return flows


def silent_outage_s(duration_s: float = 3) -> Losses:
    """Return the seconds of traffic that each flow loses while the fibre drops everything."""
    with open_site() as site:
        flows = _three_flows(site, "iifname fibre drop", duration_s, per_s=200)
    return Losses(*(flow.lost / flow.per_s for flow in flows))


def random_loss_shares(duration_s: float = 8) -> Losses:
    """Return the share that each flow loses while both uplinks lose a tenth."""
    with open_site() as site:
        rule = "iifname { fibre, lte } meta protocol ip numgen random mod 10 == 0 drop"
        flows = _three_flows(site, rule, duration_s, per_s=500)
    return Losses(*(flow.lost / flow.sent for flow in flows))


def under_a_bulk_transfer(duration_s: int = 6) -> list[tuple[float, float]]:
    """Return irtt's share within the target and the transfer's Mbps: static, then as a slice."""
    with open_site() as site:
        bottleneck = f"tbf rate {_BOTTLENECK_MBPS}mbit burst 10kb latency 200ms"
        site.batch("provider", "tc", f"qdisc add dev core root {bottleneck}")
        site.start("server", "irtt", "server", "-b", f"{SERVER[4]}:{_IRTT}")
        _start_iperf(site)
        static = _irtt_beside_bulk(site, duration_s)
        site.start_agent(
            blocks={name: each | {"rate_mbps": _RATE_MBPS} for name, each in BLOCKS.items()}
        )
        site.place("voice", "fibre", latency_ms=_TARGET_MS, match=on_port(_IRTT))
        return [static, _irtt_beside_bulk(site, duration_s)]


def _start_iperf(site: Site) -> None:
    site.start("server", "iperf3", "--server")
    wait_until(lambda: f":{_IPERF}" in site.run("server", "ss", "-ltn"), "iperf3 listens")


def _irtt_beside_bulk(site: Site, duration_s: int) -> tuple[float, float]:
    log_path = site.server.folder / f"bulk-{time.monotonic_ns()}.json"
    words = ["iperf3", "-c", SERVER[4], "-J", "-P", 4, "-C", "reno", "-t", duration_s + 2]
    bulk = site.start("client", *words, log_path=log_path)
    time.sleep(1)
    words = ["irtt", "client", "-Q", "-o", "-", "-i", "20ms", "-l", 172, "-d", f"{duration_s}s"]
    trips = json.loads(site.run("client", *words, f"{SERVER[4]}:{_IRTT}"))["round_trips"]
    bulk.wait(60)
    within = [trip["delay"].get("rtt", 1e18) <= _TARGET_MS * 1e6 for trip in trips]
    bulk_bps = json.loads(log_path.read_text())["end"]["sum_received"]["bits_per_second"]
    return statistics.fmean(within), bulk_bps / 1e6


def _packets_per_s(site: Site) -> float:
    """Return the rate at which small packets of one slice get through. The CPU limits it."""
    words = ["iperf3", "-c", SERVER[4], "-J", "-u", "-b", 0, "-l", 64, "-t", 1]
    total = json.loads(site.run("client", *words))["end"]["sum"]
    return float(total["packets"] / total["seconds"])


def _move_ms(site: Site, flow: Flow) -> float:
    """Return the time from asking for a move until a packet arrives over the other uplink."""
    [before], seen = flow.uplinks(), len(flow.arrivals)
    asked_s = time.monotonic()
    site.client.move(NETWORK, "moved")
    site.wait_for_setup("moved")
    flow.next_arrivals()
    return 1000 * (next(a.at_s for a in flow.arrivals[seen:] if a.uplink != before) - asked_s)


def _among_many(rounds: int, rate_mbps: float | None) -> Iterator[Row]:
    """Measure moves and forwarding among many slices.

    The sites take turns of one second, since a machine's speed drifts.
    """
    blocks = {name: each | {"rate_mbps": rate_mbps} for name, each in BLOCKS.items()}
    with open_site() as bare, open_site() as empty, open_site() as site:
        for each in (bare, empty, site):
            _start_iperf(each)
        empty.start_agent(blocks=blocks)
        site.start_agent(blocks=blocks)
        for number in range(_MANY - 2):
            match = [{"src": f"10.{1 + number % 7}.0.0/16", **on_port(10_000 + number)[0]}]
            request: Any = {"id": f"s{number}", "load_mbps": 0.01, "latency_ms": 30, "match": match}
            site.client.place(NETWORK, request)
        site.place("moved", match=on_port(_MOVABLE))
        site.place("timed", load_mbps=20, match=on_port(_IPERF))
        turns = [[_packets_per_s(each) for each in (bare, empty, site)] for _ in range(5 * rounds)]
        with Flow(site, _MOVABLE, per_s=1000) as flow:
            moves_ms = [_move_ms(site, flow) for _ in range(20)]
    many = f"{_MANY:,} slices{' and their queues' * bool(rate_mbps)}"
    for place, baseline, target in ((1, "none", "≥ 0.8"), (0, "no agent", "")):
        ratio = statistics.median(rates[2] / rates[place] for rates in turns)
        measured = f"{statistics.median(rates[2] for rates in turns):,.0f} packets/s"
        yield f"forwarding with {many} ÷ with {baseline}", measured, f"{ratio:.2f}", target
    times = f"median {statistics.median(moves_ms):.0f} ms, slowest of 20 {max(moves_ms):.0f} ms"
    yield f"a move among {many}, from the request to a packet", times, "", "≤ 100 ms"


def on_real_packets(rounds: int) -> Iterator[Row]:
    """Measure losses in outages, latency under a bulk transfer, and the cost of many slices."""
    outages = [silent_outage_s() for _ in range(rounds)]
    for kind, target in zip(Losses._fields, ("", "≤ 1.5 s", "0"), strict=True):
        lost_s = ", ".join(f"{getattr(each, kind):.2f}" for each in outages)
        yield f"the fibre drops everything for 3 s: a {kind} flow loses", f"{lost_s} s", "", target
    shares = random_loss_shares()
    name = "each uplink loses 10%: a protected flow's loss ÷ a static flow's"
    yield (
        name,
        f"{shares.protected:.1%} and {shares.static:.1%}",
        f"{shares.protected / shares.static:.2f}",
        "< 2%",
    )
    (before, before_mbps), (after, after_mbps) = under_a_bulk_transfer()
    name = f"a bulk transfer fills the uplink: irtt's round trips within {_TARGET_MS} ms"
    yield name, f"{after:.1%} (static: {before:.1%})", "", "≥ 95%"
    yield (
        "that transfer's rate ÷ static",
        f"{after_mbps:.1f} Mbps",
        f"{after_mbps / before_mbps:.2f}",
        "",
    )
    yield from _among_many(rounds, None)
    yield from _among_many(rounds, 10_000)
