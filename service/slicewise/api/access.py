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
    roles: tuple[Role, ...]
    """If there are none, no token is needed."""
    for_dry_runs: tuple[Role, ...] = ()


_declared: dict[Callable[..., Any], Access] = {}


def allow(
    role: Role, *more: Role, for_dry_runs: tuple[Role, ...] = ()
) -> Callable[[Handler], Handler]:
    """A token is held to its network here. The handler must hold it to its domain or tenant."""

    def declare(handler: Handler) -> Handler:
        _declared[handler] = Access((role, *more), for_dry_runs)
        return handler

    return declare


def allow_anyone(handler: Handler) -> Handler:
    """For routes that hold no data."""
    _declared[handler] = Access(())
    return handler


def access_to(handler: Callable[..., Any]) -> Access:
    if handler not in _declared:
        raise TypeError(f"{handler.__name__} does not say who may call it. Add @allow(...).")
    return _declared[handler]


def identify(scope: Scope, afresh: bool = False) -> Grant:
    """With `afresh`, a token that was revoked a moment ago is refused too."""
    book: TokenBook | None = scope["state"]["tokens"]
    if book is None:
        return LOCAL_USER
    scheme, _, token = dict(scope["headers"]).get(b"authorization", b"").partition(b" ")
    if scheme.lower() != b"bearer":
        detail = "Send `Authorization: Bearer TOKEN`; the commands take --token or SLICEWISE_TOKEN."
        raise SlicewiseError("unauthorized", detail)
    # A second look, so that a token works as soon as it is made.
    if grant := book.find(token.strip(), afresh) or book.find(token.strip(), afresh=True):
        return grant
    detail = "This token is not known. It may have been revoked."
    raise ErrorWithHeaders("unauthorized", detail, _challenge("invalid_token"))


def authorise(grant: Grant, access: Access, is_dry_run: bool, network: str | None) -> None:
    if grant.role not in access.roles and not (is_dry_run and grant.role in access.for_dry_runs):
        raise _outside(grant)
    if grant.network is not None and network not in (None, grant.network):
        raise _outside(grant)


def own_domain(grant: Grant, asked: str | None) -> str | None:
    """The domain to which a request is confined."""
    if grant.domain is not None and asked not in (None, grant.domain):
        raise _outside(grant)
    return grant.domain or asked


def require_an_operator(grant: Grant) -> None:
    if grant.role != "operator":
        raise _outside(grant)


def tenant_of(grant: Grant) -> Tenant | None:
    if grant.role != "tenant":
        return None
    return Tenant(
        grant.name,
        grant.quota_mbps,
        grant.highest_priority or DEFAULT_PRIORITY,
        grant.latency_margin or 0,
    )


def own_tenant(grant: Grant, asked: str | None, *block_filters: str | None) -> str | None:
    """The tenant to which a request is confined. A filter by blocks would show it its chains."""
    if grant.role != "tenant":
        return asked
    if asked not in (None, grant.name) or any(name is not None for name in block_filters):
        raise _outside(grant)
    return grant.name


def own_part(grant: Grant, placed: dict[str, Any]) -> dict[str, Any]:
    """A slice, without the hops that are none of the caller's business."""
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
    """Return a move without the hops that are none of the caller's business."""
    names = ("cause", "previous_chain", "previous_backup_chain")
    if grant.role == "tenant":
        reason = "preempted" if move["reason"] == "preempted" else None
        return move | {"reason": reason} | {name: [] for name in names}
    return move | {n: [p for p in move[n] if grant.domain in (None, p["domain"])] for n in names}


def _outside(grant: Grant) -> SlicewiseError:
    detail = f"A {grant.role} may only read. This needs an operator's token."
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
