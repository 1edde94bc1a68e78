import json
import shutil

import pytest
import yaml

from tests.camara.bookings import ROOT, bookable, booking
from tests.guarded import guarding
from tests.harness import ROOT as CHECKOUT
from tests.harness import SHARED, command

pytestmark = pytest.mark.skipif(
    not (SHARED / "camara").is_dir(), reason="CAMARA's files are not beside this checkout"
)

FAULTY = {
    "getSlice_03": "the response status code is 400",
    "deleteSlice_03": "the response status code is 400",
    "deleteSlice_01": 'the response header "Content-Type" is "application/json"',
}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    with guarding(tmp_path_factory.mktemp("camara")) as guarded:
        yield guarded


def test_all_scenarios_pass_but_the_three_that_are_faulty(guarded, tmp_path):
    net = bookable(guarded)
    guarded.grant("manager", "domain-manager", network=net.name, domain="ran")
    for name, limits in {"tenant": {}, "no_quota": {"quota_mbps": 0}}.items():
        guarded.tenant(net, name, **limits)
    guarded.tenant(net, "slow", rate_per_s=0.001)
    (tmp_path / "steps").mkdir()
    shutil.copy(CHECKOUT / "tests/camara/steps.py", tmp_path / "steps")
    for feature in (SHARED / "camara").glob("*.feature"):
        shutil.copy(feature, tmp_path)

    variables = {f"TOKEN_{name}": token for name, token in guarded.tokens.items()}
    variables |= {"API_ROOT": guarded.server.url + net.path, "PYTHONPATH": str(CHECKOUT)}
    result = command("behave", ".", "-f", "json", "-o", "results.json", cwd=tmp_path, **variables)
    stopped_at = {
        "_".join(scenario["tags"][0].split("_")[3:5]): next(
            (s["name"] for s in scenario["steps"] if s["result"]["status"] != "passed"), None
        )
        for feature in json.loads((tmp_path / "results.json").read_text())
        for scenario in feature["elements"]
        if scenario["type"] == "scenario"
    }
    assert len(stopped_at) == 23
    assert {name: at for name, at in stopped_at.items() if at} == FAULTY, result.stdout


@pytest.mark.slow
def test_schemathesis_finds_no_mismatch_with_camaras_own_document(guarded, tmp_path):
    tenant = guarded.tenant(net := bookable(guarded))
    document = yaml.safe_load((SHARED / "camara/network-slice-booking.yaml").read_text())
    # Its own examples are past, and few made-up requests would be admitted.
    body = document["paths"]["/slices"]["post"]["requestBody"]["content"]["application/json"]
    body["examples"]["admitted"] = {"value": booking()}
    (tmp_path / "camara.json").write_text(json.dumps(document))
    words = ["run", "camara.json", "--url", guarded.server.url + net.path + ROOT, "--seed", 1]
    words += ["--header", f"Authorization: Bearer {tenant.token}", "--max-examples", 100]
    # The schema allows what cannot be served: no rate, a sink, a start that is past.
    words += ["--checks", "all", "--exclude-checks", "positive_data_acceptance"]
    result = command(
        "schemathesis", *words, "--generation-database", "none", cwd=tmp_path, timeout=600
    )
    assert result.returncode == 0, result.stdout[-6000:]
    assert tenant.slices(include_booked=True)
