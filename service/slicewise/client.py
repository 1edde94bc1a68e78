"""A typed, blocking client for the orchestrator. It may be shared between threads."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime
from typing import Any, Literal, Self, overload
from urllib.parse import quote

import httpx
from pydantic_core import to_json

from slicewise.errors import SlicewiseError
from slicewise.loopback import is_loopback
from slicewise.schemas import (
    BlockList,
    BlockStatus,
    Consequences,
    EventPage,
    MixedEventPage,
    Network,
    ParticleSet,
    Report,
    ReportReceipt,
    Reservations,
    Scenario,
    SetupAnswer,
    SlaPage,
    Slice,
    SliceChange,
    SliceRequest,
)
from slicewise.schemas.checks import Check
from slicewise.schemas.networks import NetworkPage
from slicewise.schemas.slices import SlicePage

__all__ = ["Client", "SlicewiseError"]
from slicewise.tls import CA_FILE_VARIABLE, trusted_authorities

DEFAULT_URL = "http://127.0.0.1:8000"
_SNAPSHOT_TIMEOUT_S = 600
# With a cap on idle connections, httpx may close one that another thread has just taken.
POOL = httpx.Limits(max_connections=None, max_keepalive_connections=None, keepalive_expiry=30)


def connect(url: str, token: str | None, timeout_s: float = 30) -> httpx.Client:
    """Return an HTTP client for the orchestrator at `url`. It sends `token`, if given."""
    headers = {"Content-Type": "application/json"}
    if token := (token or "").strip():
        if not (token.isascii() and token.isprintable()):
            raise SlicewiseError("unauthorized", "The token holds characters that none has.")
        headers["Authorization"] = f"Bearer {token}"
    try:
        base_url = httpx.URL(url if "://" in url else f"http://{url}")
    except httpx.InvalidURL as error:
        raise SlicewiseError("unreachable", f"The URL is not valid: {error}") from error
    # A proxy that is set up for the outside world cannot reach this machine's loopback.
    use_proxy = not is_loopback(base_url.host)
    return httpx.Client(
        base_url=base_url,
        headers=headers,
        timeout=timeout_s,
        trust_env=use_proxy,
        limits=POOL,
        verify=trusted_authorities() if base_url.scheme == "https" else True,
    )


class Client:
    """A connection to a Slicewise orchestrator, with a method for each operation of its API.

    A call that fails raises SlicewiseError, with the server's error code, or with the code
    `unreachable` if Slicewise did not answer. Nothing is retried. Give slices and reports an `id`
    to make it safe to repeat a call yourself.
    """

    def __init__(
        self, url: str = DEFAULT_URL, token: str | None = None, timeout_s: float = 30
    ) -> None:
        self._http = connect(url, token, timeout_s)
        self._timeout_s = timeout_s

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the client's connections."""
        self._http.close()

    def is_ready(self) -> bool:
        """Return True if the orchestrator answers and can write to its store, or else False."""
        try:
            self._send("GET", "/readyz")
        except SlicewiseError:
            return False
        return True

    def networks(self) -> Iterator[str]:
        """Yield the names of the networks that the token may see, in order."""
        after: str | None = ""
        while after is not None:
            reply = self._send("GET", "/v1/networks", query={"after": after})
            page = NetworkPage.model_validate_json(reply.content)
            yield from (network.name for network in page.networks)
            after = page.next

    def apply(
        self,
        network: str,
        document: Network | Mapping[str, Any],
        *,
        reset: bool = False,
        dry_run: bool = False,
    ) -> bool:
        """Create a network from its document, or change it. Return True if this call created it.

        `reset` discards what has been learned about the blocks, and keeps the slices. `dry_run`
        only checks the document, and always returns False.
        """
        query = {"reset": reset, "dry_run": dry_run or None}
        reply = self._send("PUT", _path(network), to_json(document), query)
        return reply.status_code == httpx.codes.CREATED

    def network(self, network: str) -> Network:
        """Return a network's document."""
        return Network.model_validate_json(
            self._send("GET", _path(network)).content, extra="ignore"
        )

    def delete(self, network: str) -> None:
        """Delete a network, with its slices and all that has been learned about its blocks."""
        self._send("DELETE", _path(network))

    def place(
        self, network: str, request: SliceRequest, *, dry_run: bool = False, explain: bool = False
    ) -> Slice:
        """Place or book a slice, and return it. Raise SlicewiseError if it is refused.

        `dry_run` shows what would happen, and changes nothing. `explain` adds an `explanation` to
        the slice or, after a refusal, to the error's `extra`.
        """
        given = (
            request.model_dump(exclude_defaults=True)
            if isinstance(request, SliceRequest)
            else request
        )
        body, query = to_json(given, exclude_none=True), _flags(dry_run=dry_run, explain=explain)
        reply = self._send("POST", _path(network, "slices"), body, query)
        return Slice.model_validate_json(reply.content)

    def slice(self, network: str, slice_id: str) -> Slice:
        """Return one slice, with its SLA figures and its current chance of meeting its target."""
        reply = self._send("GET", _path(network, "slices", slice_id))
        return Slice.model_validate_json(reply.content)

    def slices(
        self,
        network: str,
        *,
        state: str | None = None,
        block: str | None = None,
        include_booked: bool = False,
        tenant: str | None = None,
    ) -> Iterator[Slice]:
        """Yield the slices that match the filters, oldest first, reading every page.

        `block` is a block's name, or `domain/block`. Bookings are left out unless `include_booked`
        is set or `state` is "booked".
        """
        filters = {"state": state, "block": block, "tenant": tenant}
        for page in self._slice_pages(network, filters | _flags(include_booked=include_booked)):
            yield from page.slices

    def _slice_pages(self, network: str, filters: Mapping[str, Any]) -> Iterator[SlicePage]:
        after: int | None = 0
        while after is not None:
            query = {**filters, "after": after, "limit": 500}
            reply = self._send("GET", _path(network, "slices"), query=query)
            yield (page := SlicePage.model_validate_json(reply.content))
            after = page.next

    def change(
        self,
        network: str,
        slice_id: str,
        change: SliceChange | Mapping[str, Any],
        *,
        dry_run: bool = False,
        revision: int | None = None,
        explain: bool = False,
    ) -> Slice:
        """Change the terms that `change` gives, all or none, and return the slice.

        With `revision`, the call fails with `revision_mismatch` unless the slice is still at that
        revision. `dry_run` and `explain` work as in `place`.
        """
        given = change.model_dump(exclude_unset=True) if isinstance(change, SliceChange) else change
        path, query = _path(network, "slices", slice_id), _flags(dry_run=dry_run, explain=explain)
        reply = self._send("PATCH", path, to_json(given), query, revision=revision)
        return Slice.model_validate_json(reply.content)

    def move(
        self,
        network: str,
        slice_id: str,
        *,
        revision: int | None = None,
        explain: bool = False,
        to: Sequence[str] = (),
        dry_run: bool = False,
    ) -> Slice:
        """Move a slice to the best other chain of blocks, and return it.

        `to` names blocks that the new chain must use, each as `domain/block`. Give the slice's
        `revision` so that a repeated call cannot move it twice. `dry_run` and `explain` work as in
        `place`.
        """
        path = _path(network, "slices", slice_id, "move")
        query = {**_flags(explain=explain, dry_run=dry_run), "to": ",".join(to) or None}
        reply = self._send("POST", path, query=query, revision=revision)
        return Slice.model_validate_json(reply.content)

    def release(self, network: str, slice_id: str) -> None:
        """End a slice or cancel a booking, and free its bandwidth. The call is safe to repeat."""
        self._send("DELETE", _path(network, "slices", slice_id))

    def answer(self, network: str, slice_id: str, domain: str, answer: SetupAnswer) -> None:
        """Tell the orchestrator that a domain has set a slice up, or has failed to."""
        path = _path(network, "slices", slice_id, "setup", domain)
        self._send("PUT", path, to_json(answer, exclude_none=True))

    def report(self, network: str, reports: Sequence[Report | Mapping[str, Any]]) -> ReportReceipt:
        """Send a batch of latency reports, and return the receipt.

        A rejected report raises no error, even if all are rejected, so check the receipt's
        `rejected`.
        """
        body = to_json({"reports": reports}, exclude_none=True)
        try:
            reply = self._send("POST", _path(network, "reports"), body)
        except SlicewiseError as error:
            if error.code == "reports_rejected":
                return ReportReceipt.model_validate(error.extra)
            raise
        return ReportReceipt.model_validate_json(reply.content)

    def sla(self, network: str, since: date, until: date, *, tenant: str | None = None) -> SlaPage:
        """Return the SLA report for the UTC days from `since` up to, but excluding, `until`.

        The result holds the rows of every page.
        """
        query: dict[str, Any] = {"from": since, "to": until, "tenant": tenant, "limit": 1000}
        rows = []
        while True:
            reply = self._send("GET", _path(network, "sla"), query=query)
            page = SlaPage.model_validate_json(reply.content)
            rows += page.rows
            if page.next is None:
                return page.model_copy(update={"rows": rows})
            query["after"] = page.next

    def blocks(
        self,
        network: str,
        *,
        load_mbps: float | None = None,
        where: str | None = None,
        at: datetime | None = None,
        down: bool | None = None,
    ) -> BlockList:
        """Return the network's blocks, each with its state, reservations and learned latency.

        `load_mbps` is the load at which to estimate latency, and `at` a future time for which to
        show the reservations. `where` keeps the blocks that a request with one `label=value` could
        use. `down` keeps the blocks that are down if True, or up if False.
        """
        query = {"load_mbps": load_mbps, "where": where, "at": at and at.isoformat(), "down": down}
        reply = self._send("GET", _path(network, "blocks"), query=query)
        return BlockList.model_validate_json(reply.content)

    def what_if(self, network: str, scenario: Scenario | Mapping[str, Any]) -> Consequences:
        """Predict what an outage or a drain would do to the slices, without changing anything."""
        reply = self._send("POST", _path(network, "what-if"), to_json(scenario))
        return Consequences.model_validate_json(reply.content)

    def drain(
        self, network: str, domain: str, block: str, *, dry_run: bool = False
    ) -> Consequences:
        """Disable a block, move its slices and bookings off it, and return what became of each.

        Slices are moved even if they are not `movable`. `dry_run` only predicts the outcome.
        """
        path = _path(network, "blocks", domain, block, "drain")
        reply = self._send("POST", path, query=_flags(dry_run=dry_run))
        return Consequences.model_validate_json(reply.content)

    def undrain(self, network: str, domain: str, block: str) -> None:
        """Enable a block again. The movable slices that a drain moved away return."""
        self._send("POST", _path(network, "blocks", domain, block, "undrain"))

    def down(self, network: str, domain: str, block: str) -> BlockStatus:
        """Declare that a block is down, and return its status. The outage lasts until `up`."""
        reply = self._send("POST", _path(network, "blocks", domain, block, "down"))
        return BlockStatus.model_validate_json(reply.content)

    def up(self, network: str, domain: str, block: str, *, forget: bool = False) -> BlockStatus:
        """End a block's outage, and return its status.

        With `forget`, the block's past outages no longer count against it.
        """
        path = _path(network, "blocks", domain, block, "up")
        reply = self._send("POST", path, query=_flags(forget=forget))
        return BlockStatus.model_validate_json(reply.content)

    def reservations(self, network: str, domain: str, block: str) -> Reservations:
        """Return the bandwidth that active and booked slices reserve on a block, from now on."""
        reply = self._send("GET", _path(network, "blocks", domain, block, "reservations"))
        return Reservations.model_validate_json(reply.content)

    def particles(self, network: str, domain: str, block: str) -> ParticleSet:
        """Return the learner's weighted guesses (particles) at one block's latency."""
        reply = self._send("GET", _path(network, "blocks", domain, block, "particles"))
        return ParticleSet.model_validate_json(reply.content)

    @overload
    def events(
        self,
        network: str,
        *,
        after: str = "",
        domain: str | None = None,
        wait_s: float = 0,
        include_booked: bool = False,
        include_blocks: Literal[False] = False,
    ) -> EventPage: ...

    @overload
    def events(
        self,
        network: str,
        *,
        after: str = "",
        domain: str | None = None,
        wait_s: float = 0,
        include_booked: bool = False,
        include_blocks: Literal[True],
    ) -> MixedEventPage: ...

    def events(
        self,
        network: str,
        *,
        after: str = "",
        domain: str | None = None,
        wait_s: float = 0,
        include_booked: bool = False,
        include_blocks: bool = False,
    ) -> EventPage | MixedEventPage:
        """Return a page of the network's events, waiting up to `wait_s` seconds for the first.

        `after` is the `cursor` of the previous page, "now" for new events only, or empty for the
        oldest that is kept. `include_booked` adds the events of slices that have not started.
        `include_blocks` adds `block_down` and `block_up`, which have no slice.
        """
        query = {"after": after, "domain": domain, "wait_s": wait_s}
        query |= _flags(include_booked=include_booked, include_blocks=include_blocks)
        reply = self._send("GET", _path(network, "events"), query=query, extra_s=wait_s)
        page_type: type[EventPage | MixedEventPage] = (
            MixedEventPage if include_blocks else EventPage
        )
        return page_type.model_validate_json(reply.content)

    def export(self, network: str) -> bytes:
        """Return a snapshot of the whole network, as JSON that `restore` accepts."""
        return self._send("GET", _path(network, "snapshot"), extra_s=_SNAPSHOT_TIMEOUT_S).content

    def restore(self, network: str, snapshot: bytes) -> bool:
        """Replace or create a network from a snapshot. Return True if the network is new."""
        reply = self._send("PUT", _path(network, "snapshot"), snapshot, extra_s=_SNAPSHOT_TIMEOUT_S)
        return reply.status_code == httpx.codes.CREATED

    def check(self, network: str) -> Check:
        """Check that the network's stored slices, reservations and indexes agree."""
        reply = self._send("POST", _path(network, "check"), extra_s=_SNAPSHOT_TIMEOUT_S)
        return Check.model_validate_json(reply.content)

    def _send(
        self,
        method: str,
        path: str,
        body: bytes | None = None,
        query: Mapping[str, Any] | None = None,
        extra_s: float = 0,
        revision: int | None = None,
    ) -> httpx.Response:
        params = {name: value for name, value in (query or {}).items() if value is not None}
        timeout_s = self._timeout_s + extra_s
        headers = None if revision is None else {"If-Match": f'"{revision}"'}
        try:
            reply = self._http.request(
                method, path, content=body, params=params, headers=headers, timeout=timeout_s
            )
        except httpx.HTTPError as error:
            raise self._unreachable(str(error) or type(error).__name__) from error
        content_type = reply.headers.get("content-type", "")
        if content_type == "application/problem+json" and "code" in (fields := reply.json()):
            extra = {k: v for k, v in fields.items() if k not in ("type", "title")}
            raise SlicewiseError(**extra)
        if not reply.is_success or (reply.content and "json" not in content_type):
            raise self._unreachable(f"something else answered, with HTTP {reply.status_code}")
        return reply

    def _unreachable(self, cause: str) -> SlicewiseError:
        address = self._http.base_url.copy_with(userinfo=b"")
        advice = "Is `slicewise serve` running?"
        if "CERTIFICATE_VERIFY_FAILED" in cause:
            advice = f"For a private certificate authority, set {CA_FILE_VARIABLE}."
        detail = f"Cannot reach Slicewise at {address} ({cause}). {advice}"
        return SlicewiseError("unreachable", detail)


def _flags(**flags: bool) -> dict[str, Any]:
    """Return only the flags that are set, since an older server refuses flags that it lacks."""
    return {name: True for name, is_set in flags.items() if is_set}


def _path(network: str, *rest: str) -> str:
    for name in (network, *rest):
        if "/" in name or not name.strip("."):  # either would lead to another route
            raise SlicewiseError("invalid_request", f"{name!r} is not a valid name.")
    return "/v1/networks/" + "/".join(quote(name, safe="") for name in (network, *rest))
