"""What the commands of both programs share: options, output and the way they fail."""

import codecs
import io
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import BaseModel, ValidationError
from pydantic_core import to_json
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from slicewise import __version__
from slicewise.cli.help import Commands
from slicewise.container import drop_service_links
from slicewise.errors import SlicewiseError, UsageError
from slicewise.schemas.explain import explain
from slicewise.tls import CA_FILE_VARIABLE

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_WIDTH_IN_A_PIPE = 400  # at the default of 80, a table would break names across lines


class _SafeConsole(Console):
    """A console that escapes control characters in users' text, so that no terminal obeys them."""

    def render_str(self, text: str, **options: Any) -> Text:
        return super().render_str(_CONTROL.sub(lambda c: ascii(c[0])[1:-1], text), **options)


# Markup is off because names are users' text.
console = _SafeConsole(markup=False, emoji=False, highlight=False)
if not (console.is_terminal or os.environ.get("COLUMNS")):
    console.width = _WIDTH_IN_A_PIPE
errors = _SafeConsole(stderr=True, markup=False, emoji=False, highlight=False)


def setting(name: str, help_text: str, **limits: Any) -> Any:
    """Declare an option that can also be given as a SLICEWISE_* variable."""
    variable = "SLICEWISE_" + name.partition("/")[0].upper().replace("-", "_")
    return typer.Option(f"--{name}", envvar=variable, help=help_text, **limits)


NetworkName = Annotated[str, typer.Argument(help="The network's name.")]
Url = Annotated[str, setting("url", "The orchestrator's address.")]
Token = Annotated[str | None, setting("token", "A bearer token, if the orchestrator requires one.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]
Encoding = Annotated[
    str | None, typer.Option(help="The file's encoding, if it is not UTF-8 or UTF-16.")
]


def new_app(help_text: str) -> Commands:
    """Make a program that takes `--version` and `--ca-file` before a command's name."""
    app = Commands(help_text)

    def show_version(wanted: bool) -> None:
        if wanted:
            print(__version__)
            raise typer.Exit

    @app.callback()
    def root(
        ca_file: CaFile = None,
        _: bool = typer.Option(False, "--version", callback=show_version, help="Show the version."),
    ) -> None:
        return None

    return app


def run(app: Callable[[], object]) -> None:
    """Run a program, and turn the errors that users can fix into one plain message."""
    _use_utf_8_for_ascii()
    drop_service_links()
    try:
        app()
        return
    except SlicewiseError as error:
        message = error.detail
        if "--json" in sys.argv:
            print_json({"code": error.code, "detail": error.detail, **error.extra})
    except UsageError as error:
        message = str(error)
    except ValidationError as error:
        message = explain(error, BaseModel)
    errors.print(f"Error: {message}", soft_wrap=True)
    sys.exit(1)


def _use_utf_8_for_ascii() -> None:
    """Read arguments and write output as UTF-8 under the C locale, leaving paths as they came."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            is_ascii = codecs.lookup(stream.encoding).name == "ascii"
            stream.reconfigure(encoding="utf-8" if is_ascii else None, errors="backslashreplace")
    if sys.getfilesystemencoding() == "ascii":
        sys.argv = [
            word
            if "/" in word or "." in word or os.access(word, os.F_OK)
            else os.fsencode(word).decode(errors="surrogateescape")
            for word in sys.argv
        ]


def _trust(path: Path | None) -> None:
    if path:
        os.environ[CA_FILE_VARIABLE] = str(path)


CaFile = Annotated[
    Path | None,
    typer.Option(
        envvar=CA_FILE_VARIABLE,
        callback=_trust,
        help="Also trust the certificate authority in this PEM file.",
    ),
]


def say(text: str) -> None:
    console.print(text, soft_wrap=True)


def print_json(content: Any) -> None:
    print(to_json(content, indent=2).decode())


def tell(as_json: bool, text: str, **fields: object) -> None:
    """Print a command's result: `text` for people, or `fields` under --json."""
    print_json(fields) if as_json else say(text)


def quantity(flag: str, text: str, parse: Callable[[str], float]) -> float:
    """Parse a flag's value, and name the flag in any error."""
    try:
        return parse(text)
    except ValueError as error:
        raise UsageError(f"{flag}: {error}.") from error


def new_table(*columns: str, left: int = 1, title: str | None = None) -> Table:
    """Make a plain table whose first `left` columns hold text, and the rest numbers."""
    table = Table(box=box.SIMPLE_HEAD, title=title, title_justify="left", pad_edge=False)
    for number, column in enumerate(columns):
        table.add_column(column, justify="left" if number < left else "right", overflow="fold")
    return table
