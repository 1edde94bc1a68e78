"""Send a slice's revision as its `ETag`, and read revisions from `If-Match`."""

import re
from typing import Any

from fastapi import Request, Response

from slicewise.api.replies import json_reply

IF_MATCH = {
    "parameters": [
        {
            "name": "If-Match",
            "in": "header",
            "schema": {"type": "string"},
            "description": "The `ETag` (the `revision`) that the slice must still have, or else "
            "the request gets 412 and changes nothing. If absent, any revision will do.",
        }
    ]
}

_revision_in = re.compile(r'\s*(?:"(\d{1,15})"|(\d{1,15}))\s*', re.ASCII).fullmatch


def revisions_in(request: Request) -> set[int] | None:
    """Return the revisions that `If-Match` allows, or None if any revision will do.

    A weak tag matches nothing, as RFC 9110 requires.
    """
    lines = [value for name, value in request.scope["headers"] if name == b"if-match"]
    if not lines or (header := b",".join(lines).decode("latin-1")).strip() == "*":
        return None
    return {int(tag[1] or tag[2]) for tag in map(_revision_in, header.split(",")) if tag}


def slice_reply(shown: dict[str, Any], status: int = 200, **headers: str) -> Response:
    """Build the reply for a slice, with its revision as the `ETag` unless it is a dry run."""
    if shown["state"] != "dry_run":
        headers["ETag"] = f'"{shown["revision"]}"'
    return json_reply(shown, status, headers)
