import json

import pytest

from slicewise.cli import import_identity
from slicewise.cli.import_identity import FileIdentity, Fingerprints
from slicewise.files.readings import Reading
from tests.calls import network_document
from tests.harness import command, serving


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """It remembers almost no report ids, so a repeat can only be known by its series."""
    with serving(tmp_path_factory.mktemp("import"), "--report-id-history", 1) as running:
        yield running


@pytest.fixture
def importing(server, net, tmp_path):
    def run(text, *flags, encoding="utf-8"):
        (tmp_path / "file.csv").write_text(text, encoding)
        words = ["import", net.name, tmp_path / "file.csv", "--url", server.url, *flags]
        return command("slicewise", *words)

    return run


def counts(result):
    summary = json.loads(result.stdout)
    return summary["accepted"], summary["duplicates"], summary["bad_row_count"]


@pytest.mark.slow
def test_a_second_import_adds_nothing_however_the_file_was_saved(net, importing):
    text = "domain,block,rtt_ms\n" + "".join(f"ran,{'ab'[n % 2]},{n % 7}\n" for n in range(4500))
    assert counts(importing(text, "--json", "--dry-run")) == (0, 0, 0)
    assert counts(importing(text, "--json")) == (4500, 0, 0)
    resaved = text.upper().replace(",", ";")
    assert counts(importing(resaved, "--json", encoding="utf-16")) == (0, 4500, 0)
    assert net.blocks()["ran/b"]["reports"] == 2250


def test_a_log_that_has_grown_adds_only_its_new_rows(importing):
    rows = ["timestamp,rtt_ms\n", *(f"{1_767_603_600 + second},4\n" for second in range(50))]
    flags = ["--domain", "ran", "--block", "a", "--json"]
    assert counts(importing("".join(rows[:41]), *flags)) == (40, 0, 0)
    assert counts(importing("".join(rows), *flags)) == (10, 40, 0)


@pytest.mark.slow
def test_a_block_that_is_new_or_reset_can_be_taught_again(net, importing):
    text = "domain,block,rtt_ms\nran,a,1\nran,c,2\n"
    assert "Skipped line 3: the network has no block 'ran/c'" in importing(text).stdout
    net.put("", network_document(blocks="ac"))
    assert counts(importing(text, "--json")) == (1, 1, 0)
    net.put("", network_document(blocks="ab"))
    net.put("", network_document(blocks="ac"))
    assert counts(importing(text, "--json")) == (1, 1, 0)
    net.put("", network_document("measured", blocks="ac"), reset=True)
    assert counts(importing(text, "--json")) == (2, 0, 0)


def test_flags_name_the_block_and_the_load(net, importing):
    net.put("", network_document("measured"), reset=True)
    for load, latency_ms in (("0", 4), ("0.8Gbps", 9)):
        importing(
            "rtt_ms\n" + f"{latency_ms}\n" * 40, "--domain", "core", "--block", "b", "--load", load
        )
    assert net.blocks(load_mbps=800)["core/b"]["estimates"][0]["mean_ms"] == pytest.approx(9)
    assert net.blocks(load_mbps=0)["core/b"]["estimates"][0]["mean_ms"] == pytest.approx(4)


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        ("rtt_ms\n1\n", [], "--domain and --block"),
        ("rtt_ms\n1\n", ["--domain", "ran", "--block", "aa"], "Did you mean 'ran/a'"),
        ("block,rtt_ms\na,1\nb,1\n", ["--domain", "ran", "--block", "a"], "--block-column none"),
        ("", [], "no measurement"),
        ("rtt_ms\n" + "1\n" * 3000 + "1,234\n", ["--domain", "ran", "--block", "a"], "--decimal"),
    ],
    ids=range(5),
)
@pytest.mark.slow
def test_a_doubt_anywhere_in_the_file_changes_nothing(net, importing, text, flags, words):
    result = importing(text, *flags)
    assert (result.returncode, words in result.stderr) == (1, True), result.stderr
    assert net.blocks()["ran/a"]["reports"] == 0


@pytest.mark.slow
def test_blocks_whose_names_differ_only_in_case_are_kept_apart(net, importing):
    net.put("", network_document(blocks="aA", domains=["ran"]), reset=True)
    text = "block,rtt_ms\nA,1\na,2\na,3\n"
    assert "Line 3 is for block 'a', not 'A'" in importing(text, "--block", "A").stderr
    assert counts(importing(text, "--json")) == (3, 0, 0)
    assert [net.blocks()[key]["reports"] for key in ("ran/A", "ran/a")] == [1, 2]


