"""Fold the journal's rows into blocks' records, and read a chain's samples back from those."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import cast

import numpy as np

from slicewise.engine.state.inventory import Inventory
from slicewise.learning.end_to_end import SAMPLES_KEPT, ChainSamples
from slicewise.learning.histograms import Histogram
from slicewise.learning.learner import Reports
from slicewise.store.codec import MOST_TALLY, SAMPLE, BlockRecord, chain_number
from slicewise.store.records import BlockUsage, HistogramRecord, JournalRow, TurnReply

_block_of = itemgetter(JournalRow._fields.index("block"))  # rows arrive as plain lists
_latency_of = itemgetter(JournalRow._fields.index("latency_ms"))
_SAMPLES_PER_HISTOGRAM = 512  # of an end-to-end one: an eighth of those that are kept
MANY = _SAMPLES_PER_HISTOGRAM
_REPORTS_PER_STATE = 10  # unpacking a block's state takes about as long as folding so many
_SAMPLE_LENGTH = len(JournalRow._fields)
_COUNT_WRAPS_AT = 2**32


class Pending:
    """One block's rows that are still to be folded, and their first and last positions."""

    def __init__(self) -> None:
        self.reports: list[JournalRow] = []
        self.samples: list[tuple[int, JournalRow]] = []  # each after so many of the reports
        self.histograms: dict[int, HistogramRecord] = {}  # by their place among the reports
        self.first = self.last = self.last_report_ms = 0

    @property
    def weight(self) -> int:
        """About how many plain reports the rows are worth."""
        has_many = self.histograms or any(type(row.latency_ms) is dict for _, row in self.samples)
        return MANY if has_many else max(len(self.reports), len(self.samples))

    def fold_into(self, record: BlockRecord, inventory: Inventory) -> BlockRecord:
        """Return the block's record once it has learned from these rows."""
        state, samples = record.state, record.samples
        lost, folded_away = record.lost, record.folded_away
        if self.reports:
            column = dict(zip(JournalRow._fields, zip(*self.reports, strict=True), strict=False))
            latencies_ms, histograms = list(column["latency_ms"]), {}
            for row, stored in self.histograms.items():
                latencies_ms[row], histograms[row] = 0, _histogram(stored, record.reports + row)
                lost, folded_away = lost + stored["lost"], folded_away + histograms[row].total - 1
            reports = Reports(
                latency_ms=np.array(latencies_ms, dtype=float),
                slice_load_mbps=np.array(column["slice_load_mbps"], dtype=float),
                total_load_mbps=np.array(column["total_load_mbps"], dtype=float),
                time_s=np.array(column["time_s"], dtype=float),
                step=np.array(column["slice_reports"]) / len(inventory.layout.domain_sizes),
                histograms=histograms,
            )
            state = inventory.learner.update(state, reports)
            lost += latencies_ms.count(math.inf)
        if self.samples:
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
            samples += np.array(added, SAMPLE).tobytes()
        return BlockRecord(
            state,
            record.reports + len(self.reports),
            min(lost, MOST_TALLY),
            self.last_report_ms or record.last_report_ms,
            samples[-SAMPLES_KEPT * SAMPLE.itemsize :],
            min(folded_away, MOST_TALLY),
        )


def _histogram(stored: HistogramRecord, number: int) -> Histogram:
    counts = [*stored["counts"], stored["beyond"] + stored["lost"]]
    return Histogram(np.array([*stored["edges_ms"], math.inf]), np.array(counts, float), number)


def _latencies_ms(sample: JournalRow) -> Sequence[float]:
    """Return a sample's latencies, which are the same on every block of its chain."""
    if not isinstance(sample.latency_ms, dict):
        return [sample.latency_ms]
    histogram = _histogram(sample.latency_ms, int(1000 * sample.time_s) % _COUNT_WRAPS_AT)
    return list(histogram.sampled(_SAMPLES_PER_HISTOGRAM)[0])


def work_of(reply: TurnReply) -> int:
    """Estimate the work of catching up with a reply, as a number of plain reports."""
    rows = [row for entry in reply["journal"] for row in entry.rows]
    histograms = sum([type(_latency_of(row)) is dict for row in rows])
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
                if len(row) == _SAMPLE_LENGTH:
                    block.samples.append((len(block.reports), JournalRow(*row)))
                else:
                    if type(latency := _latency_of(row)) is dict:
                        block.histograms[len(block.reports)] = cast(HistogramRecord, latency)
                    block.reports.append(row)
                    block.last_report_ms = entry.at_ms
    return pending


def chain_samples(keys: Sequence[str], records: Sequence[BlockRecord]) -> ChainSamples | None:
    """Collect a chain's samples. Each block has the latest few, so the shortest run is common."""
    number = chain_number(keys)
    kept = [np.frombuffer(record.samples, SAMPLE) for record in records]
    kept = [samples[samples["chain"] == number] for samples in kept]
    if not (count := min(map(len, kept))):
        return None
    counts_now = np.array([[record.reports] for record in records])
    counts_then = np.array([samples["reports"][-count:] for samples in kept], dtype=np.intp)
    return ChainSamples(
        kept[0]["latency_ms"][-count:].astype(float),
        np.array([samples["load_mbps"][-count:] for samples in kept], dtype=float),
        (counts_now - counts_then) % _COUNT_WRAPS_AT,
    )
