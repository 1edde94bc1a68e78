"""The checks that run before the driver changes anything in the kernel."""

import logging
import socket
from collections.abc import Iterator
from pathlib import Path

from slicewise.agent.config import Config
from slicewise.agent.linux import queues
from slicewise.agent.linux.survey import Survey
from slicewise.agent.linux.system import System
from slicewise.client import Client, SlicewiseError
from slicewise.errors import UsageError, suggest

log = logging.getLogger(__name__)

_STRICT = 1


def take_the_lock() -> socket.socket:
    """Take the lock that allows one agent in a network namespace. Close the socket to free it."""
    lock = socket.socket(socket.AF_UNIX)
    try:
        lock.bind("\0slicewise-agent")
    except OSError:
        lock.close()
        raise UsageError("Another agent is running on this gateway. Stop it first.") from None
    return lock


def check_the_gateway(system: System, config: Config, survey: Survey) -> None:
    """Raise UsageError if the driver cannot work here. Log the settings that would hinder it."""
    handles = queues.root_handles(system)
    for block, uplink in config.blocks.items():
        if block not in survey.links:
            hint = suggest(uplink.interface, (name for _, name in socket.if_nameindex()))
            raise UsageError(f"Block {block!r}: there is no interface {uplink.interface}. {hint}")
        if uplink.rate_mbps and queues.is_foreign(handles.get(uplink.interface, "0:")):
            raise UsageError(
                f"Block {block!r}: {uplink.interface} has queues that somebody else has set. "
                f"Remove them with `tc qdisc del dev {uplink.interface} root`, or drop `rate_mbps`."
            )
    for warning in _hindrances(config, survey):
        log.warning("%s", warning)


def check_the_network(client: Client, network: str, domain: str, config: Config) -> None:
    """Raise UsageError if the configuration does not fit the network's domain.

    The check is skipped if the orchestrator is unavailable.
    """
    try:
        listed = client.network(network).domains
    except SlicewiseError as error:
        if (error.status or 500) < 500:
            raise
        return
    domains = {each.name: {block.name: block for block in each.blocks} for each in listed}
    if domain not in domains:
        raise UsageError(
            f"Network {network!r} has no domain {domain!r}. {suggest(domain, domains)}"
        )
    blocks = domains[domain]
    for name in config.blocks.keys() - blocks.keys():
        raise UsageError(f"Domain {domain!r} has no block {name!r}. {suggest(name, blocks)}")
    for name, block in blocks.items():
        if name not in config.blocks:
            log.warning("The configuration lacks block %r, so slices on it will fail.", name)
        elif (rate_mbps := config.blocks[name].rate_mbps) and rate_mbps < (
            block.capacity_mbps or 1e99
        ):
            log.warning(
                "Give block %r a capacity_mbps below %g, or it can be overbooked.", name, rate_mbps
            )


def _hindrances(config: Config, survey: Survey) -> Iterator[str]:
    """Yield a warning for each setting of the gateway that may keep traffic from flowing."""
    if not _setting("ip_forward"):
        yield "IPv4 forwarding is off, so only the gateway's own traffic is steered."
    for block, link in survey.links.items():
        if max(_setting(f"conf/{name}/rp_filter") for name in ("all", link.interface)) == _STRICT:
            yield (
                f"{link.interface} filters reverse paths strictly, and so may drop replies. "
                f"Run `sysctl net/ipv4/conf/{link.interface}/rp_filter=2`."
            )
        if (version := config.blocks[block].probe.version) not in link.gateways:
            yield f"Block {block!r} has no IPv{version} gateway yet. Give it a `gateway`."


def _setting(name: str) -> int:
    """Read one of the kernel's IPv4 settings, named by its path under /proc/sys/net/ipv4."""
    return int(Path("/proc/sys/net/ipv4", name).read_text())
