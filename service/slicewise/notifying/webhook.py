"""Sign a message as Standard Webhooks describes, and post it until the receiver takes it."""

import base64
import binascii
import hmac
import secrets
import time
from collections.abc import Callable

import httpx

from slicewise.errors import UsageError
from slicewise.loopback import is_loopback
from slicewise.notifying.messages import Message
from slicewise.tls import trusted_authorities

_PREFIX, _FEWEST_SECRET_BYTES = "whsec_", 24
_TIMEOUT_S, _FIRST_PAUSE_S, _LONGEST_PAUSE_S = 15, 0.5, 60


def new_secret() -> str:
    return _PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()


class Webhook:
    """The receiver of the messages.

    Errors show only its host, since a chat program's webhook URL is a password.
    """

    def __init__(self, url: str, secret: str, complain: Callable[[str], None]) -> None:
        try:
            self._url = httpx.URL(url)
        except httpx.InvalidURL:
            self._url = httpx.URL()
        if self._url.scheme not in ("http", "https") or not self._url.host:
            raise UsageError("--webhook must be a URL that starts with https:// or http://.")
        self._key, self._complain = _key_of(secret), complain
        is_local = is_loopback(self._url.host)
        self._http = httpx.Client(
            timeout=_TIMEOUT_S, trust_env=not is_local, verify=trusted_authorities()
        )

    def deliver(self, message: Message) -> None:
        """Post a message, and retry with back-off until the receiver accepts it.

        Raises UsageError if the receiver answers 410, which means that the webhook was removed.
        """
        pause_s = _FIRST_PAUSE_S
        while True:
            try:
                headers = self._headers(message)
                with self._http.stream(
                    "POST", self._url, content=message.body, headers=headers
                ) as reply:
                    if reply.is_success:
                        return
            except httpx.HTTPError as error:
                trouble = f"could not be reached ({type(error).__name__})"
            else:
                if reply.status_code == httpx.codes.GONE:
                    raise UsageError(f"{self._url.host} answered 410: the webhook was removed.")
                trouble, asked = (
                    f"answered {reply.status_code}",
                    reply.headers.get("retry-after", ""),
                )
                pause_s = max(pause_s, float(asked)) if asked.isdecimal() else pause_s
            pause_s = min(pause_s, _LONGEST_PAUSE_S)
            self._complain(f"{self._url.host} {trouble}. Trying again in {pause_s:g} s.")
            time.sleep(pause_s)
            pause_s *= 2

    def _headers(self, message: Message) -> dict[str, str]:
        now_s = int(time.time())
        mac = hmac.digest(self._key, f"{message.id}.{now_s}.{message.body}".encode(), "sha256")
        return {
            "content-type": "application/json",
            "webhook-id": message.id,
            "webhook-timestamp": str(now_s),
            "webhook-signature": f"v1,{base64.b64encode(mac).decode()}",
        }


def _key_of(secret: str) -> bytes:
    text = secret.strip().removeprefix(_PREFIX).rstrip("=")
    try:
        key = base64.b64decode(text + "=" * (-len(text) % 4), validate=True)
    except (binascii.Error, ValueError):
        key = b""
    if len(key) < _FEWEST_SECRET_BYTES:
        raise UsageError(
            f"The secret must be {_PREFIX} and at least {_FEWEST_SECRET_BYTES} bytes in base64. "
            "Make the bytes with `openssl rand -base64 32`."
        )
    return key
