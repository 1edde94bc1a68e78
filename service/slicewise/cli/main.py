"""The entry point of `slicewise`."""

from slicewise.cli import networks, outages, planning, slices, tokens, watching
from slicewise.cli.agent import agent
from slicewise.cli.collect import collect
from slicewise.cli.importing import import_file
from slicewise.cli.init import init
from slicewise.cli.notify import notify
from slicewise.cli.serve import serve
from slicewise.cli.sla import sla
from slicewise.cli.terminal import CaFile, new_app, run

app = new_app("A network-slicing orchestrator that learns from measured latency.")
for command in (
    serve,
    init,
    networks.apply,
    slices.request,
    slices.change,
    slices.move,
    slices.release,
    agent,
    collect,
    watching.status,
    sla,
    watching.events,
    notify,
    outages.down,
    outages.up,
    planning.what_if,
    planning.drain,
    planning.undrain,
    networks.export,
    networks.restore,
    networks.check,
    networks.delete,
):
    app.command()(command)
app.command("import")(import_file)
app.add_typer(tokens.app, name="token")


@app.callback()
def _for_every_command(ca_file: CaFile = None) -> None:
    """Take the options that stand before a command's name."""


def main() -> None:
    run(app)
