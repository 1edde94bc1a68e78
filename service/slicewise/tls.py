"""The certificate authorities that Slicewise's clients trust."""

import os
import ssl

import httpx

from slicewise.errors import SlicewiseError

CA_FILE_VARIABLE = "SLICEWISE_CA_FILE"


def trusted_authorities() -> ssl.SSLContext:
    """Return a TLS context that trusts the usual authorities and those in SLICEWISE_CA_FILE.

    The usual authorities are the public ones, or those in SSL_CERT_FILE if it is set.
    """
    variable = "SSL_CERT_FILE"
    try:
        context = httpx.create_ssl_context()
        if path := os.environ.get(variable := CA_FILE_VARIABLE):
            context.load_verify_locations(path)
    except OSError as error:
        detail = f"Cannot read certificates from {os.environ.get(variable)} ({variable}): {error}."
        raise SlicewiseError("unreachable", detail) from error
    return context
