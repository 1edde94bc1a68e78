"""`slicewise sla` for a period."""

import csv
import json

import pytest

from tests.factory import factory
from tests.harness import command, must
from tests.past import day

NAME = "=<b>x"


@pytest.fixture(scope="module")
def words(server):
    net = factory(server)
    net.place(1, 20, reliability=0.9, id=NAME)
    net.deliver(NAME, [2] * 8 + [30] * 2)
    return ["slicewise", "sla", net.name, "--url", server.url]


PERIOD = ["--from", day(-1), "--to", day(2)]


def test_the_table_has_the_verdict(words):
    text = must(*words, *PERIOD)
    assert all(part in text for part in (NAME, "80%", "MISSED", "SLAs met: 0 of 1"))


def test_csv_and_json_hold_the_same_row(words):
    [row] = json.loads(must(*words, *PERIOD, "--json"))["rows"]
    [line] = csv.DictReader(must(*words, *PERIOD, "--csv").splitlines())
    assert (row["slice_id"], row["samples"], row["met"]) == (NAME, 10, False)
    assert (line["slice_id"], line["samples"], line["met"]) == (f"'{NAME}", "10", "false")


def test_a_month_runs_to_its_last_day(words):
    report = json.loads(must(*words, "--month", "2024-02", "--json"))
    assert (report["first_day"], report["last_day"], report["rows"]) == (
        "2024-02-01",
        "2024-02-29",
        [],
    )


def test_the_page_keeps_a_name_as_text(words, tmp_path):
    must(*words, *PERIOD, "--html", tmp_path / "sla.html")
    page = (tmp_path / "sla.html").read_text()
    assert "=&lt;b&gt;x" in page
    assert "<b>" not in page


def test_a_bad_month_is_named(words):
    done = command(*words, "--month", "2026-13")
    assert (done.returncode, "--month: write" in done.stderr) == (1, True)


@pytest.mark.parametrize("form", [[], ["--csv"], ["--json"]])
@pytest.mark.parametrize("choice", [["--tenant", "misspelt"], ["misspelt"]])
def test_a_report_that_a_filter_has_emptied_says_so(words, choice, form):
    done = command(*words, *choice, *PERIOD, *form)
    assert (done.returncode, "Check the dates, and any --tenant or id" in done.stderr) == (0, True)
    assert "No slice was active" not in done.stdout
