"""The base classes of constraints, which allow or bar blocks and word their own refusals."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from slicewise.engine.scheduling.case import Case
from slicewise.engine.scheduling.changes import Refusal
from slicewise.learning.arrays import Bools


class Constraint(ABC):
    """A rule about the blocks that a slice may use.

    Only `Room` may depend on the slices that were placed earlier in the same turn, since
    `with_guesses` filters a run of slices at once and then checks only their room again.
    """

    name: ClassVar[str]
    """The constraint's name in explanations."""
    rule: ClassVar[str]
    """The sentence that says why a block was ruled out."""
    about: ClassVar[str] = ""
    """The sentence that says why a rival chain lost, with {} for the blocks at fault.

    It is empty only for the constraints of place, whose barred chains are never shown as rivals.
    `Filtered.in_place` relies on that.
    """
    is_about_evidence: ClassVar[bool] = False
    """Whether a promise that this constraint stops is refused with `cannot_promise`.

    The constraint's own refusal then becomes a remark on that answer.
    """

    @abstractmethod
    def allows(self, case: Case, among: Bools) -> Bools | None:
        """Return a mask of the blocks that the slice may use, or None if it may use all.

        The mask need be right only for the blocks in `among`.
        """

    @abstractmethod
    def binds_own_chain(self, case: Case) -> bool:
        """Say whether the constraint also applies to a slice that would keep its route."""

    @abstractmethod
    def refusal(self, case: Case, step: "Screening", own: Sequence[int]) -> Refusal:
        """Return the refusal for a slice that this constraint has stopped.

        If the slice's own route was tried, `own` holds the blocks at fault. Otherwise it is empty.
        """


class Evidence(Constraint):
    """A constraint that allows a promise only on blocks whose reports can back it.

    A slice with no promise is exempt, and so is a slice that is fleeing (see `Case`).
    """

    is_about_evidence = True

    @abstractmethod
    def sound(self, case: Case, among: Bools) -> Bools | None:
        """Return a mask of the blocks whose reports can back a promise, or None if all can."""

    def allows(self, case: Case, among: Bools) -> Bools | None:
        if not case.demand.reliability or case.is_fleeing:
            return None
        sound = self.sound(case, among)
        if sound is not None and case.demand.settles_for_the_safest and case.held:
            sound[list(case.held.blocks)] = True  # the promise through its own blocks is not new
        return sound

    def binds_own_chain(self, case: Case) -> bool:
        return case.needs_a_new_promise


class Screening(NamedTuple):
    """The result of one constraint: the blocks that were still open, and those it allows."""

    constraint: Constraint
    among: Bools
    allowed: Bools

    @property
    def barred(self) -> Bools:
        """A mask of the blocks that were still open, and that this constraint ruled out."""
        return self.among & ~self.allowed
