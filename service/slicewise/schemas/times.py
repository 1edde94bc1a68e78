"""Instants, as callers write them and as the store keeps them."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Any

from pydantic import BeforeValidator

DAY_MS = 86_400_000
_EPOCH, _MILLISECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(milliseconds=1)


def to_ms(moment: datetime) -> int:
    return (moment - _EPOCH) // _MILLISECOND


def from_ms(time_ms: int) -> datetime:
    return _EPOCH + time_ms * _MILLISECOND


def to_instant(given: Any) -> datetime:
    """Convert a datetime or ISO 8601 text to UTC, to the millisecond. A time zone is required."""
    try:
        moment = given if isinstance(given, datetime) else datetime.fromisoformat(given.upper())
        if moment.utcoffset() is not None:
            return from_ms(to_ms(moment))
    except (AttributeError, ValueError, OverflowError):
        raise ValueError(
            "a time is written like 2030-01-31T09:00:00Z. In a URL, write %2B for a plus sign"
        ) from None
    raise ValueError("the time has no zone: add Z for UTC, or an offset such as +01:00")


Instant = Annotated[datetime, BeforeValidator(to_instant)]
"""A time that a caller gives with any zone, converted to UTC and cut to the millisecond."""
