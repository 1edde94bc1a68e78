"""What the store's errors mean for callers."""

from enum import IntEnum
from typing import Any

from redis import exceptions

from slicewise.errors import SlicewiseError

REPEAT = "Try again; a request with an id is safe to repeat."


class Effect(IntEnum):
    """The most that a call may do to the store. One in trouble still allows the lesser ones."""

    READS = 0
    FREES = 1
    GROWS = 2


class StoreRefused(SlicewiseError):
    """The store is there, and would take a call whose effect is at most `allows`."""

    def __init__(self, detail: str, allows: Effect, **extra: Any) -> None:
        super().__init__("store_unavailable", detail, **extra)
        self.allows = allows


class OldFormat(Exception):
    """The network must be migrated first."""


_WHY_NO_WRITES = {
    "READONLY": "The store's address leads to a replica",
    "NOREPLICAS": "The store has fewer replicas than its min-replicas-to-write",
    "MISCONF": "The store cannot write to its disk",
}


def code_of(error: Exception) -> str | None:
    return getattr(error, "status_code", None)


def explain(error: Exception) -> Exception:
    code = code_of(error)
    if code == "OLDFORMAT":
        return OldFormat()
    if code == "TOONEW":
        detail = "This network was stored by a newer release of Slicewise. Upgrade this one."
        return SlicewiseError("store_too_new", detail)
    if code == "OOM":
        return StoreRefused(f"The store is out of memory. {REPEAT}", Effect.FREES, store_full=True)
    if code in _WHY_NO_WRITES:
        return StoreRefused(f"{_WHY_NO_WRITES[code]}. {REPEAT}", Effect.READS)
    if code == "NOCOMMAND":  # from lua/call.lua, before any write
        commands = str(error).split()[1]
        detail = f"The store's user may not run {commands}, so nothing was written. Extend its ACL."
        return StoreRefused(detail, Effect.READS)
    cause = "did not answer"
    if isinstance(error, exceptions.NoPermissionError | exceptions.AuthenticationError):
        cause = "refused Slicewise's user: check its password and its ACL"
    return SlicewiseError("store_unavailable", f"The store {cause}. {REPEAT}")
