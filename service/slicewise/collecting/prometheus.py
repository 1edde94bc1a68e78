"""A client for Prometheus's query API, which VictoriaMetrics, Thanos and Mimir also serve."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import httpx

from slicewise.client import connect
from slicewise.errors import UsageError

_TIMEOUT_S = 120
# Thanos and VictoriaMetrics must fail rather than answer from some of their nodes. The others
# ignore these.
_WHOLE_ANSWERS = {"partial_response": "false", "deny_partial_response": "1", "nocache": "1"}
# How Prometheus, VictoriaMetrics, Thanos, Cortex and Mimir say that a query reads too much.
_TOO_MUCH = re.compile(
    r"too many samples|maxSamplesPer|exceeded (samples|chunks) limit"
    r"|max-(chunk|estimated-chunk|samples)"
    r"|(max|maximum) number of chunks|chunks size limit|query time range exceeds",
    re.I,
)


class PrometheusAway(Exception):
    """Prometheus cannot answer now, and may later."""


class QueryTooLarge(Exception):
    """Prometheus refused a query for reading too much. A shorter stretch of time may succeed."""


class Series(NamedTuple):
    """One time series of a query's result."""

    labels: dict[str, str]
    values: dict[int, float]
    """The finite values, by time in milliseconds."""
    histograms: dict[int, dict[float, float]]
    """The native histograms, by time. Each has the count so far in each bucket, by upper edge."""
    not_finite_at_ms: list[int]


class Prometheus:
    def __init__(self, url: str, token: str | None, headers: Mapping[str, str] = {}) -> None:
        self._http = connect(url, token, _TIMEOUT_S)
        self._http.headers.update(headers)
        self.address = str(self._http.base_url.copy_with(userinfo=b"")).rstrip("/")
        self.samples_read = 0

    def now_ms(self) -> int:
        """Return the time by Prometheus's own clock, which stamps the samples."""
        found = self._ask("query", query="time()")
        is_vector = isinstance(found[0], dict)  # as VictoriaMetrics gives it
        return _to_ms(found[0]["value"][0] if is_vector else found[0])

    def raw(self, selector: str, after_ms: int, until_ms: int) -> list[Series]:
        """Return a selector's samples in a stretch of time, as they were scraped.

        Versions of Prometheus differ on whether a range includes its start, so the range begins a
        millisecond early.
        """
        query = f"{selector}[{until_ms - after_ms + 1}ms]"
        return self._series(self._ask("query", query=query, time=f"{until_ms / 1000:.3f}"))

    def evaluated(self, query: str, start_ms: int, end_ms: int, step_ms: int) -> list[Series]:
        """Return a PromQL query's value at each step from the start to the end."""
        start, end, step = (f"{ms / 1000:.3f}" for ms in (start_ms, end_ms, step_ms))
        return self._series(self._ask("query_range", query=query, start=start, end=end, step=step))

    def _series(self, result: list[dict[str, Any]]) -> list[Series]:
        found = []
        for series in result:
            points = [(_to_ms(time), float(text)) for time, text in series.get("values", ())]
            values = {time_ms: value for time_ms, value in points if math.isfinite(value)}
            histograms = {
                _to_ms(time): _buckets_of(native.get("buckets", ()))
                for time, native in series.get("histograms", ())
            }
            not_finite = [time_ms for time_ms, _ in points if time_ms not in values]
            found.append(Series(series["metric"], values, histograms, not_finite))
            self.samples_read += len(points) + sum(map(len, histograms.values()))
        return found

    def _ask(self, route: str, **fields: str) -> Any:
        try:
            reply = self._http.get(f"/api/v1/{route}", params=fields | _WHOLE_ANSWERS)
        except httpx.HTTPError as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                detail = f"Cannot trust {self.address} ({error}). For a private CA, pass --ca-file."
                raise UsageError(detail) from error
            raise PrometheusAway(f"Cannot reach Prometheus at {self.address} ({error}).") from error
        if reply.is_error and (found := _TOO_MUCH.search(reply.text)):
            raise QueryTooLarge(found[0])
        if reply.status_code >= 500 or reply.status_code == httpx.codes.TOO_MANY_REQUESTS:
            raise PrometheusAway(f"Prometheus at {self.address} answers HTTP {reply.status_code}.")
        try:
            body = reply.json()
            if body["status"] == "success":
                self._refuse_a_part(body)
                return body["data"]["result"]
            cause = str(body["error"])
        except (ValueError, KeyError, TypeError):
            advice = "Is that Prometheus's address?"
            if reply.status_code in (401, 403):
                advice = "Pass --prometheus-token, or the --header that it wants."
            raise UsageError(f"{self.address} answers HTTP {reply.status_code}. {advice}") from None
        raise UsageError(f"Prometheus refuses {fields['query']!r}: {cause}")

    def _refuse_a_part(self, body: dict[str, Any]) -> None:
        """Raise `PrometheusAway` if an answer may lack samples.

        The missing samples could not be sent later, since the orchestrator drops a report that is
        older than its probe's newest.
        """
        # A warning that begins with PromQL is advice on the query, and says nothing of the data.
        warnings = [w for w in map(str, body.get("warnings") or ()) if not w.startswith("PromQL")]
        if warnings or body.get("isPartial"):
            cause = f" ({'; '.join(warnings):.500})" if warnings else ""
            raise PrometheusAway(
                f"Prometheus at {self.address} has only part of the samples{cause}."
            )


def _buckets_of(native: list[list[Any]]) -> dict[float, float]:
    """Return the counts of a native histogram's buckets, keyed by each bucket's upper edge.

    A lower edge that is not also an upper edge gets the count 0, so that the bucket's width is
    known.
    """
    lower_edges = {float(lower): 0.0 for _, lower, _, _ in native}
    return lower_edges | {float(upper): float(count) for _, _, upper, count in native}


def _to_ms(seconds: float) -> int:
    return round(1000 * float(seconds))
