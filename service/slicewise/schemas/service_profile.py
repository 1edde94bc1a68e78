"""The part of a 3GPP ServiceProfile (TS 28.541) that Slicewise applies."""

from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from slicewise import limits
from slicewise.errors import SlicewiseError
from slicewise.schemas.base import Name, examples
from slicewise.schemas.slices import SliceRequest

_KBPS_PER_MBPS = 1000
_MOST_LISTED = 100
_LATENCIES = ("dLLatency", "uLLatency")
_PER_SLICE = ("dLThptPerSlice", "uLThptPerSlice")
_PER_UE = ("dLThptPerUE", "uLThptPerUE")


def _refuse_booleans(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("Input should be a number")
    return value


def _id_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


Amount = Annotated[float, Field(ge=0, le=1e15), BeforeValidator(_refuse_booleans)]
Latency = Annotated[float, Field(gt=0, le=limits.LATENCY_MS), BeforeValidator(_refuse_booleans)]


class _Lenient(BaseModel):
    """Real senders put numbers in strings, and add attributes of their own."""

    model_config = ConfigDict(extra="allow", allow_inf_nan=False)


class Throughput(_Lenient):
    guaThpt: Amount | None = Field(None, description="kbit/s")
    maxThpt: Amount | None = Field(None, description="kbit/s. Used if there is no `guaThpt`.")


class ServiceProfile(_Lenient):
    model_config = examples(
        {"serviceProfileId": "factory", "dLLatency": 20, "dLThptPerSlice": {"guaThpt": 200000}}
    )

    serviceProfileId: Annotated[Name, BeforeValidator(_id_as_text)] | None = None
    dLLatency: Latency | None = Field(None, description="ms")
    uLLatency: Latency | None = Field(None, description="ms")
    latency: Latency | None = Field(None, description="ms, in Release 16")
    dLThptPerSlice: Throughput | None = None
    uLThptPerSlice: Throughput | None = None
    dLThptPerUE: Throughput | None = None
    uLThptPerUE: Throughput | None = None
    maxNumberofUEs: Amount | None = None

    def to_request(self, max_load_mbps: float) -> tuple[SliceRequest, list[str]]:
        """The native request, and the attributes that had no part in it."""
        latencies = self._given(_LATENCIES) or self._given(("latency",))
        if not latencies:
            raise _lacking("The profile has no latency: give dLLatency or uLLatency.", *_LATENCIES)
        loads, ue_count = self._throughputs(_PER_SLICE), 1.0
        applied = {"serviceProfileId", *latencies}
        if not loads:
            if not (loads := self._throughputs(_PER_UE)):
                detail = "The profile has no throughput: give guaThpt in dLThptPerSlice."
                raise _lacking(detail, *_PER_SLICE)
            if self.maxNumberofUEs is None:
                raise _lacking("A throughput for each UE needs maxNumberofUEs.", "maxNumberofUEs")
            ue_count = self.maxNumberofUEs
            applied.add("maxNumberofUEs")
        load_mbps = sum(loads.values()) * ue_count / _KBPS_PER_MBPS
        if load_mbps > max_load_mbps:
            detail = (
                f"The throughput, {load_mbps:.12g} Mbps, is above this network's max_load_mbps."
            )
            raise _lacking(detail, *loads)

        request = SliceRequest(
            id=self.serviceProfileId, load_mbps=load_mbps, latency_ms=min(latencies.values())
        )
        unused = sorted(set(self._attributes()) - applied - loads.keys())
        return request, [name[: limits.NAME_LENGTH] for name in unused[:_MOST_LISTED]]

    def _given(self, names: tuple[str, ...]) -> dict[str, float]:
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def _throughputs(self, names: tuple[str, ...]) -> dict[str, float]:
        found = {}
        for name in names:
            for field in ("guaThpt", "maxThpt"):
                if (kbps := getattr(getattr(self, name), field, None)) is not None:
                    found[f"{name}.{field}"] = kbps
                    break
        return found

    def _attributes(self) -> Iterator[str]:
        for name, value in self.model_dump(exclude_none=True).items():
            if name in _PER_SLICE + _PER_UE:
                yield from (f"{name}.{field}" for field in value)
            else:
                yield name


def _lacking(detail: str, *attributes: str) -> SlicewiseError:
    return SlicewiseError("invalid_request", detail, fields=list(attributes))


class ProfileError(BaseModel):
    """An error in the standard's shape."""

    type: str
    status: str
    title: str
    reason: str
    badAttributes: list[str]
