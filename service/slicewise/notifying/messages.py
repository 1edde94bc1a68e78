"""Turn a run of events into a few messages, each with a sentence that a person can act on.

When a block goes down or comes up, the events of the slices that it affects are included in the
message about that block. The other events are grouped by their type and their cause.
"""

import hashlib
import html
from collections.abc import Callable, Collection, Sequence
from typing import Literal, get_args

from pydantic import BaseModel
from pydantic_core import to_json

from slicewise.schemas import BlockEvent, Event, Slice
from slicewise.schemas.base import block_key
from slicewise.schemas.explanations import Place
from slicewise.schemas.slices import MOVE_REASONS

MessageType = Literal[
    "block_down",
    "block_up",
    "at_risk",
    "recovered",
    "moved",
    "preempted",
    "placed",
    "changed",
    "released",
    "expired",
]
TROUBLE = get_args(MessageType)[:6]
"""The types that are sent unless the user chooses others."""

_NAMED_IN_TEXT, _NAMED_IN_DATA = 5, 1000
_WHAT_HAPPENED = {
    "at_risk": "At risk in {network}: {slices}, on {blocks}. "
    "A promise no longer holds, or a set-up has failed.",
    "recovered": "No longer at risk in {network}: {slices}.",
    "moved": "Moved in {network}, {why}: {slices}, now on {blocks}.",
    "preempted": "Released in {network}, to make room for a more important slice: {slices}. "
    "Request each again once there is room.",
}


class Message(BaseModel):
    """A message to post to the webhook. If it is sent again, it has the same id and body."""

    id: str
    body: str


def type_of(event: Event | BlockEvent) -> str:
    """Return an event's message type, which is its own type except for a pre-emption."""
    return "preempted" if (event.type, event.reason) == ("released", "preempted") else event.type


def messages_for(
    network: str,
    events: Sequence[Event | BlockEvent],
    types: Collection[str],
    left_on: Callable[[str], list[str]],
) -> list[Message]:
    """Return the messages of the wanted types, in the order of their first events.

    `left_on` returns the ids of the slices that are still on a block. The events cannot tell that,
    since a slice with no promise gets no event when its block goes down.
    """
    of_blocks = [
        (n, e) for n, e in enumerate(events) if isinstance(e, BlockEvent) and e.type in types
    ]
    moves = {
        e.slice.id: (e, n)
        for n, e in enumerate(events)
        if isinstance(e, Event) and e.type == "moved"
    }

    def cause_of(event: Event, number: int) -> BlockEvent | None:
        """Return the event's cause. A pre-emption has the cause of the move that led to it."""
        if event.reason != "preempted":
            return _block_event_behind(event, number, of_blocks)
        move = moves.get(event.slice.displaced_by or "")
        return move and _block_event_behind(*move, of_blocks)

    groups: dict[object, tuple[Event | BlockEvent, list[Event]]] = {}
    for number, event in enumerate(events):
        if isinstance(event, BlockEvent):
            if event.type in types:
                groups.setdefault(event.cursor, (event, []))
        elif behind := cause_of(event, number):
            groups.setdefault(behind.cursor, (behind, []))[1].append(event)
        elif type_of(event) in types:
            kind = type_of(event), event.reason, *_keys(event.cause or ())
            # A slice's later event must not join a message that goes out before its earlier one.
            order = list(groups)
            later = order[order.index(kind) + 1 :] if kind in groups else []
            if any(e.slice.id == event.slice.id for key in later for e in groups[key][1]):
                groups = {(number,) if key == kind else key: each for key, each in groups.items()}
            groups.setdefault(kind, (event, []))[1].append(event)
    return [_message(network, first, members, left_on) for first, members in groups.values()]


def about_a_gap(network: str, cursor: str, at: object) -> Message:
    """Return the message that says that events left the feed before the notifier read them."""
    text = (
        f"Some events of {_quoted(network)} were missed: the feed no longer held them. "
        f"Run {_quoted(f'slicewise status {network}')} to see how things stand."
    )
    return _packed(network, f"gap {cursor}", "events_missed", at, text, {})


