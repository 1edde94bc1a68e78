"""Who is calling, and what they may do. Every route says who may call it, with `allow`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Request
from starlette.types import Scope

from slicewise.api.replies import ErrorWithHeaders
from slicewise.engine import Tenant
from slicewise.errors import SlicewiseError
from slicewise.limits import DEFAULT_PRIORITY
from slicewise.orchestration import caveats
from slicewise.orchestration.tenancy import as_its_tenant_sees
from slicewise.tokens import Grant, Role, TokenBook

Handler = TypeVar("Handler", bound=Callable[..., Any])

LOCAL_USER = Grant(name="local", role="operator")


@dataclass(frozen=True)
class Access:
    """The roles that may call a route, and the further roles that may make only dry runs."""

    roles: tuple[Role, ...]
    """The roles that may call the route. If this is empty, no token is needed."""
    for_dry_runs: tuple[Role, ...] = ()


_declared: dict[Callable[..., Any], Access] = {}


def allow(
    role: Role, *more: Role, for_dry_runs: tuple[Role, ...] = ()
) -> Callable[[Handler], Handler]:
    """Declare which roles may call a route.

    `BoundRoute` checks the token's role and network. The handler itself must confine the caller to
    its domain or tenant, with `confined_domain`, `confined_tenant` or `visible_part`.
    """

    def declare(handler: Handler) -> Handler:
        _declared[handler] = Access((role, *more), for_dry_runs)
        return handler

    return declare


def allow_anyone(handler: Handler) -> Handler:
    """Declare that a route needs no token. Use this only for routes that reveal no data."""
    _declared[handler] = Access(())
    return handler


def access_to(handler: Callable[..., Any]) -> Access:
    """Return the access that a handler has declared. Raise TypeError if it has declared none."""
    if handler not in _declared:
        raise TypeError(f"{handler.__name__} does not say who may call it. Add @allow(...).")
    return _declared[handler]


def identify(scope: Scope, afresh: bool = False) -> Grant:
    """Return the grant of the request's bearer token, or raise `unauthorized`.

    Without a token file, every caller is an operator. With `afresh`, the file is checked for
    changes first, so a token that was revoked a moment ago is refused too.
    """
    book: TokenBook | None = scope["state"]["tokens"]
    if book is None:
        return LOCAL_USER
    scheme, _, token = dict(scope["headers"]).get(b"authorization", b"").partition(b" ")
    if scheme.lower() != b"bearer":
        detail = "Send `Authorization: Bearer TOKEN`; the commands take --token or SLICEWISE_TOKEN."
        raise SlicewiseError("unauthorized", detail)
    # Check the file again before refusing, so that a token works as soon as it is made.
    if grant := book.find(token.strip(), afresh) or book.find(token.strip(), afresh=True):
        return grant
    detail = "This token is not known. It may have been revoked."
    raise ErrorWithHeaders("unauthorized", detail, _challenge("invalid_token"))


def authorise(grant: Grant, access: Access, is_dry_run: bool, network: str | None) -> None:
    """Raise `forbidden` unless the caller's role and network allow this request."""
    if grant.role not in access.roles and not (is_dry_run and grant.role in access.for_dry_runs):
        raise _outside(grant)
    if grant.network is not None and network not in (None, grant.network):
        raise _outside(grant)


def confined_domain(grant: Grant, asked: str | None) -> str | None:
    """Return the domain to which a request is confined, or None for every domain.

    Raise `forbidden` if a domain manager asks for a domain other than its own.
    """
    if grant.domain is not None and asked not in (None, grant.domain):
        raise _outside(grant)
    return grant.domain or asked


def require_an_operator(grant: Grant) -> None:
    if grant.role != "operator":
        raise _outside(grant)


def tenant_of(grant: Grant) -> Tenant | None:
    """Return the caller as the engine's `Tenant`, or None if the caller is not a tenant."""
    if grant.role != "tenant":
        return None
    return Tenant(
        grant.name,
        grant.quota_mbps,
        grant.highest_priority or DEFAULT_PRIORITY,
        grant.latency_margin or 0,
    )


def confined_tenant(grant: Grant, asked: str | None, *block_filters: str | None) -> str | None:
    """Return the tenant to which a request is confined, or None for every tenant.

    Raise `forbidden` if a tenant asks for another tenant, or filters by domain or block, which
    would reveal its slices' chains.
    """
    if grant.role != "tenant":
        return asked
    if asked not in (None, grant.name) or any(name is not None for name in block_filters):
        raise _outside(grant)
    return grant.name


def visible_part(grant: Grant, placed: dict[str, Any]) -> dict[str, Any]:
    """Return the part of a slice that the caller may see.

    For a domain manager this edits `placed` in place, and raises `forbidden` if the slice does not
    cross the manager's domain.
    """
    if grant.role == "tenant":
        return as_its_tenant_sees(placed)
    if grant.domain is not None:
        for name in ("chain", "backup_chain"):
            placed[name] = [hop for hop in placed[name] if hop["domain"] == grant.domain]
        if not placed["chain"]:
            raise _outside(grant)
        placed["recent_moves"] = [own_move(grant, move) for move in placed["recent_moves"]]
        for name in ("at_risk_blocks", "shared_blocks"):
            placed[name] = [key for key in placed[name] if key.startswith(f"{grant.domain}/")]
        placed["setup"] = {d: answer for d, answer in placed["setup"].items() if d == grant.domain}
        placed["caveats"] = caveats.for_a_domain(placed["caveats"], grant.domain)
        # The totals would give the other domains' latency away.
        placed |= {"predicted_ms": placed["chain"][0]["predicted_ms"], "delivered_ms": None}
    return placed


def own_move(grant: Grant, move: dict[str, Any]) -> dict[str, Any]:
    """Return the part of a move that the caller may see."""
    names = ("cause", "previous_chain", "previous_backup_chain")
    if grant.role == "tenant":
        reason = "preempted" if move["reason"] == "preempted" else None
        return move | {"reason": reason} | {name: [] for name in names}
    return move | {n: [p for p in move[n] if grant.domain in (None, p["domain"])] for n in names}


def _outside(grant: Grant) -> SlicewiseError:
    """Build the `forbidden` error, which tells the caller what its token may do."""
    detail = f"A {grant.role} may only read. This call needs a token with another role."
    if grant.domain is not None:
        detail = (
            f"This token may only read, report and answer for domain {grant.domain!r} "
            f"of network {grant.network!r}."
        )
    elif grant.role == "tenant":
        detail = (
            "This token may only place, change, read and release its own slices, "
            f"in network {grant.network!r}. `slicewise sla` and GET /slices list them."
        )
    return ErrorWithHeaders("forbidden", detail, _challenge("insufficient_scope"))


def _challenge(error: str) -> dict[str, str]:
    return {"WWW-Authenticate": f'Bearer error="{error}"'}


def caller_of(request: Request) -> Grant:
    return request.scope["state"]["caller"]  # type: ignore[no-any-return]


Caller = Annotated[Grant, Depends(caller_of)]
