"""Validate and commit latency reports. Each report is accepted or rejected on its own."""

import hashlib
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from pydantic import ValidationError

from slicewise import limits
from slicewise.engine import (
    Engine,
    ReportRecord,
    weight_of,
)
from slicewise.errors import SlicewiseError, suggest
from slicewise.schemas import Network, Report
from slicewise.schemas.explain import explain
from slicewise.schemas.reports import NOT_TAKEN

_HINTED_REJECTIONS = 20  # looking for the nearest name is slow
_WEIGHT_OF_AN_ERROR = 30
_validate = Report.__pydantic_validator__.validate_python


async def take(
    engine: Engine, network: str, items: Sequence[Any], confined_domain: str | None = None
) -> dict[str, Any]:
    """Validate and commit reports, and return a receipt in the shape of `ReportReceipt`.

    A heavy batch is committed in parts, in order. If a later part fails, the receipt names the
    reports from there on as `not_taken`, since an error would hide those that were counted.
    """
    receipt: dict[str, Any] = {"accepted": 0, "duplicates": 0, "rejected": []}
    rejected, start = receipt["rejected"], 0
    while start < len(items):
        records, invalid, end = _next_part(items, start)
        try:
            outcomes, view = await engine.report(network, list(records.values()))
        except SlicewiseError as error:
            if not receipt["accepted"]:
                raise
            detail = f"Send it again, with its id. {error.detail}"
            rejected += [_rejection(index, NOT_TAKEN, detail) for index in range(start, len(items))]
            break
        accepted, duplicates = outcomes.count("accepted"), outcomes.count("duplicate")
        receipt["accepted"] += accepted
        receipt["duplicates"] += duplicates
        start = end
        rejected += invalid
        if accepted + duplicates < len(records):
            document, window_s = view.inventory.network, engine.settings.report_window_s
            may_hint = confined_domain is None or any(
                d.name == confined_domain for d in document.domains
            )
            for (index, record), outcome in zip(records.items(), outcomes, strict=True):
                if outcome not in ("accepted", "duplicate"):
                    hint = suggest if may_hint and len(rejected) < _HINTED_REJECTIONS else _no_hint
                    rejected.append(
                        _rejection(index, *_reason(outcome, record, document, window_s, hint))
                    )
    rejected.sort(key=lambda rejection: rejection["index"])
    return receipt


def _next_part(
    items: Sequence[Any], start: int
) -> tuple[dict[int, ReportRecord], list[dict[str, Any]], int]:
    """Validate as many reports from `start` as one turn can take.

    Return the valid reports by index, the rejections of the others, and the index at which the next
    part starts.
    """
    records, invalid, weight = dict[int, ReportRecord](), [], 0
    for index in range(start, len(items)):
        try:
            records[index] = record = _record(report := _validate(items[index]))
            weight += weight_of(record) + (
                len(report.histogram.counts) // 50 if report.histogram else 0
            )
        except ValidationError as error:
            invalid.append(_rejection(index, "invalid_report", explain(error, Report)))
            weight += _WEIGHT_OF_AN_ERROR + error.error_count()
        if weight >= limits.REPORTS_PER_BATCH:
            break
    return records, invalid, index + 1


def _rejection(index: int, code: str, detail: str) -> dict[str, Any]:
    return {"index": index, "code": code, "detail": detail}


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
        source = report.domain or f"/{report.slice_id}"  # end-to-end ids are per slice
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
    """Return the code and the message for a report that the store rejected."""
    slice_id, domain_name, block_name = (
        record.get("slice_id"),
        record.get("domain"),
        record.get("block"),
    )
    if outcome == "unknown_slice":
        return outcome, f"There is no slice {slice_id!r} in this network."
    if outcome == "limit_reached":
        return outcome, f"A domain may have {limits.SERIES:,} series. Use plain ids instead."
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
