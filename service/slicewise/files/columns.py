"""Find a table's columns of latency, load, time and so on, and their units, from its header.

Where the header is ambiguous, the error names the flag that settles the question.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from slicewise.errors import UsageError, suggest
from slicewise.files.losses import LossColumns
from slicewise.files.names import same_name, words_of
from slicewise.files.readings import ReadOptions
from slicewise.units import MBPS_PER_UNIT

LATENCY_UNITS = {
    word: factor
    for words, factor in (
        ("ns nsec nanos nanoseconds", 1e-6),
        ("us usec micros microseconds", 1e-3),
        ("ms msec millis milliseconds", 1.0),
        ("s sec secs seconds", 1e3),
    )
    for word in words.split()
}
LOAD_UNITS = MBPS_PER_UNIT

_LATENCY_WORDS = {"latency", "rtt", "delay", "ping", "owd", "roundtrip", "responsetime"}
_LOAD_WORDS = {"load", "throughput", "bitrate", "traffic", "goodput", "thpt"}
_PLAIN_WORDS = {"avg", "average", "mean", "median", "measured", "offered", "total", "time", "in"}
_PLAIN_WORDS |= {"min", "max", "e2e", "dl", "ul", "up", "down", "rx", "tx"}
_OTHER_THINGS = {"jitter", "std", "stdev", "stddev", "mdev", "variation", "target", "budget"}
_OTHER_THINGS |= {
    "limit",
    "interval",
    "timeout",
    "retry",
    "capacity",
    "link",
    "loss",
    "lost",
    "drop",
}
_AVERAGES, _EXTREMES = {"avg", "average", "mean", "median"}, {"min", "max"}
_SERIES_NAMES = (
    "host",
    "target",
    "destination",
    "dst",
    "dst addr",
    "url",
    "instance",
    "hop",
    "field",
    "metric",
    "probe",
    "prb id",
)
_TIME_NAMES = (
    "measured at",
    "timestamp",
    "time stamp",
    "datetime",
    "date time",
    "epoch",
    "ts",
    "time",
)


def unit_factor(text: str, units: Mapping[str, float]) -> float | None:
    """Return the factor in `units` for the unit that a text names, or None if that is unclear.

    The words `us` and `s` count only where they must be units: `us` may be a country, and `60 s`
    may be a period.
    """
    words = words_of(text)
    places = [place for place, word in enumerate(words) if word in units]
    if len({units[words[place]] for place in places}) != 1:
        return None
    place = places[-1]
    if words[place] in ("us", "s") and not re.search(r"(?i)[(\[][uµμ]?s[)\]]", text):
        before = words[place - 1] if place else ""
        if before.isdigit() or before in ("to", "from") or set(words[place + 1 :]) - _PLAIN_WORDS:
            return None
    return units[words[place]]


def _names_a(name: str, words: set[str], units: Mapping[str, float], with_unit: set[str]) -> bool:
    """Say whether a column's name stands for the quantity that `words` describe.

    A name with a unit must hold one of `words`, or else one of `with_unit` and little besides. A
    name without a unit must hold one of `words`, and may add only `_PLAIN_WORDS`. A name that holds
    one of `_OTHER_THINGS`, such as `jitter`, never counts.
    """
    found = set(words_of(name))
    if found & _OTHER_THINGS:
        return False
    if found & {*units, "bytes"}:
        return bool(found & words or (found & with_unit and found <= with_unit | {*units, "data"}))
    return bool(found & words) and found <= words | _PLAIN_WORDS


def names_a_latency(name: str) -> bool:
    return _names_a(name, _LATENCY_WORDS, LATENCY_UNITS, {"lat"})


def names_a_load(name: str) -> bool:
    return _names_a(name, _LOAD_WORDS, LOAD_UNITS, {"rate", "bandwidth", *LOAD_UNITS})


@dataclass(frozen=True)
class Quantity:
    """A column of latencies or loads.

    `factor` converts its values to ms or Mbps. It is None if each cell must give its own unit.
    """

    index: int
    name: str
    flag: str
    units: Mapping[str, float]
    factor: float | None

    def no_unit(self) -> UsageError:
        """Return the error that asks the user for this column's unit."""
        known = "ms, us or s" if self.units is LATENCY_UNITS else "Mbps, kbps or Gbps"
        skip = "" if self.units is LATENCY_UNITS else ", or leave it out with --load-column none"
        return UsageError(
            f"Column {self.name!r} gives no clear unit. Pass {self.flag} with {known}{skip}."
        )


