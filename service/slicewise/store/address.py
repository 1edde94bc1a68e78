"""Read --redis-url: one server, a Sentinel group or a Cluster, with or without TLS."""

import re
from dataclasses import dataclass, field
from typing import Any, Literal, cast
from urllib.parse import parse_qs, unquote, urlsplit

from redis.asyncio.connection import parse_url

from slicewise.errors import UsageError

Topology = Literal["server", "sentinel", "cluster"]

_FORMS = (
    "--redis-url must look like redis://HOST:PORT, rediss://HOST:PORT (TLS), unix:///PATH, "
    "redis+cluster://HOST:PORT,... or redis+sentinel://HOST:PORT,.../SERVICE. "
    "Percent-encode any special character in a password."
)
_OPTIONS = {"db", "username", "password", "sentinel_username", "sentinel_password"}
_TLS_OPTIONS = {
    "ssl_ca_certs",
    "ssl_certfile",
    "ssl_keyfile",
    "ssl_cert_reqs",
    "ssl_check_hostname",
}


@dataclass(frozen=True)
class Address:
    """A parsed --redis-url."""

    topology: Topology
    nodes: list[tuple[str, int]]
    service: str
    """The name under which the sentinels watch the primary. It is empty without Sentinel."""
    options: dict[str, Any] = field(repr=False)
    """Keyword arguments for a redis-py client, without the host and port."""
    sentinel_options: dict[str, Any] = field(repr=False)

    def scrub(self, text: str) -> str:
        """Return the text with this address's passwords masked."""
        for options in (self.options, self.sentinel_options):
            if password := options.get("password"):
                text = text.replace(password, "***")
        return text


def parse_address(url: str) -> Address:
    """Parse --redis-url, or raise UsageError. No error quotes the URL: it may hold a password."""
    try:
        return _parse(url)
    except ValueError:
        raise UsageError(_FORMS) from None


def _parse(url: str) -> Address:
    parts = urlsplit(url)
    scheme, _, topology = parts.scheme.partition("+")
    known = _OPTIONS | (_TLS_OPTIONS if scheme == "rediss" else set())
    topologies = ("",) if scheme == "unix" else ("", "sentinel", "cluster")
    if topology not in topologies or parse_qs(parts.query).keys() - known:
        raise ValueError
    credentials, at, hosts = parts.netloc.rpartition("@")
    if scheme == "unix" and hosts:
        raise UsageError(
            "--redis-url needs a socket's whole path, after three slashes: unix:///run/redis.sock."
        )
    if credentials and ":" not in credentials and "password" not in parse_qs(parts.query):
        raise UsageError(
            f"--redis-url has a user name and no password. Write {parts.scheme}://:PASSWORD@HOST, "
            f"with a colon, or {parts.scheme}://USER:PASSWORD@HOST. For a user that has no "
            "password, write USER:@HOST."
        )
    service, path = "", parts.path
    if topology == "sentinel":
        service, _, path = path.removeprefix("/").partition("/")
    nodes = []
    for host in hosts.split(",") if scheme != "unix" else ():
        node = urlsplit(f"//{host}")
        if not node.hostname or not re.fullmatch(r"/*[0-9]*/*", path) or parts.fragment:
            raise ValueError
        nodes.append((node.hostname, node.port or (26379 if topology == "sentinel" else 6379)))
    if (topology == "sentinel" and not service) or (not topology and len(nodes) > 1):
        raise ValueError

    plain = f"{scheme}://{credentials}{at}/{path.lstrip('/')}?{parts.query}"
    options: dict[str, Any] = dict(parse_url(plain))
    options.pop("connection_class", None)
    if scheme == "unix":
        options["unix_socket_path"] = options.pop("path")
    elif scheme == "rediss":
        options["ssl"] = True
    sentinel_options = {name: value for name, value in options.items() if name.startswith("ssl")}
    for name in ("username", "password"):
        sentinel_options[name] = options.pop(f"sentinel_{name}", None)
    return Address(
        cast(Topology, topology or "server"), nodes, unquote(service), options, sentinel_options
    )
