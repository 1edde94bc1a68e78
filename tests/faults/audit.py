"""Compare a network with a ledger of the calls that were acknowledged on it."""

from collections import Counter
from datetime import datetime
from functools import partial

from tests.faults.follower import ALLOCATING_EVENTS, all_slices, as_placed, hops_of, insist
from tests.harness import wait_for


def check(ledger):
    """Assert that nothing was lost, doubled, overbooked or over quota. Return a tally of events."""
    for net in ledger.nets:
        slices = _check_the_present(ledger, net)
    allocations, live, tally = _check_the_feed(ledger)
    assert live == {_name(found) for found in slices if found["state"] in ("active", "booked")}
    assert all(allocations.get(key) == placed for key, placed in ledger.allocations.items())
    assert all(allocations[key][0] == mbps for key, mbps in ledger.tenants_loads_mbps.items())
    assert all(allocations[_name(s), s["revision"]] == as_placed(s) for s in slices)
    assert len(allocations) == sum(found["revision"] for found in slices)
    wait_for(lambda: ledger.follower.step(wait_s=0))
    active = {found["id"]: as_placed(found) for found in slices if found["state"] == "active"}
    assert ledger.follower.picture == active
    return tally


def _name(found):
    """Return the id by which the slice's own client knows it."""
    return found.get("own_id") or found["id"]


def _blocks(found):
    return {f"{hop['domain']}/{hop['block']}" for hop in hops_of(found)}


def _names_in(net, state):
    return {_name(found) for found in all_slices(net, state=state)[0]}


def _check_the_present(ledger, net):
    wait_for(lambda: not ledger.brief & (_names_in(net, "booked") | _names_in(net, "active")))
    slices = all_slices(net, limit=1000, include_booked=True)[0]
    assert sorted(map(_name, slices)) == sorted(ledger.placed)
    held = ledger.placed - ledger.released - ledger.brief
    held -= {_name(found) for found in slices if found["preempted"]}
    assert _names_in(net, "active") == held - ledger.far_ahead
    assert _names_in(net, "booked") == held & ledger.far_ahead
    samples = Counter(report["slice_id"] for report in ledger.reports if "domain" not in report)
    assert Counter({found["id"]: found["sla"]["samples"] for found in slices}) == samples

    reserved_mbps = Counter()
    for found in slices:
        if found["state"] == "active":
            reserved_mbps += dict.fromkeys(_blocks(found), found["load_mbps"])
    blocks = insist(net.get, "/blocks", load_mbps=0).json()["blocks"]
    shown_mbps = {f"{block['domain']}/{block['block']}": block["reserved_mbps"] for block in blocks}
    assert Counter(shown_mbps) == reserved_mbps
    assert sum(block["reports"] for block in blocks) == len(ledger.reports) - samples.total()
    assert insist(net.http.post, f"{net.path}/check").json()["problems"] == []
    return slices


def _check_the_feed(ledger):
    """Replay every event, and return each allocation that there has been, by slice and revision."""
    carried, allocations, tally, cursor = {}, {}, Counter(), "0"
    victims = []
    read = partial(insist, ledger.nets[0].get, "/events", include_booked=True)
    while (page := read(after=cursor).json())["events"]:
        for event in page["events"]:
            kind, found = event["type"], event["slice"]
            key, before = (_name(found), found["revision"]), carried.get(_name(found))
            tally[kind, event.get("reason")] += 1
            tally[kind, "two chains"] += bool(found["backup_chain"])
            if event.get("reason") == "preempted":
                victims.append((event["cursor"].split("-")[0], found))
            elif victims and kind in ("booked", *ALLOCATING_EVENTS):
                _check_the_victims(event, victims)
                victims = []
            if kind == "placed" and before:
                assert (before["state"], allocations.pop(key)) == ("booked", as_placed(found))
                assert datetime.fromisoformat(event["at"]) == datetime.fromisoformat(
                    found["starts_at"]
                )
                tally["started", None] += 1
            if kind in ("booked", *ALLOCATING_EVENTS):
                assert key not in allocations
                allocations[key], carried[_name(found)] = as_placed(found), found
                if not victims:  # a victim may take the room that the next one gives up
                    _check_the_limits(ledger, carried.values())
            elif kind in ("released", "expired"):
                del carried[_name(found)]
        cursor = page["cursor"]
    assert victims == []
    return allocations, carried.keys(), tally


def _check_the_victims(event, victims):
    """Assert that these slices made room for a more important one, in that slice's own commit."""
    found, commit = event["slice"], event["cursor"].split("-")[0]
    assert [victim["id"] for victim in found["displaced"]] == [s["id"] for _, s in victims]
    for its_commit, victim in victims:
        assert (its_commit, victim["displaced_by"]) == (commit, found["id"])
        assert victim["preemptible"] and victim["priority"] > found["priority"]


def _check_the_limits(ledger, slices):
    """Assert that at no instant do these slices pass a block's capacity or a tenant's quota."""
    steps, quotas_mbps = [], {tenant.name: tenant.quota_mbps for tenant in ledger.tenants}
    for found in slices:
        # A slice that has been placed counts from the very beginning.
        start = found["starts_at"] if found["state"] == "booked" else "2000-01-01T00:00:00Z"
        for time_text, sign in ((start, 1), (found["expires_at"], -1)):
            steps += [(datetime.fromisoformat(time_text), sign, found)] if time_text else []
    levels_mbps = Counter()
    for _, sign, found in sorted(steps, key=lambda step: step[:2]):
        for holder in filter(None, [*_blocks(found), found.get("tenant")]):
            levels_mbps[holder] += sign * found["load_mbps"]
            assert levels_mbps[holder] <= quotas_mbps.get(holder, ledger.capacity_mbps), holder
