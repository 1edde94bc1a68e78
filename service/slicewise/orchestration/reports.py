"""Take latency reports, each on its own merits."""

import hashlib
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from pydantic import ValidationError

from slicewise import limits
from slicewise.errors import suggest
from slicewise.orchestration.orchestrator import Orchestrator
from slicewise.schemas import Network, Report
from slicewise.schemas.explain import explain
from slicewise.store.records import ReportRow

_HINTED_REJECTIONS = 20  # looking for the nearest name is slow
_validate = Report.__pydantic_validator__.validate_python


async def take(orchestrator: Orchestrator, network: str, items: Sequence[Any]) -> dict[str, Any]:
    """A receipt in the shape of `ReportReceipt`, for items that have not been validated yet."""
    rejected: list[dict[str, Any]] = []
    rows, indices = [], []
    for index, item in enumerate(items):
        try:
            rows.append(_row(_validate(item)))
            indices.append(index)
        except ValidationError as error:
            detail = explain(error, Report)
            rejected.append({"index": index, "code": "invalid_report", "detail": detail})

    outcomes, view = await orchestrator.lane(network).report(rows)
    accepted, duplicates = outcomes.count("accepted"), outcomes.count("duplicate")
    if accepted + duplicates < len(rows):
        for index, row, outcome in zip(indices, rows, outcomes, strict=True):
            if outcome not in ("accepted", "duplicate"):
                window_s = orchestrator.settings.report_window_s
                hint = suggest if len(rejected) < _HINTED_REJECTIONS else _no_hint
                code, detail = _reason(outcome, row, view.plan.network, window_s, hint)
                rejected.append({"index": index, "code": code, "detail": detail})
        rejected.sort(key=lambda rejection: rejection["index"])

    return {"accepted": accepted, "duplicates": duplicates, "rejected": rejected}


def _row(report: Report) -> ReportRow:
    digest = ""
    if report.id is not None:  # each domain numbers its own reports
        digest = hashlib.blake2b(
            f"{report.domain}/{report.id}".encode(), digest_size=12
        ).hexdigest()
    return ReportRow(
        digest,
        report.slice_id or "",
        report.domain,
        report.block or "",
        math.inf if report.latency_ms is None else report.latency_ms,
        -1 if report.load_mbps is None else report.load_mbps,
        -1 if report.measured_at is None else max(report.measured_at.timestamp(), 0),
        report.sequence or -1,
    )


def _no_hint(name: str, valid: Iterable[str]) -> str:
    return "Check its spelling."


def _reason(
    outcome: str,
    row: ReportRow,
    network: Network,
    window_s: float,
    hint: Callable[[str, Iterable[str]], str],
) -> tuple[str, str]:
    if outcome == "unknown_slice":
        return outcome, f"There is no slice {row.slice_id!r} in this network."
    if outcome == "limit_reached":
        return outcome, f"This network remembers {limits.SERIES:,} series. Use plain ids instead."
    if outcome == "slice_ended":
        return outcome, (
            f"Slice {row.slice_id!r} ended over {window_s:g} s ago. Report it as a probe instead, "
            "with block and load_mbps."
        )
    domains = {domain.name: domain for domain in network.domains}
    if row.domain not in domains:
        return (
            "unknown_domain",
            f"There is no domain {row.domain!r}. {hint(row.domain, domains)}",
        )
    if outcome == "not_in_chain":
        where = f"{row.domain}/{row.block}" if row.block else f"domain {row.domain!r}"
        return outcome, f"Slice {row.slice_id!r} does not pass through {where}."
    if row.slice_id:
        return outcome, f"The block of slice {row.slice_id!r} has been removed from the network."
    nearest = hint(row.block, (block.name for block in domains[row.domain].blocks))
    return outcome, f"There is no block {row.block!r} in domain {row.domain!r}. {nearest}"
