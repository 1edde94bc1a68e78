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
    """Add up the UEs on 3GPP access and on other access, which Release 19 counts apart."""
    if not isinstance(value, dict):
        return value
    counts = [
        amount_or_none(value[name]) for name in ("3GPPNoOfUEs", "non3GPPNoOfUEs") if name in value
    ]
    if not counts or None in counts:
        raise ValueError("give a number, or an object with a number as 3GPPNoOfUEs")
    return sum(filter(None, counts))


Amount = Annotated[float, Field(ge=0, le=1e15), BeforeValidator(_refuse_booleans)]
Latency = Annotated[float, Field(gt=0, le=limits.LATENCY_MS), BeforeValidator(_refuse_booleans)]


KBPS_PER_MBPS = 1000
_amount = TypeAdapter[float](Amount, config=ConfigDict(allow_inf_nan=False)).validate_python


def amount_or_none(value: Any) -> float | None:
    """Return the value as a number, or None if it is not a valid `Amount`."""
    try:
        return _amount(value)
    except ValidationError:
        return None


class _Lenient(BaseModel):
    """A model that accepts numbers in strings and unknown attributes, as real senders use both."""

    model_config = ConfigDict(extra="allow", allow_inf_nan=False)


class Throughput(_Lenient):
    """A 3GPP throughput. A plain number of Mbps, as ONAP sends, is accepted in its place."""

    guaThpt: Amount | None = Field(
        None, description="The guaranteed throughput, in kbit/s. If absent or 0, `maxThpt` is used."
    )
    maxThpt: Amount | None = Field(
        None,
        description="The maximum throughput, in kbit/s. It is used only if `guaThpt` is absent or "
        "0.",
    )


def _plain_as_throughput(value: Any) -> Any:
    if value is None or isinstance(value, dict):
        return value
    if (mbps := amount_or_none(value)) is None:
        raise ValueError("Input should be an object with guaThpt, or a number of Mbps")
    return {"guaThpt": KBPS_PER_MBPS * mbps}


Rate = Annotated[
    Throughput | None,
    BeforeValidator(_plain_as_throughput, json_schema_input_type=Throughput | Amount | None),
]


class ServiceProfile(_Lenient):
    """A 3GPP ServiceProfile (TS 28.541).

    Each attribute is optional, but a slice needs a profile with a latency and a throughput.
    """

    model_config = examples(
        {"serviceProfileId": "factory", "dLLatency": 20, "dLThptPerSlice": {"guaThpt": 200000}}
    )

    serviceProfileId: Annotated[Name, BeforeValidator(_id_as_text)] | None = Field(
        None,
        description="The id to give the slice, which makes the request safe to repeat. If absent, "
        "Slicewise generates an id.",
    )
    dLLatency: Latency | None = Field(
        None,
        description="The downlink latency, in milliseconds. The slice's target is the lower of "
        "this and `uLLatency`. If both are absent, `latency` is required.",
    )
    uLLatency: Latency | None = Field(
        None,
        description="The uplink latency, in milliseconds. The slice's target is the lower of this "
        "and `dLLatency`. If both are absent, `latency` is required.",
    )
    latency: Latency | None = Field(
        None,
        description="The latency target as Release 16 names it, in milliseconds. It is used only "
        "if `dLLatency` and `uLLatency` are absent.",
    )
    dLThptPerSlice: Rate = Field(
        None,
        description="The downlink throughput of the whole slice. The slice reserves the downlink "
        "plus the uplink. If absent or 0, `dLThptPerUE` is used.",
    )
    uLThptPerSlice: Rate = Field(
        None,
        description="The uplink throughput of the whole slice. The slice reserves the downlink "
        "plus the uplink. If absent or 0, `uLThptPerUE` is used.",
    )
    dLThptPerUE: Rate = Field(
        None,
        description="The downlink throughput of each UE, which is multiplied by `maxNumberofUEs`. "
        "It is used only if `dLThptPerSlice` is absent or 0.",
    )
    uLThptPerUE: Rate = Field(
        None,
        description="The uplink throughput of each UE, which is multiplied by `maxNumberofUEs`. "
        "It is used only if `uLThptPerSlice` is absent or 0.",
    )
    maxNumberofUEs: Annotated[Amount | None, BeforeValidator(_count_of_ues)] = Field(
        None,
        description="The number of UEs, by which the throughputs per UE are multiplied. Release "
        "19's object with `3GPPNoOfUEs` and `non3GPPNoOfUEs` is accepted too. If absent, "
        "throughputs per UE are not used.",
    )
    expDataRateDL: Any = Field(
        None,
        description="The slice's downlink throughput in Mbps, as ONAP names it. It is used only "
        "if no other attribute gives a downlink throughput above 0.",
    )
    expDataRateUL: Any = Field(
        None,
        description="The slice's uplink throughput in Mbps, as ONAP names it. It is used only if "
        "no other attribute gives an uplink throughput above 0.",
    )
    reliability: Any = Field(
        None,
        description="The percentage of latency samples that must meet the target, such as 99.9. "
        "It applies only if the network sets `service_profiles.apply_reliability`. If no "
        "reliability above 0 is given, nothing is promised.",
    )
    dLReliability: Any = Field(
        None,
        description="The downlink reliability of Release 18, as a percentage. It is treated like "
        "`reliability`, and the highest reliability that is given applies.",
    )
    uLReliability: Any = Field(
        None,
        description="The uplink reliability of Release 18, as a percentage. It is treated like "
        "`reliability`, and the highest reliability that is given applies.",
    )
    coverageArea: Any = Field(
        None,
        description="The place that the slice must serve, as a list. An item is a value of the "
        "blocks' `site` label (at most one), or an area with a `geoPolygon` or a "
        "`convexGeoPolygon`. If absent, no block is ruled out by its place.",
    )


class ProfileError(BaseModel):
    """An error reply of the 3GPP routes, in the standard's format."""

    type: str = Field(
        description="The kind of error, as 3GPP names it, such as `VALIDATION_ERROR`."
    )
    status: str = Field(description="The HTTP status code, as text.")
    title: str = Field(
        description="A message for people that says what went wrong and what to do about it."
    )
    reason: str = Field(
        description="The cause, as a name for programs: `NEW_ATTRIBUTE_VALUE_INVALID`, or "
        "Slicewise's own error code in capitals, such as `NO_CAPACITY`."
    )
    badAttributes: list[str] = Field(
        description="The attributes of the profile that caused the error. Empty if none is to "
        "blame."
    )
