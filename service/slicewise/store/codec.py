"""The binary forms of a block's record, its samples, a slice's trend and an SLA day's buckets.

A block's record is MessagePack, with its arrays as little-endian doubles.
"""

import dataclasses
import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import msgpack
import numpy as np

_FORMAT = 1
MOST_TALLY = 10**14  # every count stops here, where it still fits a snapshot
LOSS_WINDOW = 100

SAMPLE = np.dtype(
    [("chain", "<u4"), ("reports", "<u4"), ("load_mbps", "<f4"), ("latency_ms", "<f4")]
)
"""An end-to-end latency on a chain, with one block's load and count of reports at the time.

A latency of NaN is void: it was a loss, and the block has had an outage since.
"""

TREND_POINT = np.dtype(
    [("at_ms", "<f8"), ("samples", "<f8"), ("misses", "<f8"), ("mean", "<f4"), ("most", "<f4")]
)
"""A point of a slice's trend: its counts so far, and the mean and the highest latency in ms.

The mean is negative if every sample of the point was lost. lua/trend.lua writes these.
"""

SLA_BUCKET_RATIO, SLA_LOWEST_MS = 1.04, 1e-4
"""Bucket n of an SLA day holds the latencies up to SLA_LOWEST_MS * SLA_BUCKET_RATIO ** n."""


def route_number(chains: Iterable[Iterable[str]]) -> int:
    """Return the number that labels the samples of a chain, or of a pair in either order.

    It must match `route_number` in lua/slices.lua.
    """
    digests = (hashlib.sha1("\t".join(keys).encode(), usedforsecurity=False) for keys in chains)
    return sum(int(digest.hexdigest()[:8], 16) for digest in digests) % 2**32


@dataclass(frozen=True, eq=False)
class BlockRecord:
    """A learner's state for one block, and the tallies that all learners have."""

    state: Any
    reports: int = 0
    lost: int = 0
    last_report_ms: int = 0
    samples: bytes = b""  # of SAMPLE, oldest first
    folded_away: int = 0
    """The number of samples that `reports` leaves out.

    They are the losses in outages, and all but one of each histogram's samples.
    """
    recent: bytes = b""
    """A byte for each of the block's last samples, 1 for a loss. Leading zeros are left out."""
    newest_s: float = 0
    """The time at which the newest sample was measured, or 0 in a record from format 2."""

    @property
    def measured_s(self) -> float:
        """The time at which the newest sample was measured, or else when the last report came."""
        return self.newest_s or self.last_report_ms / 1000

    @property
    def recent_loss(self) -> float:
        """The share of the block's last `LOSS_WINDOW` samples that were lost."""
        return self.recent.count(1) / max(min(self.reports + self.folded_away, LOSS_WINDOW), 1)

    def pack(self) -> bytes:
        fields = {**vars(self), "format": _FORMAT}
        for name in ("samples", "folded_away", "recent", "newest_s"):
            if not fields[name]:
                del fields[name]
        return msgpack.packb(fields, default=_pack)

    @classmethod
    def unpack(cls, packed: bytes) -> Self:
        """Unpack a record, leaving its state as plain fields. Raise ValueError if it is invalid."""
        try:
            fields = msgpack.unpackb(packed, object_hook=_unpack_array)
            if (found := fields.pop("format")) != _FORMAT:
                raise ValueError(f"its format is {found!r}, and this release reads {_FORMAT}")
            record = cls(**fields)
        except (TypeError, KeyError, AttributeError, msgpack.UnpackException) as error:
            raise ValueError("it is not a packed block") from error
        tallies = (record.reports, record.lost, record.last_report_ms, record.folded_away)
        if not all(isinstance(tally, int) and 0 <= tally <= MOST_TALLY for tally in tallies):
            raise ValueError("its tallies are not counts")
        if not (isinstance(record.recent, bytes) and len(record.recent) <= LOSS_WINDOW):
            raise ValueError("its recent losses are not a short list")
        if not (isinstance(record.newest_s, int | float) and 0 <= record.newest_s <= MOST_TALLY):
            raise ValueError("its newest sample has no time")
        samples = np.frombuffer(record.samples, SAMPLE)
        loads_mbps = samples["load_mbps"]
        if not (~(samples["latency_ms"] < 0) & (loads_mbps >= 0) & np.isfinite(loads_mbps)).all():
            raise ValueError("its samples are not loads and latencies")
        return record


def _pack(value: Any) -> dict[str, Any]:
    if isinstance(value, np.ndarray):
        return {"shape": value.shape, "f64": value.astype("<f8", copy=False).tobytes()}
    # Fields that take no part in comparisons are caches.
    return {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.compare}


def _unpack_array(fields: dict[str, Any]) -> Any:
    if "f64" not in fields:
        return fields
    return np.frombuffer(fields["f64"], dtype="<f8").reshape(fields["shape"])
