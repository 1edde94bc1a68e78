"""The search must yield every chain that is not skipped, and only those."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slicewise.engine.scheduling import admission
from slicewise.schemas import Network
from tests.calls import network_document
from tests.learners import unlimited


@given(st.lists(st.booleans(), min_size=9, max_size=9), st.permutations(range(3)), st.data())
def test_the_parts_hold_every_chain_once_but_the_skipped_ones(marks, domains, data):
    layout, marked = unlimited((3, 3, 3)), np.array(marks)
    skipped = [
        3 * d + data.draw(st.integers(0, 2)) for d in domains[: data.draw(st.integers(1, 3))]
    ]
    marked[skipped] = True

    def chains_in(blocks):
        return [c for c in itertools.product(*layout.domains) if blocks[list(c)].all()]

    found = [c for part in layout.parts_without(marked, skipped) for c in chains_in(part)]
    assert sorted(found) == [c for c in chains_in(marked) if not set(skipped) <= set(c)]


def harm_all_but(lab, monkeypatch, breaks):
    document = network_document("measured", list("abcdefghij"), list("wxyz"))
    lab.put_document(Network(**document))
    probes = [
        {"domain": domain, "block": block, "load_mbps": 5, "latency_ms": 1 + n % 7 / 10}
        for domain, block, n in itertools.product("wxyz", "abcdefghij", range(100))
    ]
    lab.run(lambda: lab.engine.report(lab.name, probes))
    monkeypatch.setattr(
        admission, "would_break_a_promise", lambda case, route: breaks(set(route[0]))
    )


@pytest.mark.parametrize("reliability", [None, 0.9])
def test_a_large_search_finds_the_one_chain_that_harms_no_promise(lab, monkeypatch, reliability):
    harm_all_but(lab, monkeypatch, lambda blocks: not blocks <= {3, 14, 25, 36})
    monkeypatch.setattr(admission, "MOST_SKIPS", 5)  # fewer than the blocks that do harm
    [placed] = lab.replace(lab.change("s", reliability=reliability))
    assert placed["blocks"] == ["w/d", "x/e", "y/f", "z/g"]


def test_a_search_that_skips_too_many_chains_gives_up_and_says_so(lab, monkeypatch):
    harm_all_but(lab, monkeypatch, lambda blocks: len(blocks) == 4)
    monkeypatch.setattr(admission, "MOST_SKIPS", 5)
    [refused] = lab.run(lambda: lab.engine.replace(lab.name, lab.change("s", reliability=0.9)))
    assert (refused.protects_promises, refused.reason.is_exact) == (True, False)


def test_the_lowest_target_on_offer_is_on_a_chain_that_breaks_no_promise(lab):
    lab.put(blocks="ab", costs=(1, 2))
    lab.teach_a_slope("a")
    lab.report(np.random.default_rng(0).normal(20, 0.1, 500), "b", 1000)
    lab.replace(lab.change("promised", 100, 8, reliability=0.95))
    [refused] = lab.run(
        lambda: lab.engine.replace(lab.name, lab.change("s", 300, 1, reliability=0.9))
    )
    assert refused.reason.lowest_latency_ms == pytest.approx(20.1, abs=0.2)


def test_a_refusal_that_protects_a_promise_still_says_what_to_probe(lab):
    lab.put()
    lab.teach_a_slope()
    lab.replace(lab.change("promised", 100, 8, reliability=0.95))
    change = lab.change("s", 500, reliability=0.9999)
    [refused] = lab.run(lambda: lab.engine.replace(lab.name, change))
    assert refused.protects_promises
    assert [probes.block for probes in refused.reason.probes] == [0]
