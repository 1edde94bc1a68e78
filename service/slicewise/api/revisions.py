"""A slice's revision as its `ETag`, and in `If-Match`."""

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
            "description": "Act only if the slice's `ETag` is this.",
        }
    ]
}

_revision_in = re.compile(r'\s*(?:"(\d{1,15})"|(\d{1,15}))\s*', re.ASCII).fullmatch


def revisions_in(request: Request) -> set[int] | None:
    """None if any will do. A weak tag matches nothing, as RFC 9110 has it."""
    lines = [value for name, value in request.scope["headers"] if name == b"if-match"]
    if not lines or (header := b",".join(lines).decode("latin-1")).strip() == "*":
        return None
    return {int(tag[1] or tag[2]) for tag in map(_revision_in, header.split(",")) if tag}


def slice_reply(shown: dict[str, Any], status: int = 200, **headers: str) -> Response:
    if shown["state"] != "dry_run":
        headers["ETag"] = f'"{shown["revision"]}"'
    return json_reply(shown, status, headers)
