"""A client that waits briefly when a tenant's rate limit refuses a call.

Some commands make several calls in a row, and would otherwise fail halfway.
"""

import time
from typing import Any

import httpx

from slicewise.client import Client, SlicewiseError

_PATIENCE_S = 5


class PatientClient(Client):
    def _send(self, *arguments: Any, **options: Any) -> httpx.Response:
        deadline_s = time.monotonic() + _PATIENCE_S
        while True:
            try:
                return super()._send(*arguments, **options)
            except SlicewiseError as error:
                wait_s = error.extra.get("retry_after_s", _PATIENCE_S)
                if error.code != "rate_limited" or time.monotonic() + wait_s > deadline_s:
                    raise
                time.sleep(wait_s)
