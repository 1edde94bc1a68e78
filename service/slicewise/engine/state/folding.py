"""Fold the journal's rows into blocks' records, and read a route's samples from the records."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import cast

import numpy as np

from slicewise.engine.state.inventory import Inventory
from slicewise.learning.arrays import Floats
from slicewise.learning.end_to_end import SAMPLES_KEPT, ChainSamples
from slicewise.learning.histograms import Histogram
from slicewise.learning.learner import LossRun, Reports
from slicewise.limits import HISTORY_AFTER_S
from slicewise.store.codec import LOSS_WINDOW, MOST_TALLY, SAMPLE, BlockRecord
from slicewise.store.records.networks import BlockUsage
from slicewise.store.records.reports import HistogramRecord, JournalRow, OutageRow
from slicewise.store.records.turns import TurnReply

_block_of = itemgetter(JournalRow._fields.index("block"))  # rows arrive as plain lists
_latency_of = itemgetter(JournalRow._fields.index("latency_ms"))
_SAMPLES_PER_HISTOGRAM = 512  # drawn from an end-to-end histogram: an eighth of SAMPLES_KEPT
MANY = _SAMPLES_PER_HISTOGRAM
"""The weight of a change after which all the promises through a block must be checked."""
_REPORTS_PER_STATE = 10  # unpacking a block's state takes about as long as folding so many
_SAMPLE_LENGTH, _OUTAGE_LENGTH = len(JournalRow._fields), len(OutageRow._fields)
_COUNT_WRAPS_AT = 2**32


class Stretch:
    """Consecutive journal rows of one block, which are folded together.

    Reports and samples come first, and then any rows about outages. A report or a sample that
    follows an outage's row begins a new stretch.
    """

    def __init__(self) -> None:
        self.reports: list[JournalRow] = []
        self.arrivals_ms: list[int] = []  # of the reports
        self.samples: list[tuple[int, JournalRow]] = []  # each with the count of reports before it
        self.histograms: dict[int, HistogramRecord] = {}  # by their place among the reports
        # Each row comes with its time of arrival. A row of None means that the block was repaired.
        self.outages: list[tuple[int, OutageRow | None]] = []

    @property
    def weight(self) -> int:
        """How much these rows may change the block's forecasts, as a number of plain reports.

        The weight is `MANY` if the rows include a histogram, an outage or a repair.
        """
        has_many = self.histograms or any(type(row.latency_ms) is dict for _, row in self.samples)
        return MANY if has_many or self.outages else max(len(self.reports), len(self.samples))

    def fold_into(self, record: BlockRecord, inventory: Inventory) -> BlockRecord:
        """Return the block's record once it has learned from these rows."""
        record = self._with_samples(record, inventory) if self.samples else record
        record = self._with_reports(record, inventory) if self.reports else record
        for arrival_ms, row in self.outages:
            record = _with_outage(record, inventory, arrival_ms, row)
        return record

    def _with_samples(self, record: BlockRecord, inventory: Inventory) -> BlockRecord:
        added = [
            (
                row.chain,
                (record.reports + earlier) % _COUNT_WRAPS_AT,
                row.slice_load_mbps if inventory.needs.own_load else row.total_load_mbps,
                latency_ms,
            )
            for earlier, row in self.samples
            for latency_ms in _latencies_ms(row)
        ]
        samples = record.samples + np.array(added, SAMPLE).tobytes()
        return replace(record, samples=samples[-SAMPLES_KEPT * SAMPLE.itemsize :])

    def _with_reports(self, record: BlockRecord, inventory: Inventory) -> BlockRecord:
        column = dict(zip(JournalRow._fields, zip(*self.reports, strict=True), strict=False))
        latencies_ms, histograms = list(column["latency_ms"]), {}
        lost, folded_away = record.lost + latencies_ms.count(math.inf), record.folded_away
        flags = [b"\1" if latency_ms == math.inf else b"\0" for latency_ms in latencies_ms]
        for row, stored in self.histograms.items():
            latencies_ms[row], histograms[row] = 0, _histogram(stored, record.reports + row)
            lost, folded_away = lost + stored["lost"], folded_away + histograms[row].total - 1
            flags[row] = _spread_evenly(stored["lost"], histograms[row].total)
        times_s, newest_s = _dated_despite_clock_steps(record, column["time_s"], self.arrivals_ms)
        reports = Reports(
            latency_ms=np.array(latencies_ms, dtype=float),
            slice_load_mbps=np.array(column["slice_load_mbps"], dtype=float),
            total_load_mbps=np.array(column["total_load_mbps"], dtype=float),
            time_s=times_s,
            step=np.array(column["slice_reports"]) / len(inventory.layout.domain_sizes),
            histograms=histograms,
        )
        return BlockRecord(
            inventory.learner.update(record.state, reports),
            record.reports + len(self.reports),
            min(lost, MOST_TALLY),
            self.arrivals_ms[-1],
            record.samples,
            min(folded_away, MOST_TALLY),
            _last_flags(record.recent + b"".join(flags)),
            newest_s,
        )


