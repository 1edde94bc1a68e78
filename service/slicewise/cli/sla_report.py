"""Show an SLA report for a period: as a table, as CSV, or as a page to print."""

import calendar
import re
from datetime import UTC, date, datetime, timedelta
from html import escape
from importlib.resources import files
from string import Template

from slicewise.cli.terminal import console, new_table, say
from slicewise.errors import UsageError
from slicewise.schemas import SlaPage, SlaRow
from slicewise.units import format_ms

_HEADINGS = (
    *("slice", "target", "promised", "delivered", "samples", "misses"),
    *("outage", "p50", "p95", "p99", "SLA"),
)
_VERDICTS = {True: "met", False: "MISSED", None: "–"}


def period_of(month: str | None, since: str | None, until: str | None) -> tuple[date, date]:
    """Return the first day that the flags ask for, and the day after the last."""
    if month is None:
        tomorrow = datetime.now(UTC).date() + timedelta(days=1)
        end = tomorrow if until is None else _day("--to", until)
        start = (end - timedelta(days=1)).replace(day=1) if since is None else _day("--from", since)
        if end <= start:
            raise UsageError("--to must be later than --from: the day of --to is left out.")
        return start, end
    if since is not None or until is not None:
        raise UsageError("Pass --month, or --from and --to, not both.")
    if not re.fullmatch(r"[1-8]\d{3}-(0[1-9]|1[0-2])", month):
        raise UsageError(f"--month: write a month like 2026-11, and not {month!r}.")
    start = date.fromisoformat(f"{month}-01")
    return start, start + timedelta(days=calendar.monthrange(start.year, start.month)[1])


def _day(flag: str, text: str) -> date:
    try:
        if (day := date.fromisoformat(text)).year >= 1000:
            return day
    except ValueError:
        pass
    raise UsageError(f"{flag}: write a day like 2026-11-01, and not {text!r}.")


def _cells(row: SlaRow, name: str) -> list[str]:
    # Rounded down, so that a share that falls short never reads as the promised one.
    delivered = row.samples and 100_000 * (row.samples - row.misses) // row.samples / 1000
    return [
        name,
        format_ms(row.latency_ms),
        "–" if row.reliability is None else f"{100 * row.reliability:.10g}%",
        f"{delivered:g}%" if row.samples else "–",
        f"{row.samples:,}",
        f"{row.misses:,}",
        f"{row.outage_s / 60:,.1f} min" if row.outage_s >= 60 else f"{row.outage_s:.3g} s",
        *map(format_ms, (row.p50_ms, row.p95_ms, row.p99_ms)),
        _VERDICTS[row.met],
    ]


def _summary(report: SlaPage) -> str:
    judged = [row.met for row in report.rows if row.met is not None]
    if not report.rows:
        return "The report is empty."
    if not judged:
        return "No slice with a promise had samples in this period."
    return f"SLAs met: {sum(judged):,} of {len(judged):,}."


def _period_text(report: SlaPage) -> str:
    return f"{report.first_day} to {report.last_day} inclusive, in UTC"


def show_table(report: SlaPage) -> None:
    say(_period_text(report))
    rows = [_cells(row, row.slice_id) for row in report.rows]
    if len(rows) > 500:  # rich takes a millisecond for each row
        widths = [max(map(len, column)) for column in zip(_HEADINGS, *rows, strict=True)]
        for name, *numbers in (_HEADINGS, *rows):
            print(name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:]), sep="  ")
    elif rows:
        table = new_table(*_HEADINGS)
        table.padding = (0, 0)
        for cells in rows:
            table.add_row(*cells)
        console.print(table)
    for line in (_summary(report), *report.notes):
        say(line)


def as_html(report: SlaPage, network: str, tenant: str | None) -> str:
    """Return one self-contained page. It names no block, so a customer may be given it."""

    def line(row: SlaRow) -> str:
        name, *numbers = map(escape, _cells(row, (tenant and row.own_id) or row.slice_id))
        days = f"<small>{row.first_at:%Y-%m-%d %H:%M} to {row.last_at:%Y-%m-%d %H:%M}</small>"
        cells = "".join(f"<td>{text}</td>" for text in numbers)
        kind = ' class="missed"' if row.met is False else ""
        return f'<tr{kind}><th scope="row">{name}{days}</th>{cells}</tr>'

    page = Template((files("slicewise.cli") / "sla_report.html").read_text("utf-8"))
    return page.substitute(
        subject=escape(f"{tenant}, on {network}" if tenant else network),
        period=_period_text(report),
        summary=_summary(report),
        headings="".join(f'<th scope="col">{heading}</th>' for heading in _HEADINGS),
        rows="\n".join(map(line, report.rows)),
        notes="".join(f"<p><strong>{escape(note)}</strong></p>" for note in report.notes),
    )
