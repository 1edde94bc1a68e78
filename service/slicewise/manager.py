"""The base class for a domain manager, which sets slices up on one domain's equipment.

The names in `__all__` are public.
"""

import logging
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

from slicewise import limits
from slicewise.client import Client, SlicewiseError
from slicewise.errors import UsageError
from slicewise.schemas import Event, SetupAnswer, Slice

__all__ = ["DomainManager", "SetupFailed"]

log = logging.getLogger(__name__)

_FIRST_RETRY_S, _LONGEST_RETRY_S = 1.0, 60.0
_RECONNECT_S = 0.25
_ANSWERING_S = 0.01  # in one step, so that a backlog of answers does not hold up a move
_SHORT_PAGE = 100


class SetupFailed(Exception):
    """The error that `set_up` raises when it cannot set a slice up.

    `detail` is shown in the slice's `setup`. If only one block failed, name it in `block`, so that
    a protected slice can keep its other block in the domain.
    """

    def __init__(self, detail: str, block: str | None = None) -> None:
        super().__init__(detail)
        self.block = block


class _Retry(NamedTuple):
    due_s: float
    wait_s: float


class DomainManager(ABC):
    """A base class that keeps one domain's equipment in step with a network's active slices.

    Implement `set_up` and `take_down`, and then call `run`. Both methods must be safe to repeat.
    They are called one at a time, in the order of the network's events. Nothing is taken down while
    the orchestrator is unreachable.
    """

    def __init__(self, client: Client, network: str, domain: str) -> None:
        self.client, self.network, self.domain = client, network, domain
        self.slices: dict[str, Slice] = {}
        """The active slices, by id, whether or not they could be set up."""
        self._cursor: str | None = None
        self._listing_cursors: list[str] = []
        self._results: dict[str, Exception | None] = {}
        self._retries: dict[str, _Retry] = {}
        self._answers: dict[str, SetupAnswer] = {}

    @abstractmethod
    def set_up(self, found: Slice, blocks: list[str]) -> None:
        """Configure the equipment to carry the slice `found`, which is new, changed or moved.

        `blocks` names the slice's blocks in this domain: one, or up to two if the slice is
        protected. If this method raises an exception, the orchestrator is told that the set-up
        failed, and the call is tried again later.
        """

    @abstractmethod
    def take_down(self, slice_id: str) -> None:
        """Remove a slice from the equipment, because it has ended or has left this domain.

        If this method raises an exception, the call is tried again later.
        """

    def installed(self) -> Iterable[str]:
        """Return the ids of the slices that the equipment holds. By default there are none.

        Override this so that slices which ended while the manager was stopped are taken down.
        """
        return ()

    def commit(self) -> None:  # noqa: B027
        """Finish a batch of `set_up` and `take_down` calls. By default this does nothing.

        Override this if the equipment applies changes in batches. If this method raises an
        exception, every call in the batch counts as failed.
        """

    def on_event(self, event: Event) -> None:  # noqa: B027
        """Observe an event, after any `set_up` or `take_down` for it and before `commit`.

        By default this does nothing.
        """

    def run(self, stop: threading.Event | None = None) -> None:
        """Set up the active slices, and then follow the network's events until `stop` is set.

        Raise SlicewiseError if the token, network or domain is wrong from the start. Any other
        error from the orchestrator is logged, and the manager keeps trying.
        """
        stop, has_worked, last_error = stop or threading.Event(), False, ""
        while not stop.is_set():
            try:
                self.step()
            except SlicewiseError as error:
                if not has_worked and (error.status or 500) < 500:
                    raise
                if error.code != last_error:
                    log.warning("%s Slices stay as they are meanwhile.", error.detail)
                last_error = error.code
                stop.wait(_RECONNECT_S)
            else:
                if last_error:
                    log.info("The orchestrator answers again.")
                has_worked, last_error = True, ""

    def step(self, wait_s: float = 1) -> None:
        """Run one round of `run`, for a program that has a loop of its own.

        Wait at most `wait_s` seconds for events. Raise SlicewiseError if a call to the orchestrator
        fails.
        """
        try:
            if self._cursor is None:
                self._reconcile()
            else:
                self._follow(self._cursor, 0 if self._answers else wait_s)
        except SlicewiseError as error:
            if error.code != "cursor_expired":
                raise
            self._cursor = None
        self._send_answers()

    def rehearse(self) -> None:
        """Set up the active slices and take down the rest once, without answering the orchestrator.

        This really calls `set_up`, `take_down` and `commit`.
        """
        self._reconcile()
        self._cursor = None

    def _reconcile(self) -> None:
        """List the active slices, set each up, and take down every other slice.

        The cursor is read before the listing, so that no change in between is missed.
        """
        cursor = self.client.events(self.network, after="now", domain=self.domain).cursor
        filters = {"state": "active", "domain": self.domain}
        pages = list(self.client._slice_pages(self.network, filters))
        active = {found.id: found for page in pages for found in page.slices}
        self._answers.clear()
        for slice_id in {*self.slices, *self.installed()} - active.keys():
            self._act(slice_id, None)
        for slice_id, found in active.items():
            self._act(slice_id, found)
        self._commit()
        log.info("Following the feed. Active slices: %d.", len(active))
        self._cursor, self._listing_cursors = cursor, [page.cursor for page in pages]

    def _follow(self, cursor: str, wait_s: float) -> None:
        """Act on one page of events, and on the retries that are due."""
        page = self.client.events(self.network, after=cursor, domain=self.domain, wait_s=wait_s)
        for event in page.events:
            found, known = event.slice, self.slices.get(event.slice.id)
            if event.type in ("released", "expired"):
                self._act(found.id, None)
            elif event.type in ("placed", "changed", "moved") and not (
                known and known.revision >= found.revision  # the listing was newer
            ):
                self._act(found.id, found)
            self.on_event(event)
        for slice_id, retry in list(self._retries.items()):
            if retry.due_s <= time.monotonic() and slice_id not in self._results:
                self._try(slice_id)
        if self._results:
            self._commit()
        self._cursor = page.cursor
        # A failover may have undone what the listing showed, and no event would say so.
        while self._listing_cursors and len(page.events) < _SHORT_PAGE:
            self.client.events(self.network, after=self._listing_cursors[-1], domain=self.domain)
            self._listing_cursors.pop()

    def _act(self, slice_id: str, found: Slice | None) -> None:
        """Set a slice up, or take it down if `found` is None or has no block in this domain."""
        self._retries.pop(slice_id, None)
        self._answers.pop(slice_id, None)
        if found and self._blocks_of(found):
            self.slices[slice_id] = found
        else:
            self.slices.pop(slice_id, None)
        self._try(slice_id)

    def _try(self, slice_id: str) -> None:
        found = self.slices.get(slice_id)
        self._results[slice_id] = _error_of(
            partial(self.set_up, found, self._blocks_of(found))
            if found
            else partial(self.take_down, slice_id)
        )

    def _blocks_of(self, found: Slice) -> list[str]:
        hops = found.chain + found.backup_chain
        return list(dict.fromkeys(hop.block for hop in hops if hop.domain == self.domain))

    def _commit(self) -> None:
        """Finish the batch. Queue an answer for each set-up, and a retry for each failure."""
        results, self._results, common_error = self._results, {}, _error_of(self.commit)
        for slice_id, own_error in results.items():
            error, last = own_error or common_error, self._retries.pop(slice_id, None)
            if error:
                wait_s = min(2 * last.wait_s, _LONGEST_RETRY_S) if last else _FIRST_RETRY_S
                self._retries[slice_id] = _Retry(time.monotonic() + wait_s, wait_s)
                log.warning("Slice %r: %s Trying again in %g s.", slice_id, _detail(error), wait_s)
            if found := self.slices.get(slice_id):
                self._queue_answer(found, error, is_a_retry=bool(last))

    def _queue_answer(self, found: Slice, error: Exception | None, is_a_retry: bool) -> None:
        answer, known = (
            SetupAnswer(revision=found.revision, state="applied"),
            found.setup.get(self.domain),
        )
        if error:
            block = error.block if isinstance(error, SetupFailed) else None
            block = block if block in self._blocks_of(found) else None
            detail = _detail(error)
            answer = SetupAnswer(
                revision=found.revision, state="failed", detail=detail, block=block
            )
        is_known = known and (known.revision, known.state) == (answer.revision, answer.state)
        if is_a_retry or not is_known:
            self._answers[found.id] = answer

    def _send_answers(self) -> None:
        """Send some answers, failures first, since those slices are waiting to be moved."""
        until_s = time.monotonic() + _ANSWERING_S
        for slice_id in sorted(self._answers, key=lambda i: self._answers[i].state != "failed"):
            try:
                self.client.answer(self.network, slice_id, self.domain, self._answers[slice_id])
            except SlicewiseError as error:
                # These statuses mean that the answer no longer applies. The feed will say why.
                if error.status not in (404, 409, 412, 422):
                    raise
            del self._answers[slice_id]
            if time.monotonic() >= until_s:
                return


def _error_of(work: Callable[[], None]) -> Exception | None:
    try:
        work()
    except Exception as error:
        return error
    return None


def _detail(error: Exception) -> str:
    """Return an exception as one line of text that an answer can hold."""
    text = (
        str(error)
        if isinstance(error, SetupFailed | UsageError)
        else f"{type(error).__name__}: {error}"
    )
    return "".join(c if c.isprintable() else " " for c in text[: limits.DETAIL_LENGTH])
