"""The names of all Redis keys. A network's keys share a hash tag, and so a Cluster slot."""

from functools import lru_cache
from urllib.parse import quote

FORMAT = 3
"""The version of the layout below. Changing its meaning needs a new number and a migration."""

NETWORKS = "slicewise:networks"
"""The sorted set of network names. It may name a network that is gone, but never misses one."""

PROBE = "slicewise:probe"
"""A short-lived key that is written to test whether the store accepts writes."""

PARTS = (
    # The network and its history
    "meta",  # hash: `format`, the network's `document`, and its packed `Meta` as `head`
    "stamps",  # list: the stamps of the latest commits
    "changed_blocks",  # sorted set: blocks, by the last commit that changed them
    "changed_groups",  # sorted set: groups of promises, by the last commit that changed them
    "lease",  # string, short-lived: the worker that is next to allocate
    "fence",  # never written: a missing key makes Redis refuse scripts while their slot is moving
    # Blocks
    "blocks",  # hash: block -> `BlockUsage`
    "states",  # hash: block -> its packed `BlockRecord`, as of its checkpoint
    "journal",  # list: the reports that some checkpoint lacks, one entry for each turn
    "seen",  # sorted set: digests of the latest report ids and fingerprints
    "series",  # hash: block and digest of a series of reports -> its highest sequence number
    # Slices
    "slices",  # hash: id -> `SliceRecord`
    "starts",  # sorted set: ids of booked slices, by the time that they start
    "booked",  # sorted set: ids of booked slices, in order of booking
    "active",  # sorted set: ids of active slices, in order of placement
    "expiries",  # sorted set: ids of active slices, by the time that they end
    "ended",  # sorted set: ids of released and expired slices, in order of placement
    "history",  # list: ids of ended slices, in the order that they will be forgotten
    "promises",  # sorted set: active promises, by group, risk and target
    "groups",  # hash: group of promises -> `PromiseGroup`
    "reviews",  # sorted set: ids of movable slices, by the count of reports at their next review
    "stranded",  # sorted set: ids of movable slices that cannot leave an outage, by priority
    "chain_clocks",  # hash: chain -> the number of samples that it has been taught
    # Tenants
    "tenants",  # hash: tenant -> `TenantUsage`
    "tenant_slices",  # sorted set: ids of slices, by tenant and in order of placement
    "tenant_events",  # hash: tenant and its own event number -> the event's number in the feed
    # SLA history
    "sla_rows",  # hash: number -> `SlaRowRecord`
    "sla_index",  # sorted set: SLA rows, by tenant, slice and time
    "sla_days",  # hash: row and day -> `SlaDay`
    "trends",  # hash: id -> the slice's latest points, for charts
    # What has happened
    "events",  # stream: the event feed
    "superseded",  # sorted set: earlier records of slices, kept while events refer to them
    "superseded_order",  # list: labels of superseded records, in the order that they will go
    "activity",  # list: tallies for each of the latest periods
)

FORMAT_1_PARTS = ("meta", "events", "fronts", "groups", "stamps", "fence")
"""The keys that a migration is given. Only the migration from format 1 needs more than `meta`."""


def network_key(network: str, part: str) -> str:
    # Quoted, so that no name can close the hash tag or reach into another network's keys.
    return f"slicewise:{{{quote(network, safe='')}}}:{part}"


@lru_cache(maxsize=1024)
def network_keys(network: str, parts: tuple[str, ...] = PARTS) -> tuple[str, ...]:
    return tuple(network_key(network, part) for part in parts)


def staging_keys(network: str, uid: str) -> tuple[str, ...]:
    """Return the temporary keys in which a snapshot is assembled before it replaces the network."""
    return tuple(network_key(network, f"staging:{uid}:{part}") for part in PARTS)
