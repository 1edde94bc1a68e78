"""A follower of the event feed, and the patient calls that it shares with the ledger."""

import time

import httpx

PATIENCE_S = 180
ALLOCATING_EVENTS = ("placed", "changed", "moved")


def hops_of(found):
    return found["chain"] + found["backup_chain"]


def as_placed(found):
    """Return what must never change within one revision of a slice."""
    hops = [(hop["domain"], hop["block"], hop["predicted_ms"]) for hop in hops_of(found)]
    return found["load_mbps"], hops


def insist(call, *arguments, **fields):
    """Repeat a call until it gets an answer that is not 503."""
    deadline_s = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline_s:
        try:
            reply = call(*arguments, **fields)
        except httpx.TransportError:
            pass
        else:
            if reply.status_code != 503:
                return reply
            assert reply.headers["retry-after"].isdigit()
        time.sleep(0.05)
    raise AssertionError("service did not resume")


def all_slices(net, **params):
    """Return the slices of every page of a listing, and each page's cursor."""
    found, cursors, after = [], [], 0
    while after is not None:
        page = insist(net.get, "/slices", after=after, **params).json()
        found, cursors, after = found + page["slices"], [*cursors, page["cursor"]], page["next"]
    return found, cursors


class Follower:
    """Keeps a picture of the active slices, by the steps that docs/reference/api.md gives."""

    def __init__(self, net):
        self._net, self._cursor, self._page_cursors = net, "0", []
        self.picture, self.restarts = {}, 0

    def step(self, wait_s=0.2):
        """Read the next page of the feed. Return True once the picture has caught up."""
        reply = insist(self._net.get, "/events", after=self._cursor, wait_s=wait_s)
        if reply.status_code == 200:
            events, self._cursor = reply.json()["events"], reply.json()["cursor"]
            for event in events:
                if event["type"] in ALLOCATING_EVENTS:
                    self.picture[event["slice"]["id"]] = as_placed(event["slice"])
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
            self.picture = {found["id"]: as_placed(found) for found in active}
        return False
