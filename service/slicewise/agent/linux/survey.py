"""Read how the gateway is connected now: its uplinks, their addresses, and its own networks."""

from collections.abc import Mapping
from ipaddress import ip_network
from typing import Any, NamedTuple

from slicewise.agent.config import Uplink
from slicewise.agent.linux.system import System
from slicewise.schemas.selectors import Prefix

VERSIONS = (4, 6)


class Link(NamedTuple):
    """An uplink whose interface exists. `gateways` and `addresses` are keyed by IP version."""

    number: int
    interface: str
    interface_index: int
    mtu: int
    rate_mbps: float | None
    is_enabled: bool
    gateways: dict[int, str]
    """The next hop, or "" on a point-to-point link. A version that cannot be carried is absent."""
    addresses: dict[int, list[str]]


class Survey(NamedTuple):
    """The gateway's uplinks and its own networks, at one moment."""

    links: dict[str, Link]
    """The uplinks whose interfaces exist, by block name."""
    inner_prefixes: dict[int, list[Prefix]]
    """The destinations that are never steered, by IP version.

    The main table reaches them by a route that is neither a default nor over an uplink.
    """


def take_survey(system: System, uplinks: Mapping[str, Uplink]) -> Survey:
    interfaces = {each["ifname"]: each for each in system.read_json("ip", "address", "show")}
    routes = {version: system.read_json("ip", f"-{version}", "route") for version in VERSIONS}
    links = {
        block: _link(number, uplink, interfaces[uplink.interface], routes)
        for number, (block, uplink) in enumerate(uplinks.items(), start=1)
        if uplink.interface in interfaces
    }
    outer = {uplink.interface for uplink in uplinks.values()}
    return Survey(links, {version: _inner_prefixes(routes[version], outer) for version in VERSIONS})


def _inner_prefixes(routes: list[dict[str, Any]], uplinks: set[str]) -> list[Prefix]:
    """Return the addresses whose most specific route is neither a default nor over an uplink."""
    inner: list[Any] = []
    prefixes = [(ip_network(route["dst"]), route) for route in routes if route["dst"] != "default"]
    for prefix, route in sorted(prefixes, key=lambda pair: pair[0].prefixlen):
        if not any(hop.get("dev") in uplinks for hop in _hops(route)):
            inner.append(prefix)
            continue
        wider = [each for each in inner if each != prefix and each.supernet_of(prefix)]
        inner = [each for each in inner if each not in wider]
        inner += [rest for each in wider for rest in each.address_exclude(prefix)]
    return inner


def _hops(route: dict[str, Any]) -> list[dict[str, Any]]:
    return list(route.get("nexthops", [route]))


def _link(number: int, uplink: Uplink, found: dict[str, Any], routes: dict[int, Any]) -> Link:
    addresses = {
        version: [
            each["local"]
            for each in found.get("addr_info", ())
            if each.get("family") == family and each.get("scope") == "global"
        ]
        for version, family in zip(VERSIONS, ("inet", "inet6"), strict=True)
    }
    # A gateway in the configuration comes before one that DHCP or a router has announced.
    gateways = {
        version: "" for version in VERSIONS if addresses[version] and "NOARP" in found["flags"]
    }
    for version in VERSIONS:
        defaults = [
            hop for route in routes[version] if route["dst"] == "default" for hop in _hops(route)
        ]
        for hop in reversed(defaults):
            if hop.get("dev") == uplink.interface:
                gateways[version] = hop.get("gateway", "")
    gateways |= {address.version: str(address) for address in uplink.gateway}
    is_enabled = "UP" in found["flags"]
    return Link(
        number,
        uplink.interface,
        found["ifindex"],
        found["mtu"],
        uplink.rate_mbps,
        is_enabled,
        gateways,
        addresses,
    )
