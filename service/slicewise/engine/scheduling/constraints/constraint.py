"""What a constraint must say: the blocks that it allows, and the words for a refusal."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from slicewise.engine.scheduling.case import Case
from slicewise.engine.scheduling.changes import Refusal
from slicewise.learning.arrays import Bools


class Constraint(ABC):
    """A rule about the blocks that a slice may use.

    Only the constraint of room may depend on the slices that were placed earlier in the same turn.
    """

    name: ClassVar[str]
    """Its name in explanations."""
    rule: ClassVar[str]
    """Why it rules a block out, as a sentence."""
    about: ClassVar[str] = ""
    """Why a chain lost, with {} for the blocks at fault. Empty if such chains are not shown."""
    is_a_doubt: ClassVar[bool] = False
    """If so, a promise gets `cannot_promise`, with this constraint's refusal as a remark."""

    @abstractmethod
    def allows(self, case: Case, among: Bools) -> Bools | None:
        """Mark the blocks that it allows, or return None for all. Only those `among` matter."""

    @abstractmethod
    def binds_own_chain(self, case: Case) -> bool:
        """Say whether it also applies to a slice that would stay on the chains that it has."""

    @abstractmethod
    def refusal(self, case: Case, step: "Step", own: Sequence[int]) -> Refusal:
        """Word a refusal. `own` names the blocks at fault, if the slice's own chains were tried."""


class Evidence(Constraint):
    """A rule about the reports that may back a promise. A slice that flees an outage is exempt."""

    is_a_doubt = True

    @abstractmethod
    def sound(self, case: Case, among: Bools) -> Bools | None:
        """Mark the blocks whose reports will do, or return None for all."""

    def allows(self, case: Case, among: Bools) -> Bools | None:
        if not case.demand.reliability or case.is_fleeing:
            return None
        sound = self.sound(case, among)
        if sound is not None and case.demand.at_best and case.held:
            sound[list(case.held.blocks)] = True  # the promise through its own blocks is not new
        return sound

    def binds_own_chain(self, case: Case) -> bool:
        return case.needs_a_new_promise


class Step(NamedTuple):
    """One constraint at work: the blocks that were still open, and those that it allows."""

    constraint: Constraint
    among: Bools
    allowed: Bools

    @property
    def barred(self) -> Bools:
        return self.among & ~self.allowed
