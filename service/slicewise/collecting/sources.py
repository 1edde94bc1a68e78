"""Which series hold latency and load, as a map file says it."""

import re
from string import Template
from typing import Self

from pydantic import Field, model_validator

from slicewise.files.columns import LATENCY_UNITS, LOAD_UNITS, unit_factor
from slicewise.schemas.base import Input

_SELECTOR = r"^[a-zA-Z_:][\w:]*\s*(\{.*\})?$"
_PLACED = 'domain!="",block!=""'


class Source(Input):
    latency: str | None = None
    success: str | None = None
    histogram: str | None = None
    sent: str | None = None
    unit: str | None = None
    domain: str = "$domain"
    block: str = "$block"
    load: str | None = None
    load_unit: str | None = None
    load_on: list[str] = Field(["domain", "block"])

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.latency is None) == (self.histogram is None):
            raise ValueError("give either `latency` or `histogram`")
        if (self.success and self.histogram) or (self.sent and self.latency):
            raise ValueError("`success` goes with `latency`, and `sent` with `histogram`")
        for selector in filter(None, (self.latency, self.success, self.histogram, self.sent)):
            if not re.match(_SELECTOR, selector, re.S):
                raise ValueError(f"{selector!r} must be a metric's name, with any labels in braces")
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
    def name(self) -> str:
        """Of its metric, without the ending that a histogram's buckets have."""
        return (
            (self.latency or self.histogram or "").partition("{")[0].strip().removesuffix("_bucket")
        )

    def selector(self, ending: str = "") -> str:
        return (
            self.name + ending + "".join((self.latency or self.histogram or "").partition("{")[1:])
        )

    @property
    def ms_per_unit(self) -> float:
        return unit_factor(self.unit or self.name, LATENCY_UNITS) or 1

    @property
    def mbps_per_unit(self) -> float:
        return unit_factor(self.load_unit or "", LOAD_UNITS) or 1

    def place_of(self, labels: dict[str, str]) -> tuple[str, str] | None:
        """None if the series lacks a label that it takes."""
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
)
USUAL_SOURCES = (ICMP, OTHER_PROBES, SMOKEPING)
"""A probe that two sources match belongs to the first."""
