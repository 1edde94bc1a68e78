"""The messages of CAMARA Network Slice Booking r2.1, and their translation to slice requests."""

import math
import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from slicewise import limits
from slicewise.errors import OutOfRange, SlicewiseError
from slicewise.schemas.base import examples
from slicewise.schemas.networks import Network
from slicewise.schemas.places import Polygon, outline
from slicewise.schemas.slices import SliceRequest
from slicewise.schemas.times import to_instant, to_ms

_BPS_PER_UNIT = {"bps": 1, "kbps": 10**3, "Mbps": 10**6, "Gbps": 10**9, "Tbps": 10**12}
_NS_PER_UNIT = {
    "Days": 86_400 * 10**9,
    "Hours": 3600 * 10**9,
    "Minutes": 60 * 10**9,
    "Seconds": 10**9,
    "Milliseconds": 10**6,
    "Microseconds": 10**3,
    "Nanoseconds": 1,
}
_EARTH_RADIUS_M = 6_335_439  # its least radius of curvature, so that no circle comes out too small
_CIRCLE_SIDES = 32
_CREDENTIAL_TYPES = ("PLAIN", "ACCESSTOKEN", "REFRESHTOKEN")
_is_rfc_3339 = re.compile(r"(?ai)\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)").fullmatch


def _check_time(text: str) -> str:
    if not _is_rfc_3339(text):
        raise ValueError("a time has seconds and a zone, like 2030-01-31T09:00:00Z")
    to_instant(text)
    return text


Time = Annotated[str, AfterValidator(_check_time), Field(json_schema_extra={"format": "date-time"})]


def _optional(description: str, **bounds: Any) -> Any:
    """Declare a field that may be left out but may not be null: a default is never validated."""
    return Field(None, description=description, **bounds)


class _Message(BaseModel):
    """The base class of CAMARA's messages.

    The standard allows further fields, which are dropped.
    """

    model_config = ConfigDict(strict=True, allow_inf_nan=False, frozen=True)


class TimePeriod(_Message):
    startDate: Time = Field(
        description="When the slice starts, as an RFC 3339 time with a zone. It may be at most "
        "five minutes in the past."
    )
    endDate: Time = _optional(
        "When the slice ends, as an RFC 3339 time with a zone. If absent, the slice lasts until it "
        "is deleted."
    )


class Coordinates(_Message):
    latitude: float = Field(ge=-90, le=90, description="The latitude, in degrees north.")
    longitude: float = Field(ge=-180, le=180, description="The longitude, in degrees east.")


class CircleArea(_Message):
    areaType: Literal["CIRCLE"] = Field(description="The kind of area, which is always `CIRCLE`.")
    center: Coordinates = Field(description="The centre of the circle.")
    radius: float = Field(ge=1, description="The radius of the circle, in metres.")

    def to_polygon(self) -> Polygon:
        """Return a polygon that contains the circle.

        Its width in degrees is worked out at the edge nearest the pole, where a degree of longitude
        is shortest.
        """
        x, y = self.center.longitude, self.center.latitude
        height = math.degrees(self.radius / _EARTH_RADIUS_M) / math.cos(math.pi / _CIRCLE_SIDES)
        width = height / math.cos(math.radians(min(abs(y) + height, 90)))
        if abs(y) + height >= 90 or abs(x) + width >= 180:
            raise SlicewiseError("no_route", "The circle reaches a pole, or the 180th meridian.")
        turns = [math.tau * side / _CIRCLE_SIDES for side in range(_CIRCLE_SIDES)]
        return outline([(x + width * math.cos(t), y + height * math.sin(t)) for t in turns])


class PolygonArea(_Message):
    areaType: Literal["POLYGON"] = Field(description="The kind of area, which is always `POLYGON`.")
    boundary: list[Coordinates] = Field(
        min_length=3,
        max_length=15,
        description="The corners of the polygon, in order. Its edges must not cross.",
    )

    @model_validator(mode="after")
    def _is_simple(self) -> Self:
        self.to_polygon()
        return self

    def to_polygon(self) -> Polygon:
        return outline([(corner.longitude, corner.latitude) for corner in self.boundary])


class Rate(_Message):
    value: int = Field(ge=0, le=1024, description="The data rate, in the unit that `unit` names.")
    unit: Literal["bps", "kbps", "Mbps", "Gbps", "Tbps"] = Field(
        description="The unit of the data rate. Each unit is 1,000 times the one before."
    )


class Duration(_Message):
    value: int = Field(
        ge=1, lt=2**31, description="The length of time, in the unit that `unit` names."
    )
    unit: Literal[
        "Days", "Hours", "Minutes", "Seconds", "Milliseconds", "Microseconds", "Nanoseconds"
    ] = Field(description="The unit of time.")


