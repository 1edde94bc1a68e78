"""Who is calling, and what they may do."""

from collections.abc import Mapping
from typing import Annotated, Any

from fastapi import Depends, Request

from slicewise.errors import SlicewiseError
from slicewise.loopback import foreign_header
from slicewise.tokens import Grant, TokenBook

LOCAL_USER = Grant(name="local", role="operator")


def identify(book: TokenBook | None, path: str, headers: Mapping[bytes, bytes]) -> Grant | None:
    """The caller's grant. None on the paths that hold no data, and so need no token."""
    if book is None:
        if header := foreign_header(headers.get(b"host", b"localhost"), headers.get(b"origin")):
            detail = f"The {header} header is foreign. To serve other sites, start with --tokens."
            raise SlicewiseError("forbidden", detail)
        return LOCAL_USER
    if not path.startswith(("/v1/", "/metrics")):
        return None
    scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
    if scheme.lower() != b"bearer":
        detail = "Send `Authorization: Bearer TOKEN`; the commands take --token or SLICEWISE_TOKEN."
        raise SlicewiseError("unauthorized", detail)
    if grant := book.find(token.strip()):
        return grant
    raise SlicewiseError("unauthorized", "This token is not known. It may have been revoked.")


def authorise(grant: Grant, only_reads: bool, narrows: bool, network: str | None) -> None:
    """Domain managers may use only the routes that narrow their answer to the caller's domain."""
    if grant.role == "viewer" and not only_reads:
        raise SlicewiseError("forbidden", "A viewer may only read. This needs an operator's token.")
    if grant.role == "domain-manager" and not (narrows and network in (None, grant.network)):
        raise _outside(grant)


def own_domain(grant: Grant, asked: str | None) -> str | None:
    """The domain to which a request is confined."""
    if grant.domain is not None and asked not in (None, grant.domain):
        raise _outside(grant)
    return grant.domain or asked


def own_part(grant: Grant, placed: dict[str, Any]) -> dict[str, Any]:
    """A slice, without the hops that are none of the caller's business."""
    if grant.domain is not None:
        placed["chain"] = [hop for hop in placed["chain"] if hop["domain"] == grant.domain]
        if not placed["chain"]:
            raise _outside(grant)
        # The totals would give the other domains' latency away.
        placed |= {"predicted_ms": placed["chain"][0]["predicted_ms"], "delivered_ms": None}
    return placed


def _outside(grant: Grant) -> SlicewiseError:
    return SlicewiseError(
        "forbidden",
        f"This token may only read and report for domain {grant.domain!r} "
        f"of network {grant.network!r}.",
    )


def caller_of(request: Request) -> Grant:
    return request.scope["state"]["caller"]  # type: ignore[no-any-return]


Caller = Annotated[Grant, Depends(caller_of)]
