"""Write the driver's nftables table for one IP version, and the least change between two tables."""

import zlib
from collections.abc import Iterator, Mapping
from ipaddress import collapse_addresses, ip_network
from itertools import compress, product
from typing import Any, NamedTuple

from slicewise.agent.linux import names
from slicewise.agent.linux.matching import Layer
from slicewise.agent.linux.survey import Link, Survey

FAMILIES = {4: "ip", 6: "ip6"}

_ADDRESS_TYPES = {4: "ipv4_addr", 6: "ipv6_addr"}
_NEVER_ROUTED = {
    4: ("127.0.0.0/8", "169.254.0.0/16", "224.0.0.0/3"),
    6: ("::1/128", "fe80::/10", "ff00::/8"),
}
_OWN_BITS = names.UPLINK_BITS | names.BACKUP_BITS
_IS_UNMARKED = f"meta mark & {_OWN_BITS:#x} == 0"
_HAS_PORTS = "meta l4proto { tcp, udp }"
INTEGRITY_MARKERS = (names.TABLE, "steer", "find_slice"), (names.FLOWS_TABLE, "readdress", "return")
"""A table, a chain and a word in that chain's rules, which show that the table is intact."""


class Table(NamedTuple):
    """The nftables text for one IP version.

    `body` and `flows_body` hold the maps and chains of the main table and of the flows table.
    `elements` holds each map's entries apart, since those change with the slices.
    """

    family: str
    body: list[str]
    flows_body: list[str]
    elements: dict[str, dict[str, str]]


def commands(old: Table | None, new: Table) -> list[str]:
    """Return the `nft` commands that turn the old table into the new, in one transaction."""
    table, lines = f"{new.family} {names.TABLE}", []
    if not old or old.flows_body != new.flows_body:
        flows = f"table {new.family} {names.FLOWS_TABLE}"
        lines += [f"add {flows}", f"flush {flows}", f"{flows} {{", *new.flows_body, "}"]
    if not old or old.body != new.body:
        old = None
        lines += [*_removal_of(table), f"table {table} {{", *new.body, "}"]
    for name, elements in new.elements.items():
        before = old.elements[name] if old else {}
        if elements is before:
            continue
        gone = [key for key, value in before.items() if elements.get(key) != value]
        added = [f"{key} : {value}" for key, value in elements.items() if before.get(key) != value]
        for verb, listed in (("delete", gone), ("add", added)):
            lines += [f"{verb} element {table} {name} {_set(listed)}"] if listed else []
    return lines


def removal(family: str) -> list[str]:
    """Return the commands that remove both tables of one family."""
    return [*_removal_of(f"{family} {names.TABLE}"), *_removal_of(f"{family} {names.FLOWS_TABLE}")]


def _removal_of(table: str) -> list[str]:
    return [f"add table {table}", f"delete table {table}"]  # so that there is always one to delete


def table_for(
    version: int,
    survey: Survey,
    layers: Mapping[Layer, dict[str, str]],
    routes: Mapping[int, list[int]],
) -> Table:
    """Build the table for one IP version.

    `routes` has the numbers of each slice's one or two uplinks, by the slice's class number.
    """
    writer = _Writer(version, survey)
    present = {link.number for link in survey.links.values()}
    verdicts = {
        names.class_id(number): f"goto {_via(*uplinks)}"
        for number, route in routes.items()
        if (uplinks := [uplink for uplink in route if uplink in present])
    }
    body = [*writer.finding(layers), *writer.steering(), *writer.leaving()]
    elements = {_map(number): found for number, found in enumerate(layers.values())}
    return Table(writer.ip, body, list(writer.readdressing()), elements | {"routes": verdicts})


