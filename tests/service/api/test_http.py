"""What clients and proxies expect of HTTP itself."""

import gzip
import json
import socket

import pytest

from slicewise import limits
from tests.calls import problem
from tests.harness import command, tool

BODY = b'{"load_mbps": 1, "latency_ms": 20}'
H2C = "Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk\r\n"


def connect(server):
    return socket.create_connection(("127.0.0.1", server.http.base_url.port), timeout=10)


def head(method, path, headers=""):
    return f"{method} {path} HTTP/1.1\r\nHost: localhost\r\n{headers}\r\n".encode()


def read_reply(file):
    status, headers = int(file.readline().split()[1]), {}
    while line := file.readline().strip().lower():
        headers[line.partition(b":")[0]] = line.partition(b":")[2]
    return status, file.read(int(headers[b"content-length"]))


@pytest.mark.parametrize("piece_bytes", [10_000, 7])
def test_an_offer_to_upgrade_is_ignored(server, net, piece_bytes):
    path = f"{net.path}/slices"
    sized = head("POST", path, f"{H2C}Content-Length: {len(BODY)}\r\n") + BODY
    chunked = head("POST", path, f"{H2C}Transfer-Encoding: chunked\r\n")
    chunked += b"%x\r\n%b\r\n0\r\n\r\n" % (len(BODY), BODY)
    everything = sized + chunked + head("GET", path, H2C)
    with connect(server) as connection, connection.makefile("rb") as file:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for start in range(0, len(everything), piece_bytes):
            connection.sendall(everything[start : start + piece_bytes])
        replies = [read_reply(file) for _ in range(3)]
    assert [status for status, _ in replies] == [201, 201, 200]
    assert len(json.loads(replies[2][1])["slices"]) == 2


def test_curl_can_post_when_it_asks_for_http2(server, net):
    url = f"{server.url}{net.path}/slices"
    result = command(tool("curl"), "-s", "--noproxy", "*", "--http2", url, "-d", BODY.decode())
    assert json.loads(result.stdout)["state"] == "active"


def test_head_is_get_without_the_body(server, net):
    net.place()
    for path in (
        "/",
        "/docs",
        "/healthz",
        "/dashboard/main.js",
        net.path,
        f"{net.path}/snapshot",
        "/v2",
    ):
        whole, bare = server.http.get(path), server.http.head(path)
        assert (bare.status_code, bare.content) == (whole.status_code, b""), path
        for name in ("content-length", "content-type"):
            assert bare.headers[name] == whole.headers[name]


@pytest.mark.parametrize(
    ("path", "methods"),
    [
        ("/v1/networks/x", "DELETE, GET, HEAD, PUT"),
        ("/v1/networks/x/slices", "GET, HEAD, POST"),
        ("/v1/networks/x/reports", "POST"),
        ("/v1/networks/x/NSProvMnS/v1/ServiceProfiles/y", "DELETE"),
        ("/dashboard/main.js", "GET, HEAD"),
    ],
)
def test_allow_names_every_method_of_the_path(server, path, methods):
    reply = server.http.request("TRACE", path)
    assert (reply.status_code, reply.headers["allow"]) == (405, methods)


def post(net, content, coding):
    return net.http.post(
        f"{net.path}/slices", content=content, headers={"Content-Encoding": coding}
    )


def test_a_gzip_body_is_unpacked_within_the_limit(net):
    packed, padded = gzip.compress(BODY), BODY.ljust(limits.REQUEST_BYTES)
    joined = gzip.compress(BODY[:9]) + gzip.compress(BODY[9:])
    for content in (packed, joined, gzip.compress(padded), (bytes([byte]) for byte in packed)):
        assert post(net, content, "GZip").status_code == 201
    problem(post(net, gzip.compress(padded + b" "), "gzip"), 413, "body_too_large")
    for content in (BODY, packed[:-3], packed + b"more", b""):
        problem(post(net, content, "gzip"), 400, "invalid_encoding")

    snapshot = gzip.compress(net.get("/snapshot").content + b" " * 5_000_000)
    reply = net.http.put(
        f"{net.path}/snapshot", content=snapshot, headers={"Content-Encoding": "gzip"}
    )
    assert reply.status_code == 200


def test_another_coding_is_refused_and_a_character_set_is_not(net):
    problem(reply := post(net, BODY, "br"), 415, "unsupported_encoding")
    assert reply.headers["accept-encoding"] == "gzip"
    assert post(net, BODY, "UTF-8").status_code == post(net, BODY, "identity").status_code == 201


def test_a_length_over_the_limit_is_refused_before_the_body_comes(server, net):
    with connect(server) as connection, connection.makefile("rb") as file:
        length = f"Content-Length: {2**31 + 1}\r\n"
        connection.sendall(head("PUT", f"{net.path}/snapshot", length))
        assert read_reply(file)[0] == 413
