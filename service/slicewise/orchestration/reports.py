"""Take latency reports, each on its own merits."""

import hashlib
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from pydantic import ValidationError

from slicewise import limits
from slicewise.engine import (
    Engine,
    ReportRecord,
)
from slicewise.errors import suggest
from slicewise.schemas import Network, Report
from slicewise.schemas.explain import explain

_HINTED_REJECTIONS = 20  # looking for the nearest name is slow
_validate = Report.__pydantic_validator__.validate_python


async def take(engine: Engine, network: str, items: Sequence[Any]) -> dict[str, Any]:
    """A receipt in the shape of `ReportReceipt`, for items that have not been validated yet."""
    rejected: list[dict[str, Any]] = []
    records, indices = [], []
    for index, item in enumerate(items):
        try:
            records.append(_record(_validate(item)))
            indices.append(index)
        except ValidationError as error:
            detail = explain(error, Report)
            rejected.append({"index": index, "code": "invalid_report", "detail": detail})

    outcomes, view = await engine.report(network, records)
    accepted, duplicates = outcomes.count("accepted"), outcomes.count("duplicate")
    if accepted + duplicates < len(records):
        for index, record, outcome in zip(indices, records, outcomes, strict=True):
            if outcome not in ("accepted", "duplicate"):
                window_s = engine.settings.report_window_s
                hint = suggest if len(rejected) < _HINTED_REJECTIONS else _no_hint
                code, detail = _reason(outcome, record, view.inventory.network, window_s, hint)
                rejected.append({"index": index, "code": code, "detail": detail})
        rejected.sort(key=lambda rejection: rejection["index"])

    return {"accepted": accepted, "duplicates": duplicates, "rejected": rejected}


def _record(report: Report) -> ReportRecord:
    latency_ms = math.inf if report.latency_ms is None else report.latency_ms
    record: ReportRecord = {"latency_ms": latency_ms}
    if histogram := report.histogram:
        buckets = [
            pair for pair in zip(histogram.bounds_ms, histogram.counts, strict=False) if pair[1]
        ]
        record["histogram"] = {
            "edges_ms": [edge_ms for edge_ms, _ in buckets],
            "counts": [count for _, count in buckets],
            "beyond": histogram.counts[-1],
            "lost": histogram.lost,
        }
    if report.domain is not None:
        record["domain"] = report.domain
    if report.slice_id is not None:
        record["slice_id"] = report.slice_id
    if report.block is not None:
        record["block"] = report.block
    if report.load_mbps is not None:
        record["load_mbps"] = report.load_mbps
    if report.measured_at is not None:
        record["measured_s"] = max(report.measured_at.timestamp(), 1)  # 0 stands for no time
    if report.id is not None:  # each domain numbers its own reports
        source = report.domain or f"/{report.slice_id}"  # end to end, each slice does
        name = f"{source}/{report.id}".encode()
        record["digest"] = hashlib.blake2b(name, digest_size=12).hexdigest()
    if report.fingerprint is not None:
        name = f"{report.domain}/{report.block}/{report.slice_id}/{report.fingerprint}".encode()
        record["fingerprint"] = hashlib.blake2b(name, digest_size=12, person=b"print").hexdigest()
    if report.sequence is not None:
        record["sequence"] = report.sequence
    return record


def _no_hint(name: str, valid: Iterable[str]) -> str:
    return "Check its spelling."


def _reason(
    outcome: str,
    record: ReportRecord,
    network: Network,
    window_s: float,
    hint: Callable[[str, Iterable[str]], str],
) -> tuple[str, str]:
    slice_id, domain_name, block_name = (
        record.get("slice_id"),
        record.get("domain"),
        record.get("block"),
    )
    if outcome == "unknown_slice":
        return outcome, f"There is no slice {slice_id!r} in this network."
    if outcome == "limit_reached":
        return outcome, f"This network remembers {limits.SERIES:,} series. Use plain ids instead."
    if outcome == "slice_not_started":
        return outcome, f"Slice {slice_id!r} has not started, so nothing can be measured on it."
    if outcome == "slice_ended":
        return outcome, (
            f"Slice {slice_id!r} ended over {window_s:g} s ago. Report it as a probe instead, "
            "with block and load_mbps."
        )
    if domain_name is None:
        return outcome, f"Slice {slice_id!r} has moved too often since that was measured."
    domains = {domain.name: domain for domain in network.domains}
    if domain_name not in domains:
        return (
            "unknown_domain",
            f"There is no domain {domain_name!r}. {hint(domain_name, domains)}",
        )
    if outcome == "needs_block":
        detail = (
            f"Slice {slice_id!r} has two chains in domain {domain_name!r}, so name the `block`."
        )
        return "invalid_report", detail
    if outcome == "not_in_chain":
        where = f"{domain_name}/{block_name}" if block_name else f"domain {domain_name!r}"
        return outcome, f"Slice {slice_id!r} does not pass through {where}."
    if slice_id:
        return outcome, f"The block of slice {slice_id!r} has been removed from the network."
    nearest = hint(block_name or "", (block.name for block in domains[domain_name].blocks))
    return outcome, f"There is no block {block_name!r} in domain {domain_name!r}. {nearest}"
