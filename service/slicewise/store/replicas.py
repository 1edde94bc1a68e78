"""Wait until replicas have a write, so that a failover cannot lose it."""

import re
from collections.abc import Mapping, Set

from slicewise.errors import SlicewiseError
from slicewise.settings import WaitReplicas
from slicewise.store.failures import REPEAT, Effect, StoreRefused
from slicewise.store.node import Session

_SILENT_S = 2  # a replica acknowledges every second


def connected_replicas(info: Mapping[str, str]) -> list[dict[str, str]]:
    lines = (value for name, value in info.items() if re.fullmatch(r"slave\d+", name))
    return [dict(re.findall(r"(\w+)=([^,]*)", line)) for line in lines]


def name_of(replica: Mapping[str, str]) -> str:
    return f"{replica['ip']}:{replica['port']}"


def _answering(info: Mapping[str, str]) -> set[str]:
    return {
        name_of(replica)
        for replica in connected_replicas(info)
        if replica.get("state") == "online" and int(replica.get("lag", 0)) <= _SILENT_S
    }


async def check_still_primary(session: Session, promotable: int) -> None:
    """Raise if fewer than `promotable` replicas still answer this server.

    A missing replica may have been promoted in this server's place. If the server denies INFO,
    nothing is checked.
    """
    info = await session.info("replication")
    if info and len(_answering(info)) < promotable:
        raise SlicewiseError(
            "store_unavailable",
            "This orchestrator is cut off from most sentinels, and the primary that it knows has "
            f"lost a replica, so that primary may have been replaced. {REPEAT}",
        )


def check_countable(wanted: WaitReplicas, promotable: int | None) -> None:
    """Raise StoreRefused if a write must wait for all the replicas, but their number is unknown."""
    if wanted == "all" and promotable is None:
        raise StoreRefused(
            "--wait-replicas all cannot count the replicas, since the store denies INFO. "
            "Allow it, or give their number.",
            Effect.READS,
        )


async def confirm(
    session: Session, wanted: WaitReplicas, promotable: int, excused: Set[str], wait_s: float
) -> None:
    """Wait for the replicas to confirm this session's writes, and raise if too few do."""
    # Wait for at least one, since a primary with no replica left may have been replaced.
    needed = max(promotable, 1) if wanted == "all" else wanted
    while True:
        confirmed = await session.call("WAIT", needed, max(int(1000 * wait_s), 1))
        if confirmed < needed:
            detail = f"Only {confirmed} of {needed} replicas confirmed the write. {REPEAT}"
            raise StoreRefused(detail, Effect.READS)
        if wanted != "all":
            return
        # WAIT does not say which replicas it counted. An excused replica that still answers may
        # have been counted in place of a replica that has just been promoted.
        answering = _answering(await session.info("replication"))
        needed = max(len(answering), promotable + len(answering & excused))
        if confirmed >= needed:
            return
