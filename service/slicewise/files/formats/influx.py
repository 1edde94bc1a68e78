"""Read InfluxDB's CSV. Each row holds one field's value, and a file may hold many fields."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from slicewise.errors import UsageError, suggest
from slicewise.files.cells import RowReader
from slicewise.files.columns import LATENCY_UNITS, Columns, names_a_latency, unit_factor
from slicewise.files.delimited import DELIMITERS, rows_of, split
from slicewise.files.names import words_of
from slicewise.files.readings import BadRow, Line, Reading, ReadOptions, Rows

_KEYS = {"_time", "_value", "_field"}
_NO_TAGS = {*_KEYS, "", "result", "table", "_start", "_stop", "domain", "block"}
_LOSS_FIELD = "percent_packet_loss"  # Telegraf writes only this if no ping is answered


def _delimiter(sample: Sequence[Line]) -> str | None:
    return next(
        (
            d
            for _, text in sample[:20]
            for d in DELIMITERS[:4]
            if set(split(text.lower(), d)) >= _KEYS
        ),
        None,
    )


def recognises(sample: Sequence[Line], options: ReadOptions) -> bool:
    return _delimiter(sample) is not None


def read(sample: Sequence[Line], lines: Iterator[Line], options: ReadOptions) -> Rows:
    """Yield a reading for each series and time.

    The file lists one field after another, so all of it is read before anything is yielded.
    """
    delimiter, names = _delimiter(sample) or ",", list[str]()
    points: dict[tuple[str, ...], tuple[int, dict[str, str]]] = {}
    for number, text in rows_of(lines):
        cells = split(text, delimiter)
        if {cell.lower() for cell in cells} >= _KEYS:
            names = [cell.lower() for cell in cells]
        elif names and not cells[0].startswith("#"):
            if not (row := dict(zip(names, cells, strict=False))).keys() >= _KEYS:
                yield BadRow(number, "it lacks a time, a field or a value")
                continue
            tags = " ".join(
                f"{name}={value}" for name, value in row.items() if name not in _NO_TAGS and value
            )
            key = (row["_time"], row.get("domain", ""), row.get("block", ""), tags)
            points.setdefault(key, (number, {}))[1][row["_field"]] = row["_value"]

    field = _latency_field(
        list(dict.fromkeys(f for _, fields in points.values() for f in fields)), options
    )
    options = replace(options, latency_column=field, time_column=options.time_column and "none")
    reader = RowReader(
        Columns.find(["time", "domain", "block", field, _LOSS_FIELD], options), options
    )
    for (*start, tags), (number, fields) in points.items():
        if field in fields or _LOSS_FIELD in fields:
            for found in reader.read(
                number, [*start, fields.get(field, "-"), fields.get(_LOSS_FIELD, "")]
            ):
                yield found._replace(series=tags) if isinstance(found, Reading) else found


def _latency_field(fields: list[str], options: ReadOptions) -> str:
    if (chosen := options.latency_column) and chosen.lower() != "_value":
        if chosen not in fields:
            raise UsageError(
                f"--latency-column: there is no field {chosen!r}. {suggest(chosen, fields)}"
            )
        return chosen
    timed = [
        f
        for f in fields
        if names_a_latency(f) or ("response" in words_of(f) and unit_factor(f, LATENCY_UNITS))
    ]
    likely = [f for f in timed if "average" in words_of(f)] or timed or fields
    if len(likely) != 1:
        raise UsageError(f"Name the latency with --latency-column. The fields are {fields[:12]}.")
    return likely[0]