class Pending:
    """One block's rows that are still to be folded, with their span of journal positions."""

    def __init__(self) -> None:
        self.stretches = [Stretch()]
        self.first = self.last = 0

    def add(self, row: JournalRow, arrival_ms: int) -> None:
        """Add a row to the last stretch, or to a new stretch if the row follows an outage's row.

        A row's length tells whether it is a repair, an outage's losses, a report or a sample.
        """
        stretch = self.stretches[-1]
        if len(row) <= _OUTAGE_LENGTH:
            outage = OutageRow._make(row) if len(row) == _OUTAGE_LENGTH else None
            stretch.outages.append((arrival_ms, outage))
            return
        if stretch.outages:
            self.stretches.append(stretch := Stretch())
        if len(row) == _SAMPLE_LENGTH:
            stretch.samples.append((len(stretch.reports), JournalRow(*row)))
            return
        if type(latency := _latency_of(row)) is dict:
            stretch.histograms[len(stretch.reports)] = cast(HistogramRecord, latency)
        stretch.reports.append(row)
        stretch.arrivals_ms.append(arrival_ms)


def _with_outage(
    record: BlockRecord, inventory: Inventory, arrival_ms: int, row: OutageRow | None
) -> BlockRecord:
    """Add an outage's losses to a block's tallies, but keep them out of its forecasts.

    The learner unlearns the losses that it was taught before the outage was recognised. A `row` of
    None means that the block was repaired, so the learner forgets its outages. In both cases, every
    lost end-to-end sample that the block keeps is made void.
    """
    if row is None:
        state = inventory.learner.without_outages(record.state)
        return replace(record, state=state, samples=_with_losses_void(record.samples))
    times_s, newest_s = _dated_despite_clock_steps(record, [row.until_s], [arrival_ms])
    if row.withdrawn:
        run = LossRun(row.withdrawn, row.since_s, times_s.item())
        record = replace(record, state=inventory.learner.without_losses(record.state, run))
    return replace(
        record,
        lost=min(record.lost + row.lost, MOST_TALLY),
        last_report_ms=arrival_ms if row.lost else record.last_report_ms,
        samples=_with_losses_void(record.samples),
        folded_away=min(record.folded_away + row.lost, MOST_TALLY),
        recent=_last_flags(record.recent + _spread_evenly(row.lost, row.lost)),
        newest_s=newest_s if row.lost else record.measured_s,
    )


def _with_losses_void(packed: bytes) -> bytes:
    """Replace the latency of each lost sample with NaN, so that forecasts ignore it.

    The samples are not removed, since they must line up with those on the chain's other blocks.
    """
    samples = np.frombuffer(packed, SAMPLE).copy()
    samples["latency_ms"][np.isinf(samples["latency_ms"])] = np.nan
    return samples.tobytes()


