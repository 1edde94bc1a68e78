"""What the store's errors mean for callers."""

import re
import socket
import ssl
from collections.abc import Sequence
from enum import IntEnum
from types import UnionType
from typing import Any

from redis import exceptions

from slicewise.errors import SlicewiseError

REPEAT = "Try again; a request with an id is safe to repeat."


class Effect(IntEnum):
    """The most that a call may do to the store: read, free memory, or use more of it.

    A store that refuses one effect, as a full store refuses GROWS, may still allow a lesser one.
    """

    READS = 0
    FREES = 1
    GROWS = 2


class StoreRefused(SlicewiseError):
    """The store is reachable, but refused a call or could not confirm its write.

    `allows` is the greatest effect that a call may still have. If the write could not be confirmed
    by the replicas, it may have been stored all the same.
    """

    def __init__(self, detail: str, allows: Effect, **extra: Any) -> None:
        super().__init__("store_unavailable", detail, **extra)
        self.allows = allows


class OldFormat(Exception):
    """The network is stored in an earlier format, and must be migrated first."""


_WHY_NO_WRITES = {
    "READONLY": "The store's address leads to a replica",
    "NOREPLICAS": "The store has fewer replicas than its min-replicas-to-write",
    "MISCONF": "The store cannot write to its disk",
}
_LACKS_WAIT = (
    "The store does not offer Slicewise the command WAIT, which --wait-replicas needs, so a write "
    "cannot be confirmed, though it may be stored. Allow WAIT, or pass --wait-replicas 0."
)
_NAME_MISMATCHES = (62, 64)  # OpenSSL's codes for a host name and for an IP address
_WRONG_NAME = (
    "The store's TLS certificate is not for the name or address at which it was reached. A Cluster "
    "or Sentinel gives out IP addresses unless it is set to announce host names: "
    "see docs/reference/stores.md"
)
# The first entry that matches an error gives its cause.
_CAUSES: Sequence[tuple[type | UnionType, str]] = (
    (
        exceptions.NoPermissionError | exceptions.AuthenticationError,
        "The store refused Slicewise's user: check its password and its ACL",
    ),
    (
        ssl.SSLCertVerificationError,
        "The store's TLS certificate is not trusted: check its dates, and name its authority with "
        "?ssl_ca_certs=FILE",
    ),
    (ssl.SSLError, "TLS with the store failed: check its port, and any client certificate"),
    (socket.gaierror, "The store's host name does not resolve"),
    (ConnectionRefusedError, "The store refuses connections: it is down, or on another port"),
    (exceptions.BusyLoadingError, "The store is still loading its data"),
    (exceptions.ClusterDownError, "The store's Cluster is down, or this side of it is cut off"),
    (exceptions.ResponseError, "The store answered with an error, which is in Slicewise's log"),
)


def code_of(error: Exception) -> str | None:
    """Return the code that begins a Redis error reply, such as MOVED, or None if there is none."""
    return getattr(error, "status_code", None)


def explain(error: Exception) -> Exception:
    """Turn an error from the store, or from the connection to it, into one for the caller."""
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
    if re.search(r"(unknown command|permissions to run the) ['`]wait\b", str(error), re.I):
        return StoreRefused(_LACKS_WAIT, Effect.READS)
    return SlicewiseError("store_unavailable", f"{_cause_of(error)}. {REPEAT}")


def _cause_of(error: BaseException) -> str:
    """Describe an error's cause without any address, since tenants and /readyz show the text."""
    if isinstance(error, ssl.SSLCertVerificationError) and error.verify_code in _NAME_MISMATCHES:
        return _WRONG_NAME
    if "No such master" in str(error):
        return "The sentinels watch no service of the name that --redis-url gives"
    if cause := next((text for kind, text in _CAUSES if isinstance(error, kind)), None):
        return cause
    if isinstance(error, exceptions.ConnectionError) and error.__cause__:
        return _cause_of(error.__cause__)
    return "The store did not answer"
