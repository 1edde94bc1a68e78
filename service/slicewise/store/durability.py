"""Find out whether a store that the user brought can lose what was acknowledged."""

from slicewise.errors import SlicewiseError
from slicewise.settings import Settings
from slicewise.store.connection import Connection


async def durability_warnings(settings: Settings) -> list[str]:
    connection, warnings = Connection(settings), []
    try:
        for info in await connection.ask_primaries("INFO"):
            if int(str(info["redis_version"]).partition(".")[0]) < 7:
                warnings.append("The store is older than Redis 7, which Slicewise needs.")
            if not info["aof_enabled"]:
                warnings.append("The store is not durable: set `appendonly yes`.")
            if info["maxmemory_policy"] != "noeviction":
                warnings.append("The store may evict keys: set `maxmemory-policy noeviction`.")
        for config in await connection.ask_primaries("CONFIG GET", "appendfsync"):
            if config.get("appendfsync") != "always":
                warnings.append("The store is not durable on power loss: set `appendfsync always`.")
    except SlicewiseError:
        warnings.append(
            "The store did not say whether it is durable. If it is down, /readyz tells."
        )
    finally:
        await connection.close()
    return list(dict.fromkeys(warnings))
