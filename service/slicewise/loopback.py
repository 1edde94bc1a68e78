"""Checks that confine a server with no tokens to this machine, out of reach of other websites."""

import ipaddress
from functools import lru_cache
from urllib.parse import urlsplit


def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


@lru_cache(maxsize=64)
def foreign_header(host: bytes, origin: bytes | None, public_origin: str = "") -> str | None:
    """Return "Host" or "Origin" if that header shows a request from another site, or else None."""
    try:
        parts = urlsplit("//" + host.decode("latin-1"))
    except ValueError:
        return "Host"
    is_public = bool(public_origin) and parts.hostname == urlsplit(public_origin).hostname
    if not (is_public or is_loopback(parts.hostname or "")) or parts.username is not None:
        return "Host"
    own_origins = (b"http://" + host, public_origin.encode() or None)
    return None if origin is None or origin in own_origins else "Origin"
