"""List slices, a page at a time."""

from slicewise.engine import Engine, Reader, SliceRecord, View, blocks_of
from slicewise.orchestration.events import head_cursor
from slicewise.orchestration.presenting import Json, as_at, has_started, is_at_risk
from slicewise.orchestration.slices import as_of_now
from slicewise.schemas.base import split_block_key
from slicewise.schemas.slices import LIVE_STATES

_EXAMINED_PER_READ = 250
_READS_PER_PAGE = 20  # a filter that matches little gives short pages, never slow ones


async def page(
    engine: Engine,
    network: str,
    after: int,
    limit: int,
    state: str | None,
    domain: str | None,
    block: str | None,
    at_risk: bool | None,
    search: str,
    include_booked: bool,
    tenant: str | None,
    for_the_tenant: bool,
) -> Json:
    """Return one page of the slices that match the filters, in the shape of `SlicePage`.

    `tenant` keeps only that tenant's slices. `for_the_tenant` says that the tenant itself is
    asking. Then `search` looks in the tenant's own ids, and the reply's `cursor` belongs to the
    tenant's own event feed. A page may be short, or empty, and still have a `next`.
    """

    def matches(record: SliceRecord) -> bool:
        if not (has_started(record) or include_booked or state == "booked"):
            return False
        if at_risk not in (None, is_at_risk(record)) or state not in (None, record["state"]):
            return False
        name = record["own_id"] if for_the_tenant else record["id"]
        return search.casefold() in name.casefold() and any(
            domain in (None, hop_domain) and block in (None, hop_block, f"{hop_domain}/{hop_block}")
            for hop_domain, hop_block in map(split_block_key, blocks_of(record))
        )

    async def look(view: View, reader: Reader) -> tuple[list[SliceRecord], int | None]:
        found: list[SliceRecord] = []
        position, indexes = after, _indexes_with(state, include_booked, view)
        for _ in range(_READS_PER_PAGE):
            if tenant is None:
                records = await reader.slices(indexes, position, _EXAMINED_PER_READ)
            else:
                records = await reader.tenant_slices(tenant, position, _EXAMINED_PER_READ)
            for record in (as_at(stored, view.now_ms) for stored in records):
                if matches(record):
                    if len(found) == limit:
                        return found, position
                    found.append(record)
                position = record["serial"] if tenant is None else record["tenant_serial"]
            if len(records) < _EXAMINED_PER_READ:
                return found, None
        return found, position

    async def read_page(view: View, reader: Reader) -> Json:
        found, position = await look(view, reader)
        shown = await as_of_now(engine, view, found)
        head = await reader.feed_head(tenant if for_the_tenant else None)
        return {"slices": shown, "next": position, "cursor": head_cursor(head)}

    return await engine.read(network, read_page)


def _indexes_with(state: str | None, include_booked: bool, view: View) -> list[str]:
    """Name the store's indexes that may hold slices in this state."""
    if state is None:
        return ["active", "ended"] + ["booked"] * include_booked
    if state in LIVE_STATES:
        return [state]
    return ["ended"] + ["active"] * (state == "expired" and view.has_backlog)
