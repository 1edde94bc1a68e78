"""Uvicorn's HTTP/1.1, with three changes.

It ignores `Upgrade`, as RFC 9110 allows. Java's client and `curl --http2` offer `Upgrade: h2c`, and
httptools then skips the body. Uvicorn's other parser does not, but is slower for everyone, so only
such a request is parsed a second time.

It sends a reply's head with its body, which saves a system call and a packet. And it notes that a
body has arrived whole, so that reading it needs no timer.
"""

import asyncio
from typing import Any

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol


class _Coalescing:
    """A transport that holds back the head of a 200 or 201 reply, to send it with the body."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport, self._head = transport, b""
        self.is_closing = transport.is_closing

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def write(self, data: bytes) -> None:
        if not self._head and data.startswith((b"HTTP/1.1 200 ", b"HTTP/1.1 201 ")):
            self._head = data
        else:
            data, self._head = self._head + data, b""
            self._transport.write(data)

    def flush(self) -> None:
        if self._head and not self._transport.is_closing():
            self.write(b"")

    def close(self) -> None:
        self.flush()
        self._transport.close()


class Protocol(HttpToolsProtocol):
    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.transport = self._coalescing = _Coalescing(transport)  # type: ignore[assignment]

    def on_message_complete(self) -> None:
        super().on_message_complete()
        self.scope["state"]["has_whole_body"] = True

    def on_response_complete(self) -> None:
        self._coalescing.flush()  # the reply to a HEAD has no body
        super().on_response_complete()

    def _should_upgrade(self) -> bool:
        """Say whether the request has an `Upgrade` header, in which case Uvicorn does not start it.

        `data_received` then parses the request again without that header.
        """
        return any(name == b"upgrade" for name, _ in self.headers)

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        while data:
            try:
                self.parser.feed_data(data)
                return
            except httptools.HttpParserUpgrade as upgrade:
                if not self._should_upgrade():  # a CONNECT, which is being refused
                    return
                data = self._head_without_upgrade() + data[upgrade.args[0] :]
                self.parser = httptools.HttpRequestParser(self)
                self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # as Uvicorn's
            except httptools.HttpParserError:
                self.logger.warning(message := "Invalid HTTP request received.")
                self.send_400_response(message)
                return

    def _head_without_upgrade(self) -> bytes:
        version = self.parser.get_http_version().encode()
        lines = [b"%b %b HTTP/%b" % (self.parser.get_method(), self.url, version)]
        lines += [b"%b: %b" % (name, value) for name, value in self.headers if name != b"upgrade"]
        return b"\r\n".join([*lines, b"", b""])
