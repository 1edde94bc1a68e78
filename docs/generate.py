"""Write the parts of the reference that come from the code. `make docs` runs this.

A page asks for a part with the lines `<!-- generated: NAME -->` and `<!-- end -->`.
"""

import inspect
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from typer.main import get_command

from slicewise import limits
from slicewise.api.access import access_to
from slicewise.api.app import all_routes
from slicewise.cli import main as slicewise
from slicewise.cli.help import Entry, entries_of, usage_of
from slicewise.errors import STATUS_BY_CODE
from slicewise.schemas import (
    Block,
    BlockStatus,
    Hop,
    LearnerSettings,
    Network,
    Report,
    Selector,
    Slice,
    SliceRequest,
)
from slicewise_sim import cli as simulator

REFERENCE = Path(__file__).parent / "reference"
_PART = re.compile(r"(<!-- generated: (.+?) -->\n).*?(?=<!-- end -->)", re.S)
_COMMON_OPTIONS = ("--url URL", "--token TOKEN", "--json")
_MIB = 2**20


def up_to_date(page: Path) -> str:
    """Return a page's text, with its generated parts made anew."""
    text = page.read_text(encoding="utf-8")
    return _PART.sub(lambda found: f"{found[1]}\n{_PARTS[found[2]]()}\n\n", text)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(
        "| " + " | ".join(" ".join(cell.split()).replace("|", "\\|") for cell in line) + " |"
        for line in lines
    )


def _code(text: str) -> str:
    return f"`{text}`" if text else ""


def _routes() -> str:
    rows = []
    for route in sorted(all_routes(), key=lambda route: (route.path[:3] != "/v1", route.path)):
        if route.include_in_schema:
            access = access_to(route.endpoint)
            roles: list[str] = [role for role in access.roles if role != "operator"]
            roles += [f"{role} (dry runs)" for role in access.for_dry_runs]
            call = f"{min(route.methods or ())} {route.path.replace('/v1/networks/{network}', '…')}"
            purpose = re.split(r"(?<=\.)\s", route.description)[0]
            rows.append([_code(call), purpose, ", ".join(roles) if access.roles else "no token"])
    return _table(["route", "what it does", "other roles"], rows)


def _errors() -> str:
    by_status = groupby(sorted(STATUS_BY_CODE, key=STATUS_BY_CODE.__getitem__), STATUS_BY_CODE.get)
    rows = [[str(status), ", ".join(map(_code, codes))] for status, codes in by_status]
    return _table(["status", "codes"], rows)


def _fields(model: type[BaseModel]) -> str:
    """Tabulate the fields that a caller gives, with their defaults."""
    fields = model.model_fields.items()
    rows = [[_code(name), _default(field), field.description or ""] for name, field in fields]
    return _table(["field", "default", "meaning"], rows)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    is_plain = isinstance(field.default, str | int | float)
    return _code(json.dumps(field.default).strip('"').removesuffix(".0")) if is_plain else ""


def _reply_fields(model: type[BaseModel], without: Iterable[str] = ()) -> str:
    fields = model.model_json_schema(mode="serialization")["properties"]
    rows = [[_code(name), fields[name]["description"]] for name in fields if name not in without]
    return _table(["field", "meaning"], rows)


def _commands_under(command: Any, name: str) -> Iterator[tuple[str, Any]]:
    if not hasattr(command, "commands"):
        yield name, command
    for word, inner in getattr(command, "commands", {}).items():
        yield from _commands_under(inner, f"{name} {word}")


def _all_commands() -> dict[str, Any]:
    programs = {"slicewise": slicewise.app, "slicewise-sim": simulator.app}
    return dict(
        found for name, app in programs.items() for found in _commands_under(get_command(app), name)
    )


def _options(entries: Iterable[Entry]) -> str:
    rows = [[_code(entry.spelling), entry.in_words()] for entry in entries]
    return _table(["argument or option", "meaning"], rows)


def _common_options() -> str:
    entries = entries_of(_all_commands()["slicewise status"])
    return _options(entry for entry in entries if entry.spelling in _COMMON_OPTIONS)


