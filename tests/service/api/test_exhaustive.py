"""Protection and pre-emption on random small networks, against searches that try everything."""

import itertools
from collections import Counter

import numpy as np
import pytest

from tests.calls import ahead, chain_of, network_of, route_of

DOMAINS, NAMES = ("ran", "wan", "core"), "abc"
SEEDS = [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 30))]


def random_blocks(rng, **fields):
    """Return each domain's blocks, with links, and with fields that the given functions draw."""
    domains = {d: {n: {k: draw() for k, draw in fields.items()} for n in NAMES} for d in DOMAINS}
    for block in (domains[d][n] for d in DOMAINS[:-1] for n in NAMES):
        if rng.random() < 0.4:
            block["links"] = rng.choice(list(NAMES), rng.integers(1, 3), replace=False).tolist()
    return domains


def connected_chains(domains):
    return [
        tuple(zip(DOMAINS, chain, strict=True))
        for chain in itertools.product(NAMES, repeat=3)
        if all(
            b in domains[d][a].get("links", NAMES)
            for d, a, b in zip(DOMAINS, chain, chain[1:], strict=False)
        )
    ]


@pytest.mark.parametrize("seed", SEEDS)
def test_the_pair_is_the_cheapest_that_holds_and_shares_no_risk(server, seed):
    """A block loses nothing, or one probe in fifty, or one in five. It is otherwise quick."""
    rng = np.random.default_rng(seed)
    domains = random_blocks(
        rng,
        cost=lambda: int(rng.integers(1, 9)),
        risks=lambda: [f"r{n}" for n in range(3) if rng.random() < 0.2],
        capacity_mbps=lambda: int(rng.choice([5, 10, 10, 10, 10])),
    )
    net = server.network(network_of(("measured", "rpts")[seed % 2], **domains))
    keys = list(itertools.product(DOMAINS, NAMES))
    lost = dict(zip(keys, rng.choice([0, 0.02, 0.02, 0.2], 9).tolist(), strict=True))
    net.report(
        *(
            {"domain": domain, "block": name, "load_mbps": 10}
            | ({"lost": True} if share and n % round(1 / share) == 2 else {"latency_ms": ms})
            for (domain, name), share in lost.items()
            for n, ms in enumerate(rng.exponential(1, 500).tolist())
        )
    )

    # The paper's learners take a block that loses so many for a misfit, and do not use it.
    fit = {key for key in keys if not net.blocks(load_mbps=0)["/".join(key)]["misfit"]}

    def cheapest(load_mbps, allowed):
        chains = [
            c
            for c in connected_chains(domains)
            if all(domains[d][n]["capacity_mbps"] >= load_mbps for d, n in c)
        ]
        chains = [chain for chain in chains if fit.issuperset(chain)]
        shared, costs = set.intersection(*map(set, chains or [()])), {}
        for pair in itertools.combinations(chains, 2):
            own = [set(chain) - shared for chain in pair]
            risks = [{risk for d, n in blocks for risk in domains[d][n]["risks"]} for blocks in own]
            low, high = sorted(1 - np.prod([1 - lost[key] for key in blocks]) for blocks in own)
            missed = 1 - np.prod([1 - lost[key] for key in shared]) * (1 - low * high**0.75)
            if not (own[0] & own[1] or risks[0] & risks[1]) and missed <= allowed:
                route = frozenset(" ".join(name for _, name in chain) for chain in pair)
                costs[route] = sum(domains[d][n]["cost"] for d, n in {*pair[0], *pair[1]})
        return costs

    for load_mbps, allowed in itertools.product((1, 8), (0.5, 0.15, 0.05, 0.015)):
        # The learner knows the shares only roughly, so it may judge a close call either way.
        surely, perhaps = (
            cheapest(load_mbps, allowed * f + d) for f, d in ((0.8, -0.005), (1.2, 0))
        )
        reply = net.place(load_mbps, 500, True, reliability=1 - allowed, protection="always")
        if reply.is_success:
            cost = perhaps[frozenset(route_of(reply))]
            assert reply.json()["cost"] == cost <= min(surely.values(), default=cost)
            assert reply.json()["exact_search"]
        else:
            assert (reply.status_code, surely) == (409, {}), reply.text


@pytest.mark.parametrize("seed", SEEDS)
def test_victims_are_the_least_important_and_then_the_fewest(server, seed):
    rng = np.random.default_rng(seed)
    domains = random_blocks(rng, capacity_mbps=lambda: int(rng.choice([10, 14, 20])))
    net, live = server.network(network_of(("rpts", "measured")[seed % 2], **domains)), {}
    chains, starts = connected_chains(domains), [None, ahead(hours=1), ahead(hours=2)]

    def fits(chain, terms, others):
        loads = Counter()
        for other in others:
            loads += dict.fromkeys(itertools.product(other["chain"], other["hours"]), other["load"])
        return all(
            loads[(d, n), hour] + terms["load"] <= domains[d][n]["capacity_mbps"]
            for d, n in chain
            for hour in terms["hours"]
        )

    def best_harm(terms):
        """Return the lowest (importance of the worst victim, number of victims), if any will do."""
        weaker = [
            n for n, s in live.items() if s["preemptible"] and s["priority"] > terms["priority"]
        ]
        for level in (16, 14, 10, 6):
            pool = [name for name in weaker if live[name]["priority"] >= level]
            rest = [s for name, s in live.items() if name not in pool]
            usable = [chain for chain in chains if fits(chain, terms, rest)]
            for count in range(len(pool) + 1) if usable else ():
                for victims in itertools.combinations(pool, count):
                    others = [s for name, s in live.items() if name not in victims]
                    if any(fits(chain, terms, others) for chain in usable):
                        return level, count
        return None

    for name in (f"s{number}" for number in range(30)):
        hours = [(0, 1, 2), (0, 1, 2), (1,), (2,)][rng.integers(1 + 3 * (seed % 3 == 0))]
        period = {"starts_at": starts[hours[0]], "ttl_s": 3000} if hours[0] else {}
        asked = {
            "priority": int(rng.choice([2, 6, 10, 14])),
            "preemptible": rng.random() < 0.85,
            "movable": rng.random() < 0.4,
        }
        terms = asked | {"load": int(rng.integers(2, 11)), "hours": hours}
        expected, reply = (
            best_harm(terms),
            net.place(terms["load"], 500, id=name, **asked, **period),
        )
        before = dict(live)
        if expected:
            victims = {victim["id"]: victim["outcome"] for victim in reply.json()["displaced"]}
            worst = min((live[victim]["priority"] for victim in victims), default=16)
            assert (worst, len(victims)) == expected
            before[name] = terms
        else:
            assert reply.status_code == 409
            victims = {}
        live = {
            found["id"]: before[found["id"]]
            | {"chain": tuple(zip(DOMAINS, chain_of(found), strict=True))}
            for found in net.slices(include_booked=True)
            if not found["ended_at"]
        }
        assert before.keys() - live.keys() == {v for v in victims if victims[v] == "released"}
        for victim in (before[v] for v in before.keys() - live.keys() if before[v]["movable"]):
            assert not any(fits(chain, victim, live.values()) for chain in chains)
    assert net.http.post(f"{net.path}/check").json()["problems"] == []
