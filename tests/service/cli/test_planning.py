"""The commands for planned work, and the advice that `apply` and `import` give."""

import json
import uuid

import pytest

from tests.calls import ahead
from tests.factory import FIBRE, document, factory, on_the_fibre
from tests.harness import command

pytestmark = pytest.mark.slow


@pytest.fixture
def slicewise(server):
    return lambda *words: command("slicewise", *words, SLICEWISE_URL=server.url)


def test_what_if_names_the_worst_failure_and_the_tightest_block(server, slicewise):
    net = factory(server, lte={"capacity_mbps": 1, "risks": ["mast"]})
    for name in ("a", "b"):
        on_the_fibre(net, name, movable=True, load_mbps=2)
    said = slicewise("what-if", net.name).stdout
    assert "The failure of wan/fibre would strand the most slices: 2." in said
    assert "risk mast" in said
    assert (
        "b, on wan/fibre: No other chain" in slicewise("what-if", net.name, "--down", FIBRE).stdout
    )
    net.declare(FIBRE, "drain")
    net.place(5)
    summary = json.loads(slicewise("what-if", net.name, "--json").stdout)
    assert summary["refused_for_room"] == {"wan/lte": 1}
    assert "More capacity on wan/lte" in slicewise("what-if", net.name).stdout


def test_a_drain_is_tried_shown_and_undone(server, slicewise, tmp_path):
    net = factory(server, lte={"capacity_mbps": 1})
    on_the_fibre(net, "big", load_mbps=2)
    tried = slicewise("drain", net.name, FIBRE, "--dry-run")
    assert (tried.returncode, net.blocks()[FIBRE]["enabled"]) == (1, True)
    assert "With nowhere to go: 1.\n  big:" in tried.stdout
    slicewise("drain", net.name, FIBRE)
    assert "It is drained, and slices are still on it: 1." in slicewise("status", net.name).stdout
    (file := tmp_path / "network.json").write_text(json.dumps(document(lte={"capacity_mbps": 1})))
    assert "ends the drain of wan/fibre" in slicewise("apply", net.name, file, "--dry-run").stdout
    slicewise("undrain", net.name, FIBRE)
    assert net.blocks()[FIBRE]["enabled"]


def test_applying_a_window_names_the_slices_that_cannot_leave(server, slicewise, tmp_path):
    net, planned = factory(server), document()
    on_the_fibre(net, "fixed")
    on_the_fibre(net, "free", movable=True)
    on_the_fibre(net, "brief", ttl_s=600)
    window = {"starts_at": ahead(hours=2), "ends_at": ahead(hours=3)}
    planned["domains"][0]["blocks"][0]["maintenance"] = [window]
    (file := tmp_path / "network.json").write_text(json.dumps(planned))
    said = slicewise("apply", net.name, file).stdout
    assert "wan/fibre maintenance: adds" in said
    assert said.endswith("UTC:\n  fixed, on wan/fibre: It is not movable.\n")


def test_a_move_names_its_destination_and_a_change_says_that_it_ended(server, slicewise):
    net = factory(server)
    on_the_fibre(net, "s")
    slicewise("move", net.name, "s", "--to", "wan/lte")
    assert net.slice("s")["chain"][0]["block"] == "lte"
    said = slicewise("change", net.name, "s", "--for", "1ms").stdout
    assert "(expired)" in said and "It ended at" in said


def test_apply_and_import_say_that_a_real_network_wants_the_measured_learner(slicewise, tmp_path):
    name, file = uuid.uuid4().hex, tmp_path / "network.json"
    file.write_text(json.dumps(document("rpts")))
    assert "A real network wants `learner: measured`" in slicewise("apply", name, file).stdout
    (rows := tmp_path / "rows.csv").write_text("latency_ms\n5\n")
    imported = slicewise("import", name, rows, "--domain", "wan", "--block", "fibre")
    assert "A real network wants `learner: measured`" in imported.stderr
