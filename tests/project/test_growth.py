"""The architecture page's recipes, followed on a copy of the source."""

import shutil

import pytest

from tests.calls import Net, chain_of, network_document, problem
from tests.harness import ROOT, Server, in_parallel

CONSTRAINT = """
from slicewise.engine.scheduling.changes import Refusal
from slicewise.engine.scheduling.constraints.constraint import Constraint


class Cheap(Constraint):
    name, rule, about = "cheap", "Too dear for so large a slice.", "Too dear: {}."

    def allows(self, case, among):
        return case.inventory.layout.costs < 2 if case.terms.load_mbps > 50 else None

    def binds_own_chain(self, case):
        return case.grows

    def refusal(self, case, step, own):
        return Refusal("no_capacity", "Large slices may use only cheap blocks.")
"""


@pytest.mark.slow
def test_a_constraint_needs_one_file_and_its_name_in_the_list(tmp_path):
    shutil.copytree(ROOT / "service", source := tmp_path / "source")
    scheduling = source / "slicewise/engine/scheduling"
    (scheduling / "constraints/cheap.py").write_text(CONSTRAINT)
    with (scheduling / "filtering.py").open("a") as file:
        file.write("from .constraints.cheap import Cheap\nCONSTRAINTS += (Cheap(),)\n")
    document = network_document(domains=["ran"])
    document["domains"][0]["blocks"][1]["cost"] = 2

    with Server(tmp_path, PYTHONPATH=str(source)) as server:
        net = server.network(document)
        assert {chain_of(r)[0] for r in in_parallel(lambda _: net.place(60), range(32))} == {"a"}
        why = net.place(60, id="large", explain=True).json()["explanation"]
        assert why["alternatives"][0]["detail"] == "Too dear: ran/b."
        assert why["ruled_out"][0]["condition"] == "cheap"
        problem(net.move("large"), 409, "no_capacity")
        if chain_of(net.place(1, id="small")) == ["a"]:
            net.move("small")
        assert "only cheap blocks" in net.change("small", load_mbps=60, dry_run=True).text
        assert chain_of(net.change("small", load_mbps=60, movable=True)) == ["a"]


@pytest.mark.slow
def test_a_request_field_needs_one_line(tmp_path):
    shutil.copytree(ROOT / "service", source := tmp_path / "source")
    schemas = source / "slicewise/schemas/slices.py"
    last_old_field = "    ttl_s: float | None = Field("
    added = f"    notes: dict[str, str | None] | None = None\n{last_old_field}"
    schemas.write_text(schemas.read_text().replace(last_old_field, added, 1))

    with Server(tmp_path, PYTHONPATH=str(source)) as server:
        net, copy, values = server.network(), Net(server.http, "copy"), [None, {}, {"a": None}]
        for number, notes in enumerate(values):
            replies = [net.place(id=f"s{number}", notes=notes) for _ in range(2)]
            assert [(r.status_code, r.json()["notes"]) for r in replies] == [
                (201, notes),
                (200, notes),
            ]
        problem(net.place(id="s0", notes={}), 409, "id_conflict")
        copy.put("/snapshot", net.get("/snapshot").json())
        assert [found["notes"] for found in copy.slices()] == values
