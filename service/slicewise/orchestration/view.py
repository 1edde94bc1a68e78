"""A worker's copy of one network, brought up to date by the reply to each turn.

The store holds each block's state at a checkpoint, and a journal of the reports since. Folding
the journal is deterministic, so all workers reach the same bits without locking each other out.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from slicewise.learning.layout import BPS_PER_MBPS
from slicewise.learning.learner import NetworkState, Promise, Reports
from slicewise.orchestration.plan import Plan
from slicewise.schemas import Network
from slicewise.store.codec import BlockRecord
from slicewise.store.records import BlockUsage, Front, Meta, TurnReply

_REPORTS_PER_CHECKPOINT = 256


@dataclass(frozen=True)
class View:
    plan: Plan
    meta: Meta
    usage: Sequence[BlockUsage]
    records: Sequence[BlockRecord]
    fronts: Sequence[Front]
    changed_at: Sequence[int]  # for each block, the journal position of its last change
    unsaved_reports: int
    now_ms: int  # by the store's clock
    asked_at_s: float  # by the loop's clock: the view holds all that was committed before this

    @cached_property
    def promises(self) -> dict[Promise, str]:
        """The promises to guard, each with its group."""
        promises = {}
        for front in self.fronts if self.plan.learner.needs(self.plan.layout).guard else ():
            chain = tuple(self.plan.numbers[key] for key in front["blocks"])
            for at_risk, target_ms in enumerate([front.get("holding_ms"), front.get("at_risk_ms")]):
                if target_ms is not None:
                    promise = Promise(chain, front["reliability"], target_ms, bool(at_risk))
                    promises[promise] = front["group"]
        return promises

    def due_reviews(self) -> list[tuple[str, float]]:
        """The groups in which some promise is marked wrongly, each with its lowest target now."""
        if not self.plan.learner.needs(
            self.plan.layout
        ).guard:  # any marks are from an earlier learner
            return [(front["group"], 0.0) for front in self.fronts if "at_risk_ms" in front]
        reserved_mbps = np.array([usage["reserved_bps"] / BPS_PER_MBPS for usage in self.usage])
        states = [record.state for record in self.records]
        network = NetworkState(self.plan.layout, states, reserved_mbps, list(self.promises))
        lowest_ms = self.plan.learner.lowest_targets_ms(network)
        return [
            (group, lowest)
            for (promise, group), lowest in zip(self.promises.items(), lowest_ms, strict=True)
            if promise.at_risk != (promise.latency_ms < lowest)
        ]

    @property
    def is_checkpoint_due(self) -> bool:
        return self.unsaved_reports >= _REPORTS_PER_CHECKPOINT

    def checkpoint(self) -> dict[str, bytes]:
        """The packed blocks that differ from the store's."""
        blocks = zip(self.plan.keys, self.records, self.changed_at, strict=True)
        return {key: record.pack() for key, record, at in blocks if at > self.meta["checkpoint"]}


def advance(view: View | None, reply: TurnReply, asked_at_s: float) -> View:
    meta = reply["meta"]
    if view is None or "document" in reply:
        view, plan = None, Plan(Network.model_validate_json(reply["document"]))
    else:
        plan = view.plan
    usage = [reply["usage"][key] for key in plan.keys]

    records, changed_at = [], []
    for number, key in enumerate(plan.keys):
        if view is None or key in reply["states"]:
            records.append(plan.unpack_record(reply["states"][key]))
            changed_at.append(usage[number]["folded"])
        else:
            records.append(view.records[number])
            changed_at.append(view.changed_at[number])

    unsaved = view.unsaved_reports if view and view.meta["checkpoint"] == meta["checkpoint"] else 0
    unsaved += _fold_journal(plan, reply, records, changed_at)
    fronts = reply["fronts"] if view is None or "fronts" in reply else view.fronts
    return View(
        plan, meta, usage, records, fronts, changed_at, unsaved, reply["now_ms"], asked_at_s
    )


def _fold_journal(
    plan: Plan, reply: TurnReply, records: list[BlockRecord], changed_at: list[int]
) -> int:
    """Update the two lists in place, and return the number of reports in the journal."""
    head, journal = reply["meta"]["journal"], reply["journal"]
    pending: defaultdict[int, list[Sequence[float]]] = defaultdict(list)
    last_report_ms = {}
    for position, (at_ms, rows) in enumerate(journal, start=head - len(journal) + 1):
        for row in rows:
            number = plan.numbers.get(row[0])
            if number is not None and position > changed_at[number]:
                pending[number].append(row[1:])
                last_report_ms[number] = at_ms

    for number, numbers in pending.items():
        columns = np.array(numbers, dtype=float).T
        columns[-1] /= len(plan.network.domains)  # from slices' reports to steps
        record, reports = records[number], Reports(*columns)
        records[number] = BlockRecord(
            plan.learner.update(record.state, reports),
            record.reports + len(numbers),
            record.lost + int(np.count_nonzero(np.isinf(reports.latency_ms))),
            last_report_ms[number],
        )
        changed_at[number] = head
    return sum(len(rows) for _, rows in journal)
