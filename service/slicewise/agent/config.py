"""The agent's configuration file. docs/reference/agent.md lists its keys."""

import os
from ipaddress import IPv4Address, IPv6Address, ip_address
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from slicewise.schemas.base import Input, Name

MOST_UPLINKS = 15  # an uplink's number is four bits of a packet's mark


def _address(text: object) -> IPv4Address | IPv6Address:
    try:
        if "%" not in str(text):  # Python takes any text at all as an IPv6 zone
            return ip_address(str(text))
    except ValueError:
        pass
    raise ValueError("write an IPv4 or IPv6 address, with no prefix length and no zone")


def _interface(text: object) -> object:
    """Check an interface's name, allowing no character that is special to nft, tc or ip."""
    if not (0 < len(name := str(text)) < 16 and all(map(_is_safe, name))):
        raise ValueError("an interface's name has up to 15 letters, digits, `_`, `-` and `.`")
    return text


def _is_safe(character: str) -> bool:
    return character.isascii() and (character.isalnum() or character in "_-.")


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _default_state_dir() -> Path:
    if given_by_systemd := os.environ.get("STATE_DIRECTORY"):
        return Path(given_by_systemd)
    if os.geteuid() == 0 and "XDG_STATE_HOME" not in os.environ:
        return Path("/var/lib/slicewise")  # the systemd unit's folder, so that --clean finds it
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "slicewise"


Address = Annotated[IPv4Address | IPv6Address, BeforeValidator(_address)]


class Uplink(Input):
    """The settings of one block of the `linux` driver. `probe` is the address to ping."""

    interface: Annotated[str, BeforeValidator(_interface)]
    probe: Address
    gateway: Annotated[list[Address], BeforeValidator(_as_list)] = Field([])
    rate_mbps: float | None = Field(None, ge=0.1, le=100_000)

    @model_validator(mode="after")
    def _refuse_two_gateways_of_one_version(self) -> Self:
        if len({address.version for address in self.gateway}) < len(self.gateway):
            raise ValueError("give at most one IPv4 gateway and one IPv6 gateway")
        return self


class Config(Input):
    """The whole configuration: the driver, and the settings of either `exec` or `linux`."""

    driver: Literal["linux", "exec"]
    state_dir: Path = Field(default_factory=_default_state_dir)

    command: Annotated[list[str], BeforeValidator(_as_list)] = Field([])
    timeout_s: float = Field(30, gt=0, le=3600)

    blocks: dict[Name, Uplink] = Field({}, max_length=MOST_UPLINKS)
    probe_interval_s: float = Field(0.1, ge=0.01, le=60)
    down_after_s: float = Field(0.25, ge=0.05, le=600)
    lost_after_s: float = Field(3, ge=0.5, le=60)
    slice_probes_per_s: float = Field(40, ge=0, le=1000)

    @model_validator(mode="after")
    def _check_driver_keys(self) -> Self:
        """Raise ValueError if a key belongs to the other driver, or a required key is missing.

        Two blocks that share an interface are refused too.
        """
        exec_keys, given = {"command", "timeout_s"}, self.model_fields_set - {"driver", "state_dir"}
        if unused := given - exec_keys if self.driver == "exec" else given & exec_keys:
            raise ValueError(f"the {self.driver} driver does not use `{min(unused)}`")
        if self.driver == "exec" and not self.command:
            raise ValueError("the exec driver needs a `command`: a program and its arguments")
        if self.driver == "linux" and not self.blocks:
            raise ValueError("the linux driver needs `blocks`, each with an interface and a probe")
        if len({uplink.interface for uplink in self.blocks.values()}) < len(self.blocks):
            raise ValueError("each block needs an interface of its own")
        return self
