"""Check a port before serving on it, so that a clash gets a plain message."""

import errno
import socket
import sys
import time

from slicewise.errors import UsageError


class PortInUse(UsageError):
    pass


def wait_for_port(host: str, port: int, patience_s: float) -> int:
    """Return the port once it is free, giving an exiting process `patience_s` to release it."""
    deadline_s = time.monotonic() + patience_s
    while time.monotonic() < deadline_s:
        try:
            return available_port(host, port)
        except PortInUse:
            time.sleep(0.05)
    return available_port(host, port)


def available_port(host: str, port: int) -> int:
    """Return the port if it is free now, without holding it. Port 0 finds a free port."""
    try:
        with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
            if sys.platform != "win32":
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind((host, port))
            return int(probe.getsockname()[1])
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            message = f"Port {port} is already in use. Stop what uses it, or pass another --port."
            raise PortInUse(message) from error
        raise UsageError(f"Cannot listen on {host} port {port}: {error.strerror}.") from error


def local_url(host: str, port: int) -> str:
    """Return the URL at which this machine reaches a server that listens on `host` and `port`."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