def _block_event_behind(
    event: Event, number: int, of_blocks: Sequence[tuple[int, BlockEvent]]
) -> BlockEvent | None:
    """Return the `block_down` or `block_up` event that explains a slice's event, or None.

    `number` is the position of the slice's event in the run of events. `of_blocks` holds the run's
    block events, each with its position.
    """
    if type_of(event) not in TROUBLE or event.reason in ("requested", "changed", "maintenance"):
        return None
    moves = event.slice.recent_moves[-1:] if event.type in ("moved", "recovered") else []
    left = [hop for move in moves for hop in move.previous_chain + move.previous_backup_chain]
    touched = {*_blocks_of(event.slice), *_keys(left)}
    for _, earlier in reversed([pair for pair in of_blocks if pair[0] < number]):
        if _keys([earlier])[0] in touched:
            return None if (earlier.type, event.type) == ("block_up", "at_risk") else earlier
    # The first losses of an outage can put promises at risk before the block counts as down.
    later = (each for n, each in of_blocks if n > number and each.type == "block_down")
    return next((each for each in later if _keys([each])[0] in touched), None)


def _message(
    network: str,
    first: Event | BlockEvent,
    events: list[Event],
    left_on: Callable[[str], list[str]],
) -> Message:
    """Word one group of events as a message. `first` is the event that began the group."""
    latest = {event.slice.id: event.slice for event in events}
    data: dict[str, object] = {"count": len(latest), "slices": list(latest)[:_NAMED_IN_DATA]}
    if isinstance(first, BlockEvent):
        [key] = _keys([first])
        left = left_on(key) if first.type == "block_down" else []
        affected = list(dict.fromkeys([*left, *latest]))
        data = {"count": len(affected), "slices": affected[:_NAMED_IN_DATA], "block": key}
        text = _about_a_block(network, first, events, left)
    else:
        cause = _keys(first.cause or ())
        because = f" (because of {_named(cause)})" if cause else ""
        template = _WHAT_HAPPENED.get(
            type_of(first), f"{first.type.title()} in {{network}}: {{slices}}."
        )
        text = template.format(
            network=_quoted(network),
            slices=f"{'slice' if len(latest) == 1 else 'slices'} {_named(list(latest))}",
            blocks=_named(list(dict.fromkeys(k for s in latest.values() for k in _blocks_of(s)))),
            why=MOVE_REASONS.get(first.reason or "", "") + because,
        )
        if first.type == "at_risk":
            text += f" Run {_quoted(f'slicewise status {network} {first.slice.id}')} to see why."
        data |= {"reason": first.reason, "cause": cause}
    return _packed(network, first.cursor, type_of(first), first.at, text, data)


def _about_a_block(network: str, first: BlockEvent, events: list[Event], left: list[str]) -> str:
    [key], is_down = _keys([first]), first.type == "block_down"
    latest = {event.slice.id: event.slice for event in events}
    moved = list(dict.fromkeys(event.slice.id for event in events if event.type == "moved"))
    recovered = dict.fromkeys(event.slice.id for event in events if event.type == "recovered")
    fates = {
        "Still on it": left,
        "Moved, but at risk": [name for name in moved if latest[name].at_risk],
        "Released to make room": [name for name, s in latest.items() if s.preempted],
        "Moved": [name for name in moved if not latest[name].at_risk],
        "No longer at risk": [] if is_down else [n for n in recovered if not latest[n].at_risk],
    }
    sentences = [
        f"Block {_quoted(key)} of {_quoted(network)} is {'down' if is_down else 'up again'}."
    ]
    sentences += [f"{fate} ({len(ids):,}): {_named(ids)}." for fate, ids in fates.items() if ids]
    if is_down:
        sentences.append(f"Check the link, and run {_quoted(f'slicewise status {network}')}.")
    return " ".join(sentences)


def _packed(
    network: str, origin: str, kind: str, at: object, text: str, data: dict[str, object]
) -> Message:
    """Build a message. Its id comes from `origin`, so that a repeat gets the same id."""
    # Mattermost reads a field named `type` as the type of its post, and refuses one it lacks.
    body = {"event_type": kind, "timestamp": at, "text": text, "data": {"network": network} | data}
    digest = hashlib.sha256(f"{network}/{origin}".encode()).hexdigest()[:32]
    return Message(id=f"msg_{digest}", body=to_json(body).decode())


def _named(names: Sequence[str]) -> str:
    """List the first few names, and count the rest."""
    more = len(names) - _NAMED_IN_TEXT
    return ", ".join(map(_quoted, names[:_NAMED_IN_TEXT])) + f" and {more:,} more" * (more > 0)


def _quoted(text: str) -> str:
    """Write a user's text as code, so that a chat program makes no link or mention of it."""
    return "`" + html.escape(text, quote=False).replace("`", "'") + "`"


def _keys(hops: Collection[Place]) -> list[str]:
    return [block_key(hop.domain, hop.block) for hop in hops]


def _blocks_of(found: Slice) -> list[str]:
    return [block_key(hop.domain, hop.block) for hop in found.chain + found.backup_chain]