class _Writer:
    """A writer of the tables' text. Each public method yields the maps and chains of one stage."""

    def __init__(self, version: int, survey: Survey) -> None:
        self.ip, self._version, self._survey = FAMILIES[version], version, survey
        self._address, self._links = _ADDRESS_TYPES[version], list(survey.links.values())

    def finding(self, layers: Mapping[Layer, object]) -> Iterator[str]:
        """Yield the maps and the chain that find a packet's slice.

        They set the packet's priority to the slice's class, which is how `htb` picks a queue.
        """
        ip, rules = self.ip, []
        for number, (_, shape) in enumerate(layers):
            kinds = self._address, self._address, "inet_proto", "inet_service", "inet_service"
            yield f"  map {_map(number)} {{ type {' . '.join(compress(kinds, shape))} : classid; }}"
            fields = (
                f"({ip} saddr & {shape.src_mask})",
                f"({ip} daddr & {shape.dst_mask})",
                "meta l4proto",
                f"(th sport & {shape.src_port_mask:#x})",
                f"(th dport & {shape.dst_port_mask:#x})",
            )
            key, dscp = (
                " . ".join(compress(fields, shape)),
                shape.dscp and f"{ip} dscp {shape.dscp} ",
            )
            rules.append(f"{dscp}meta priority set {key} map @{_map(number)} return")
        yield from _chain("find_slice", *rules)

    def steering(self) -> Iterator[str]:
        """Yield the chains that mark a packet with its slice's uplinks, after destination NAT."""
        numbers = [link.number for link in self._links]
        for uplink, backup in product(numbers, [0, *numbers]):
            if uplink != backup:
                mark = (
                    f"meta mark & {~_OWN_BITS & 0xFFFF_FFFF:#x} | {names.mark(uplink, backup):#x}"
                )
                yield from _chain(_via(uplink, backup), f"meta mark set {mark}")
        yield "  map routes { type classid : verdict; }"
        inner: list[Any] = [*map(ip_network, _NEVER_ROUTED[self._version])]
        inner += self._survey.inner_prefixes[self._version]
        yield from _chain(
            "steer",
            f"{self.ip} daddr {_set(list(map(str, collapse_addresses(inner))))} return",
            "jump find_slice",
            "meta priority vmap @routes",
        )
        yield from _chain(
            "forwarded",
            "type filter hook prerouting priority -90;",
            *(f"iif {link.interface_index} return" for link in self._links),
            "goto steer",
        )
        yield from _chain(
            "sent",
            "type route hook output priority -90;",
            "oif lo return",
            *["icmpv6 type 133-137 return"] * (self._version == 6),  # neighbour discovery
            f"{_IS_UNMARKED} goto steer",  # a probe or a copy has its mark already
        )

    def leaving(self) -> Iterator[str]:
        """Yield the chains that classify and copy the marked packets on their way out."""
        # Forwarding resets an IPv4 packet's priority, so its slice is found again, before any NAT.
        if any(link.rate_mbps for link in self._links):
            yield from _chain(
                "queued",
                "type filter hook postrouting priority 90;",
                f"{_IS_UNMARKED} return",
                f"meta priority {names.class_id(0)}-{names.class_id(0xFFFF)} return",
                "goto find_slice",
            )
        own = [address for link in self._links for address in link.addresses[self._version]]
        # A TCP server would take a copy from another address for a second connection.
        copying = [f"meta l4proto tcp {self.ip} saddr {_set(own)} return"] if own else []
        for link in self._links:
            if self._version in link.gateways:
                next_hop = link.gateways[self._version] or f"{self.ip} daddr"
                copying.append(
                    f"meta mark & {names.BACKUP_BITS:#x} == {names.mark(0, link.number):#x}"
                    f" oif != {link.interface_index}"
                    f" dup to {next_hop} device {link.interface_index}"
                )
        yield from _chain("copy", *copying)
        yield from _chain(
            "leaving",
            "type filter hook postrouting priority 110;",
            f"{_IS_UNMARKED} return",
            f"meta mark & {names.BACKUP_BITS:#x} != 0 jump copy",
        )

    def readdressing(self) -> Iterator[str]:
        """Yield the sets and chains that change a packet's source address as it leaves.

        A reply gets the old address back, before connection tracking sees the reply.
        """
        ip, rules = self.ip, []
        kind = f"{self._address} . inet_proto . inet_service . inet_service"
        for link, own, others in self._own_and_other_addresses():
            for name, address in others.items():
                yield f"  set {name} {{ type {kind}; flags dynamic, timeout; timeout 10m; }}"
                rules.append(
                    f"iif {link.interface_index} {ip} daddr {own} {_HAS_PORTS}"
                    f" {ip} saddr . meta l4proto . th sport . th dport @{name}"
                    f" {ip} daddr set {address}"
                )
        yield from _chain("returning", "type filter hook prerouting priority -310;", *rules)
        every = [address for link in self._links for address in link.addresses[self._version]]
        yield from _chain(
            "readdress",
            "type filter hook postrouting priority 111;",
            f"{_IS_UNMARKED} return",
            *([f"{ip} saddr != {_set(every)} return"] if every else []),
            *self._new_addresses(),
        )

    def _new_addresses(self) -> Iterator[str]:
        """Yield the rules that set a packet's source address to that of the uplink it leaves by.

        The rules apply to a packet that has another uplink's address. Such a packet is a protected
        slice's copy, or comes from a socket on the gateway, or belongs to a connection that `snat`
        tied to its first uplink. Without the change, the provider would drop the packet, or the
        reply would not come back by this uplink. The rules also remember the packet's flow, so that
        replies can be given the old address back.
        """
        ip = self.ip
        flow = f"{{ {ip} daddr . meta l4proto . th dport . th sport }}"
        for link, own, others in self._own_and_other_addresses():
            leaves = f"oif {link.interface_index} {_HAS_PORTS} {ip} saddr"
            for name, address in others.items():
                yield f"{leaves} != {address} delete @{name} {flow}"
                yield f"{leaves} {address} update @{name} {flow}"
            yield f"{leaves} {_set(list(others.values()))} {ip} saddr set {own}"

    def _own_and_other_addresses(self) -> Iterator[tuple[Link, str, dict[str, str]]]:
        """Yield each uplink, its own address, and the other uplinks' addresses.

        Each other address is keyed by the name of the set that remembers its flows. One map could
        replace all those sets, but nft 1.0 cannot fill such a map for IPv6.
        """
        every = [address for link in self._links for address in link.addresses[self._version]]
        for link in self._links:
            own = link.addresses[self._version]
            others = {
                f"readdressed_{link.number}_{zlib.crc32(a.encode()):x}": a
                for a in every
                if a not in own
            }
            if own and others:
                yield link, own[0], others


def _map(number: int) -> str:
    return f"selectors_{number}"


def _via(uplink: int, backup: int = 0) -> str:
    """Return the name of the chain that marks a packet for this uplink and second uplink."""
    return f"via_{uplink}_and_{backup}" if backup else f"via_{uplink}"


def _chain(name: str, *rules: str) -> list[str]:
    return [f"  chain {name} {{", *(f"    {rule}" for rule in rules), "  }"]


def _set(items: list[str]) -> str:
    return f"{{ {', '.join(dict.fromkeys(items))} }}"
