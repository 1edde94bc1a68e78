"""What running in a container takes. As a program, this is the image's health check."""

import os
import sys
from http.client import HTTPConnection, HTTPException


def drop_service_links() -> None:
    """For a Service named `slicewise`, Kubernetes sets SLICEWISE_PORT to its address."""
    if os.environ.get("SLICEWISE_PORT", "").startswith(("tcp://", "udp://", "sctp://")):
        del os.environ["SLICEWISE_PORT"]


def _check_health() -> None:
    """Straight to loopback: Docker may have set a proxy, which could not reach it."""
    drop_service_links()
    connection = HTTPConnection("127.0.0.1", int(os.environ.get("SLICEWISE_PORT") or 8000), 2)
    try:
        connection.request("GET", "/healthz")
        sys.exit(connection.getresponse().status != 200)
    except (OSError, HTTPException) as error:
        sys.exit(f"Slicewise does not answer: {error}")


if __name__ == "__main__":
    _check_health()
