"""A ledger of acknowledged calls under mixed traffic, and a relay that can lose a reply."""

import random
import select
import socket
import socketserver
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import httpx

from tests.harness import wait_for

_MOST_CALLS_PER_CLIENT = 20_000
_PATIENCE_S = 120


def _as_placed(found):
    return [(hop["domain"], hop["block"], hop["predicted_ms"]) for hop in found["chain"]]


class Ledger:
    """Clients place, report and release, and repeat each call until it is acknowledged."""

    def __init__(self, nets, clients=6):
        self._nets, self._clients = nets, clients
        self._stop = threading.Event()
        self.placed, self.released, self.reports, self.setbacks = {}, set(), [], []

    def __enter__(self):
        self._pool = ThreadPoolExecutor(self._clients)
        self._runs = [self._pool.submit(self._traffic, seed) for seed in range(self._clients)]
        self.wait_for_progress()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._pool.shutdown()
        for run in self._runs:
            run.result()

    def wait_for_progress(self):
        goal = len(self.reports) + 60
        wait_for(lambda: len(self.reports) > goal or any(run.done() for run in self._runs))

    def wait_for_a_503(self):
        before = self.setbacks.count(503)
        wait_for(lambda: self.setbacks.count(503) > before)

    def _insist(self, call, *arguments, **fields):
        deadline_s = time.monotonic() + _PATIENCE_S
        while time.monotonic() < deadline_s:
            try:
                reply = call(*arguments, **fields)
            except httpx.TransportError:
                self.setbacks.append("no reply")
            else:
                if reply.status_code != 503:
                    return reply
                assert reply.headers["retry-after"].isdigit()
                self.setbacks.append(503)
            time.sleep(0.05)
        raise AssertionError("service did not resume")

    def _traffic(self, seed):
        rng, mine = random.Random(seed), []
        for number in range(_MOST_CALLS_PER_CLIENT):
            if self._stop.is_set():
                return
            net, name, action = rng.choice(self._nets), f"{seed}-{number}", rng.random()
            if action < 0.3 or not mine:
                reply = self._insist(net.place, rng.randint(1, 9), id=name)
                assert reply.status_code in (200, 201), reply.text
                self.placed[name] = _as_placed(reply.json())
                mine.append(name)
            elif action < 0.8:
                report = {
                    "slice_id": rng.choice(mine),
                    "domain": "ran",
                    "latency_ms": 3,
                    "id": name,
                }
                assert self._insist(net.report, report).status_code == 200
                self.reports.append(report)
            else:
                gone = mine.pop(rng.randrange(len(mine)))
                assert self._insist(net.release, gone).status_code == 204
                self.released.add(gone)

    def check(self):
        """Everything acknowledged is there once, and reservations equal the active slices."""
        for net in self._nets:
            slices, blocks, reserved_mbps = net.slices(limit=1000), net.blocks(), Counter()
            assert len(slices) == len(self.placed)
            assert {found["id"]: _as_placed(found) for found in slices} == self.placed
            assert {found["id"] for found in slices if found["state"] != "active"} == self.released
            for found in (found for found in slices if found["state"] == "active"):
                for hop in found["chain"]:
                    reserved_mbps[f"{hop['domain']}/{hop['block']}"] += found["load_mbps"]
            reported = {s["id"] for s in slices if s["chain"][0]["reported_ms"] is not None}
            assert reported == {report["slice_id"] for report in self.reports}
            assert Counter(net.reserved_mbps()) == reserved_mbps
            assert sum(block["reports"] for block in blocks.values()) == len(self.reports)
            events = net.get("/events", after="now").json()["cursor"].partition("-")[2]
            assert int(events) == len(self.placed) + len(self.released)


class Relay(socketserver.ThreadingTCPServer):
    """Passes bytes to a store on loopback. On request it hangs up instead of passing a reply."""

    daemon_threads = True

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), _Pipe)
        self.store_port, self.replies_to_drop = port, 0
        self.url = f"redis://127.0.0.1:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Pipe(socketserver.BaseRequestHandler):
    def handle(self):
        relay, caller, is_script = self.server, self.request, False
        try:
            with socket.create_connection(("127.0.0.1", relay.store_port)) as store:
                while True:
                    source = select.select([caller, store], [], [])[0][0]
                    if not (data := source.recv(65536)):
                        return
                    if source is caller:
                        is_script = b"EVALSHA" in data
                    elif is_script and relay.replies_to_drop > 0:
                        relay.replies_to_drop -= 1
                        return
                    (store if source is caller else caller).sendall(data)
        except OSError:
            return