class SliceQosProfile(_Message):
    maxNumOfDevices: int = _optional(
        "The number of devices. The slice reserves the downstream plus the upstream rate for each "
        "device. If absent, there is one device.",
        ge=1,
        le=20,
    )
    downStreamRatePerDevice: Rate = _optional(
        "The downstream data rate to reserve for each device. If absent, `upStreamRatePerDevice` "
        "is required."
    )
    upStreamRatePerDevice: Rate = _optional(
        "The upstream data rate to reserve for each device. If absent, `downStreamRatePerDevice` "
        "is required."
    )
    downStreamDelayBudget: Duration = _optional(
        "The downstream delay budget. The slice's latency target is the lower of the two budgets. "
        "If absent, `upStreamDelayBudget` is required."
    )
    upStreamDelayBudget: Duration = _optional(
        "The upstream delay budget. The slice's latency target is the lower of the two budgets. If "
        "absent, `downStreamDelayBudget` is required."
    )

    @model_validator(mode="after")
    def _is_enough(self) -> Self:
        if not (self.downStreamRatePerDevice or self.upStreamRatePerDevice):
            raise ValueError("give downStreamRatePerDevice or upStreamRatePerDevice")
        if not (self.downStreamDelayBudget or self.upStreamDelayBudget):
            raise ValueError("give downStreamDelayBudget or upStreamDelayBudget")
        return self

    def load_mbps(self) -> float:
        rates = filter(None, (self.downStreamRatePerDevice, self.upStreamRatePerDevice))
        each_bps = sum(rate.value * _BPS_PER_UNIT[rate.unit] for rate in rates)
        return (self.maxNumOfDevices or 1) * each_bps / _BPS_PER_UNIT["Mbps"]

    def latency_ms(self) -> float:
        budgets = filter(None, (self.downStreamDelayBudget, self.upStreamDelayBudget))
        lowest_ns = min(budget.value * _NS_PER_UNIT[budget.unit] for budget in budgets)
        return min(lowest_ns / _NS_PER_UNIT["Milliseconds"], limits.LATENCY_MS)


class SliceAttributes(_Message):
    """A CAMARA request to book a slice."""

    model_config = examples(
        {
            "serviceTime": {"startDate": "2030-01-31T09:00:00Z", "endDate": "2030-01-31T11:00:00Z"},
            "serviceArea": {
                "areaType": "CIRCLE",
                "center": {"latitude": 48.2, "longitude": 16.37},
                "radius": 500,
            },
            "sliceQosProfile": {
                "maxNumOfDevices": 4,
                "downStreamRatePerDevice": {"value": 10, "unit": "Mbps"},
                "downStreamDelayBudget": {"value": 40, "unit": "Milliseconds"},
            },
        }
    )

    serviceTime: TimePeriod = Field(description="The period for which the slice is reserved.")
    serviceArea: CircleArea | PolygonArea = Field(
        discriminator="areaType",
        description="The area that the slice must serve: a circle or a polygon.",
    )
    sliceQosProfile: SliceQosProfile = Field(
        description="The data rates and the delay budgets that the slice must provide."
    )

    @model_validator(mode="before")
    @classmethod
    def _wants_no_notifications(cls, given: Any) -> Any:
        """Refuse a `sink`, and a `sinkCredential` of no valid type.

        Neither is a field of the model, so a credential can never be stored or shown.
        """
        match given:
            case {"sink": _}:
                raise ValueError("notifications are not offered, so leave `sink` out")
            case {"sinkCredential": {"credentialType": kind}} if kind in _CREDENTIAL_TYPES:
                pass
            case {"sinkCredential": _}:
                raise ValueError("sinkCredential has no valid credentialType. It can be left out")
        return given

    def period_ms(self) -> tuple[int, int | None]:
        start, end = self.serviceTime.startDate, self.serviceTime.endDate
        return to_ms(to_instant(start)), to_ms(to_instant(end)) if end else None

    def to_request(self, network: Network, slice_id: str) -> SliceRequest:
        (start_ms, end_ms), profile = self.period_ms(), self.sliceQosProfile
        ttl_s = None if end_ms is None else (end_ms - start_ms) / 1000
        if ttl_s is not None and not 0 < ttl_s <= limits.TTL_S:
            detail = f"endDate must be after startDate, by at most {limits.TTL_S:,.0f} seconds."
            raise OutOfRange("invalid_request", detail)
        if profile.load_mbps() > network.max_load_mbps:
            detail = f"A slice carries at most {network.max_load_mbps:.12g} Mbps here."
            raise SlicewiseError("no_capacity", detail)
        return SliceRequest(
            id=slice_id,
            load_mbps=profile.load_mbps(),
            latency_ms=profile.latency_ms(),
            starts_at=to_instant(self.serviceTime.startDate),
            ttl_s=ttl_s,
            area=self.serviceArea.to_polygon(),
            **network.camara.model_dump(),
        )


class SliceInfo(SliceAttributes):
    """A slice that was booked through CAMARA."""

    model_config = ConfigDict(json_schema_extra=None)

    sliceId: str = Field(
        description="The slice's id, a UUID. It also works in Slicewise's own routes, such as "
        "`GET /v1/networks/{network}/slices/{id}`."
    )


class ErrorInfo(BaseModel):
    """An error reply of the CAMARA routes, in CAMARA's format."""

    status: int = Field(description="The HTTP status code.")
    code: str = Field(
        description="The kind of error, as CAMARA names it, such as `INVALID_ARGUMENT`."
    )
    message: str = Field(description="A fixed sentence that describes the error's `code`.")
    detail: str = Field(
        description="A message for people that says what went wrong and what to do about it."
    )