def timed(minutes):
    return "time,rtt_ms\n" + "".join(f"2026-05-04T09:{n // 2:02}:00Z,{n // 4}\n" for n in minutes)


@pytest.mark.slow
def test_files_that_overlap_add_each_reading_once(two_workers, tmp_path):
    net, path = two_workers.network(), tmp_path / "file.csv"

    def add(rows):
        path.write_text(timed(rows))
        words = ["import", net.name, path, "--url", two_workers.url, "--json"]
        return counts(command("slicewise", *words, "--domain", "ran", "--block", "a"))[:2]

    assert [add(range(20, 50)), add(range(30, 60)), add(range(30))] == [(30, 0), (10, 20), (20, 10)]
    for blocks in ("b", "ab"):
        net.put("", network_document(blocks=blocks))
    assert add(range(20, 50)) == (30, 0)


@pytest.mark.slow
@pytest.mark.parametrize("column", [0, 1], ids=["by time", "by host"])
def test_a_grown_file_of_several_series_loses_no_row(two_workers, tmp_path, column):
    net, path = two_workers.network(), tmp_path / "file.csv"

    def add(seconds):
        # Probe 31 is missing, and its loss is read a hundred rows later, out of order.
        rows = [(second, host) for second in range(seconds) for host in "xy" if second != 31]
        rows.sort(key=lambda row: row[column])
        lines = (f"{1_767_603_600 + second},{second},{host},4\n" for second, host in rows)
        path.write_text("time,seq,host,rtt_ms\n" + "".join(lines))
        words = ["import", net.name, path, "--url", two_workers.url, "--json", "--series", "all"]
        return counts(command("slicewise", *words, "--domain", "ran", "--block", "a"))[:2]

    assert [add(200), add(210), add(210)] == [(400, 0), (20, 400), (0, 420)]


def test_a_log_keeps_the_id_that_the_last_release_gave_it_as_it_grows():
    identity, ids = FileIdentity(), []
    for number in range(60):  # two probers, of which the second has a clock that is behind
        time_s = 1_767_603_600.0 + number - 2 * (number % 2)
        identity.add(Reading(number, 4.0, time_s=time_s, series="xy"[number % 2]), None)
        ids.append(identity.id)
    for number in range(60, 90):  # a third prober joins, and its clock is behind too
        time_s = 1_767_603_600.0 + number - 9 * (number % 3 == 0)
        identity.add(Reading(number, 4.0, time_s=time_s, series="zxy"[number % 3]), None)
        ids.append(identity.id)
    assert set(ids[19:]) == {"d10ed83dbc690f69076d7e3d1191cebe5feb3f04da2cdc4ea4414befc5b43ae1"}


def test_readings_out_of_order_get_fingerprints_of_their_own_up_to_a_limit(monkeypatch):
    monkeypatch.setattr(import_identity, "_MOST_OUT_OF_ORDER", 2)
    prints = Fingerprints()
    *named, too_many = (
        prints.of("ran/a", Reading(1, 4.0, time_s=time_s)) for time_s in (1, 2, 9, 1, 1, 2, 10, 3)
    )
    assert (len(set(named) - {None}), too_many) == (7, None)


def test_the_summary_suggests_a_lost_value(importing):
    flags = ["--domain", "ran", "--block", "a"]
    assert "--lost-value=-1" in importing("rtt_ms\n4\n-1\n", *flags).stdout
    summary = json.loads(importing("rtt_ms\n4\n-1\n", *flags, "--lost-value=-1", "--json").stdout)
    assert summary["blocks"]["ran/a"]["lost"] == 1


def test_standard_input_and_accented_names_under_the_c_locale(server):
    net = server.network(network_document(blocks=["Zürich"], domains=["ran"]))
    script = (
        f"printf 'Time,Zürich\\n1780000000,12 ms' | slicewise import {net.name} - --block Zürich"
    )
    plain = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    result = command("bash", "-c", script, SLICEWISE_URL=server.url, **plain)
    assert "ran/Zürich" in result.stdout, result.stderr
    assert net.blocks()["ran/Zürich"]["reports"] == 1
