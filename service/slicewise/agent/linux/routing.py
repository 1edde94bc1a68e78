"""Policy routing: a table for each uplink, and rules that send marked packets to it."""

from collections.abc import Collection

from slicewise.agent.linux import names
from slicewise.agent.linux.survey import Link
from slicewise.agent.linux.system import System

_TABLES = {str(table) for table in names.ROUTING_TABLES}


def corrections(system: System, links: Collection[Link], version: int) -> list[str]:
    """Return the `ip` commands that make the kernel's rules and routes match these uplinks.

    The commands add what is missing, and remove any other rule or route that the driver owns.
    """
    links = [link for link in links if version in link.gateways]
    rules = {rule for link in links for rule in _rules(link)}
    # The kernel drops the routes through an interface that is disabled, and takes no new ones.
    routes = {
        _table(link): (link.interface, link.gateways[version]) for link in links if link.is_enabled
    }
    has_rules = {
        _rule(rule["priority"], int(rule["fwmark"], 16), int(rule["fwmask"], 16), rule["table"])
        for rule in system.read_json("ip", f"-{version}", "rule")
        if rule.get("table") in _TABLES and "fwmask" in rule
    }
    has_routes = {
        route["table"]: (route.get("dev"), route.get("gateway", ""))
        for route in system.read_json(
            "ip", f"-{version}", "route", "show", "table", "all", "default"
        )
        if route.get("table") in _TABLES
    }
    return [
        *(
            f"route replace default {_next_hop(*way, version)} table {table}"
            for table, way in routes.items()
            if has_routes.get(table) != way
        ),
        *(f"rule add {rule}" for rule in sorted(rules - has_rules)),
        *(f"rule del {rule}" for rule in sorted(has_rules - rules)),
        *(f"route del default table {table}" for table in has_routes.keys() - routes.keys()),
    ]


def _table(link: Link) -> str:
    return str(names.ROUTING_TABLES[link.number])


def _rules(link: Link) -> tuple[str, str]:
    """Return the two rules that send marked packets to an uplink's table.

    The second rule takes a protected packet whose first uplink has lost its route.
    """
    table, priority = _table(link), names.RULE_PRIORITY
    return (
        _rule(priority, names.mark(link.number), names.UPLINK_BITS, table),
        _rule(priority + 1, names.mark(0, link.number), names.BACKUP_BITS, table),
    )


def _rule(priority: int, mark: int, mask: int, table: str) -> str:
    return f"priority {priority} fwmark {mark:#x}/{mask:#x} table {table}"


def _next_hop(interface: str, gateway: str, version: int) -> str:
    """Return the part of an `ip route` command that names the next hop and the interface."""
    # With `onlink`, the route can be there before DHCP has given the interface its address.
    via = f"via {gateway} {'onlink ' * (version == 4)}" if gateway else ""
    return f"{via}dev {interface}"
