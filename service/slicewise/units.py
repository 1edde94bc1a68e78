"""Read loads and durations as people write them, and write them as people read them."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress

MBPS_PER_UNIT = {"bps": 1e-6, "kbps": 1e-3, "mbps": 1.0, "gbps": 1e3, "tbps": 1e6}
MS_PER_UNIT = {"ns": 1e-6, "us": 1e-3, "ms": 1.0, "s": 1e3, "min": 6e4, "h": 3.6e6, "d": 8.64e7}
_MS_PER_SPOKEN_UNIT = MS_PER_UNIT | {"m": 6e4, "w": 7 * 8.64e7, "y": 365 * 8.64e7}

_PART = re.compile(r"\d+(?:\.\d+)?\s*[a-df-zA-DF-Z]+")  # with an e, it is an exponent
_COMPOUND = re.compile(rf"\s*(?:{_PART.pattern}\s*){{2,8}}")
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\S*)\s*")


def parse_load_mbps(text: str) -> float:
    """Parse a load such as `200Mbps` or `1.5 Gbit/s` into Mbps. A bare number is in Mbps."""
    if re.search(r"[a-zA-Z]B(ps|/s)", text) and not text.isupper():
        raise ValueError(f"{text!r} reads as bytes a second; give bits, as in 200Mbps")
    return _parse(re.sub(r"(?i)b(it)?/s", "bps", text), MBPS_PER_UNIT, "mbps")


def parse_duration_ms(text: str, bare_unit: str = "ms") -> float:
    """Parse a duration such as `20ms`, `90m` or `1h30min` into milliseconds.

    `m` is a minute, and a bare number is in `bare_unit`.
    """
    text = re.sub("[µμ]", "u", text)
    parts = _PART.findall(text) if _COMPOUND.fullmatch(text) else [text]
    return sum(_parse(part, _MS_PER_SPOKEN_UNIT, bare_unit) for part in parts)


def parse_share(text: str) -> float:
    """Parse `0.95` or `95%` into a share that is strictly between 0 and 1."""
    with suppress(ValueError):
        if 0 < (share := _parse(text, {"": 1, "%": 0.01}, "")) < 1:
            return share
    raise ValueError(f"{text!r} is not a share between 0 and 1, such as 0.95 or 95%")


def _parse(text: str, factors: Mapping[str, float], bare_unit: str) -> float:
    match = _QUANTITY.fullmatch(text)
    unit = (match and match[2].lower()) or bare_unit
    if not match or unit not in factors or not math.isfinite(float(match[1])):
        raise ValueError(f"{text!r} is not a number with one of the units {', '.join(factors)}")
    return float(f"{float(match[1]) * factors[unit]:.15g}")


def format_ms(latency_ms: float | None, digits: int = 3) -> str:
    if latency_ms is None:
        return "–"
    if 0 < latency_ms < 0.1:
        return f"{latency_ms * 1000:.{digits}g} µs"
    return f"{latency_ms:.{digits}g} ms" if latency_ms < 999.5 else f"{latency_ms:,.0f} ms"


def format_mbps(load_mbps: float) -> str:
    return f"{load_mbps / 1000:.4g} Gbps" if load_mbps >= 1000 else f"{load_mbps:.4g} Mbps"
