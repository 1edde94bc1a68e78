"""Field types and base classes of the wire format."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from slicewise import limits

# Names stand in URL paths, so they hold no slash and are not just dots.
NAME_PATTERN = r"^\.*[^/.\x00-\x1f\x7f-\x9f][^/\x00-\x1f\x7f-\x9f]*$"

Name = Annotated[str, Field(min_length=1, max_length=limits.NAME_LENGTH, pattern=NAME_PATTERN)]
LoadMbps = Annotated[float, Field(ge=0, le=limits.LOAD_MBPS)]
TargetMs = Annotated[float, Field(gt=0, le=limits.LATENCY_MS)]
Priority = Annotated[int, Field(ge=limits.HIGHEST_PRIORITY, le=limits.LOWEST_PRIORITY)]
Share = Annotated[float, Field(gt=0, lt=1)]


class Input(BaseModel):
    """Something a caller sends. Nothing is coerced, and unknown fields are refused."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


class Reply(BaseModel):
    """Something the service sends. Clients ignore the fields that later releases add."""


class Problem(Reply):
    """An RFC 9457 error. Some codes add fields of their own."""

    model_config = ConfigDict(extra="allow")

    type: str = Field("about:blank", description="Always `about:blank`: go by `code`.")
    title: str = Field(description="The name of the HTTP status.")
    status: int = Field(description="The HTTP status.")
    code: str = Field(description="Stable, for programs.")
    detail: str = Field(description="The cause and the way out, for people.")


def examples(*bodies: Any) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": list(bodies)})


def block_key(domain: str, block: str) -> str:
    return f"{domain}/{block}"


def split_block_key(key: str) -> tuple[str, str]:
    domain, _, block = key.partition("/")
    return domain, block


def place_of(key: str) -> dict[str, Any]:
    """Return a block's key as the API shows it."""
    return dict(zip(("domain", "block"), split_block_key(key), strict=True))
