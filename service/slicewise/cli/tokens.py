"""`slicewise token`: make, list and revoke bearer tokens."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from slicewise.cli.help import Commands
from slicewise.cli.terminal import (
    AsJson,
    console,
    errors,
    new_table,
    print_json,
    quantity,
    say,
    setting,
)
from slicewise.errors import UsageError, suggest
from slicewise.files.writing import write_whole
from slicewise.limits import DEFAULT_PRIORITY
from slicewise.tokens import (
    Grant,
    Role,
    digest,
    looks_like_a_token,
    new_token,
    read_grants,
    write_grants,
)
from slicewise.units import format_mbps, parse_load_mbps

app = Commands("Make, list and revoke bearer tokens.")

TokenFile = Annotated[
    Path, setting("tokens", "The token file, which `serve --tokens` reads too.", metavar="FILE")
]
TokenName = Annotated[
    str,
    typer.Argument(help="The holder's name. For a tenant, its slices are filed under this name."),
]

_LOCK_PATIENCE_S, _DEFAULT_MARGIN = 5, 0.25


@app.command()
def create(
    name: TokenName,
    tokens: TokenFile,
    role: Annotated[Role, typer.Option(help="What the holder may do.")],
    network: Annotated[
        str | None, typer.Option(help="The network of a domain manager or a tenant.")
    ] = None,
    domain: Annotated[str | None, typer.Option(help="The domain of a domain manager.")] = None,
    quota: Annotated[
        str | None,
        typer.Option(
            metavar="LOAD", help="The most that a tenant may hold at once, such as 100Mbps."
        ),
    ] = None,
    rate: Annotated[
        float | None, typer.Option(help="The most requests a second that a tenant may send.")
    ] = None,
    priority: Annotated[
        int | None,
        typer.Option(help="The most important priority that a tenant may ask for. By default, 8."),
    ] = None,
    margin: Annotated[
        float | None,
        typer.Option(
            help="The share by which a tenant's targets must be above the lowest on offer, so that "
            f"its promises leave room for others. By default, {_DEFAULT_MARGIN}."
        ),
    ] = None,
    save_to: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Write the token to this file, unless the file holds a valid token already.",
        ),
    ] = None,
) -> None:
    """Make a token, and print it.

    The token is shown only once, since the token file keeps only its hash.
    """
    token = new_token()
    grant = Grant(
        name=name,
        role=role,
        network=network,
        domain=domain,
        quota_mbps=None if quota is None else quantity("--quota", quota, parse_load_mbps),
        rate_per_s=rate,
        highest_priority=priority,
        latency_margin=_DEFAULT_MARGIN if margin is None and role == "tenant" else margin,
        sha256=digest(token.encode()),
    )
    saved = save_to.read_text(errors="replace").strip() if save_to and save_to.is_file() else ""
    with _locked(tokens):
        grants = read_grants(tokens) if tokens.exists() else []
        holder = next((known for known in grants if known.sha256 == digest(saved.encode())), None)
        kept_as_it_is = {"sha256", "latency_margin"} if margin is None else {"sha256"}
        if holder and holder.model_dump(exclude=kept_as_it_is) == grant.model_dump(
            exclude=kept_as_it_is
        ):
            return
        if any(known.name == name for known in grants):
            raise UsageError(f"There is already a token named {name!r}. Revoke it first.")
        # One that was revoked is replaced, and never comes back to life.
        if save_to and save_to.exists() and (holder or not looks_like_a_token(saved)):
            raise UsageError(f"{save_to} holds something else. Remove it, or pass another file.")
        if save_to and saved:  # it may be valid under another token file
            write_whole(kept := Path(f"{save_to}.replaced"), f"{saved}\n".encode(), mode=0o600)
            errors.print(f"{save_to} held a token that {tokens} lacks. That one is now in {kept}.")
        if save_to:
            write_whole(save_to, f"{token}\n".encode(), mode=0o600)
        write_grants(tokens, [*grants, grant])
    if not save_to:
        print(token)
        errors.print("It is not shown again. Pass it as --token or SLICEWISE_TOKEN.")


@app.command("list")
def list_tokens(tokens: TokenFile, as_json: AsJson = False) -> None:
    """Show who holds a token."""
    grants = read_grants(tokens)
    if as_json:
        print_json([grant.model_dump(exclude={"sha256"}) for grant in grants])
        return
    table = new_table("name", "role", "network", "domain", "quota", "rate", "priority", left=4)
    for grant in grants:
        quota = None if grant.quota_mbps is None else format_mbps(grant.quota_mbps)
        rate = None if grant.rate_per_s is None else f"{grant.rate_per_s:g}/s"
        priority = str(grant.highest_priority or DEFAULT_PRIORITY) * (grant.role == "tenant")
        table.add_row(grant.name, grant.role, grant.network, grant.domain, quota, rate, priority)
    console.print(table)


@app.command()
def revoke(name: TokenName, tokens: TokenFile) -> None:
    """Withdraw a token. Running workers notice within a second."""
    with _locked(tokens):
        grants = read_grants(tokens)
        if name not in (names := [grant.name for grant in grants]):
            raise UsageError(f"There is no token named {name!r}. {suggest(name, names)}")
        write_grants(tokens, [grant for grant in grants if grant.name != name])
    say(f"Revoked {name}.")


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Lock the token file, so that two commands at once do not undo each other's change."""
    lock, deadline_s = path.with_name(f"{path.name}.lock"), time.monotonic() + _LOCK_PATIENCE_S
    while True:
        try:
            os.close(os.open(lock, os.O_CREAT | os.O_EXCL, 0o600))
            break
        except FileExistsError:
            if time.monotonic() > deadline_s:
                raise UsageError(f"{lock} is in the way. Remove it if no command runs.") from None
            time.sleep(0.02)
        except OSError as error:
            raise UsageError(f"Cannot write {path}: {error.strerror}.") from error
    try:
        yield
    finally:
        lock.unlink()
