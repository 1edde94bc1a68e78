"""Record a domain manager's answer to a set-up: `applied` or `failed`."""

from typing import cast

from slicewise.engine import Engine, ReportRecord, SetupRecord
from slicewise.errors import SlicewiseError
from slicewise.orchestration import slices
from slicewise.orchestration.blocks import check_domain
from slicewise.schemas import SetupAnswer


async def take(
    engine: Engine, network: str, slice_id: str, domain: str, answer: SetupAnswer
) -> None:
    """Store a domain's answer.

    A repeat, or an answer older than the stored one, changes nothing.
    """
    setup = cast(SetupRecord, answer.model_dump(exclude_none=True))
    record: ReportRecord = {"slice_id": slice_id, "domain": domain, "setup": setup}
    [outcome], view = await engine.report(network, [record])
    if outcome in ("accepted", "duplicate"):
        return
    check_domain(view, domain)
    if outcome == "unknown_slice":
        raise slices.unknown(slice_id)
    if outcome == "slice_ended":
        raise SlicewiseError(outcome, f"Slice {slice_id!r} has ended, so take it down.")
    if outcome == "revision_mismatch":
        detail = f"Slice {slice_id!r} has not reached revision {answer.revision}. Read it again."
        raise SlicewiseError(outcome, detail)
    place = f"block {domain}/{answer.block}" if answer.block else f"domain {domain!r}"
    raise SlicewiseError("invalid_request", f"Slice {slice_id!r} does not pass through {place}.")
