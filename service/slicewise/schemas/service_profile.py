"""The part of a 3GPP ServiceProfile (TS 28.541) that Slicewise applies."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, TypeAdapter, ValidationError

from slicewise import limits
from slicewise.schemas.base import Name, examples


def _refuse_booleans(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("Input should be a number")
    return value


def _id_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _count_of_ues(value: Any) -> Any:
    """Release 19 counts the UEs on 3GPP access and on other access apart. Add them up."""
    if not isinstance(value, dict):
        return value
    counts = [amount_in(value[name]) for name in ("3GPPNoOfUEs", "non3GPPNoOfUEs") if name in value]
    if not counts or None in counts:
        raise ValueError("give a number, or an object with a number as 3GPPNoOfUEs")
    return sum(filter(None, counts))


Amount = Annotated[float, Field(ge=0, le=1e15), BeforeValidator(_refuse_booleans)]
Latency = Annotated[float, Field(gt=0, le=limits.LATENCY_MS), BeforeValidator(_refuse_booleans)]


KBPS_PER_MBPS = 1000
_amount = TypeAdapter[float](Amount, config=ConfigDict(allow_inf_nan=False)).validate_python


def amount_in(value: Any) -> float | None:
    try:
        return _amount(value)
    except ValidationError:
        return None


class _Lenient(BaseModel):
    """Real senders put numbers in strings, and add attributes of their own."""

    model_config = ConfigDict(extra="allow", allow_inf_nan=False)


class Throughput(_Lenient):
    """Or a plain number of Mbps, as ONAP sends it."""

    guaThpt: Amount | None = Field(None, description="kbit/s")
    maxThpt: Amount | None = Field(None, description="kbit/s. Used if `guaThpt` is absent or 0.")


def _plain_as_throughput(value: Any) -> Any:
    if value is None or isinstance(value, dict):
        return value
    if (mbps := amount_in(value)) is None:
        raise ValueError("Input should be an object with guaThpt, or a number of Mbps")
    return {"guaThpt": KBPS_PER_MBPS * mbps}


Rate = Annotated[
    Throughput | None,
    BeforeValidator(_plain_as_throughput, json_schema_input_type=Throughput | Amount | None),
]


class ServiceProfile(_Lenient):
    """An attribute of any type is read only where it is applied, so it may hold anything else."""

    model_config = examples(
        {"serviceProfileId": "factory", "dLLatency": 20, "dLThptPerSlice": {"guaThpt": 200000}}
    )

    serviceProfileId: Annotated[Name, BeforeValidator(_id_as_text)] | None = Field(
        None, description="The slice's id. It makes the request safe to repeat."
    )
    dLLatency: Latency | None = Field(None, description="ms")
    uLLatency: Latency | None = Field(None, description="ms")
    latency: Latency | None = Field(None, description="ms, in Release 16")
    dLThptPerSlice: Rate = Field(None, description="The downlink's load.")
    uLThptPerSlice: Rate = Field(None, description="The uplink's load.")
    dLThptPerUE: Rate = Field(None, description="If the downlink has no load for the slice.")
    uLThptPerUE: Rate = Field(None, description="If the uplink has no load for the slice.")
    maxNumberofUEs: Annotated[Amount | None, BeforeValidator(_count_of_ues)] = Field(
        None, description="It multiplies a load for each UE."
    )
    expDataRateDL: Any = Field(None, description="ONAP's Mbps for the slice, failing those.")
    expDataRateUL: Any = Field(None, description="ONAP's Mbps for the slice, failing those.")
    reliability: Any = Field(None, description="A percentage, if the network applies it.")
    dLReliability: Any = Field(None, description="The same, in Release 18. The highest counts.")
    uLReliability: Any = Field(None, description="The same, in Release 18. The highest counts.")
    coverageArea: Any = Field(
        None, description="A list: the name of a `site`, or areas with a `convexGeoPolygon`."
    )


class ProfileError(BaseModel):
    """An error in the standard's shape."""

    type: str = Field(description="The standard's kind of error.")
    status: str = Field(description="The HTTP status.")
    title: str = Field(description="The cause and the way out.")
    reason: str = Field(description="For programs.")
    badAttributes: list[str] = Field(description="Those that caused it.")
