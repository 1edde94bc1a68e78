"""The architecture page's recipes, followed on a copy of the source."""

import shutil

from tests.calls import Net, problem
from tests.harness import ROOT, Server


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
