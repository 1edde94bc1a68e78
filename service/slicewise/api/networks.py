"""Routes for networks and their snapshots."""

from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import Field

from slicewise import limits
from slicewise.api.access import Caller, allow
from slicewise.api.binding import BoundRoute, PathName, QueryFields, Running
from slicewise.api.bodies import read_body
from slicewise.api.replies import also, json_reply, problems
from slicewise.orchestration import checks, networks, snapshots
from slicewise.schemas.checks import Check
from slicewise.schemas.networks import Network, NetworkPage, NetworkSummary
from slicewise.schemas.snapshots.document import Snapshot

router = APIRouter(prefix="/v1/networks", tags=["networks"], route_class=BoundRoute)

_CREATED = also(201, Network, "The network did not exist, and was created.")
_SNAPSHOT_BODY = {"application/json": {"schema": {"$ref": "#/components/schemas/Snapshot"}}}


class NetworkListing(QueryFields):
    after: str = Field(
        "",
        max_length=limits.NAME_LENGTH,
        description="The `next` value of the previous page. If absent, return the first page.",
    )
    limit: int = Field(
        100, ge=1, le=limits.PAGE_SIZE, description="The most networks to return in one page."
    )


class Resetting(QueryFields):
    reset: bool = Field(
        False,
        description="Whether to discard what has been learned about the blocks' latency. Slices "
        "are kept. Some changes, such as another kind of learner, are refused without this.",
    )
    dry_run: bool = Field(
        False,
        description="Whether to only check the document: it is accepted or refused as usual, and "
        "nothing changes.",
    )


@router.get("", responses=problems())
@allow("operator", "viewer", "domain-manager", "tenant")
async def list_networks(
    engine: Running, caller: Caller, query: Annotated[NetworkListing, Query()]
) -> NetworkPage:
    """List the networks by name, a page at a time.

    A token that is limited to one network lists only that network.
    """
    if caller.network is not None:
        exists = caller.network > query.after and await engine.exists(caller.network)
        return NetworkPage(networks=[NetworkSummary(name=caller.network)] * exists, next=None)
    return await networks.page(engine, query.after, query.limit)


@router.put(
    "/{network}",
    response_model=Network,
    responses=_CREATED
    | problems("invalid_json", "reset_required", "would_strand_slices", "limit_reached"),
)
@allow("operator", for_dry_runs=("viewer",))
async def put_network(
    engine: Running, network: PathName, body: Network, query: Annotated[Resetting, Query()]
) -> Response:
    """Create a network from its document, or change a network while it runs.

    The blocks that remain keep what has been learned about them. A change that takes away a block,
    a link or capacity that slices use is refused with 409.
    """
    put = networks.try_put if query.dry_run else networks.put
    is_new = await put(engine, network, body, query.reset)
    return json_reply(body, 201 if is_new and not query.dry_run else 200)


@router.get("/{network}", responses=problems("unknown_network"))
@allow("operator", "viewer", "domain-manager")
async def get_network(engine: Running, caller: Caller, network: PathName) -> Network:
    """Return a network's document, which defines its domains and blocks.

    A domain manager sees only its own domain, without the blocks' `links`.
    """
    document = await networks.get(engine, network)
    visible = [domain for domain in document.domains if caller.domain in (None, domain.name)]
    if caller.domain:  # links would name another domain's blocks
        visible = [
            domain.model_copy(
                update={"blocks": [b.model_copy(update={"links": None}) for b in domain.blocks]}
            )
            for domain in visible
        ]
    return document.model_copy(update={"domains": visible})


@router.delete("/{network}", status_code=204, responses=problems("unknown_network"))
@allow("operator")
async def delete_network(engine: Running, network: PathName) -> Response:
    """Delete a network, with its slices and all that has been learned about its blocks."""
    await networks.delete(engine, network)
    return Response(status_code=204)


@router.post("/{network}/check", responses=problems("unknown_network"))
@allow("operator")
async def check_network(engine: Running, network: PathName) -> Check:
    """Check that a network's stored slices, reservations and indexes agree with each other.

    The check reads every slice and changes nothing. It can run while the network is in use.
    """
    return await checks.check(engine, network)


@router.get("/{network}/snapshot", response_model=Snapshot, responses=problems("unknown_network"))
@allow("operator", "viewer")
async def export_snapshot(engine: Running, network: PathName) -> Response:
    """Export a snapshot of a network: its document, its slices and what it has learned.

    The snapshot shows one instant, even while the network is in use.
    """
    pieces = await snapshots.export(engine, network)

    async def stream() -> AsyncIterator[bytes]:
        for piece in pieces:
            yield piece

    length = {"Content-Length": str(sum(map(len, pieces)))}
    return StreamingResponse(stream(), headers=length, media_type="application/json")


@router.put(
    "/{network}/snapshot",
    response_model=Network,
    responses=_CREATED | problems("invalid_snapshot", "limit_reached"),
    openapi_extra={"requestBody": {"required": True, "content": _SNAPSHOT_BODY}},
)
@allow("operator")
async def restore_snapshot(engine: Running, network: PathName, request: Request) -> Response:
    """Restore a network from a snapshot, replacing any network of that name.

    A snapshot that is refused changes nothing.
    """
    document = await read_body(request, snapshots.most_bytes(engine))
    is_new = await snapshots.restore(engine, network, document)
    return json_reply(await networks.get(engine, network), 201 if is_new else 200)
