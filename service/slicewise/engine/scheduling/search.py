"""The third stage: ask the learner for chains among the open blocks, the best first.

A learner names only the best chain among a set of blocks. To get the next, the set is split into
parts that hold every chain but the rejected ones, and the best of the parts' answers is taken.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from slicewise.engine.scheduling.case import Case
from slicewise.engine.scheduling.filtering import Filtered
from slicewise.engine.scheduling.validation import too_large
from slicewise.learning.arrays import Bools
from slicewise.learning.learner import Choice, NoPromise
from slicewise.learning.promises.promise import rank
from slicewise.learning.search.parts import decide_within

Answer = Choice | NoPromise


class Search:
    """An iterator over the learner's candidates among some blocks, the best first.

    It yields the same candidate again until `skip` rules that chain out, and stops when no chain is
    left. If no chain holds the promise, the candidate is the learner's refusal, which offers a
    looser target on one chain.
    """

    def __init__(self, case: Case, blocks: Bools) -> None:
        self._case, self._answers = case, list[tuple[Bools, Answer]]()
        self._skipped: list[Sequence[int]] = []
        self.blocks, self._unasked = blocks.copy(), [blocks]

    def skip(self, blocks: Sequence[int]) -> None:
        """Rule out every chain that passes through all of these blocks."""
        if len(blocks) == 1:
            self.blocks[blocks[0]] = False
        else:
            self._skipped.append(blocks)
        self._unasked += [part for part, _ in self._answers if part[list(blocks)].all()]
        self._answers = [each for each in self._answers if not each[0][list(blocks)].all()]

    def __iter__(self) -> Iterator[Answer]:
        layout = self._case.inventory.layout
        while True:
            while self._unasked:
                part = layout.on_connected_chains(self._unasked.pop() & self.blocks)
                if skipped := next((s for s in self._skipped if all(map(part.item, s))), None):
                    self._unasked += layout.parts_without(part, skipped)
                elif part.any():
                    self._answers.append((part, self._ask(part)))
            if not self._answers:
                return
            yield best_of(self._case, [answer for _, answer in self._answers])

    def _ask(self, part: Bools) -> Answer:
        case, draft = self._case, self._case.draft
        others_bps = case.others_bps(part.nonzero()[0])
        learner, network = draft.view.forecaster(others_bps, draft.memory)
        if case.is_narrowed:
            return decide_within(learner, network, case.sought, part, draft.rng)
        return learner.decide(network, [case.sought], part[None], draft.rng)[0]


def best_of(case: Case, answers: Sequence[Answer]) -> Answer:
    """Return the best choice among several answers. If all are refusals, merge them into one."""
    if len(answers) == 1:
        return answers[0]
    is_exact, cost_of = all(answer.is_exact for answer in answers), case.inventory.cost_of
    if choices := [answer for answer in answers if isinstance(answer, Choice)]:
        best = min(choices, key=lambda c: rank(c, cost_of(c.chain), case.sought.reliability))
        return best._replace(is_exact=is_exact)
    reasons = [answer for answer in answers if isinstance(answer, NoPromise)]
    nearest = min(reasons, key=lambda reason: reason.lowest_latency_ms or np.inf)
    best_p_meet, _, probes, *_ = max(reasons, key=lambda reason: reason.best_p_meet)
    return nearest._replace(best_p_meet=best_p_meet, probes=probes, is_exact=is_exact)


def with_guesses(orders: list[list[Case | None]]) -> Iterator[list[Case | None]]:
    """Yield each order's cases, after guessing chains for consecutive new slices in one search.

    One call to the learner is much quicker than many. Each slice's chain is kept in `case.guess`.
    It is only a guess, since earlier slices in the same search may take the room.

    A slice shares a search only if it is alone in its order, is not protected, and is not confined
    by `where`, `area` or links. No search is shared while a block is down, or while a maintenance
    window is open or planned.
    """
    while orders:
        most = first.inventory.needs.demands_per_call if (first := orders[0][0]) else 1
        run = [order[0] for order in itertools.takewhile(_may_share, orders[:most]) if order[0]]
        if len(run) > 1:
            _guess(run)
        yield from orders[: len(run) or 1]
        orders = orders[len(run) or 1 :]


def _may_share(order: list[Case | None]) -> bool:
    """Say whether an order may share a search with others. `with_guesses` has the conditions."""
    case = order[0] if len(order) == 1 else None
    # Which blocks an outage or a maintenance window leaves open depends on the slices before.
    if not case or case.draft.view.down or "next_window_ms" in case.draft.view.meta:
        return False
    return not (case.record or case.is_narrowed or case.may_have_two_chains or too_large(case))


def _guess(cases: list[Case]) -> None:
    draft, layout = cases[0].draft, cases[0].inventory.layout
    blocks = np.array([Filtered(case).open for case in cases])
    rows = np.flatnonzero(np.logical_or.reduceat(blocks, layout.domain_starts, axis=1).all(axis=1))
    if demands := [cases[row].sought for row in rows]:
        learner, network = draft.view.forecaster(memory=draft.memory)
        answers = learner.decide(network, demands, blocks[rows], draft.rng)
        for row, answer in zip(rows, answers, strict=True):
            cases[row].guess = answer if isinstance(answer, Choice) else None
