"""`slicewise import`: teach a network from a file of measurements.

The whole file is read into a temporary file, the spool, before anything is sent. If the file is
ambiguous, the import therefore stops with the network unchanged.
"""

import itertools
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Annotated, Any, Literal

import msgpack
import typer
from rich.progress import Progress

from slicewise.cli.advice import about_the_learner
from slicewise.cli.import_identity import FileIdentity, Fingerprints, folded
from slicewise.cli.import_summary import Summary, show
from slicewise.cli.terminal import (
    AsJson,
    Encoding,
    NetworkName,
    Token,
    Url,
    errors,
    print_json,
    quantity,
)
from slicewise.client import DEFAULT_URL, Client
from slicewise.errors import SlicewiseError, UsageError, suggest
from slicewise.files.measurements import read_measurements
from slicewise.files.readings import BadRow, Reading, ReadOptions
from slicewise.schemas.base import block_key, split_block_key
from slicewise.units import parse_load_mbps

_BATCH = 2000


def _column(content: str) -> Any:
    return typer.Option(metavar="NAME", help=f"The column that holds {content}.")


class _Blocks:
    """Finds the network's block for each reading, from the file's names or the command's flags.

    Letter case is ignored, except between two of the network's names that differ only in case.
    """

    def __init__(self, keys: list[str] | None, domain: str | None, block: str | None) -> None:
        self._keys, self._domain, self._block = keys, domain, block
        self._found: dict[str, str | None] = {}
        self._domains: dict[str, str | None] = {}
        self._places = [split_block_key(key) for key in keys or ()]
        self._names = {
            "domain": {domain for domain, _ in self._places},
            "block": {block for _, block in self._places},
        }

    def key_of(self, reading: Reading) -> str | BadRow:
        domain = self._agreed_name("domain", self._domain, reading.domain, reading.line)
        block = self._agreed_name("block", self._block, reading.block, reading.line)
        if domain is None and block is not None:
            domain = self._only_domain_with(block)
        if domain is None or block is None:
            return BadRow(reading.line, "it names no domain or no block; pass --domain and --block")
        key = block_key(domain, block)
        if self._keys is None:
            return key
        if key not in self._found:
            alike = [known for known in self._keys if folded(known) == folded(key)]
            self._found[key] = key if key in alike else alike[0] if len(alike) == 1 else None
        if found := self._found[key]:
            return found
        if self._domain and self._block:
            raise UsageError(f"The network has no block {key!r}. {suggest(key, self._keys)}")
        return BadRow(reading.line, f"the network has no block {key!r:.80}")

    def _only_domain_with(self, block: str) -> str | None:
        if block not in self._domains:
            found = {domain for domain, name in self._places if folded(name) == folded(block)}
            self._domains[block] = found.pop() if len(found) == 1 else None
        return self._domains[block]

    def _agreed_name(self, what: str, flag: str | None, cell: str | None, line: int) -> str | None:
        """Return the name that a flag or a row gives, or raise UsageError if they disagree."""
        if not (flag and cell) or flag == cell:
            return flag or cell
        if folded(flag) != folded(cell) or {flag, cell} <= self._names[what]:
            raise UsageError(
                f"Line {line} is for {what} {cell!r}, not {flag!r}. Leave out --{what} to use the "
                f"file's names, or pass --{what}-column none to ignore them."
            )
        return flag


