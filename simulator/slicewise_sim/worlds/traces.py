"""A world that replays measured traces."""

import csv
import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from slicewise.schemas import Block, Domain, SliceRequest
from slicewise.toolkit import Floats, Reading, ReadOptions, Rng, UsageError, read_measurements
from slicewise_sim.worlds.base import World

log = logging.getLogger(__name__)

_MOST_LOAD_LEVELS = 32


@dataclass(frozen=True)
class Trace:
    """One block's samples in file order. The load is NaN where the file gives none."""

    domain: str
    block: str
    loads_mbps: Floats
    latencies_ms: Floats

    @cached_property
    def answered_ms(self) -> Floats:
        return self.latencies_ms[np.isfinite(self.latencies_ms)]

    @cached_property
    def by_load(self) -> dict[float, Floats]:
        """The samples at each load level. Without loads, all are at level 0."""
        loads = np.nan_to_num(self.loads_mbps)
        if len(np.unique(loads)) > _MOST_LOAD_LEVELS:
            step = loads.max() / (_MOST_LOAD_LEVELS - 1)
            loads = np.round(loads / step) * step
        return {float(level): self.latencies_ms[loads == level] for level in np.unique(loads)}

    def nearest_level(self, load_mbps: float) -> float:
        return min(self.by_load, key=lambda level: abs(level - load_mbps))


def read_traces(paths: Iterable[Path]) -> list[Trace]:
    """Read the traces in these files, and return them with each domain's blocks together.

    A file that names no block, such as ping output, is one block in the domain of its folder.
    """
    rows: defaultdict[str, defaultdict[str, list[tuple[float | None, float]]]]
    rows = defaultdict(lambda: defaultdict(list))
    for path in paths:
        for row in _readings(path):
            latency_ms = np.inf if row.latency_ms is None else row.latency_ms
            domain = row.domain or path.absolute().parent.name or "network"
            rows[domain][row.block or path.stem].append((row.load_mbps, latency_ms))
    traces = [
        Trace(domain, block, *np.array(samples, dtype=float).T)
        for domain, blocks in rows.items()
        for block, samples in blocks.items()
    ]
    if not traces or not all(len(trace.answered_ms) for trace in traces):
        raise UsageError("Every block in the trace files needs at least one latency.")
    return traces


def read_side_by_side(path: Path, fewest_rows: int) -> tuple[list[str], Floats]:
    """Read a CSV file in which each row has every link's latency at one moment.

    A link's column is named `NAME_ms`, and holds `lost` for a loss. Other columns are ignored.
    """
    try:
        with path.open(newline="", encoding="utf-8-sig", errors="replace") as file:
            header, *rows = [row for row in csv.reader(file) if row] or [[]]
    except (OSError, csv.Error) as error:
        raise UsageError(f"Cannot read {path}: {error}.") from error
    columns = {name.removesuffix("_ms"): n for n, name in enumerate(header) if name.endswith("_ms")}
    if len(columns) < 2 or len(rows) < fewest_rows:
        needs = f"two columns whose names end in _ms, with commas between, and {fewest_rows} rows"
        raise UsageError(f"{path} needs at least {needs}.")
    series_ms = np.full((len(rows), len(columns)), np.nan)
    for number, row in enumerate(rows):
        with suppress(ValueError, IndexError):
            series_ms[number] = [
                np.inf if row[n] == "lost" else float(row[n]) for n in columns.values()
            ]
        if not (series_ms[number] >= 0).all():
            raise UsageError(f"{path}, row {number + 2}: give each link a latency, or `lost`.")
    return list(columns), series_ms


def _readings(path: Path) -> Iterator[Reading]:
    bad_rows = []
    try:
        for row in read_measurements(path, ReadOptions()):
            if isinstance(row, Reading):
                yield row
            else:
                bad_rows.append(row)
    except UsageError as error:
        hint = "Only `slicewise import` takes that flag; here, put it right in the file."
        raise UsageError(f"{error} {hint}" if "--" in str(error) else str(error)) from None
    if bad_rows:
        line, reason = bad_rows[0]
        log.warning(
            "%s: skipped %d rows. The first, line %d: %s.", path, len(bad_rows), line, reason
        )


class TraceWorld(World):
    """A world in which each block replays its samples in order, from the nearest load level."""

    name = "traces"
    about = "a replay of measured latency"
    default_learner = "measured"
    is_probed = True

    def __init__(self, traces: Sequence[Trace]) -> None:
        self.traces = list(traces)
        self._positions: Counter[tuple[int, float]] = Counter()
        names = dict.fromkeys(trace.domain for trace in traces)
        groups = [[trace for trace in traces if trace.domain == name] for name in names]
        scale_ms = float(f"{1.25 * max(trace.answered_ms.mean() for trace in traces):.2g}")
        super().__init__([_priced_domain(group) for group in groups], 1000, scale_ms or 1)
        # Targets run from the fastest chain's median to past the slowest one's 95th percentile.
        self.targets_ms = (
            sum(min(float(np.median(t.answered_ms)) for t in group) for group in groups) + 1e-9,
            sum(max(_p95_ms(t) for t in group) for group in groups) * 1.05 + 1e-9,
        )

    def healthy_draws(self, block: int, load_mbps: float, count: int, rng: Rng) -> Floats:
        trace = self.traces[block]
        return rng.choice(trace.by_load[trace.nearest_level(load_mbps)], count)

    def measure(self, block: int, load_mbps: float, rng: Rng) -> float:
        trace = self.traces[block]
        level = trace.nearest_level(load_mbps)
        samples, position = trace.by_load[level], self._positions[block, level]
        self._positions[block, level] += 1
        return float(samples[position % len(samples)] * self.slowdowns[block])

    def next_request(self, rng: Rng) -> SliceRequest:
        return SliceRequest(load_mbps=rng.uniform(1, 10), latency_ms=rng.uniform(*self.targets_ms))


def _p95_ms(trace: Trace) -> float:
    return float(np.percentile(trace.answered_ms, 95))


def _priced_domain(traces: Sequence[Trace]) -> Domain:
    """Build a domain whose slowest block, by 95th percentile, costs 1, the next 2, and so on."""
    slowest_first = [trace.block for trace in sorted(traces, key=_p95_ms, reverse=True)]
    blocks = [Block(name=t.block, cost=slowest_first.index(t.block) + 1) for t in traces]
    return Domain(name=traces[0].domain, blocks=blocks)
