"""Bearer tokens. Only their hashes are kept, in a file that running workers read again."""

import hashlib
import logging
import re
import secrets
import time
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from slicewise import limits
from slicewise.errors import UsageError
from slicewise.files.writing import write_whole
from slicewise.schemas.base import Name, Priority

log = logging.getLogger(__name__)

Role = Literal["operator", "viewer", "domain-manager", "tenant"]

_RECHECK_S = 0.5


class Grant(BaseModel):
    """The rights of one token's holder. For a tenant, the token's `name` is the tenant's name."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    name: Name
    role: Role
    network: Name | None = None
    domain: Name | None = None
    quota_mbps: float | None = Field(None, ge=0, le=limits.LOAD_MBPS)
    rate_per_s: float | None = Field(None, ge=0.001, le=1e9)
    highest_priority: Priority | None = None
    latency_margin: float | None = Field(None, ge=0, le=100)
    sha256: str = Field("", pattern="^([0-9a-f]{64})?$")

    @model_validator(mode="after")
    def _scope_fits_role(self) -> Self:
        if self.role == "tenant":
            if self.network is None or self.domain is not None:
                raise ValueError("a tenant needs a network, and takes no domain")
        elif {self.network is None, self.domain is None} != {self.role != "domain-manager"}:
            raise ValueError(
                "a domain-manager needs a network and a domain; operators and viewers take neither"
            )
        elif {self.quota_mbps, self.rate_per_s, self.highest_priority, self.latency_margin} != {
            None
        }:
            raise ValueError("only a tenant takes a quota, a rate, a priority or a margin")
        return self


class _TokenFile(BaseModel):
    format: Literal[1] = 1
    tokens: list[Grant]


def new_token() -> str:
    return f"sw_{secrets.token_urlsafe(32)}"


def looks_like_a_token(text: str) -> bool:
    return bool(re.fullmatch(r"sw_[\w-]{43}", text))


def digest(token: bytes) -> str:
    """Return the hash under which a token is stored.

    A fast, unsalted hash is enough, because a token's 256 random bits cannot be guessed.
    """
    return hashlib.sha256(token).hexdigest()


def read_grants(path: Path) -> list[Grant]:
    try:
        return _TokenFile.model_validate_json(path.read_bytes()).tokens
    except OSError as error:
        hint = "`slicewise token create` makes one"
        raise UsageError(f"Cannot read the token file {path}: {error.strerror}. {hint}.") from None
    except ValidationError:
        raise UsageError(f"{path} is not a token file from `slicewise token create`.") from None


def write_grants(path: Path, grants: list[Grant]) -> None:
    text = _TokenFile(tokens=grants).model_dump_json(indent=2, exclude_none=True)
    write_whole(path, f"{text}\n".encode(), mode=0o600)


class TokenBook:
    """The grants in a token file, which is read again when it changes."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._grants: dict[str, Grant] = {}
        self._stamp: tuple[int, ...] | None = None
        self._checked_s = float("-inf")

    def find(self, token: bytes, afresh: bool = False) -> Grant | None:
        """Return a token's grant, or None. With `afresh`, check the file for changes first."""
        if afresh or time.monotonic() - self._checked_s > _RECHECK_S:
            self._reload()
        return self._grants.get(digest(token))  # a timing attack could reveal only hashes

    def _reload(self) -> None:
        """Read the file if it has changed. If it is missing or damaged, no token is valid."""
        self._checked_s = time.monotonic()
        try:
            status = self._path.stat()
            stamp: tuple[int, ...] = (status.st_ino, status.st_ctime_ns, status.st_size)
        except OSError:
            stamp = ()
        if stamp != self._stamp:
            try:
                self._grants = {grant.sha256: grant for grant in reversed(read_grants(self._path))}
                self._stamp = stamp
            except UsageError as error:
                self._grants, self._stamp = {}, None
                log.error("%s", error)
