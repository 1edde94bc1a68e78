"""Real servers on loopback, for the tests. Each is stopped by the id it was started with."""

import json
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import time
import uuid
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import pytest
import redis

from slicewise.client import POOL
from slicewise.ports import PortInUse, available_port
from slicewise.store.embedded import server_binary
from tests.calls import Net, network_document

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
SHARED = ROOT.parent / "shared"
BIN = Path(sys.executable).parent
OTHER_REDIS = os.environ.get("TEST_REDIS_SERVER")
"""A server binary to test against, in place of the embedded one."""


def lacking(reason):
    """Skip the test because the machine lacks something. In CI, fail it."""
    assert not os.environ.get("CI"), f"CI may not skip this test, but {reason}"
    pytest.skip(reason)


def tool(name):
    """Return the path of a program that the test needs."""
    return shutil.which(name) or lacking(f"{name} is not installed")


needs_shared = pytest.mark.skipif(
    not (SHARED / "traces").is_dir(), reason="the public traces are not beside this checkout"
)
REPLAY_TRACES = [
    SHARED / "traces" / f"{name}.csv"
    for name in ("ran_pam2025", "transport_ripe_atlas", "core_tinynf")
]


_held_ports = deque()


def free_port():
    """Below the ports that clients get, so that it stays free while its server (re)starts.

    The same port is held for UDP for a while, which keeps tests in other processes from taking it.
    """
    while True:
        port = random.SystemRandom().randrange(12_000, 32_000)
        _held_ports.append(holder := socket.socket(type=socket.SOCK_DGRAM))
        if len(_held_ports) > 200:
            _held_ports.popleft().close()
        with suppress(OSError, PortInUse):
            holder.bind(("127.0.0.1", port))
            return available_port("127.0.0.1", port)


def wait_for(condition, timeout_s=60, pause_s=0.03):
    deadline_s = time.monotonic() + timeout_s
    while time.monotonic() < deadline_s:
        with suppress(httpx.TransportError, redis.RedisError, OSError):
            if result := condition():
                return result
        time.sleep(pause_s)
    raise AssertionError(f"still false after {timeout_s} s: {condition}")


def environment(**extra):
    # Without bytecode, every command would compile the whole project before it starts.
    dropped = ("SLICEWISE_", "PYTHONDONTWRITEBYTECODE")
    clean = {name: value for name, value in os.environ.items() if not name.startswith(dropped)}
    return clean | {"PATH": f"{BIN}{os.pathsep}{clean['PATH']}", "COLUMNS": "160"} | extra


def command(*words, timeout=120, cwd=None, **variables):
    return subprocess.run(
        [str(word) for word in words],
        env=environment(**variables),
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=timeout,
    )


def must(*words, **options):
    """Run a command that may take minutes and must succeed, and return its output."""
    result = command(*words, timeout=900, **options)
    assert result.returncode == 0, (result.stdout + result.stderr)[-4000:]
    return result.stdout.strip()


def self_signed(folder, subject="IP:127.0.0.1"):
    """Make a key and a certificate."""
    key, certificate = folder / "key.pem", folder / "cert.pem"
    request = f"req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName={subject}"
    command(tool("openssl"), *request.split(), "-keyout", key, "-out", certificate)
    return key, certificate


def in_parallel(work, items, threads=16):
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] not in ("", "Z")


def descendants(pid):
    children = subprocess.run(["pgrep", "-P", str(pid)], capture_output=True).stdout.split()
    return [found for child in map(int, children) for found in (child, *descendants(child))]


class Process:
    """A child in a process group of its own, with its output in a file."""

    def __init__(self, words, log_path, cwd=None, **variables):
        self.words, self.log_path, self.cwd = [str(word) for word in words], log_path, cwd
        self.variables = variables
        self.start()

    def start(self):
        with self.log_path.open("ab") as log:
            self.process = subprocess.Popen(
                self.words,
                stdout=log,
                stderr=log,
                cwd=self.cwd,
                env=environment(**self.variables),
                start_new_session=True,
            )

    def send(self, number):
        self.process.send_signal(number)

    def kill(self):
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def stop(self):
        if self.process.poll() is None:
            self.send(signal.SIGCONT)
            self.send(signal.SIGTERM)
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(20)
            self.kill()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    @property
    def log(self):
        return self.log_path.read_text()


class RedisServer(Process):
    def __init__(self, folder, *options, config=None, binary=None):
        folder.mkdir(exist_ok=True)
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}"
        self.client = redis.Redis.from_url(self.url, protocol=2, socket_timeout=30)
        (folder / "server.conf").write_text(config or "")
        words = [binary or OTHER_REDIS or server_binary(), folder / "server.conf"]
        words += ["--port", self.port, "--bind", "127.0.0.1", "--dir", folder]
        if "--sentinel" not in options:
            words += ["--appendonly", "yes", "--appendfsync", "always", "--save", ""]
        super().__init__([*words, *options], folder / "server.log")

    def start(self):
        super().start()
        wait_for(self.client.ping)


class Server(Process):
    """`slicewise serve`, on the embedded store unless given a `redis_url`."""

    def __init__(self, folder, *flags, redis_url=None, ready_path="/readyz", **variables):
        self._ready_path = ready_path
        folder.mkdir(exist_ok=True)
        self.data_dir, port = folder / "data", free_port()
        self.url = f"http://127.0.0.1:{port}"
        self.http = httpx.Client(base_url=self.url, timeout=60, limits=POOL)
        self.redis_url = redis_url or f"unix://{self.data_dir}/store/valkey.sock"
        store = ["--redis-url", redis_url] if redis_url else ["--data-dir", self.data_dir]
        words = [BIN / "slicewise", "serve", "--port", port, *store, *flags]
        super().__init__(words, folder / f"serve-{port}.log", **variables)

    def start(self):
        super().start()
        with suppress(AssertionError):
            wait_for(lambda: self.process.poll() is not None or self._is_ready())
            if self.process.poll() is None:
                return
        super().stop()
        raise AssertionError(f"The server did not start. {self.log}")

    def _is_ready(self):
        return self.http.get(self._ready_path).is_success

    def stop(self):
        self.http.close()
        super().stop()

    @property
    def store_pid(self):
        return int((self.data_dir / "store" / "valkey.pid").read_text())

    @property
    def worker_pids(self):
        words = ["pgrep", "-P", str(self.process.pid), "-f", "multiprocessing.spawn"]
        return [int(pid) for pid in subprocess.run(words, capture_output=True).stdout.split()]

    @property
    def log_lines(self):
        return [json.loads(line) for line in self.log.splitlines() if line.startswith("{")]

    def network(self, document=None, name=None):
        network = Net(self.http, name or uuid.uuid4().hex)
        reply = network.put("", document or network_document())
        assert reply.status_code == 201, reply.text
        return network


@contextmanager
def serving(folder, *flags):
    """A server on whichever store is under test."""
    if not OTHER_REDIS:
        with Server(folder, *flags) as server:
            yield server
        return
    with RedisServer(folder) as store, Server(folder, *flags, redis_url=store.url) as server:
        yield server
