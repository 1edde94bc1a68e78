"""Traffic selectors, which say what packets belong to a slice."""

import ipaddress
import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from slicewise.errors import suggest
from slicewise.schemas.base import Input

Prefix = ipaddress.IPv4Network | ipaddress.IPv6Network

PROTOCOLS = {
    "icmp": 1,
    "tcp": 6,
    "udp": 17,
    "gre": 47,
    "esp": 50,
    "ah": 51,
    "icmpv6": 58,
    "sctp": 132,
}
PROTOCOLS_WITH_PORTS = (PROTOCOLS["tcp"], PROTOCOLS["udp"], PROTOCOLS["sctp"])
LAST_PORT = 65535


def prefix_of(text: str) -> Prefix:
    """Parse a prefix or a single address. Raise ValueError with the cause if it is neither."""
    try:
        if "%" in text:  # Python takes any text at all as an IPv6 zone
            raise ValueError
        interface = ipaddress.ip_interface(text)
    except ValueError:
        raise ValueError("write an address or a prefix, such as 192.0.2.0/24") from None
    if interface.ip != interface.network.network_address:
        raise ValueError(f"it has host bits set: write {interface.network} or {interface.ip}")
    return interface.network


def ports_of(ports: int | str | list[int]) -> tuple[int, int]:
    """Return the first and the last port of a number, of `"5000-5010"` or of `[5000, 5010]`."""
    if isinstance(ports, str):
        is_well_formed = re.fullmatch(r"[0-9]{1,5}(-[0-9]{1,5})?", ports)
        ends = [int(end) for end in ports.split("-")] if is_well_formed else []
    else:
        ends = [ports] if isinstance(ports, int) else ports
    if not (ends and 0 <= ends[0] <= ends[-1] <= LAST_PORT):
        raise ValueError(f'write a port from 0 to {LAST_PORT}, or a rising range like "5000-5010"')
    return ends[0], ends[-1]


def protocol_number(protocol: int | str) -> int:
    """Return the IP protocol number for a name or a number."""
    if isinstance(protocol, str) and protocol.lower() not in PROTOCOLS:
        raise ValueError(f"give a number, or a known name. {suggest(protocol, PROTOCOLS)}")
    number = PROTOCOLS[protocol.lower()] if isinstance(protocol, str) else protocol
    if not 0 <= number <= 255:
        raise ValueError("a protocol's number is from 0 to 255")
    return number


def _kept_if_it_parses(parse: Any) -> AfterValidator:
    def check(value: object) -> object:
        parse(value)
        return value

    return AfterValidator(check)


def _optional(description: str, **limits: Any) -> Any:
    """Declare an optional field that replies leave out when it is absent, as the request did."""
    return Field(None, description=description, exclude_if=lambda value: value is None, **limits)


_Word = Annotated[str, Field(max_length=64)]
_Pair = Annotated[list[int], Field(min_length=2, max_length=2)]
_PrefixText = Annotated[_Word, _kept_if_it_parses(prefix_of)]
_Ports = Annotated[int | _Word | _Pair, _kept_if_it_parses(ports_of)]
_Protocol = Annotated[int | _Word, _kept_if_it_parses(protocol_number)]


class Selector(Input):
    """A traffic selector. A packet matches if it fits every field that is given."""

    src: _PrefixText | None = _optional(
        "The packet's source: an IPv4 or IPv6 prefix, or one address. If absent, any source "
        "matches."
    )
    dst: _PrefixText | None = _optional(
        "The packet's destination: an IPv4 or IPv6 prefix, or one address. If absent, any "
        "destination matches."
    )
    protocol: _Protocol | None = _optional(
        f"The IP protocol: a number, or one of {', '.join(PROTOCOLS)}. If absent, any protocol "
        "matches, or only TCP, UDP and SCTP if a port is given."
    )
    src_port: _Ports | None = _optional(
        'The source port: a number, or a range such as `"5000-5010"` or `[5000, 5010]`. If absent, '
        "any port matches."
    )
    dst_port: _Ports | None = _optional(
        'The destination port: a number, or a range such as `"5000-5010"` or `[5000, 5010]`. If '
        "absent, any port matches."
    )
    dscp: int | None = _optional(
        "The packet's DSCP, from 0 to 63, such as 46 for EF. If absent, any DSCP matches.",
        ge=0,
        le=63,
    )

    @property
    def ip_versions(self) -> set[int]:
        """The IP versions of `src` and `dst`. The set is empty if neither is given."""
        return {prefix_of(text).version for text in (self.src, self.dst) if text}

    @property
    def has_ports(self) -> bool:
        return self.src_port is not None or self.dst_port is not None

    @model_validator(mode="after")
    def _can_match(self) -> Self:
        if all(value is None for _, value in self):
            raise ValueError('give at least one field. To match all of IPv4: "dst": "0.0.0.0/0"')
        if len(self.ip_versions) > 1:
            raise ValueError("src and dst must both be IPv4, or both IPv6")
        is_portless = self.protocol is not None and (
            protocol_number(self.protocol) not in PROTOCOLS_WITH_PORTS
        )
        if self.has_ports and is_portless:
            raise ValueError("only tcp, udp and sctp have ports")
        return self
