"""The names and numbers that the driver owns in the kernel. It touches nothing else."""

TABLE = "slicewise"
"""The driver's nftables table, in the families `ip` and `ip6`, since `inet` cannot copy packets."""

FLOWS_TABLE = "slicewise_flows"
"""The nftables table that remembers the flows whose source address is changed.

A restart flushes its rules but never deletes it, so that those flows are not forgotten.
"""

UPLINK_BITS, BACKUP_BITS = 0x0F00_0000, 0xF000_0000
"""The parts of a packet's mark that hold the numbers of its uplink and of its second uplink."""

RULE_PRIORITY = 20942
"""The priority of the routing rules for a packet's uplink. Its second uplink's is one more."""

ROUTING_TABLES = range(20_942_000, 20_942_016)
"""The ids of the uplinks' routing tables, indexed by the uplink's number."""

QDISC = 0x51CE
"""The handle of the driver's root queueing discipline on each uplink."""

ROOT_CLASS, PROBE_CLASS, OTHER_CLASS = 1, 2, 3
SLICE_CLASSES = range(0x10, 0xFFFF)


def mark(uplink: int, backup: int = 0) -> int:
    """Return the mark for a packet's uplink and second uplink, by number. 0 means none."""
    return uplink << 24 | backup << 28


def class_id(number: int) -> str:
    """Return the id of an `htb` class, as tc and nft write it."""
    return f"{QDISC:x}:{number:x}"
