"""Read a request's body, within a limit that counts its unpacked bytes."""

import asyncio
import re
import zlib
from collections.abc import Iterator

from fastapi import Request
from starlette.types import Message

from slicewise import limits
from slicewise.api.replies import ErrorWithHeaders
from slicewise.errors import SlicewiseError

_BODY_PAUSE_S = 20
_UNPACKED_AT_ONCE = 2**20
_GZIP_HEADER = 16
# Some clients put their character set in Content-Encoding.
_is_plain = re.compile(rb"|identity|none|binary|utf-?8|(us-)?ascii|iso-8859-1").fullmatch


async def read_body(request: Request, most_bytes: int) -> bytes:
    """Return the request's body, unpacked if it is gzip. Refuse one over `most_bytes`."""
    headers = dict(request.scope["headers"])
    if int(headers.get(b"content-length", 0)) > most_bytes:
        raise _too_large(most_bytes)
    coding = headers.get(b"content-encoding")
    gzip = None if coding is None else _unpacker(coding.lower())

    chunks, sent_bytes, size = [], 0, 0
    while True:
        is_here = "has_whole_body" in request.scope["state"]
        message = await (request.receive() if is_here else _next_message(request))
        if "body" not in message:
            raise SlicewiseError("request_timeout", "The body stopped before its end.")
        sent_bytes += len(message["body"])
        for chunk in gzip.unpack(message["body"]) if gzip else (message["body"],):
            chunks.append(chunk)
            size += len(chunk)
            if max(size, sent_bytes) > most_bytes:
                raise _too_large(most_bytes)
            if size > max(limits.FREELY_UNPACKED_BYTES, limits.MOST_GZIP_RATIO * sent_bytes):
                detail = "The body unpacks to far more than real data does. Send it unpacked."
                raise SlicewiseError("body_too_large", detail)
            if gzip:
                await asyncio.sleep(0)  # a small message may unpack to a lot
        if not message.get("more_body"):
            if gzip:
                gzip.check_is_whole()
            return b"".join(chunks)


async def _next_message(request: Request) -> Message:
    """Wait for the next part of the body. Return an empty message if the caller pauses too long."""
    try:
        async with asyncio.timeout(_BODY_PAUSE_S):
            return await request.receive()
    except TimeoutError:
        return {}


class _Gzip:
    def __init__(self) -> None:
        self._member = zlib.decompressobj(_GZIP_HEADER + zlib.MAX_WBITS)

    def unpack(self, packed: bytes) -> Iterator[bytes]:
        while packed:
            if self._member.eof:  # gzip files may be joined end to end
                self._member = zlib.decompressobj(_GZIP_HEADER + zlib.MAX_WBITS)
            try:
                yield self._member.decompress(packed, _UNPACKED_AT_ONCE)
            except zlib.error as error:
                raise _not_gzip(str(error).rpartition(": ")[2]) from None
            packed = self._member.unused_data if self._member.eof else self._member.unconsumed_tail

    def check_is_whole(self) -> None:
        if not self._member.eof:
            raise _not_gzip("it is cut short")


def _unpacker(coding: bytes) -> _Gzip | None:
    """Return an unpacker for gzip, or None for a plain body. Refuse any other encoding."""
    if coding in (b"gzip", b"x-gzip"):
        return _Gzip()
    if _is_plain(coding):
        return None
    detail = f"Content-Encoding {coding.decode('latin-1')!r:.60} is not taken. Use gzip, or none."
    raise ErrorWithHeaders("unsupported_encoding", detail, {"Accept-Encoding": "gzip"})


def _not_gzip(cause: str) -> SlicewiseError:
    return SlicewiseError("invalid_encoding", f"The body is not the gzip that it claims: {cause}.")


def _too_large(most_bytes: int) -> SlicewiseError:
    detail = f"The body is over this route's limit of {most_bytes >> 10:,} KiB. Send less at once."
    return SlicewiseError("body_too_large", detail)
