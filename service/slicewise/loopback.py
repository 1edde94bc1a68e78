"""Keep a service that has no tokens to this machine, and out of reach of other sites' pages."""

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
    """The name of the header that gives a request away as another site's, if one does."""
    try:
        parts = urlsplit("//" + host.decode("latin-1"))
    except ValueError:
        return "Host"
    is_public = bool(public_origin) and parts.hostname == urlsplit(public_origin).hostname
    if not (is_public or is_loopback(parts.hostname or "")) or parts.username is not None:
        return "Host"
    own_origins = (b"http://" + host, public_origin.encode() or None)
    return None if origin is None or origin in own_origins else "Origin"
