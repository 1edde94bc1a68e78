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
    """The base class of what a caller sends. Nothing is coerced, and unknown fields are refused."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


class Reply(BaseModel):
    """The base class of what the service sends. Clients ignore fields that later releases add."""


class Problem(Reply):
    """An error reply, in the format of RFC 9457. Some error codes add fields of their own."""

    model_config = ConfigDict(extra="allow")

    type: str = Field(
        "about:blank", description="Always `about:blank`. Use `code` to tell errors apart."
    )
    title: str = Field(description="The name of the HTTP status.")
    status: int = Field(description="The HTTP status code.")
    code: str = Field(
        description="The kind of error, as a stable name for programs to test, such as "
        "`no_capacity`."
    )
    detail: str = Field(
        description="A message for people that says what went wrong and what to do about it."
    )


def examples(*bodies: Any) -> ConfigDict:
    """Return a model configuration that shows these example bodies in the OpenAPI document."""
    return ConfigDict(json_schema_extra={"examples": list(bodies)})


def block_key(domain: str, block: str) -> str:
    return f"{domain}/{block}"


def split_block_key(key: str) -> tuple[str, str]:
    domain, _, block = key.partition("/")
    return domain, block


def place_of(key: str) -> dict[str, Any]:
    """Turn the key `domain/block` into the object by which the API names a block."""
    return dict(zip(("domain", "block"), split_block_key(key), strict=True))
