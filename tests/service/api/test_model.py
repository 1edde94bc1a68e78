"""Places and times together, against a model that tries every chain and every hour."""

import itertools
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slicewise.engine import Done
from slicewise.orchestration import refusals
from tests.calls import ahead, box, chain_of, network_document, point
from tests.direct import Direct, placing, releasing
from tests.learners import KINDS

HOURS = range(6)  # the first is the present, and the last stands for all that follow
NAMES, DOMAINS = "abc", ("ran", "transport", "core")
SLOW_MS, TARGET_MS = 90, 40  # so a promise holds on just the chains with no slow block


def some_of(values):
    return st.lists(st.sampled_from(values), min_size=1, max_size=2, unique=True)


BLOCKS = st.fixed_dictionaries(
    {
        "capacity_mbps": st.sampled_from([100, 60, 30]),
        "cost": st.integers(1, 5),
        "enabled": st.sampled_from([True] * 9 + [False]),
        "links": st.none() | some_of(NAMES),
        "labels": st.sampled_from([{}, {"site": "x"}, {"site": "y"}]),
        "span": st.sampled_from([None, None, (0, 2), (1, 3)]),
        "is_slow": st.sampled_from([False] * 5 + [True]),
    }
)
TERMS = {
    "load_mbps": st.sampled_from([20, 30, 60]),
    "reliability": st.sampled_from([0.9, None]),
    "sites": st.none() | some_of("xy"),
    "longitude": st.sampled_from([None, None, 0.5, 1.5, 2.5]),
    "start": st.sampled_from(HOURS[:4]),
    "length": st.sampled_from([1, 2, None]),
    "movable": st.booleans(),
}
STEPS = st.tuples(
    st.sampled_from("pqrst"),
    st.sampled_from(["change", "change", "move", "release", "cut", "shrink", "exchange", "double"]),
    st.fixed_dictionaries(TERMS),
    st.sets(st.sampled_from(sorted(TERMS)), min_size=1, max_size=2),
)


def hours_of(terms):
    return HOURS[terms["start"] : terms["length"] and terms["start"] + terms["length"]]


