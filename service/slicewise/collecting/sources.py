"""The schema of a `--map` file, and the sources that are read when no map is given.

A map says which Prometheus series hold latency and load.
"""

import re
from functools import cached_property
from string import Template
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from slicewise.files.columns import LATENCY_UNITS, LOAD_UNITS, unit_factor
from slicewise.schemas.base import Input

_PLAIN = re.compile(r"(?P<name>[a-zA-Z_:][\w:]*)\s*(\{(?P<labels>.*)\})?", re.S)
_QUOTED = re.compile(r'\{\s*(__name__\s*=\s*)?"(?P<name>[^"\\]+)"\s*(,(?P<labels>.*))?\}', re.S)
_COMPLEMENT = re.compile(r"1\s*-\s*")
_PLACED = 'domain!="",block!=""'


def _parts_of(selector: str) -> tuple[str, str]:
    """Return a selector's metric and its other matchers. The name may be quoted: `{"a.b"}`."""
    if not (found := _PLAIN.fullmatch(selector.strip()) or _QUOTED.fullmatch(selector.strip())):
        raise ValueError(f"{selector!r} must be a metric's name, with any labels in braces")
    return found["name"], found["labels"] or ""


def portable(selector: str, ending: str = "") -> str:
    """Rewrite a selector so that every kind of server reads it, adding `ending` to its metric."""
    name, labels = _parts_of(selector)
    if _PLAIN.fullmatch(name):
        return f"{name}{ending}{{{labels}}}" if labels else name + ending
    return f'{{__name__="{name}{ending}",{labels}}}'


class Source(Input):
    """One entry of a map: the series of one kind of probe, and the blocks that they belong to."""

    latency: str | None = None
    success: str | None = None
    loss: str | None = None
    repeats: Literal["count", "skip"] = "count"
    histogram: str | None = None
    sent: str | None = None
    send_errors: str | None = None
    unit: str | None = None
    domain: str = "$domain"
    block: str = "$block"
    load: str | None = None
    load_unit: str | None = None
    load_on: list[str] = Field(["domain", "block"])

    @model_validator(mode="before")
    @classmethod
    def _complement_is_a_loss(cls, given: Any) -> Any:
        """Read `success: 1 - X` as `loss: X`."""
        success = given.get("success") if isinstance(given, dict) else None
        if not isinstance(success, str) or given.get("loss") is not None:
            return given
        if found := _COMPLEMENT.match(success.strip()):
            return given | {"loss": success.strip()[found.end() :], "success": None}
        return given

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        """Raise ValueError if a key is missing, conflicts with another, or has a bad value."""
        if (self.latency is None) == (self.histogram is None):
            raise ValueError("give either `latency` or `histogram`")
        if (self.outcome and self.histogram) or (self.sent and self.latency):
            raise ValueError("`success` and `loss` go with `latency`, and `sent` with `histogram`")
        if self.success and self.loss:
            raise ValueError("give `success` or `loss`, and not both")
        if self.send_errors and not self.sent:
            raise ValueError("`send_errors` needs `sent`")
        for selector in filter(None, (self.outcome, self.sent, self.send_errors)):
            _parts_of(selector)
        if unit_factor(self.unit or self.name, LATENCY_UNITS) is None:
            raise ValueError(f"give the `unit` of {self.name}: ns, us, ms or s")
        if self.load and unit_factor(self.load_unit or "", LOAD_UNITS) is None:
            raise ValueError("give the `load_unit`: bps, kbps, Mbps or Gbps")
        if not (Template(self.domain).is_valid() and Template(self.block).is_valid()):
            raise ValueError(
                "in `domain` and `block`, write $label for a label, and $$ for a dollar"
            )
        return self

    @property
    def outcome(self) -> str | None:
        """The selector of the series that says whether each probe succeeded or was lost.

        It is whichever of `success` and `loss` was given, or None if neither was.
        """
        return self.success or self.loss

    @cached_property
    def name(self) -> str:
        """The name of the source's metric, without the `_bucket` of a classic histogram."""
        return _parts_of(self.latency or self.histogram or "")[0].removesuffix("_bucket")

    def selector(self, ending: str = "") -> str:
        """Return the selector of the source's histogram, with `ending` added to the metric's name.

        With no ending, it selects the native histogram. With `_bucket`, it selects the classic one.
        """
        given = self.histogram or ""
        return portable(given.replace(f"{self.name}_bucket", self.name, 1), ending)

    @property
    def ms_per_unit(self) -> float:
        return unit_factor(self.unit or self.name, LATENCY_UNITS) or 1

    @property
    def mbps_per_unit(self) -> float:
        return unit_factor(self.load_unit or "", LOAD_UNITS) or 1

    def place_of(self, labels: dict[str, str]) -> tuple[str, str] | None:
        """Return a series' domain and block, or None if it lacks a label that they need."""
        try:
            return Template(self.domain).substitute(labels), Template(self.block).substitute(labels)
        except KeyError:
            return None


class SourceMap(Input):
    series: list[Source] = Field(min_length=1)


ICMP = Source(
    latency=f'probe_icmp_duration_seconds{{phase="rtt",{_PLACED}}}',
    success=f"probe_success{{{_PLACED}}}",
)
OTHER_PROBES = Source(latency=f"probe_duration_seconds{{{_PLACED}}}", success=ICMP.success)
SMOKEPING = Source(
    histogram=f"smokeping_response_duration_seconds{{{_PLACED}}}",
    sent=f"smokeping_requests_total{{{_PLACED}}}",
    send_errors=f"smokeping_send_errors_total{{{_PLACED}}}",
)
USUAL_SOURCES = (ICMP, OTHER_PROBES, SMOKEPING)
"""The sources that are read without a map. A probe that two match belongs to the first."""
