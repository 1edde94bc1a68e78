"""The second stage: run the constraints in order, to find the blocks that are open to a slice."""

from collections.abc import Sequence

from slicewise.engine.scheduling.case import Case
from slicewise.engine.scheduling.changes import CannotPromise, Refused
from slicewise.engine.scheduling.constraints.constraint import Screening
from slicewise.engine.scheduling.constraints.enabled import Enabled
from slicewise.engine.scheduling.constraints.fit import Fit
from slicewise.engine.scheduling.constraints.fresh import Fresh
from slicewise.engine.scheduling.constraints.maintenance import Maintenance
from slicewise.engine.scheduling.constraints.place import Area, Links, Where
from slicewise.engine.scheduling.constraints.room import Room
from slicewise.engine.scheduling.constraints.set_up import SetUp
from slicewise.engine.scheduling.constraints.up import Up
from slicewise.learning.arrays import Bools
from slicewise.learning.learner import NoPromise

CONSTRAINTS = (
    Where(),
    Area(),
    Links(),
    Enabled(),
    SetUp(),
    Room(),
    Maintenance(),
    Up(),
    Fit(),
    Fresh(),
)


class Filtered:
    """The result of running the constraints over every block, or over a slice's `own` blocks.

    `open` is a mask of the blocks that every constraint allows.
    """

    def __init__(self, case: Case, own: Sequence[int] = ()) -> None:
        self._case, self._own = case, own
        self.steps: list[Screening] = []
        left = case.inventory.mask_of(self._own) if own else case.inventory.all_blocks
        for constraint in CONSTRAINTS:
            if own and not constraint.binds_own_chain(case):
                continue
            if (allowed := constraint.allows(case, left)) is not None:
                self.steps.append(Screening(constraint, left, allowed))
                left = left & allowed
        self.open = left

    @property
    def in_place(self) -> Bools:
        """A mask of the blocks that `where`, `area` and links allow, whatever their state."""
        return next(step.among for step in self.steps if step.constraint.about)

    def refusal(self) -> Refused | None:
        """Return the refusal of the first constraint that leaves no chain, or None.

        With `own` blocks, it is the first constraint that bars any of them.
        """
        layout = self._case.inventory.layout
        for step in self.steps:
            at_fault = [block for block in self._own if not step.allowed[block]]
            if (
                at_fault
                if self._own
                else not layout.on_connected_chains(step.among & step.allowed).any()
            ):
                if step.constraint.is_about_evidence and self._case.terms.reliability:
                    return self.cannot_promise(NoPromise(0, None))
                return step.constraint.refusal(self._case, step, at_fault)
        return None

    def cannot_promise(self, reason: NoPromise, protects_promises: bool = False) -> CannotPromise:
        """Build a `CannotPromise` refusal for this reason.

        Its remarks name the blocks that were ruled out because they are down, misfits or silent.
        """
        remarks = tuple(
            step.constraint.refusal(self._case, step, ())
            for step in self.steps
            if step.constraint.is_about_evidence and step.barred.any()
        )
        return CannotPromise(reason, self._case.inventory.keys, protects_promises, remarks)