class Model:
    def __init__(self, blocks):
        self.blocks = dict(zip(itertools.product(DOMAINS, NAMES), blocks, strict=True))
        self.slices, self.backups = {}, {}

    def document(self, kind):
        def block(domain, name):
            fields = dict(self.blocks[domain, name], name=name)
            span, _ = fields.pop("span"), fields.pop("is_slow")
            fields["links"] = None if domain == DOMAINS[-1] else fields["links"]
            return fields | {"area": span and box(span[0], 0, span[1], 1)}

        domains = [{"name": d, "blocks": [block(d, name) for name in NAMES]} for d in DOMAINS]
        return network_document(kind) | {"latency_scale_ms": 100, "domains": domains}

    def hops(self, chain):
        return [self.blocks[key] for key in zip(DOMAINS, chain, strict=True)]

    def connects(self, chain):
        return all(
            after in (hop["links"] or NAMES)
            for hop, after in zip(self.hops(chain), chain[1:], strict=False)
        )

    def is_in_place(self, chain, terms):
        sites, at = terms["sites"], terms["longitude"]
        return all(
            (not (sites and hop["labels"]) or hop["labels"]["site"] in sites)
            and (not (at and hop["span"]) or hop["span"][0] <= at <= hop["span"][1])
            for hop in self.hops(chain)
        )

    def chains_of(self, name):
        return [self.slices[name][1], *filter(None, [self.backups.get(name)])]

    def reserved_mbps(self, key, hour, left_out=None):
        return sum(
            terms["load_mbps"]
            for name, (terms, _) in self.slices.items()
            if name != left_out
            and any(key in zip(DOMAINS, c, strict=True) for c in self.chains_of(name))
            and hour in hours_of(terms)
        )

    def has_room(self, chain, name, terms):
        return all(
            self.reserved_mbps(key, hour, name) + terms["load_mbps"]
            <= self.blocks[key]["capacity_mbps"]
            for key in zip(DOMAINS, chain, strict=True)
            for hour in hours_of(terms)
        )

    def holds(self, chain, terms):
        return not (terms["reliability"] and any(hop["is_slow"] for hop in self.hops(chain)))

    def best(self, name, terms, other_than=None):
        """The chains that may be chosen, or the code of the refusal."""
        chains = [c for c in itertools.product(NAMES, repeat=3) if self.connects(c)]
        if not (chains := [c for c in chains if self.is_in_place(c, terms)]):
            return "no_route"
        chains = [c for c in chains if c != other_than and all(h["enabled"] for h in self.hops(c))]
        if not (chains := [c for c in chains if self.has_room(c, name, terms)]):
            return "no_capacity"
        if not (
            costs := {
                c: sum(h["cost"] for h in self.hops(c)) for c in chains if self.holds(c, terms)
            }
        ):
            return "cannot_promise"
        return [c for c in costs if not terms["reliability"] or costs[c] == min(costs.values())]

    def best_pairs(self, name, terms):
        """The pairs that may be chosen. A pair holds if either of its chains does."""
        chains = [
            c
            for c in itertools.product(NAMES, repeat=3)
            if self.connects(c) and self.is_in_place(c, terms) and self.has_room(c, name, terms)
            if all(hop["enabled"] for hop in self.hops(c))
        ]
        is_shared = [len(set(names)) == 1 for names in zip(*chains, strict=True)]
        costs = {
            frozenset(pair): sum(
                self.blocks[key]["cost"]
                for key in {k for c in pair for k in zip(DOMAINS, c, strict=True)}
            )
            for pair in itertools.combinations(chains, 2)
            if list(map(str.__eq__, *pair)) == is_shared
            if any(self.holds(chain, terms) for chain in pair)
        }
        return [p for p in costs if not terms["reliability"] or costs[p] == min(costs.values())]

    def after_a_change(self, name, terms):
        own = self.slices[name][1]
        refusal = None
        if not self.is_in_place(own, terms):
            refusal = "no_route"
        elif not self.has_room(own, name, terms):
            refusal = "no_capacity"
        elif not self.holds(own, terms):
            refusal = "cannot_promise"
        if not (refusal and terms["movable"]):
            return refusal or [own]
        others = self.best(name, terms, other_than=own)
        return others if isinstance(others, list) or refusal == "no_route" else refusal

    def is_sound(self):
        return all(
            self.connects(chain) and self.has_room(chain, name, terms)
            for name, (terms, _) in self.slices.items()
            for chain in self.chains_of(name)
        )