def _commands() -> str:
    sections = []
    for name, command in _all_commands().items():
        own = [entry for entry in entries_of(command) if entry.spelling not in _COMMON_OPTIONS]
        options = "See [Settings](settings.md)." if name == "slicewise serve" else _options(own)
        usage = f"```text\n{' '.join([name, *usage_of(command)])}\n```"
        sections += [f"## {name}", inspect.cleandoc(command.help), usage, options]
    return "\n\n".join(sections)


def _settings() -> str:
    entries = entries_of(_all_commands()["slicewise serve"])
    rows = [[_code(entry.spelling), _code(entry.default), entry.meaning] for entry in entries]
    return _table(["flag", "default", "meaning"], rows)


def _limits() -> str:
    most = {
        "Characters in a name or a slice's id": limits.NAME_LENGTH,
        "Characters in a report's id": limits.REPORT_ID_LENGTH,
        "Characters in a failed set-up's `detail`": limits.DETAIL_LENGTH,
        "KiB in a request for a slice": limits.REQUEST_BYTES / 2**10,
        "MiB in a network's document, once unpacked": limits.NETWORK_BYTES / _MIB,
        "MiB in a batch of reports, once unpacked": limits.REPORTS_BYTES / _MIB,
        "Ratio by which gzip may unpack, for a snapshot of over "
        f"{limits.FREELY_UNPACKED_BYTES // _MIB} MiB": limits.MOST_GZIP_RATIO,
        "Fields in a body, at any depth": limits.FIELDS,
        "Lists in a body, at any depth": limits.LISTS,
        "Domains in a network": limits.DOMAINS,
        "Blocks in a network": limits.BLOCKS,
        "Particles of a block": limits.PARTICLES,
        "Particles in a network": limits.NETWORK_PARTICLES,
        "Labels on a block, or in a request": limits.LABELS,
        "Values that a request lists for one label": limits.LABEL_VALUES,
        "Risks of a block": limits.RISKS,
        "Maintenance windows of a block": limits.BLOCK_WINDOWS,
        "Maintenance windows in a network": limits.NETWORK_WINDOWS,
        "Vertices of an area": limits.VERTICES,
        "Vertices of all the areas in a network": limits.NETWORK_VERTICES,
        "Load, in Mbps": limits.LOAD_MBPS,
        "Latency, in ms": limits.LATENCY_MS,
        "Cost of a block": limits.COST,
        "Seconds in `ttl_s`": limits.TTL_S,
        "Days by which `starts_at` may lie ahead": limits.AHEAD_DAYS,
        "Seconds by which `starts_at` may have passed": limits.LATE_S,
        "Traffic selectors of a slice": limits.SELECTORS,
        "Slices that one request may displace": limits.DISPLACED,
        "Active and booked slices of one tenant": limits.TENANT_SLICES,
        "Ended slices that a network remembers": limits.ENDED_SLICES,
        "Reports in a batch": limits.REPORTS_PER_BATCH,
        "Series of reports in a domain": limits.SERIES,
        "Bounds of a histogram": limits.BUCKETS,
        "Samples in a histogram": limits.HISTOGRAM_SAMPLES,
        "Items in a page": limits.PAGE_SIZE,
        "Seconds in `wait_s`": limits.WAIT_S,
    }
    return _table(["what", "at most"], [[what, f"{limit:,.0f}"] for what, limit in most.items()])


_PARTS: dict[str, Callable[[], str]] = {
    "routes": _routes,
    "errors": _errors,
    "commands": _commands,
    "common options": _common_options,
    "settings": _settings,
    "limits": _limits,
    "Network": lambda: _fields(Network),
    "Block": lambda: _fields(Block),
    "LearnerSettings": lambda: _fields(LearnerSettings),
    "SliceRequest": lambda: _fields(SliceRequest),
    "Selector": lambda: _fields(Selector),
    "Report": lambda: _fields(Report),
    "Slice": lambda: _reply_fields(Slice, without=SliceRequest.model_fields.keys() - {"id"}),
    "Hop": lambda: _reply_fields(Hop),
    "BlockStatus": lambda: _reply_fields(BlockStatus),
}

if __name__ == "__main__":
    for path in REFERENCE.glob("*.md"):
        path.write_text(up_to_date(path), encoding="utf-8")
