"""The names and numbers that the driver owns in the kernel. It touches nothing else."""

TABLE = "slicewise"
FLOWS_TABLE = "slicewise_flows"
"""It remembers the flows whose address is changed, so a restart flushes it and never deletes it."""
"""Its nftables table, in the families `ip` and `ip6`. The family `inet` cannot copy packets."""

UPLINK_BITS, BACKUP_BITS = 0x0F00_0000, 0xF000_0000
"""The parts of a packet's mark that hold the numbers of its uplink and of its second uplink."""

RULE_PRIORITY = 20942
"""Of the routing rules for a packet's uplink. Those for its second uplink have the next."""

ROUTING_TABLES = range(20_942_000, 20_942_016)
"""By the uplink's number."""

QDISC = 0x51CE
"""The handle of its root queueing discipline."""

ROOT_CLASS, PROBE_CLASS, OTHER_CLASS = 1, 2, 3
SLICE_CLASSES = range(0x10, 0xFFFF)


def mark(uplink: int, backup: int = 0) -> int:
    return uplink << 24 | backup << 28


def class_id(number: int) -> str:
    return f"{QDISC:x}:{number:x}"
