"""What `--help` shows. The manual's page of commands is made from the same descriptions.

Typer's own layout shows Python types, such as `<bool>` after a switch, and varies by version.
"""

import inspect
from collections.abc import Callable, Iterator
from types import NoneType
from typing import Any, Literal, NamedTuple, TypeVar, get_args, get_origin, get_type_hints

import typer
from typer.core import TyperCommand, TyperGroup

_Function = TypeVar("_Function", bound=Callable[..., Any])


class Entry(NamedTuple):
    """One argument or option of a command, as its user sees it."""

    spelling: str  # such as `--load LOAD`
    meaning: str
    is_option: bool
    is_required: bool
    default: str
    variable: str

    def in_words(self) -> str:
        notes = ["required"] * (self.is_option and self.is_required)
        notes += [f"default: {self.default}"] * bool(self.default)
        notes += [f"variable: {self.variable}"] * bool(self.variable)
        return f"{self.meaning} [{'; '.join(notes)}]" if notes else self.meaning


def entries_of(command: Any) -> list[Entry]:
    """Describe a command's visible arguments and options, in the order of their declaration."""
    hints = get_type_hints(inspect.unwrap(command.callback)) if command.callback else {}
    return [_entry(param, hints[param.name]) for param in command.params if not param.hidden]


def usage_of(command: Any) -> list[str]:
    """Return the words that follow a command's name in its line of usage."""
    if isinstance(command, TyperGroup):
        return ["[OPTIONS]", "COMMAND"]
    words = [
        entry.spelling if entry.is_required else f"[{entry.spelling}]"
        for entry in entries_of(command)
        if entry.is_required or not entry.is_option
    ]
    return [*words, "[OPTIONS]"]


def summary_of(command: Any) -> str:
    """Return the first paragraph of a command's help, on one line."""
    return " ".join(inspect.cleandoc(command.help).partition("\n\n")[0].split())


def _entry(param: Any, hint: Any) -> Entry:
    is_option = param.param_type_name == "option"
    default = param.default
    if not is_option:
        spelling = param.metavar or param.name.upper()
    elif param.is_flag:
        spelling = ", ".join(param.opts + param.secondary_opts)
        default = param.opts[0] if default else None
    else:
        spelling = f"{', '.join(param.opts)} {param.metavar or _placeholder(param.opts[0], hint)}"
    shown = " ".join(map(str, default)) if isinstance(default, tuple) else str(default)
    shown = "" if default is None else shown.removesuffix(".0")
    return Entry(spelling, param.help or "", is_option, param.required, shown, param.envvar or "")


def _placeholder(flag: str, hint: Any) -> str:
    """Name an option's value: by its choices, as N for a number, or by the flag's last word."""
    kinds = list(_plain_types(hint))
    if get_origin(kinds[0]) is Literal:
        return "|".join(get_args(kinds[0]))
    if kinds[0] in (int, float):
        return " ".join("N" for _ in kinds)
    return flag.rpartition("-")[2].upper()


def _plain_types(hint: Any) -> Iterator[Any]:
    """Yield the types inside a union, a list or a tuple, leaving out None."""
    if get_origin(hint) in (None, Literal):
        yield from [hint] * (hint is not NoneType)
    else:
        for inner in get_args(hint):
            yield from _plain_types(inner)


def _write_sections(command: Any, formatter: Any) -> None:
    sections: dict[str, list[tuple[str, str]]] = {}
    for inner in getattr(command, "commands", {}).values():
        title = inner.rich_help_panel or "Commands"
        sections.setdefault(title, []).append((inner.name, summary_of(inner)))
    for entry in sorted(entries_of(command), key=lambda entry: entry.is_option):
        title = "Options" if entry.is_option else "Arguments"
        sections.setdefault(title, []).append((entry.spelling, entry.in_words()))
    sections.setdefault("Options", []).append(("--help", "Show this help."))
    for title, rows in sections.items():
        with formatter.section(title):
            formatter.write_dl(rows)


class _Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return usage_of(self)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        _write_sections(self, formatter)


class _Group(TyperGroup):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return usage_of(self)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        _write_sections(self, formatter)


class Commands(typer.Typer):
    """A program or a group of commands, whose help has this module's layout."""

    def __init__(self, help_text: str) -> None:
        super().__init__(
            cls=_Group,
            help=help_text,
            no_args_is_help=True,
            add_completion=False,
            pretty_exceptions_enable=False,
            rich_markup_mode=None,
            context_settings={"max_content_width": 100},
        )

    def command(self, name: str | None = None, **options: Any) -> Callable[[_Function], _Function]:
        return super().command(name, cls=_Command, **options)
