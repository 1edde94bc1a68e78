"""Prometheus's query API."""

import math
from typing import Any, NamedTuple

import httpx

from slicewise.client import connect
from slicewise.errors import UsageError

_TIMEOUT_S = 120


class Away(Exception):
    """Prometheus cannot answer now, and may later."""


class TooMuch(Exception):
    """A shorter stretch of time would do."""


class Series(NamedTuple):
    labels: dict[str, str]
    values: dict[int, float]
    """By time in milliseconds. There is no NaN."""
    histograms: dict[int, dict[float, float]]
    """Native ones, by time: the count so far in each bucket, by its upper edge."""
    not_finite_at_ms: list[int]


class Prometheus:
    def __init__(self, url: str, token: str | None) -> None:
        self._http = connect(url, token, _TIMEOUT_S)
        self.address = str(self._http.base_url.copy_with(userinfo=b"")).rstrip("/")
        self.samples_read = 0

    def now_ms(self) -> int:
        """By its own clock, which stamps the samples."""
        return _to_ms(self._ask("query", query="time()")[0])

    def raw(self, selector: str, after_ms: int, until_ms: int) -> list[Series]:
        """Each sample as it was scraped. Versions differ on whether the range has its left edge."""
        query = f"{selector}[{until_ms - after_ms + 1}ms]"
        return self._series(self._ask("query", query=query, time=f"{until_ms / 1000:.3f}"))

    def evaluated(self, query: str, start_ms: int, end_ms: int, step_ms: int) -> list[Series]:
        start, end, step = (f"{ms / 1000:.3f}" for ms in (start_ms, end_ms, step_ms))
        return self._series(self._ask("query_range", query=query, start=start, end=end, step=step))

    def _series(self, result: list[dict[str, Any]]) -> list[Series]:
        found = []
        for series in result:
            points = [(_to_ms(time), float(text)) for time, text in series.get("values", ())]
            values = {time_ms: value for time_ms, value in points if math.isfinite(value)}
            histograms = {
                _to_ms(time): {
                    float(upper): float(count) for _, _, upper, count in native.get("buckets", ())
                }
                for time, native in series.get("histograms", ())
            }
            not_finite = [time_ms for time_ms, _ in points if time_ms not in values]
            found.append(Series(series["metric"], values, histograms, not_finite))
            self.samples_read += len(points) + sum(map(len, histograms.values()))
        return found

    def _ask(self, route: str, **fields: str) -> Any:
        try:
            reply = self._http.get(f"/api/v1/{route}", params=fields)
        except httpx.HTTPError as error:
            raise Away(
                f"Cannot reach Prometheus at {self.address} ({error or 'timed out'})."
            ) from error
        if reply.status_code >= 500 or reply.status_code == httpx.codes.TOO_MANY_REQUESTS:
            raise Away(f"Prometheus at {self.address} answers HTTP {reply.status_code}.")
        try:
            body = reply.json()
            if body["status"] == "success":
                return body["data"]["result"]
            cause = str(body["error"])
        except (ValueError, KeyError, TypeError):
            needs_token = reply.status_code in (401, 403)
            advice = "Pass --prometheus-token." if needs_token else "Is that Prometheus's address?"
            raise UsageError(f"{self.address} answers HTTP {reply.status_code}. {advice}") from None
        if "too many samples" in cause:
            raise TooMuch(cause)
        raise UsageError(f"Prometheus refuses {fields['query']!r}: {cause}")


def _to_ms(seconds: float) -> int:
    return round(1000 * float(seconds))
