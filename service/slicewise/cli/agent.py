"""The command that runs a domain manager."""

import logging
import signal
import threading
from pathlib import Path
from typing import Annotated

import typer

from slicewise.agent.config import Config
from slicewise.agent.program import ProgramManager
from slicewise.cli.terminal import NetworkName, Token, Url, say
from slicewise.client import DEFAULT_URL, Client
from slicewise.files.network_file import read_document

_TIMEOUT_S = 10


def agent(
    network: NetworkName,
    domain: Annotated[str, typer.Option(help="The domain in which to set slices up.")],
    config_path: Annotated[
        Path, typer.Option("--config", metavar="FILE", help="The agent's configuration, in YAML.")
    ],
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print what the agent would do, and change nothing.")
    ] = False,
    clean: Annotated[
        bool, typer.Option("--clean", help="Remove all that the agent has set up, and exit.")
    ] = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Set slices up on this Linux gateway, or through a program of yours."""
    config = read_document(config_path, Config, "configuration: it needs a `driver`")
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    logging.getLogger("slicewise").setLevel(logging.WARNING if dry_run else logging.INFO)
    arguments = Client(url, token, _TIMEOUT_S), network, domain, config, dry_run
    if config.driver == "linux":
        from slicewise.agent.linux.agent import LinuxAgent  # its modules load only on Unix

    driver = LinuxAgent(*arguments) if config.driver == "linux" else ProgramManager(*arguments)
    if clean:
        driver.clean()
        if not dry_run:
            say("Removed all that the agent had set up.")
    elif dry_run:
        driver.rehearse()
    else:
        stop = threading.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stop.set())
        driver.run(stop)
