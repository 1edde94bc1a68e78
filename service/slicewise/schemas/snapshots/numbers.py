"""The kinds of number that the parts of a snapshot share."""

from typing import Annotated, Literal

from pydantic import Field

Count = Annotated[int, Field(ge=0, lt=2**48)]
Reading = Annotated[float, Field(ge=0)] | Literal["lost"]
TimeMs = Annotated[int, Field(ge=0, lt=10**14, description="A time, in milliseconds since 1970.")]
