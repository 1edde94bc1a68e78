"""A ledger of acknowledged calls under mixed traffic, and a follower of the event feed."""

import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from functools import partial

import httpx

from tests.calls import ahead, network_document
from tests.harness import wait_for

CAPACITY_MBPS = 35
DOCUMENT = network_document(capacity_mbps=CAPACITY_MBPS)
"""Small enough that the clients keep it full."""

_MOST_CALLS_PER_CLIENT = 50_000
_PATIENCE_S = 180
_PAUSE_S = 0.02
_ALLOCATIONS = ("placed", "changed", "moved")


def _as_placed(found):
    hops = [(hop["domain"], hop["block"], hop["predicted_ms"]) for hop in found["chain"]]
    return found["load_mbps"], hops


def _reserved_mbps(slices):
    reserved_mbps = Counter()
    for found in slices:
        for hop in found["chain"]:
            reserved_mbps[f"{hop['domain']}/{hop['block']}"] += found["load_mbps"]
    return reserved_mbps


def _peak_mbps(slices):
    """On any block, at any instant. One that has been placed counts from the very beginning."""
    steps = []
    for found in slices:
        start = found["starts_at"] if found["state"] == "booked" else "2000-01-01T00:00:00Z"
        for time_text, sign in ((start, 1), (found["expires_at"], -1)):
            steps += [(datetime.fromisoformat(time_text), sign, found)] if time_text else []
    levels_mbps, peak_mbps = Counter(), 0
    for _, sign, found in sorted(steps, key=lambda step: step[:2]):
        for hop in found["chain"]:
            levels_mbps[hop["domain"], hop["block"]] += sign * found["load_mbps"]
        peak_mbps = max(peak_mbps, *levels_mbps.values())
    return peak_mbps


def insist(call, *arguments, setbacks=None, **fields):
    """Repeat a call until it gets an answer that is not 503."""
    deadline_s, setbacks = time.monotonic() + _PATIENCE_S, [] if setbacks is None else setbacks
    while time.monotonic() < deadline_s:
        try:
            reply = call(*arguments, **fields)
        except httpx.TransportError:
            setbacks.append("no reply")
        else:
            if reply.status_code != 503:
                return reply
            assert reply.headers["retry-after"].isdigit()
            setbacks.append(503)
        time.sleep(0.05)
    raise AssertionError("service did not resume")


def all_slices(net, **params):
    """The slices, and each page's cursor."""
    found, cursors, after = [], [], 0
    while after is not None:
        page = insist(net.get, "/slices", after=after, **params).json()
        found, cursors, after = found + page["slices"], [*cursors, page["cursor"]], page["next"]
    return found, cursors


class Follower:
    """Keeps a picture of the active slices, by the steps that docs/api.md gives."""

    def __init__(self, net):
        self._net, self._cursor, self._page_cursors = net, "0", []
        self.picture, self.restarts = {}, 0

    def step(self, wait_s=0.2):
        """True once it has caught up."""
        reply = insist(self._net.get, "/events", after=self._cursor, wait_s=wait_s)
        if reply.status_code == 200:
            events, self._cursor = reply.json()["events"], reply.json()["cursor"]
            for event in events:
                if event["type"] in _ALLOCATIONS:
                    self.picture[event["slice"]["id"]] = _as_placed(event["slice"])
                elif event["type"] in ("released", "expired"):
                    self.picture.pop(event["slice"]["id"], None)
            if not self._page_cursors or len(events) == 500:
                return not events
            for cursor in self._page_cursors:
                if (reply := insist(self._net.get, "/events", after=cursor, limit=1)).is_error:
                    break
            self._page_cursors = []
        if reply.is_error:
            assert reply.status_code == 410, reply.text
            self._cursor, self.restarts = reply.json()["cursor"], self.restarts + 1
            active, self._page_cursors = all_slices(self._net, state="active", limit=10)
            self.picture = {found["id"]: _as_placed(found) for found in active}
        return False


