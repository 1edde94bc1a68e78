"""Which blocks to save, so that the journal stays short and no turn saves the whole network."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from slicewise.store.records.networks import BlockUsage

# A block is saved once the journal has grown by this much for each block of the network, so a
# report's share of the saving is the same on a network of any size.
_REPORTS_PER_BLOCK = 32
_FEWEST_REPORTS = 256
_SAVES_PER_TURN, _REPORTS_PER_FURTHER_SAVE = 16, 8


class _Span(NamedTuple):
    """The run of journal positions that a block's checkpoint lacks.

    `reports_before` is the worker's count of folded reports when the run began.
    """

    first: int
    last: int
    reports_before: int


@dataclass(frozen=True)
class Unsaved:
    """The reports that a worker has folded, and that no checkpoint holds yet."""

    spans: Mapping[int, _Span] = field(default_factory=dict)  # by block, longest waiting first
    reports: int = 0  # all that this worker has folded, saved or not

    def after(
        self, usage: Mapping[int, BlockUsage], folded: Mapping[int, tuple[int, int]], reports: int
    ) -> "Unsaved":
        """Return what is still unsaved after a turn.

        `usage` holds the blocks that the turn's reply changed, each with the journal position of
        its checkpoint. `folded` holds the first and last positions that the turn folded into each
        block. `reports` is the number of rows that the turn folded.
        """
        saved = {
            number: block["folded"]
            for number, block in usage.items()
            if number in self.spans and block["folded"] >= self.spans[number].first
        }
        if not (saved or folded):
            return self
        spans = dict(self.spans)
        for number, position in saved.items():
            if (last := spans.pop(number).last) > position:
                spans[number] = _Span(position + 1, last, self.reports)
        for number, (first, last) in folded.items():
            before = spans.get(number) or _Span(first, last, self.reports)
            spans[number] = _Span(before.first, last, before.reports_before)
        return Unsaved(spans, self.reports + reports)

    def due(self, block_count: int, reports_in_turn: int) -> list[int]:
        """Choose the blocks that the next turn should save."""
        latest = self.reports - max(_REPORTS_PER_BLOCK * block_count, _FEWEST_REPORTS)
        due = itertools.takewhile(lambda n: self.spans[n].reports_before <= latest, self.spans)
        most = _SAVES_PER_TURN + reports_in_turn // _REPORTS_PER_FURTHER_SAVE
        return list(itertools.islice(due, most))

    def trim_to(self, saving: list[int], head: int) -> int:
        """Return the position up to which the journal may be trimmed, once `saving` is saved."""
        rest = self.spans.keys() - saving
        return min((self.spans[number].first - 1 for number in rest), default=head)