def _dated_despite_clock_steps(
    record: BlockRecord, times_s: Sequence[float], arrivals_ms: Sequence[int]
) -> tuple[Floats, float]:
    """Return the times to give to new reports, and the time of the block's newest report.

    If the store's clock has been set back, earlier reports seem to lie in the future. A new report
    is then dated like the newest earlier report, unless it is old enough to count as history.
    """
    newest_s, dated_s = record.measured_s, []
    for time_s, arrival_ms in zip(times_s, arrivals_ms, strict=True):
        is_set_back = newest_s > arrival_ms / 1000 and time_s > arrival_ms / 1000 - HISTORY_AFTER_S
        dated_s.append(newest_s if is_set_back else time_s)
        newest_s = max(newest_s, time_s)
    return np.array(dated_s, dtype=float), float(newest_s)


def _spread_evenly(lost: int, total: int) -> bytes:
    """Return loss flags for a batch of samples whose order is not known.

    The losses are spread evenly, and there are at most `LOSS_WINDOW` flags.
    """
    share = lost / max(total, 1)
    counts = [round(share * n) for n in range(min(total, LOSS_WINDOW) + 1)]
    return bytes(np.diff(counts).tolist())


def _last_flags(flags: bytes) -> bytes:
    return flags[-LOSS_WINDOW:].lstrip(b"\0")


def _histogram(stored: HistogramRecord, number: int) -> Histogram:
    counts = [*stored["counts"], stored["beyond"] + stored["lost"]]
    return Histogram(np.array([*stored["edges_ms"], math.inf]), np.array(counts, float), number)


def _latencies_ms(sample: JournalRow) -> Sequence[float]:
    """Return the latencies in an end-to-end sample: its one value, or draws from a histogram.

    The draws are seeded by the sample's time, so every block of the chain gets the same latencies.
    """
    if not isinstance(sample.latency_ms, dict):
        return [sample.latency_ms]
    histogram = _histogram(sample.latency_ms, int(1000 * sample.time_s) % _COUNT_WRAPS_AT)
    return list(histogram.sampled(_SAMPLES_PER_HISTOGRAM)[0])


def work_of(reply: TurnReply) -> int:
    """Estimate the work of catching up with a reply, as a number of plain reports."""
    rows = [row for entry in reply["journal"] for row in entry.rows]
    histograms = sum([len(row) > 1 and type(_latency_of(row)) is dict for row in rows])
    others = _REPORTS_PER_STATE * len(reply["states"]) + len(reply.get("for_the_calendar", ()))
    return len(rows) + _SAMPLES_PER_HISTOGRAM * histograms + others


def pending_rows(
    inventory: Inventory, reply: TurnReply, usage: Sequence[BlockUsage]
) -> Mapping[int, Pending]:
    """Sort a reply's journal by block, leaving out the rows that a checkpoint already holds."""
    pending: defaultdict[int, Pending] = defaultdict(Pending)
    first_position = reply["meta"]["journal"] - len(reply["journal"]) + 1
    for position, entry in enumerate(reply["journal"], start=first_position):
        for row in entry.rows:
            number = inventory.numbers.get(_block_of(row))
            if number is not None and position > usage[number]["folded"]:
                block = pending[number]
                block.first, block.last = block.first or position, position
                block.add(row, entry.at_ms)
    return pending


def route_samples(number: int, records: Sequence[BlockRecord]) -> ChainSamples | None:
    """Collect a route's end-to-end samples from its blocks' records, or return None.

    `number` is the route's `route_number`. Each block keeps only its latest samples, so only the
    samples that every block still has are returned.
    """
    kept = [np.frombuffer(record.samples, SAMPLE) for record in records]
    kept = [samples[samples["chain"] == number] for samples in kept]
    count = min(map(len, kept))
    common = np.array([samples[len(samples) - count :] for samples in kept])
    common = common.compress(~np.isnan(common["latency_ms"]).any(axis=0), axis=1)
    if not common.size:
        return None
    counts_now = np.array([[record.reports] for record in records])
    return ChainSamples(
        common["latency_ms"][0].astype(float),
        common["load_mbps"].astype(float),
        (counts_now - common["reports"].astype(np.intp)) % _COUNT_WRAPS_AT,
    )
