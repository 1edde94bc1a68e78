"""The commands that declare a block down, and up again."""

from typing import Annotated

import typer

from slicewise.cli.patient_client import PatientClient
from slicewise.cli.terminal import AsJson, NetworkName, Token, Url, print_json, say
from slicewise.client import DEFAULT_URL
from slicewise.errors import UsageError
from slicewise.schemas.base import split_block_key

BlockKey = Annotated[
    str, typer.Argument(metavar="DOMAIN/BLOCK", help="The block, as in wan/fibre.")
]


def down(
    network: NetworkName,
    block: BlockKey,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Declare that a block is down, so that its movable slices leave.

    The block stays down until `slicewise up`, whatever its reports say.
    """
    status = PatientClient(url, token).down(network, *split_key(block))
    if as_json:
        print_json(status)
    else:
        say(f"{block} is down until `slicewise up`. Slices still on it: {status.active_slices:,}.")


def up(
    network: NetworkName,
    block: BlockKey,
    forget: Annotated[
        bool,
        typer.Option("--forget", help="Stop counting past outages, since their cause is fixed."),
    ] = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """End a block's outage, so that the movable slices that left it return."""
    status = PatientClient(url, token).up(network, *split_key(block), forget=forget)
    if as_json:
        print_json(status)
        return
    forgotten = ", and its past outages are forgotten" * forget
    say(f"{block} is up{forgotten}. Slices on it: {status.active_slices:,}.")
    if status.outage_risk:
        say(
            f"Its repeated outages add {100 * status.outage_risk:.2g}% of misses to every promise. "
            "If their cause was repaired, pass --forget."
        )


def split_key(key: str) -> tuple[str, str]:
    domain, block = split_block_key(key)
    if not (domain and block):
        raise UsageError(f"Write the block as DOMAIN/BLOCK, such as wan/fibre, and not {key!r}.")
    return domain, block
