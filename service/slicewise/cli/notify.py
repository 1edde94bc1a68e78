"""The command that tells people of trouble, through a webhook."""

import hashlib
import os
import signal
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Annotated, get_args

import typer

from slicewise.cli.following import LONG_POLL_S, next_page
from slicewise.cli.patient_client import PatientClient
from slicewise.cli.terminal import NetworkName, Token, Url, errors, quantity, say
from slicewise.cli.terms import parse_seconds
from slicewise.client import DEFAULT_URL
from slicewise.errors import SlicewiseError, UsageError, suggest
from slicewise.notifying.messages import TROUBLE, MessageType, about_a_gap, messages_for, type_of
from slicewise.notifying.outbox import Outbox
from slicewise.notifying.webhook import Webhook, new_secret
from slicewise.schemas import BlockEvent, Event, MixedEventPage

_MOST_GATHERS, _MOST_EVENTS = 10, 50_000  # then a message goes out, although events keep coming
_TYPES = get_args(MessageType)


def notify(
    network: NetworkName,
    webhook: Annotated[
        str,
        typer.Option(
            envvar="SLICEWISE_WEBHOOK", metavar="URL", help="The URL to post messages to."
        ),
    ],
    secret: Annotated[
        str | None,
        typer.Option(
            envvar="SLICEWISE_WEBHOOK_SECRET",
            help="The signing key: whsec_ and base64. By default, the state file holds one.",
        ),
    ] = None,
    types: Annotated[
        list[str] | None,
        typer.Option(
            "--type",
            help=f"A type of event to post: {', '.join(_TYPES)}. "
            "Repeatable. By default, the first six.",
        ),
    ] = None,
    state: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="The record of what was sent. By default, in ~/.local/state/slicewise.",
        ),
    ] = None,
    gather: Annotated[
        str,
        typer.Option(
            metavar="DURATION", help="Wait this long for more events that belong in one message."
        ),
    ] = "2s",
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Post to a webhook when a block goes down or a slice is in trouble."""
    wanted, gather_s = _checked(types), quantity("--gather", gather, parse_seconds)
    path = state or _default_state(url, network, webhook, *sorted(wanted))
    outbox = Outbox.load(path)
    if not secret:
        secret = outbox.secret = outbox.secret or new_secret()
        say(f"Messages are signed with the `secret` in {path}.")
    receiver = Webhook(webhook, secret, partial(errors.print, soft_wrap=True))
    client = PatientClient(url, token)

    def read(after: str, wait_s: float = 0) -> MixedEventPage:
        return client.events(
            network, after=after, wait_s=wait_s, include_blocks=True, include_booked=True
        )

    def left_on(block: str) -> list[str]:
        with suppress(SlicewiseError):  # the message must go out all the same
            return [found.id for found in client.slices(network, state="active", block=block)]
        return []

    if outbox.cursor == "now":
        outbox.cursor = read(after="now").cursor
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        outbox.save(path)
        say(f"Following {network}.")
        while True:
            while outbox.messages:
                receiver.deliver(outbox.messages[0])
                del outbox.messages[0]
                outbox.save(path)
            events, gaps = _gather(read, outbox, wanted, gather_s)
            outbox.messages += messages_for(network, events, wanted, left_on)
            outbox.messages += [about_a_gap(network, cursor, datetime.now(UTC)) for cursor in gaps]
            outbox.save(path)


def _gather(
    read: Callable[..., MixedEventPage],
    outbox: Outbox,
    wanted: Collection[str],
    gather_s: float,
) -> tuple[list[Event | BlockEvent], list[str]]:
    """Read until the events of interest pause. Return them, and the cursors that had expired."""
    events: list[Event | BlockEvent] = []
    gaps: list[str] = []
    first_s = last_s = started_s = time.monotonic()
    while len(events) < _MOST_EVENTS:
        left_s = min(last_s + gather_s, first_s + _MOST_GATHERS * gather_s) - time.monotonic()
        wait_s = min(max(left_s, 0), LONG_POLL_S) if events else LONG_POLL_S
        page = next_page(read, outbox.cursor, wait_s, lambda: gaps.append(outbox.cursor))
        outbox.cursor, now_s = page.cursor, time.monotonic()
        if news := [e for e in page.events if type_of(e) in wanted or type_of(e) in TROUBLE]:
            first_s, last_s = first_s if events else now_s, now_s
            events += news
        is_over = now_s >= min(last_s + gather_s, first_s + _MOST_GATHERS * gather_s)
        # With nothing to say it still returns now and then, so that its place is saved.
        if gaps or (is_over if events else now_s >= started_s + gather_s):
            break
    return events, gaps


def _checked(types: list[str] | None) -> Collection[str]:
    names = [name.strip() for given in types or () for name in given.split(",")]
    if unknown := [name for name in names if name not in _TYPES]:
        raise UsageError(f"--type: there is no type {unknown[0]!r}. {suggest(unknown[0], _TYPES)}")
    return names or TROUBLE


def _default_state(*identity: str) -> Path:
    folder = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    digest = hashlib.sha256(" ".join(identity).encode()).hexdigest()[:16]
    return folder / "slicewise" / f"notify-{digest}.json"