@dataclass(frozen=True)
class Columns:
    """The columns of a table that are read, by index. A column that the table lacks is None."""

    latency: Quantity | None
    load: Quantity | None
    time: int | None
    date: int | None
    """The column of dates, where `time` holds only the time of day."""
    domain: int | None
    block: int | None
    losses: LossColumns
    status: int | None
    success: int | None
    """A column that says whether the probe succeeded. Unlike in `status`, 0 means a failure."""
    timed_out: int | None
    series: Sequence[int]
    """The columns that tell one series from another, such as the host that was probed."""
    header: Sequence[str]

    @classmethod
    def find(
        cls, header: Sequence[str], options: ReadOptions, units_row: Sequence[str] = ()
    ) -> "Columns":
        """Choose the columns from a header and the user's flags. Raise UsageError if in doubt.

        `units_row` is the row of units below the header, if the table has such a row.
        """

        def quantity(
            what: str, is_one: Callable[[str], bool], units: Mapping[str, float]
        ) -> Quantity | None:
            index = _pick(header, what, getattr(options, f"{what}_column"), is_one)
            if index is None:
                return None
            flag, given = f"--{what}-unit", getattr(options, f"{what}_unit")
            factor = unit_factor(given or header[index], units)
            if factor is None and units_row and not given:
                factor = unit_factor(units_row[index], units)
            if given and factor is None:
                raise UsageError(f"{flag}: {given!r} is not a unit here. {suggest(given, units)}")
            return Quantity(index, header[index], flag, units, factor)

        def named(*names: str) -> Callable[[str], bool]:
            return lambda cell: " ".join(words_of(cell)) in names

        def places(*names: str) -> list[int]:
            return [i for name in names for i, cell in enumerate(header) if named(name)(cell)]

        # Times only order the samples, so the likeliest name is taken without asking.
        times = places(*_TIME_NAMES)
        chosen_time = _pick(header, "time", options.time_column, lambda _: False)
        time = chosen_time if options.time_column or not times else times[0]
        dates = [i for i in places("date", "day") if options.time_column != "none"]
        if time in dates or time is None:  # the date was named, or stands alone
            time = (
                next(
                    iter(places("time")),
                    time if time in dates else next(iter(places("date")), None),
                )
                if dates
                else None
            )
        with_units = [
            f"{name} %" if unit == "%" else name
            for name, unit in zip_longest(header, units_row[: len(header)])
        ]
        return cls(
            latency=quantity("latency", _test_for_the_latency(header), LATENCY_UNITS),
            load=quantity("load", names_a_load, LOAD_UNITS),
            time=time,
            date=next((i for i in dates if i != time), None),
            domain=_pick(header, "domain", options.domain_column, named("domain", "domain name")),
            block=_pick(header, "block", options.block_column, named("block", "block name")),
            losses=LossColumns.find(header, options.loss_column),
            status=next(
                iter(places("status", "result", "state", "ping status", "probe status")), None
            ),
            success=next(
                iter(places("success", "probe success", "ok", "reachable", "alive", "is alive")),
                None,
            ),
            timed_out=next(iter(places("timeout", "timed out")), None),
            series=places(*_SERIES_NAMES),
            header=with_units,
        )

    @property
    def holds_averages(self) -> bool:
        return bool(self.latency and _AVERAGES.intersection(words_of(self.latency.name)))

    def describe(self) -> str:
        used = {"latency": self.latency, "load": self.load}
        names = {what: column.name for what, column in used.items() if column}
        if self.time is not None:
            names["time"] = self.header[self.time]
        for index in (self.losses.numbering, self.losses.lost, self.losses.share):
            names |= {} if index is None else {"losses": self.header[index]}
        return ", ".join(f"{what} from {name!r}" for what, name in names.items())


def _test_for_the_latency(header: Sequence[str]) -> Callable[[str], bool]:
    """Return a test for the latency column, which prefers an average to a minimum or maximum."""
    words = [set(words_of(cell)) for cell in header if names_a_latency(cell)]
    if not any(each & _AVERAGES for each in words):
        return names_a_latency
    return lambda cell: names_a_latency(cell) and not _EXTREMES.intersection(words_of(cell))


def _pick(
    header: Sequence[str], what: str, chosen: str | None, is_one: Callable[[str], bool]
) -> int | None:
    """Return the index of the column that the user chose, or else of the one that `is_one` accepts.

    Raises UsageError if the chosen column is missing, or if several columns fit.
    """
    if chosen == "none":
        return None
    found = [
        i for i, cell in enumerate(header) if (same_name(cell, chosen) if chosen else is_one(cell))
    ]
    if chosen and not found:
        raise UsageError(
            f"--{what}-column: there is no column {chosen!r}. {suggest(chosen, header)}"
        )
    if len(found) > 1:
        names = ", ".join(repr(header[i]) for i in found)
        fix = (
            "Rename one"
            if len({header[i] for i in found}) == 1
            else f"Pick one with --{what}-column"
        )
        raise UsageError(f"Several columns could be the {what}: {names}. {fix}.")
    return found[0] if found else None
