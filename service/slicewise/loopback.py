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
def foreign_header(host: bytes, origin: bytes | None) -> str | None:
    """The name of the header that gives a request away as another site's, if one does."""
    try:
        parts = urlsplit("//" + host.decode("latin-1"))
    except ValueError:
        return "Host"
    if not is_loopback(parts.hostname or "") or parts.username is not None:
        return "Host"
    return None if origin in (None, b"http://" + host) else "Origin"
