"""The entry point of `slicewise`."""

from slicewise.cli import commands, tokens
from slicewise.cli.importing import import_file
from slicewise.cli.serve import serve
from slicewise.cli.terminal import new_app, run

app = new_app("A network-slicing orchestrator that learns from measured latency.")
for command in (
    serve,
    commands.apply,
    commands.request,
    commands.status,
    commands.release,
    commands.export,
    commands.restore,
    commands.check,
):
    app.command()(command)
app.command("import")(import_file)
app.add_typer(tokens.app, name="token")


def main() -> None:
    run(app)
