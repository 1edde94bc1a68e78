"""Wait until replicas have a write, so that a failover cannot lose it."""

import re
from collections.abc import Mapping

from slicewise.settings import WaitReplicas
from slicewise.store.failures import REPEAT, Effect, StoreRefused
from slicewise.store.node import Session

_SILENT_S = 2  # a replica acknowledges every second


def connected_replicas(info: Mapping[str, str]) -> list[dict[str, str]]:
    lines = (value for name, value in info.items() if re.fullmatch(r"slave\d+", name))
    return [dict(re.findall(r"(\w+)=([^,]*)", line)) for line in lines]


def check_countable(wanted: WaitReplicas, promotable: int | None) -> None:
    if wanted == "all" and promotable is None:
        raise StoreRefused(
            "--wait-replicas all cannot count the replicas, since the store denies INFO. "
            "Allow it, or give their number.",
            Effect.READS,
        )


async def confirm(session: Session, wanted: WaitReplicas, promotable: int, wait_s: float) -> None:
    """Call this on the session that wrote."""
    if wanted == "all":
        # WAIT does not say which replicas it counted, so any that could answer must be waited for.
        # And a primary that is left with none may be one that has been replaced.
        connected = connected_replicas(await session.info("replication"))
        answering = sum(
            replica.get("state") == "online" and int(replica.get("lag", 0)) <= _SILENT_S
            for replica in connected
        )
        wanted = max(promotable, answering, 1)
    confirmed = await session.call("WAIT", wanted, max(int(1000 * wait_s), 1))
    if confirmed < wanted:
        detail = f"Only {confirmed} of {wanted} replicas confirmed the write. {REPEAT}"
        raise StoreRefused(detail, Effect.READS)
