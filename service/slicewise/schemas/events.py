"""The events of a network's feed, which tell of its slices and of its blocks' outages."""

from datetime import datetime

from pydantic import Field

from slicewise.schemas.base import Reply
from slicewise.schemas.explanations import Place
from slicewise.schemas.slices import Slice


class Event(Reply):
    """An event in the life of a slice."""

    cursor: str = Field(
        description="The event's position in the feed. Pass it as `after` to get the events that "
        "follow."
    )
    type: str = Field(
        description="What happened to the slice: `booked`, `placed`, `changed`, `moved`, "
        "`at_risk`, `recovered`, `released` or `expired`. Later releases may add types, so skip "
        "any that you do not know."
    )
    at: datetime = Field(description="When the event happened.")
    slice: Slice = Field(description="The slice as it was at the time of the event.")
    previous_chain: list[Place] | None = Field(
        None,
        description="The blocks that carried the slice before it moved. Only in a `moved` event.",
    )
    previous_backup_chain: list[Place] | None = Field(
        None,
        description="The slice's second chain before it moved, or empty if it had none. Only in a "
        "`moved` event.",
    )
    cause: list[Place] | None = Field(
        None,
        description="The blocks whose trouble caused the move, if any. Only in a `moved` event.",
    )
    reason: str | None = Field(
        None,
        description="In a `moved` event, why the slice moved, as in its `recent_moves`. In a "
        "`released` event, `preempted` if the slice was ended to make room for another. Otherwise "
        "absent.",
    )


class EventPage(Reply):
    events: list[Event] = Field(description="The events on this page, oldest first.")
    cursor: str = Field(
        description="The position that this page reached. Pass it as `after` to get the events "
        "that follow."
    )


class BlockEvent(Place):
    """An event that says that a block went down or came up."""

    cursor: str = Field(
        description="The event's position in the feed. Pass it as `after` to get the events that "
        "follow."
    )
    type: str = Field(
        description="What happened to the block: `block_down` or `block_up`. Later releases may "
        "add types, so skip any that you do not know."
    )
    at: datetime = Field(description="When the event happened.")
    reason: str = Field(
        description="How Slicewise knew: `reports` if it inferred the change from latency "
        "reports, or `declared` if a caller declared it."
    )
    slice: None = Field(
        None, description="Always null, because the event concerns a block and not a slice."
    )


class MixedEventPage(Reply):
    events: list[Event | BlockEvent] = Field(
        description="The events on this page, oldest first. Events about blocks are included only "
        "with `include_blocks`."
    )
    cursor: str = Field(
        description="The position that this page reached. Pass it as `after` to get the events "
        "that follow."
    )
