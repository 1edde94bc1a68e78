"""Slicewise's errors, and helpers for wording them.

The server sends a SlicewiseError in the format of RFC 9457, and the client raises it again.
"""

import difflib
from collections.abc import Iterable, Sequence
from typing import Any

STATUS_BY_CODE = {
    "invalid_json": 400,
    "invalid_encoding": 400,
    "unauthorized": 401,
    "forbidden": 403,
    "not_found": 404,
    "unknown_network": 404,
    "unknown_slice": 404,
    "unknown_domain": 404,
    "unknown_block": 404,
    "method_not_allowed": 405,
    "request_timeout": 408,
    "no_route": 409,
    "no_capacity": 409,
    "cannot_promise": 409,
    "id_conflict": 409,
    "reset_required": 409,
    "would_strand_slices": 409,
    "limit_reached": 409,
    "slice_started": 409,
    "slice_ended": 409,
    "cursor_expired": 410,
    "revision_mismatch": 412,
    "body_too_large": 413,
    "unsupported_encoding": 415,
    "invalid_request": 422,
    "invalid_snapshot": 422,
    "reports_rejected": 422,
    "quota_exceeded": 429,
    "rate_limited": 429,
    "internal_error": 500,
    "store_unavailable": 503,
    "store_too_new": 503,
    "overloaded": 503,
}


class SlicewiseError(Exception):
    """An error from the orchestrator, or a failure to reach it.

    `code` is a stable name for programs, and `detail` tells people the cause and the remedy.
    `status` is the HTTP status, if there is one, and `extra` holds any further fields.
    """

    def __init__(self, code: str, detail: str, status: int | None = None, **extra: Any) -> None:
        super().__init__(detail)
        self.code = code
        self.detail = detail
        self.status = status or STATUS_BY_CODE.get(code)
        self.extra = extra

    def __reduce__(self) -> tuple[Any, ...]:
        """Make the error picklable, so that it can pass from one process to another."""
        return SlicewiseError, (self.code, self.detail), vars(self)


class OutOfRange(SlicewiseError):
    """An invalid request whose values have the right types but are out of range.

    CAMARA has a separate error code for this case.
    """


class UsageError(Exception):
    """An error that stops a command, for a reason that the command's user can fix."""


def listed(items: Sequence[str], most: int = 8) -> str:
    """Join the first few items for a sentence, and say how many more there are."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def suggest(name: str, valid: Iterable[str]) -> str:
    """Return a sentence that suggests the nearest valid name, or lists some if none is near."""
    names = list(valid)
    name = name[:200].lower()
    longer = [
        known for known in names if len(name) > 2 and known.startswith((f"{name}_", f"{name}-"))
    ]
    if nearest := difflib.get_close_matches(name, names, n=1, cutoff=0.65) or longer:
        return f"Did you mean {nearest[0]!r}?"
    if not names:
        return "None is taken here."
    return f"Valid names: {', '.join(map(repr, names[:12]))}{', …' if len(names) > 12 else '.'}"
