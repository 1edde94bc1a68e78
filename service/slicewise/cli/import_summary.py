"""What an import has read, skipped and added."""

from dataclasses import dataclass, field
from typing import Any

from slicewise.cli.terminal import (
    console,
    new_table,
    say,
)
from slicewise.files.readings import BadRow
from slicewise.units import format_ms

_BAD_ROWS_KEPT = 1000
_BAD_ROWS_SHOWN = 20


@dataclass
class _Tally:
    latencies: int = 0
    lost: int = 0
    mean_ms: float | None = None


@dataclass
class Summary:
    dry_run: bool
    accepted: int = 0
    duplicates: int = 0
    bad_row_count: int = 0
    bad_rows: list[dict[str, Any]] = field(default_factory=list)
    columns: set[str] = field(default_factory=set)
    blocks: dict[str, _Tally] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def tell(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def note(self, key: str, latency_ms: float | None) -> None:
        tally = self.blocks.setdefault(key, _Tally())
        if latency_ms is None:
            tally.lost += 1
        else:
            tally.latencies += 1
            mean_ms = tally.mean_ms or 0
            tally.mean_ms = mean_ms + (latency_ms - mean_ms) / tally.latencies

    def reject(self, row: BadRow) -> None:
        self.bad_row_count += 1
        if row.reason.endswith("negative"):
            self.tell("If a negative number means a lost probe, name it, as in --lost-value=-1.")
        if len(self.bad_rows) < _BAD_ROWS_KEPT:
            self.bad_rows.append(row._asdict())


def show(summary: Summary) -> None:
    for columns in sorted(summary.columns)[:3]:
        say(f"Read {columns}.")
    table = new_table("block", "latencies", "lost", "mean")
    for key, tally in summary.blocks.items():
        table.add_row(
            key, f"{tally.latencies:,}", f"{tally.lost:,}", format_ms(tally.mean_ms, digits=4)
        )
    console.print(table)
    latencies, lost = (
        sum(getattr(t, n) for t in summary.blocks.values()) for n in ("latencies", "lost")
    )
    say(f"In all: {latencies:,} latencies, {lost:,} lost, {summary.bad_row_count:,} skipped.")
    for row in summary.bad_rows[:_BAD_ROWS_SHOWN]:
        say(f"Skipped line {row['line']}: {row['reason'].rstrip('.')}.")
    if summary.bad_row_count > _BAD_ROWS_SHOWN:
        say(f"Skipped {summary.bad_row_count - _BAD_ROWS_SHOWN:,} more lines. See --json.")
    for note in summary.notes:
        say(note)
    known = f" {summary.duplicates:,} were already there." if summary.duplicates else ""
    say(
        "Dry run: nothing was sent."
        if summary.dry_run
        else f"Added {summary.accepted:,} reports.{known}"
    )
