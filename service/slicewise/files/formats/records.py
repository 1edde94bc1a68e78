"""Read JSON objects as the rows of a table, with their keys as its header."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

from slicewise.errors import UsageError
from slicewise.files.cells import RowReader
from slicewise.files.columns import Columns
from slicewise.files.json_objects import Item
from slicewise.files.names import same_name
from slicewise.files.readings import BadRow, Reading, ReadOptions, Rows

_COLUMN_FLAGS = 6


def recognises(sample: Sequence[Item], options: ReadOptions) -> bool:
    return True


def read(sample: Sequence[Item], items: Iterator[Item], options: ReadOptions) -> Rows:
    sampled = [fields for _, item in sample if (fields := _fields_of(item))]

    @lru_cache(maxsize=256)
    def reader_for(names: tuple[str, ...]) -> RowReader:
        # A line may leave out a field that a flag names, such as the latency of a lost probe.
        columns = Columns.find([*names, *_absent(names, options)], options)
        # Only other rows can show that a share of losses is in percent.
        others = sampled if columns.losses.share is not None else ()
        rows = [[fields.get(name, "") for name in columns.header] for fields in others]
        return RowReader(columns, options, sample=rows)

    named_a_latency = False
    for number, item in items:
        if (fields := _fields_of(item)) is None:
            yield BadRow(number, "it is not a JSON object")
            continue
        for row in reader_for(tuple(fields)).read(
            number, [*fields.values(), *[""] * _COLUMN_FLAGS]
        ):
            named_a_latency |= isinstance(row, Reading) or "no latency" not in row.reason
            yield row
    if not named_a_latency:
        raise UsageError("No line has a field such as latency_ms. Name it with --latency-column.")


def _absent(names: Sequence[str], options: ReadOptions) -> list[str]:
    """Return the columns that the flags name and that this object lacks."""
    chosen = [name for flag, name in vars(options).items() if flag.endswith("_column") and name]
    return [name for name in chosen if not any(same_name(name, known) for known in names)]


def _fields_of(item: Any) -> dict[str, str] | None:
    """Return an object's values as text, by their dotted names, or None if it is no object."""
    try:
        return _flat(item)
    except (AttributeError, RecursionError):
        return None


def _flat(fields: Any, prefix: str = "") -> dict[str, str]:
    flat: dict[str, str] = {}
    for name, value in fields.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{name}.")
        else:
            flat[prefix + name] = "" if value is None else str(value).strip()
    return flat