class Trial:
    def __init__(self, server, direct, kind, blocks):
        self.direct, self.kind, self.model = direct, kind, Model(blocks)
        self.numbers = itertools.count()
        self.net, self.now = (
            server.network(self.model.document(kind)),
            datetime.fromisoformat(ahead()),
        )
        self.sites = {block["labels"].get("site") for block in blocks}
        quantiles = -np.log(np.random.default_rng(0).permutation(np.linspace(0.01, 0.99, 50)))
        self.net.report(
            *(
                {"domain": domain, "block": name, "load_mbps": 100, "latency_ms": ms}
                for (domain, name), block in self.model.blocks.items()
                for ms in np.tile(quantiles, 3) * (SLOW_MS if block["is_slow"] else 1)
            )
        )

    def time_of(self, hour):
        return (self.now + timedelta(hours=hour)).isoformat()

    def fields(self, terms):
        start, length = terms["start"], terms["length"]
        return {
            "load_mbps": terms["load_mbps"],
            "latency_ms": TARGET_MS,
            "reliability": terms["reliability"],
            "movable": terms["movable"],
            "where": terms["sites"] and {"site": terms["sites"]},
            "area": terms["longitude"] and point(terms["longitude"], 0.5),
            "starts_at": self.time_of(start) if start else None,
            "ttl_s": length and 3600 * length - 600 * (not start),  # the present began a moment ago
        }

    def step(self, name, action, terms, changed):
        model, net = self.model, self.net
        terms["sites"] = [site for site in terms["sites"] or () if site in self.sites] or None
        before, chain = model.slices.get(name, (None, None))
        if action in ("exchange", "double"):
            # Each worker reads after the other has written, or it could choose from an older view.
            self.direct.catch_up(net.name)
            has_released = self.exchange(name if before else None, terms, action == "double")
            net.get()
            return has_released
        if before is None:
            self.expect(
                name, terms, model.best(name, terms), net.place(id=name, **self.fields(terms))
            )
        elif name in model.backups and action in ("change", "move"):
            pass  # the model does not choose a pair anew; test_protection.py changes one
        elif action == "change":
            terms = before | {key: terms[key] for key in changed if key != "start" or before[key]}
            self.expect(
                name,
                terms,
                model.after_a_change(name, terms),
                net.change(name, **self.fields(terms)),
            )
        elif action == "move":
            self.expect(name, before, model.best(name, before, other_than=chain), net.move(name))
        elif action == "release":
            assert net.release(name).status_code == 204
            del model.slices[name]
            return True
        else:
            self.narrow(action, terms)
        return False

    def exchange(self, leaving, terms, wants_backup):
        """Release one slice and place another in one commit. True if the first was released."""
        model, network, name = self.model, self.net.name, f"new{next(self.numbers)}"
        order = [releasing(self.direct.record(network, leaving))] if leaving else []
        order.append(placing(name, wants_backup, **self.fields(terms)))
        before = dict(model.slices)
        model.slices.pop(leaving, None)
        expected, outcome = model.best(name, terms), self.direct.replace_all(network, order)
        if not isinstance(outcome, Done):
            if wants_backup:
                assert model.best_pairs(name, terms) == []
            else:
                assert refusals.explain(outcome, order[-1].terms).code == expected
            model.slices = before
            return False
        chain, backup = (
            tuple(key[-1] for key in outcome.slice.get(field, ())) for field in ("blocks", "backup")
        )
        if wants_backup:
            assert {chain, backup} in model.best_pairs(name, terms)
        else:
            assert isinstance(expected, list) and chain in expected and not backup
        model.slices[name] = (terms, chain)
        model.backups |= {name: backup} if backup else {}
        return bool(leaving)

    def expect(self, name, terms, expected, reply):
        if isinstance(expected, str):
            assert reply.json().get("code") == expected, reply.text
        else:
            assert reply.is_success and tuple(chain_of(reply)) in expected, reply.text
            assert reply.json()["state"] == ("booked" if terms["start"] else "active")
            self.model.slices[name] = (terms, tuple(chain_of(reply)))

    def narrow(self, action, terms):
        key, blocks = (DOMAINS[terms["movable"]], NAMES[terms["start"] % 3]), self.model.blocks
        before, links = blocks[key], [NAMES[terms["length"] or 0]]
        blocks[key] = before | (
            {"links": links} if action == "cut" else {"capacity_mbps": terms["load_mbps"]}
        )
        reply = self.net.put("", self.model.document(self.kind))
        assert reply.status_code == (200 if self.model.is_sound() else 409), reply.text
        if reply.is_error:
            blocks[key] = before


@pytest.fixture(scope="module")
def direct(server):
    with Direct(server.redis_url) as running:
        yield running


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=40)
@given(st.lists(BLOCKS, min_size=9, max_size=9), st.lists(STEPS, min_size=12, max_size=25))
def test_every_answer_is_one_that_an_exhaustive_search_allows(server, direct, kind, blocks, steps):
    trial, lives = Trial(server, direct, kind, blocks), dict.fromkeys("pqrst", 0)
    for letter, *step in steps:
        lives[letter] += trial.step(f"{letter}{lives[letter]}", *step)  # an ended id is not free
    for hour in HOURS:
        shown = trial.net.blocks(at=trial.time_of(hour + 0.1), load_mbps=0)
        expected = {
            "/".join(key): trial.model.reserved_mbps(key, hour) for key in trial.model.blocks
        }
        assert {key: block["reserved_mbps"] for key, block in shown.items()} == expected
    assert trial.net.http.post(f"{trial.net.path}/check").json()["problems"] == []
    trial.net.http.delete(trial.net.path)
