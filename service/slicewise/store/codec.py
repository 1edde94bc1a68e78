"""Pack a block's record as MessagePack, with its arrays as little-endian doubles."""

import dataclasses
import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import msgpack
import numpy as np

_FORMAT = 1
MOST_TALLY = 10**14

SAMPLE = np.dtype(
    [("chain", "<u4"), ("reports", "<u4"), ("load_mbps", "<f4"), ("latency_ms", "<f4")]
)
"""An end-to-end latency on a chain, with one block's load and count of reports at the time."""


def chain_number(keys: Iterable[str]) -> int:
    """As `chain_number` in lua/slices.lua."""
    return int(hashlib.sha1("\t".join(keys).encode(), usedforsecurity=False).hexdigest()[:8], 16)


@dataclass(frozen=True, eq=False)
class BlockRecord:
    """A learner's state for one block, and the tallies that all learners have."""

    state: Any
    reports: int = 0
    lost: int = 0
    last_report_ms: int = 0
    samples: bytes = b""  # of SAMPLE, oldest first
    folded_away: int = (
        0  # the samples in its histograms, beyond the one that each counts as a report
    )

    def pack(self) -> bytes:
        fields = {**vars(self), "format": _FORMAT}
        for name in ("samples", "folded_away"):
            if not fields[name]:
                del fields[name]
        return msgpack.packb(fields, default=_pack)

    @classmethod
    def unpack(cls, packed: bytes) -> Self:
        """The record, with its state as plain fields. Raises ValueError if it is not sound."""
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
        samples = np.frombuffer(record.samples, SAMPLE)
        loads_mbps = samples["load_mbps"]
        if not ((samples["latency_ms"] >= 0) & (loads_mbps >= 0) & np.isfinite(loads_mbps)).all():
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
