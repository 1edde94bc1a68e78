"""Parse places, times and traffic selectors as people type them."""

import json
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from slicewise.client import Client
from slicewise.errors import SlicewiseError, UsageError
from slicewise.files.geojson import geometry_in
from slicewise.schemas import MultiPolygon, Selector
from slicewise.schemas.explain import explain
from slicewise.schemas.times import Instant
from slicewise.units import parse_duration_ms


def parse_seconds(text: str) -> float:
    return parse_duration_ms(text, "s") / 1000


def parse_time(flag: str, text: str) -> datetime:
    """Parse a time that has a zone, or a duration from now."""
    with suppress(ValueError, OverflowError):
        if text[-1:].isalpha():
            return datetime.now(UTC) + timedelta(seconds=parse_seconds(text.removeprefix("+")))
    try:
        return TypeAdapter[datetime](Instant).validate_python(text)
    except ValidationError as error:
        has_no_zone = "no zone" in (cause := error.errors()[0]["msg"].removeprefix("Value error, "))
        cause = cause if has_no_zone else "write a time like 2030-01-31T09:00Z, or +2h from now"
        raise UsageError(f"{flag}: {cause} (got {text!r}).") from None


def parse_where(pairs: Sequence[str], client: Client, network: str) -> dict[str, str | list[str]]:
    """Parse LABEL=VALUE pairs into a request's `where`.

    Commas separate a label's values, unless some block has the whole text as its value.
    """
    blocks = []
    if any("," in pair for pair in pairs):
        with suppress(SlicewiseError):  # a tenant may not read it; the request shows other trouble
            blocks = list(client.network(network).blocks_by_key().values())
    found: dict[str, list[str]] = {}
    for pair in pairs:
        label, _, value = pair.partition("=")
        if not (label and value):
            raise UsageError(f"--where: write LABEL=VALUE, such as site=a (got {pair!r}).")
        is_whole = any(block.labels.get(label) == value for block in blocks)
        found.setdefault(label, []).extend([value] if is_whole else value.split(","))
    return {label: values if values[1:] else values[0] for label, values in found.items()}


def parse_area(text: str) -> Any:
    """Parse LONGITUDE,LATITUDE, GeoJSON text or a GeoJSON file's name into a geometry."""
    with suppress(ValueError):
        longitude, latitude = map(float, text.split(","))
        return {"type": "Point", "coordinates": [longitude, latitude]}
    try:
        found = json.loads(text if text.lstrip().startswith("{") else Path(text).read_bytes())
    except OSError as error:
        cause = f"cannot read {text}: {error.strerror}. Give a GeoJSON file, or LONGITUDE,LATITUDE"
        raise UsageError(f"--area: {cause}.") from error
    except (ValueError, RecursionError) as error:
        raise UsageError(f"--area: that is not GeoJSON: {error}.") from error
    try:
        return geometry_in(found)
    except ValidationError as error:
        raise UsageError(f"--area: {explain(error, MultiPolygon)}") from error
    except (ValueError, RecursionError) as error:
        raise UsageError(f"--area: {error}.") from error


def parse_selector(text: str) -> Selector:
    """Read a selector such as `dst=203.0.113.0/24,protocol=udp,dst_port=5000-5010`."""
    fields: dict[str, int | str] = {}
    for pair in text.split(","):
        name, _, value = (part.strip() for part in pair.partition("="))
        if not value or (name := name.replace("-", "_")) in fields:
            example = "such as protocol=udp,dst_port=5000"
            raise UsageError(f"--match: write each FIELD=VALUE once, {example} (got {text!r}).")
        fields[name] = int(value) if value.isdecimal() and len(value) < 10 else value
    try:
        return Selector.model_validate(fields)
    except ValidationError as error:
        raise UsageError(f"--match: {explain(error, Selector)}") from None


def selector_text(selector: Selector) -> str:
    """Write a selector as `--match` takes it."""
    return ",".join(
        f"{name}={'-'.join(map(str, value)) if isinstance(value, list) else value}"
        for name, value in selector.model_dump().items()
    )
