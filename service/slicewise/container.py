"""Support for running in a container. Run as a program, this module is the image's health check."""

import os
import sys
from http.client import HTTPConnection, HTTPException


def drop_service_links() -> None:
    """Remove SLICEWISE_PORT from the environment if Kubernetes set it.

    For a Service named `slicewise`, Kubernetes sets that variable to a URL and not a port.
    """
    if os.environ.get("SLICEWISE_PORT", "").startswith(("tcp://", "udp://", "sctp://")):
        del os.environ["SLICEWISE_PORT"]


def _check_health() -> None:
    """Exit with 0 if /healthz answers 200. Bypass any proxy, which could not reach loopback."""
    drop_service_links()
    connection = HTTPConnection("127.0.0.1", int(os.environ.get("SLICEWISE_PORT") or 8000), 2)
    try:
        connection.request("GET", "/healthz")
        sys.exit(connection.getresponse().status != 200)
    except (OSError, HTTPException) as error:
        sys.exit(f"Slicewise does not answer: {error}")


if __name__ == "__main__":
    _check_health()