def import_file(
    network: NetworkName,
    file: Annotated[
        Path,
        typer.Argument(
            help="A table, a workbook, JSON, or a prober's output. - is standard input."
        ),
    ],
    domain: Annotated[
        str | None, typer.Option(help="The domain, if the file does not name it.")
    ] = None,
    block: Annotated[
        str | None, typer.Option(help="The block, if the file does not name it.")
    ] = None,
    load: Annotated[
        str | None, typer.Option(help="The load of the rows that give none, such as 200Mbps.")
    ] = None,
    latency_column: Annotated[str | None, _column("the latency")] = None,
    latency_unit: Annotated[
        str | None, typer.Option(help="The latency's unit: ns, us, ms or s.")
    ] = None,
    load_column: Annotated[str | None, _column("the load")] = None,
    load_unit: Annotated[
        str | None, typer.Option(help="The load's unit: bps, kbps, Mbps or Gbps.")
    ] = None,
    time_column: Annotated[str | None, _column("the time")] = None,
    time_format: Annotated[
        str | None, typer.Option(help="How times are written, such as '%d/%m/%Y %H:%M'.")
    ] = None,
    loss_column: Annotated[str | None, _column("the losses")] = None,
    domain_column: Annotated[str | None, _column("the domain's name")] = None,
    block_column: Annotated[str | None, _column("the block's name")] = None,
    decimal: Annotated[
        Literal["point", "comma"] | None, typer.Option(help="The decimal mark.")
    ] = None,
    lost_value: Annotated[
        list[float] | None, typer.Option(help="A number that means a loss, such as -1.")
    ] = None,
    series: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The series to read, or `all`, if the file has several."),
    ] = None,
    sheet: Annotated[
        str | None, typer.Option(help="The sheet to read, if a workbook has several.")
    ] = None,
    encoding: Encoding = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show what is read.")] = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Load latency measurements from a file, for a network to learn from.

    Importing the same readings again adds nothing. Name a column by its header, or by its number
    if the file has no header. The name `none` leaves a column out.
    """
    options = ReadOptions(**{k: v for k, v in locals().items() if k in ReadOptions.__annotations__})
    load_mbps = quantity("--load", load, parse_load_mbps) if load else None
    client, summary = Client(url, token), Summary(dry_run)
    options = replace(options, on_columns=summary.columns.add, on_note=summary.tell)
    blocks = _Blocks(_block_keys(client, network, dry_run), domain, block)
    with (
        tempfile.TemporaryFile() as spool,
        Progress(console=errors, transient=True, disable=not errors.is_terminal) as bar,
    ):
        reading = bar.add_task("Reading", total=1)
        rows = read_measurements(file, options, lambda done: bar.update(reading, completed=done))
        source = _spool(rows, blocks, load_mbps, summary, spool)
        bar.remove_task(reading)
        count = sum(tally.latencies + tally.lost for tally in summary.blocks.values())
        if count and not dry_run:
            _send(
                client,
                network,
                bar.track(_reports(spool, source), count, description="Sending"),
                summary,
            )
    if not count:
        first = "".join(f" Line {row['line']}: {row['reason']}." for row in summary.bad_rows[:1])
        raise UsageError(
            " ".join([f"{file} holds no measurement that can be used.{first}", *summary.notes])
        )
    print_json(summary) if as_json else show(summary)


def _block_keys(client: Client, network: str, dry_run: bool) -> list[str] | None:
    try:
        document = client.network(network)
        for warning in about_the_learner(document):
            errors.print(f"Warning: {warning}", soft_wrap=True)
        return list(document.blocks_by_key())
    except SlicewiseError as error:
        if not dry_run:
            raise
        errors.print(f"Block names are not checked. {error.detail}", soft_wrap=True)
        return None


def _spool(
    rows: Iterable[Reading | BadRow],
    blocks: _Blocks,
    load_mbps: float | None,
    summary: Summary,
    spool: IO[bytes],
) -> str:
    """Write the usable readings to `spool`, count them in `summary`, and return the file's id."""
    identity, prints = FileIdentity(), Fingerprints()
    for row in rows:
        key = row if isinstance(row, BadRow) else blocks.key_of(row)
        if isinstance(key, BadRow):
            summary.reject(key)
        if isinstance(row, BadRow):
            continue
        load = load_mbps if row.load_mbps is None else row.load_mbps
        # Rows for unknown blocks count too, so adding such a block and importing again is safe.
        identity.add(row, load)
        if isinstance(key, str):
            summary.note(key, row.latency_ms)
            spool.write(
                msgpack.packb(
                    [row.line, key, row.latency_ms, load, row.time_s, prints.of(key, row)]
                )
            )
    return identity.id


def _reports(spool: IO[bytes], source: str) -> Iterator[tuple[int, dict[str, Any]]]:
    spool.seek(0)
    sequences: Counter[str] = Counter()
    for line, key, latency_ms, load_mbps, time_s, fingerprint in msgpack.Unpacker(spool):
        domain, block = split_block_key(key)
        sequences[key] += 1
        report = {"domain": domain, "block": block, "id": source, "sequence": sequences[key]}
        yield (
            line,
            report
            | {
                "latency_ms": latency_ms,
                "lost": latency_ms is None,
                "load_mbps": load_mbps,
                "fingerprint": fingerprint,
                "measured_at": time_s and datetime.fromtimestamp(time_s, UTC),
            },
        )


def _send(
    client: Client, network: str, reports: Iterable[tuple[int, dict[str, Any]]], summary: Summary
) -> None:
    pending = iter(reports)
    while batch := list(itertools.islice(pending, _BATCH)):
        try:
            receipt = client.report(network, [report for _, report in batch])
            receipt.raise_if_cut_short()
        except SlicewiseError as error:
            error.detail += " Run the same import again: it goes on from where it stopped."
            raise
        summary.accepted += receipt.accepted
        summary.duplicates += receipt.duplicates
        for rejection in receipt.rejected:
            summary.reject(BadRow(batch[rejection.index][0], rejection.detail))
