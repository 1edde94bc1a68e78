"""The entry point of `slicewise`."""

from collections.abc import Callable

from slicewise.cli import networks, outages, planning, slices, tokens, watching
from slicewise.cli.agent import agent
from slicewise.cli.collect import collect
from slicewise.cli.importing import import_file
from slicewise.cli.init import init
from slicewise.cli.notify import notify
from slicewise.cli.serve import serve
from slicewise.cli.sla import sla
from slicewise.cli.terminal import new_app, run

_COMMANDS: dict[str, list[Callable[..., None]]] = {
    "Set up": [serve, init, networks.apply, import_file, collect, agent],
    "Slices": [slices.request, slices.change, slices.move, slices.release],
    "Watch": [watching.status, sla, watching.events, notify],
    "Outages and planned work": [
        outages.down,
        outages.up,
        planning.what_if,
        planning.drain,
        planning.undrain,
    ],
    "Administer": [networks.export, networks.restore, networks.check, networks.delete],
}

app = new_app("A network-slicing orchestrator that learns from measured latency.")
for heading, commands in _COMMANDS.items():
    for command in commands:
        app.command("import" if command is import_file else None, rich_help_panel=heading)(command)
app.add_typer(tokens.app, name="token", rich_help_panel="Administer")


def main() -> None:
    run(app)