class Ledger:
    """Clients place, book, change, move, report and release. They repeat each until answered."""

    def __init__(self, nets, clients=6, seed=0):
        self._nets, self._clients, self._seed = nets, clients, seed
        self._stop = threading.Event()
        self.placed, self.brief, self.released, self.refused = set(), set(), set(), set()
        self.far_ahead = set()
        self.allocations, self.reports, self.setbacks, self.events = {}, [], [], Counter()
        self.follower = Follower(nets[-1])

    def __enter__(self):
        self._pool = ThreadPoolExecutor(self._clients + 1)
        self._runs = [self._pool.submit(self._traffic, client) for client in range(self._clients)]
        self._runs.append(self._pool.submit(self._follow))
        self.wait_for_progress()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._pool.shutdown()
        for run in self._runs:
            run.result()

    def wait_for_progress(self):
        goal = len(self.reports) + 20
        wait_for(lambda: len(self.reports) > goal or self._has_failed(), _PATIENCE_S)

    def wait_for_a_503(self):
        before = self.setbacks.count(503)
        wait_for(lambda: self.setbacks.count(503) > before or self._has_failed())

    def _has_failed(self):
        return any(run.done() and not run.result() for run in self._runs)

    def _insist(self, call, *arguments, **fields):
        return insist(call, *arguments, setbacks=self.setbacks, **fields)

    def _follow(self):
        while not self._stop.wait(_PAUSE_S):
            self.follower.step()

    def _traffic(self, client):
        rng, mine = random.Random(f"{self._seed}-{client}"), []
        for number in range(_MOST_CALLS_PER_CLIENT):
            if self._stop.wait(_PAUSE_S):
                return
            net, name, action = rng.choice(self._nets), f"{client}-{number}", rng.random()
            if action < 0.3 or not mine:
                if self._place(net, name, rng):
                    mine.append(name)
            elif action < 0.6:
                self._report(net, name, rng.choice(mine), rng)
            elif action < 0.8:
                self._change_or_move(net, rng.choice(mine), rng)
            else:
                gone = mine.pop(rng.randrange(len(mine)))
                assert self._insist(net.release, gone).status_code == 204, gone
                self.released.add(gone)

    def _note(self, reply):
        assert reply.status_code in (200, 201), reply.text
        self.allocations[reply.json()["id"], reply.json()["revision"]] = _as_placed(reply.json())

    def _place(self, net, name, rng):
        promise, brief = {"reliability": 0.8, "movable": True}, {"ttl_s": 0.3}
        soon = {"starts_at": ahead(rng.uniform(0.1, 2))} | brief
        far = {"starts_at": ahead(hours=rng.uniform(2, 6)), "ttl_s": 3600}
        extra = rng.choice([{}, promise, brief, soon, far, far | promise])
        reply = self._insist(net.place, rng.randint(1, 9), 200, id=name, **extra)
        is_too_late = reply.status_code == 422 and "period is past" in reply.text
        if is_too_late or reply.json().get("code") in ("no_capacity", "cannot_promise"):
            self.refused.add(name)
            return False
        self._note(reply)
        self.placed.add(name)
        if "ttl_s" in extra:
            (self.brief if extra["ttl_s"] < 1 else self.far_ahead).add(name)
        return True

    def _report(self, net, name, slice_id, rng):
        """One block fades now and then, so that movable slices leave it by themselves."""
        fading = {"domain": "ran", "block": "ab"[len(self.reports) // 150 % 2], "lost": True}
        working = {"domain": "ran", "block": "ba"[len(self.reports) // 150 % 2]}
        latency = {"latency_ms": rng.expovariate(0.3)}
        report = rng.choice([fading, working | latency, {"slice_id": slice_id} | latency])
        report = rng.choice([report, report, {"slice_id": slice_id, "domain": "core"} | latency])
        reply = self._insist(net.report, report | {"id": name})
        if "slice_not_started" not in reply.text:
            assert reply.status_code == 200, reply.text
            self.reports.append(report)

    def _change_or_move(self, net, slice_id, rng):
        if rng.random() < 0.5:
            later = (
                {"starts_at": ahead(hours=rng.uniform(2, 6))} if slice_id in self.far_ahead else {}
            )
            reply = self._insist(net.change, slice_id, load_mbps=rng.randint(1, 9), **later)
        else:
            revision = self._insist(net.get, f"/slices/{slice_id}").json()["revision"]
            reply = self._insist(net.move, slice_id, revision)
        if reply.status_code not in (409, 412):
            self._note(reply)

    def check(self):
        """Everything acknowledged is there once, and no block was ever overbooked."""
        for net in self._nets:
            wait_for(lambda n=net: not self.brief & self._live_ids(n))
            slices = all_slices(net, limit=1000, include_booked=True)[0]
            assert sorted(found["id"] for found in slices) == sorted(self.placed)
            active = {found["id"]: found for found in slices if found["state"] == "active"}
            assert active.keys() == self.placed - self.released - self.brief - self.far_ahead
            booked = {found["id"] for found in slices if found["state"] == "booked"}
            assert booked == self.far_ahead - self.released
            samples = Counter(
                report["slice_id"] for report in self.reports if "domain" not in report
            )
            assert Counter({found["id"]: found["sla"]["samples"] for found in slices}) == samples

            blocks = insist(net.get, "/blocks", load_mbps=0).json()["blocks"]
            reserved_mbps = {f"{b['domain']}/{b['block']}": b["reserved_mbps"] for b in blocks}
            assert Counter(reserved_mbps) == _reserved_mbps(active.values())
            assert sum(block["reports"] for block in blocks) == len(self.reports) - samples.total()
            assert insist(net.http.post, f"{net.path}/check").json()["problems"] == []

        allocations = self._read_the_whole_feed(active.keys() | booked)
        assert all(allocations.get(key) == placed for key, placed in self.allocations.items())
        assert all(allocations[s["id"], s["revision"]] == _as_placed(s) for s in slices)
        assert len(allocations) == sum(found["revision"] for found in slices)
        wait_for(lambda: self.follower.step(wait_s=0))
        assert self.follower.picture == {name: _as_placed(found) for name, found in active.items()}

    def _live_ids(self, net):
        listings = (all_slices(net, state=state)[0] for state in ("booked", "active"))
        return {found["id"] for slices in listings for found in slices}

    def _read_the_whole_feed(self, live_ids):
        """Every allocation that there has been, by its slice and revision."""
        carried, allocations, cursor = {}, {}, "0"
        read = partial(insist, self._nets[0].get, "/events", include_booked=True)
        while (page := read(after=cursor).json())["events"]:
            for event in page["events"]:
                kind, found = event["type"], event["slice"]
                key, before = (found["id"], found["revision"]), carried.get(found["id"])
                self.events[kind, event.get("reason")] += 1
                if kind == "placed" and before:
                    assert (before["state"], allocations.pop(key)) == ("booked", _as_placed(found))
                    assert datetime.fromisoformat(event["at"]) == datetime.fromisoformat(
                        found["starts_at"]
                    )
                    self.events["started", None] += 1
                if kind in ("booked", *_ALLOCATIONS):
                    assert key not in allocations
                    allocations[key], carried[found["id"]] = _as_placed(found), found
                    assert _peak_mbps(carried.values()) <= CAPACITY_MBPS
                elif kind in ("released", "expired"):
                    del carried[found["id"]]
            cursor = page["cursor"]
        assert carried.keys() == live_ids
        return allocations
