"""Networks to test with, calls on them, and checks of the replies."""

import math
from datetime import UTC, datetime, timedelta


def network_document(kind="rpts", blocks=("a", "b"), domains=("ran", "core"), **block_fields):
    return {
        "max_load_mbps": 1000,
        "latency_scale_ms": 10,
        "learner": {"kind": kind, "seed": 7},
        "domains": [
            {"name": domain, "blocks": [{"name": name, **block_fields} for name in blocks]}
            for domain in domains
        ],
    }


class Net:
    """One network's routes, over plain HTTP."""

    def __init__(self, http, name):
        self.http, self.name = http, name
        self.path = f"/v1/networks/{name}"

    def on(self, server):
        return Net(server.http, self.name)

    def get(self, path="", **params):
        return self.http.get(self.path + path, params=params)

    def put(self, path, body, **params):
        return self.http.put(self.path + path, json=body, params=params)

    def place(self, load_mbps=10, latency_ms=20, dry_run=False, explain=False, **fields):
        body = {"load_mbps": load_mbps, "latency_ms": latency_ms, **fields}
        params = _flags(dry_run=dry_run, explain=explain)
        return self.http.post(f"{self.path}/slices", json=body, params=params)

    def change(self, slice_id, revision=None, dry_run=False, explain=False, **fields):
        params = _flags(dry_run=dry_run, explain=explain)
        path, headers = f"{self.path}/slices/{slice_id}", _if_match(revision)
        return self.http.patch(path, json=fields, params=params, headers=headers)

    def move(self, slice_id, revision=None):
        return self.http.post(f"{self.path}/slices/{slice_id}/move", headers=_if_match(revision))

    def answer(self, slice_id, domain, revision, state="applied", **fields):
        body = {"revision": revision, "state": state, **fields}
        return self.put(f"/slices/{slice_id}/setup/{domain}", body)

    def slice(self, slice_id):
        return self.get(f"/slices/{slice_id}").json()

    def story(self, slice_id, **params):
        return [
            event["type"] for event in self.events(**params) if event["slice"]["id"] == slice_id
        ]

    def deliver(self, slice_id, latencies_ms, **fields):
        reports = [{"slice_id": slice_id, "latency_ms": float(ms), **fields} for ms in latencies_ms]
        assert self.report(*reports).json()["accepted"] == len(reports)

    def release(self, slice_id):
        return self.http.delete(f"{self.path}/slices/{slice_id}")

    def report(self, *reports):
        return self.http.post(f"{self.path}/reports", json={"reports": reports})

    def probe(self, key, latencies_ms, **fields):
        domain, block = key.split("/")
        reports = [
            {"domain": domain, "block": block, "latency_ms": float(ms), **fields}
            for ms in latencies_ms
        ]
        assert self.report(*reports).json()["accepted"] == len(reports)

    def lose(self, key, count, **fields):
        domain, block = key.split("/")
        reports = [{"domain": domain, "block": block, "lost": True, **fields}] * count
        assert self.report(*reports).json()["accepted"] == count

    def declare(self, key, state, **params):
        return self.http.post(f"{self.path}/blocks/{key}/{state}", params=params)

    def blocks(self, **params):
        listing = self.get("/blocks", **params).json()["blocks"]
        return {f"{block['domain']}/{block['block']}": block for block in listing}

    def reserved_mbps(self):
        return {key: block["reserved_mbps"] for key, block in self.blocks().items()}

    def particles(self, key):
        return self.get(f"/blocks/{key}/particles").json()["particles"]

    def slices(self, **params):
        found, after = [], 0
        while after is not None:
            page = self.get("/slices", after=after, **params).json()
            found, after = found + page["slices"], page["next"]
        return found

    def events(self, **params):
        return self.get("/events", **params).json()["events"]


def _flags(**flags):
    return {name: True for name, is_set in flags.items() if is_set}


def ago(**time):
    return (datetime.now(UTC) - timedelta(**time)).isoformat()


def ahead(seconds=0, hours=0):
    return (datetime.now(UTC) + timedelta(seconds=seconds, hours=hours)).isoformat()


def box(west, south, east, north):
    corners = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    return {"type": "Polygon", "coordinates": [corners]}


def point(longitude, latitude):
    return {"type": "Point", "coordinates": [longitude, latitude]}


def two_sites(kind="rpts"):
    """Site a has two links, and b one. Every block has room for 100 Mbps."""
    domains = {
        "ran": [
            {
                "name": "a",
                "labels": {"site": "a"},
                "links": ["a1", "a2"],
                "area": box(16, 48, 17, 49),
            },
            {"name": "b", "labels": {"site": "b"}, "links": ["b1"], "area": box(17, 48, 18, 49)},
        ],
        "transport": [
            {"name": "a1"},
            {"name": "a2", "cost": 2},
            {"name": "b1", "links": ["central"]},
        ],
        "core": [
            {"name": "edge", "labels": {"tier": "edge"}, "cost": 4},
            {"name": "central", "labels": {"tier": "central"}},
        ],
    }
    return network_document(kind) | {
        "domains": [
            {"name": name, "blocks": [{"capacity_mbps": 100} | block for block in blocks]}
            for name, blocks in domains.items()
        ]
    }


def _if_match(revision):
    return {} if revision is None else {"If-Match": f'"{revision}"'}


def chain_of(reply):
    """Of a reply, or of the slice in it."""
    return [hop["block"] for hop in (reply if isinstance(reply, dict) else reply.json())["chain"]]


def route_of(reply):
    """Return the chains of a reply, or of the slice in it, as a set of texts such as "a b"."""
    found = reply if isinstance(reply, dict) else reply.json()
    chains = filter(None, (found["chain"], found["backup_chain"]))
    return {" ".join(hop["block"] for hop in chain) for chain in chains}


def network_of(kind, **domains):
    """Return a document whose domains are given as {block's name: its other fields}."""
    listed = [
        {"name": domain, "blocks": [{"name": name} | fields for name, fields in blocks.items()]}
        for domain, blocks in domains.items()
    ]
    return network_document(kind) | {"domains": listed}


def holds_all_of(new, old):
    """Replies may gain fields."""
    if isinstance(old, dict):
        return all(name in new and holds_all_of(new[name], value) for name, value in old.items())
    if isinstance(old, list | tuple):
        return len(new) == len(old) and all(map(holds_all_of, new, old))
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(new, old, rel_tol=1e-12)  # processors differ in a forecast's last bit
    return new == old


def problem(reply, status, code):
    """Check that a reply is this RFC 9457 error, and return its body."""
    assert reply.headers["content-type"] == "application/problem+json", reply.text
    body = reply.json()
    assert (reply.status_code, body["status"], body["code"]) == (status, status, code), body
    return body
