"""The address at which callers reach the service, when a proxy stands in front."""

import re
from typing import NamedTuple
from urllib.parse import urlsplit

from slicewise.errors import UsageError

_FORM = re.compile(r"https?://([\w.-]+|\[[0-9a-f:.]+\])(:\d{1,5})?(/[\w.~-]+)*/?", re.A | re.I)
_DEFAULT_PORTS = {"http": ":80", "https": ":443"}


class PublicUrl(NamedTuple):
    """The value of `--public-url`, as an origin and a path prefix.

    Both are empty if it is unset.
    """

    origin: str = ""
    prefix: str = ""

    @classmethod
    def parse(cls, text: str) -> "PublicUrl":
        if not text:
            return cls()
        if not _FORM.fullmatch(text):
            raise UsageError(
                "--public-url must look like https://HOST[:PORT][/PREFIX], with no user or query, "
                "and only letters, digits and -._~ in its prefix."
            )
        parts = urlsplit(text)
        host = parts.netloc.lower().removesuffix(_DEFAULT_PORTS[parts.scheme])
        return cls(f"{parts.scheme}://{host}", parts.path.rstrip("/"))

    def __str__(self) -> str:
        return self.origin + self.prefix
