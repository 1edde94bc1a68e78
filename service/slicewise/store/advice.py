"""Check at start-up whether the user's own store could lose or refuse writes."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress

from redis import exceptions

from slicewise.errors import SlicewiseError
from slicewise.settings import Settings, WaitReplicas
from slicewise.store.node import FAILURES
from slicewise.store.store import Store
from slicewise.store.topologies import Primary

# A setting, its safe value, and what is at stake.
_SAFE = (
    ("appendonly", "yes", "is not durable"),
    ("appendfsync", "always", "is not durable on power loss"),
    ("maxmemory-policy", "noeviction", "may evict keys"),
)


async def store_warnings(settings: Settings) -> list[str]:
    """Return a warning for each way in which the store may lose or refuse writes."""
    store, warnings = Store(settings), []
    try:
        async with asyncio.timeout(3 * settings.store_timeout_s):
            for primary in await store.connection.primaries():
                warnings += [text async for text in _warnings(primary, settings.wait_replicas)]
            await store.check_writable()
    except SlicewiseError as error:
        warnings.append(f"Writes fail for now. {error.detail}")
    except FAILURES:
        warnings.append("The store did not say whether it is durable. /readyz tells if it is up.")
    finally:
        await store.connection.close()
    return list(dict.fromkeys(warnings))


async def _warnings(primary: Primary, wanted: WaitReplicas) -> AsyncIterator[str]:
    async with primary.node.session() as session:
        info = await session.info()
        found = {
            "appendonly": {"1": "yes", "0": "no"}.get(info.get("aof_enabled", "")),
            "maxmemory-policy": info.get("maxmemory_policy"),
        }
        with suppress(exceptions.ResponseError, IndexError):
            found["appendfsync"] = (await session.call("CONFIG", "GET", "appendfsync"))[1].decode()

    if info.get("redis_version", "").partition(".")[0] in set("123456"):
        yield "The store is older than Redis 7, which Slicewise needs."
    for name, safe, risk in _SAFE:
        if found.get(name) is None:
            yield f"The store does not show its {name}. Make sure of `{name} {safe}`."
        elif found[name] != safe:
            yield f"The store {risk}: set `{name} {safe}`."
    if wanted != "all" and wanted < (primary.replicas or 0):
        yield (
            f"--wait-replicas is {wanted}, and {primary.replicas} could be promoted. A failover, "
            "even a planned one, can lose acknowledged writes: pass --wait-replicas all."
        )
