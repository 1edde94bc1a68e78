"""A file's losses and times are read, or the import stops and names the flag that settles it."""

import gzip
import json
import re
import time
import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slicewise.errors import UsageError
from slicewise.files.measurements import read_measurements
from slicewise.files.readings import BadRow, ReadOptions
from tests.harness import Process, command, free_port, tool, wait_for

_UDP_HOST = "127.0.0.2"  # on 127.0.0.1, `free_port` itself holds the UDP port
MARCH_S = 1_772_359_200
IRTT = "[Connecting] x\nseq=1 rtt=950µs rd=1ms\nseq=3 rtt=1.05ms\nseq=2 rtt=1s (LATE)\n"
IRTT += "DUP! seq=3\n packets sent/received: 6/3 (50.00% loss)\n"
SOCKPERF = """sockperf: [Valid Duration] RunTime=1 sec; SentMessages=5; ReceivedMessages=3
sockperf: # dropped messages = 2; # duplicated messages = 0
------
packet, txTime(sec), rxTime(sec), rtt(usec)
0, 2.1, 2.2, 101.5
1, 2.2, 2.3, 102.5
2, 2.5, 2.6, 103.5
------
"""
SMOKEPING = """   uptime loss median ping1 ping2 ping3

1797600000: -nan 1.0e+00 4.0e-03 3.0e-03 5.0e-03 -nan
1797600300: -nan 3.0e+00 -nan -nan -nan -nan
1797600600: -nan -nan -nan -nan -nan -nan
"""
TWAMP = "Snd#,Rcv#,RTT\n0,0,1.5\n1,1,1.5\n4,2,1.5\n3,3,1.5\n"
SAVED_AS = {
    "as it is": str.encode,
    "by Notepad": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "by PowerShell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "packed": lambda text: gzip.compress(text.encode()),
}


def tally(rows):
    """Return the numbers of latencies, losses and skips."""
    kinds = [2 if isinstance(row, BadRow) else row.latency_ms is None for row in rows]
    return tuple(map(kinds.count, range(3)))


@pytest.mark.parametrize("saved_as", SAVED_AS)
@pytest.mark.parametrize(
    ("text", "expected"),
    [(IRTT, (3, 3, 0)), (SOCKPERF, (3, 2, 0)), (SMOKEPING, (2, 4, 0)), (TWAMP, (4, 1, 0))],
)
def test_a_probers_losses_are_read_however_its_file_was_saved(read, text, expected, saved_as):
    assert tally(read(SAVED_AS[saved_as](text))) == expected


def test_and_after_a_german_spreadsheet(read):
    for text, expected in ((SOCKPERF, (3, 2, 0)), (TWAMP, (4, 1, 0))):
        assert tally(read(re.sub(", ?", ";", text).replace(".", ","))) == expected


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("lost_percent", "50"),
        ("loss_fraction", "0.5"),
        ("loss_ratio", "5e-1"),
        ("Probe.Ping.Packet Loss Pct", "50"),
        ("pop_ping_drop_rate", "0.5"),
        ("PLR", "50%"),
        ("packets_lost", "1"),
        ("loss_count", "1"),
        ("packets_lost,packets_sent", "5,10"),
        ("packets_transmitted,packets_received", "10,5"),
    ],
)
def test_a_loss_column_is_read_under_any_usual_name(read, header, cells):
    assert tally(read(f"rtt_ms,{header}\n" + f"3,{cells}\n" * 10)) == (10, 10, 0)


@pytest.mark.parametrize(
    ("text", "latencies", "lost"),
    [
        ("rtt_ms,status\n12,Up\n0,Down", 1, 1),
        ("rtt_ms,Ping Status\n12,Success\n0,TimedOut", 1, 1),
        ('[{"rtt_ms": 12, "timeout": false}, {"rtt_ms": 1000, "timeout": true}]', 1, 1),
        ("rtt_ms,Path Packet Loss (%)\n12,50\n13,50", 2, 2),
        ("rtt_ms,LOSSPCT\n12,50\n12,50", 2, 2),
        ("rtt_ms,sent,failed\n12,10,5\n13,10,5", 2, 2),
        ("rtt_ms,# Sent,Total Received\n12,10,5\n12,10,5", 2, 2),
        ('rtt_ms,Sent,Lost\n12,"1,000",1\n12,"1,000",0', 2, 0),
        ("latency_ms,loss,loss_percentage\n12,0,0\n13,1,0.15", 2, 0),
        ("rtt_ms,Sent,Loss (packets)\n12,10,5\n12,10,5", 2, 2),
        ("Latency,Loss\nms,%\n12,0\n13,1", 2, 0),
        ("rtt_ms,sent,lost,loss_threshold\n12,10,0,1\n13,10,0,1", 2, 0),
    ],
)
def test_exports_of_other_tools_neither_lose_nor_gain_losses(read, text, latencies, lost):
    assert tally(read(text)) == (latencies, lost, 0)


@pytest.mark.parametrize(
    "text",
    [
        f"clock,rtt_ms\n{MARCH_S},12",
        "created_at,rtt_ms\n,12\n2026-03-01T10:00:00Z,13",
        "install_date,polled_at,rtt_ms\n2021-05-04,2026-03-01T10:00:00Z,12",
        "Datum;Uhrzeit;Ping (ms)\n2026-03-01;10:00:00Z;12",
    ],
)
def test_the_time_of_the_measurement_is_found_among_others(read, text):
    assert read(text)[-1].time_s == MARCH_S


def test_the_share_of_losses_is_the_mean_of_the_rows(read):
    latencies, lost, _ = tally(read("rtt_ms,drop_rate\n" + "3,0.5\n3,0\n3,0\n3,0\n" * 500))
    assert lost / (latencies + lost) == pytest.approx(0.125, abs=0.002)


@pytest.mark.parametrize("header", ["dl_loss,ul_loss", "rx_dropped,other"])
def test_a_loss_column_in_doubt_stops_the_import_until_it_is_named(read, header):
    text = f"rtt_ms,{header}\n3,1,0\n"
    with pytest.raises(UsageError, match="--loss-column"):
        read(text)
    assert tally(read(text, loss_column=header.split(",")[0]))[1] == 1
    assert tally(read(text, loss_column="none")) == (1, 0, 0)


def test_a_loss_that_is_no_number_is_a_named_skip_and_path_loss_is_no_loss(read):
    assert tally(read("rtt_ms,loss\n3,many\n3,0\n")) == (1, 0, 1)
    assert tally(read("rtt_ms,Path Loss (dB)\n3,97\n")) == (1, 0, 0)


def test_targets_that_share_one_count_have_no_gaps(read):
    assert tally(read("seq,host,rtt_ms\n1,a,3\n2,b,3\n3,a,3\n4,b,3\n")) == (4, 0, 0)
    assert tally(read("seq,host,rtt_ms\n1,a,3\n1,b,3\n2,a,3\n3,a,3\n3,b,3\n")) == (5, 1, 0)


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        *((name, "2026-03-01T10:00:00Z") for name in ("Time (UTC)", "created_at", "Zeitpunkt")),
        *((name, MARCH_S) for name in ("unix_time", "datetimestamp_utc")),
    ],
)
def test_a_time_column_is_read_under_any_name(read, header, cell):
    assert read(f"{header},rtt_ms\n{cell},3\n")[0].time_s == MARCH_S
    assert read(json.dumps([{header: cell, "rtt_ms": 3}]))[0].time_s == MARCH_S


def test_a_time_that_cannot_be_read_is_never_passed_over(read):
    with pytest.raises(UsageError, match="--time-format"):
        read("created_at,rtt_ms\n01/03/2026 10:00,3\n")
    read("uptime,rtt_ms\n17,3\n", on_note=(notes := []).append)
    assert "'uptime' holds no date" in notes[0]


@pytest.mark.parametrize("order", [1, -1])
def test_the_hour_that_a_clock_repeats_stays_in_order(read, monkeypatch, order):
    clocks = ["01:40", "02:00", "02:20", "02:40", "02:00", "02:20", "02:40", "03:00"][::order]
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        rows = read("time,rtt_ms\n" + "".join(f"2026-10-25 {clock},3\n" for clock in clocks))
    time.tzset()
    assert [row.time_s - rows[0].time_s for row in rows] == [1200 * order * n for n in range(8)]


def test_a_file_with_no_header_is_read_by_number(read):
    rows = read("1;7;61\n2;7;65\n", latency_column="3", latency_unit="us")
    assert [row.latency_ms for row in rows] == [0.061, 0.065]


@pytest.mark.parametrize(
    ("part", "after", "filler"),
    [("xl/worksheets/sheet1.xml", '<row r="1">', "<c/>"), ("xl/styles.xml", "<cellXfs", "<xf/>")],
)
def test_a_small_workbook_with_millions_of_elements_is_refused(read, tmp_path, part, after, filler):
    book = openpyxl.Workbook()
    book.active.append(["rtt_ms"])
    book.save(tmp_path / "plain.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "plain.xlsx") as plain,
        zipfile.ZipFile(tmp_path / "vast.xlsx", "w", zipfile.ZIP_DEFLATED) as vast,
    ):
        for name in plain.namelist():
            text = plain.read(name).decode()
            vast.writestr(
                name, text.replace(after, filler * 10**6 + after) if name == part else text
            )
    with pytest.raises(UsageError, match="too many empty cells or styles"):
        read((tmp_path / "vast.xlsx").read_bytes())


SEEDS = [IRTT, SOCKPERF, SMOKEPING, TWAMP, "time,rtt_ms,loss,sent\n2026-03-01 10:00,3,50,4\n"]
SEEDS += [
    '{"round_trips": [{"lost": "true"}, {"delay": {"rtt": 5}}]}',
    '[{"rtt_ms": 3, "lost": 2}]',
]
SEEDS += [
    "PING x\n64 bytes from x: icmp_seq=1 ttl=5 time=3 ms\n3 packets transmitted, 1 received\n"
]
SEEDS += ["x : [0], 64 bytes, 3.1 ms (3.1 avg, 0% loss)\nx : [1], timed out (3.1 avg, 50% loss)\n"]
ODDITIES = [
    "",
    "\n",
    ",",
    ";",
    '"',
    " ",
    "-",
    "0",
    "999999999",
    "1e99",
    "nan",
    "inf",
    "[",
    "{",
    "²",
]


@settings(max_examples=1500, derandomize=True, deadline=None, database=None)
@given(
    text=st.sampled_from(SEEDS),
    edits=st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 9), st.sampled_from(ODDITIES)), max_size=5
    ),
)
def test_a_damaged_file_gives_few_rows_or_a_clear_error(tmp_path_factory, text, edits):
    for share, length, oddity in edits:
        place = int(share * len(text))
        text = text[:place] + oddity + text[place + length :]
    (path := tmp_path_factory.getbasetemp() / "damaged").write_text(text)
    try:
        for count, row in enumerate(read_measurements(path, ReadOptions())):
            assert count < 1_000_000 and (isinstance(row, BadRow) or (row.latency_ms or 0) >= 0)
    except UsageError as error:
        assert str(path) in str(error)


@pytest.mark.slow
def test_a_real_irtt_run_gives_what_irtt_counted(read, tmp_path):
    address, output = f"{_UDP_HOST}:{free_port()}", tmp_path / "run.json"
    with Process([tool("irtt"), "server", "-b", address], tmp_path / "log") as server:
        wait_for(lambda: "starting" in server.log)
        printed = command(tool("irtt"), "client", "-i", "20ms", "-d", "1s", "-o", output, address)
    stats = json.loads(output.read_text())["stats"]
    sent, received = stats["packets_sent"], stats["packets_received"]
    for rows in (read(output.read_bytes()), read(printed.stdout)):
        assert tally(rows) == (received, sent - received, 0)
        mean_ms = sum(row.latency_ms or 0 for row in rows) / received
        assert mean_ms == pytest.approx(stats["rtt"]["mean"] / 1e6, rel=0.02)


@pytest.mark.slow
def test_a_real_sockperf_run_gives_what_sockperf_counted(read, tmp_path):
    place, log = ["-i", _UDP_HOST, "-p", free_port()], tmp_path / "full.csv"
    with Process(["stdbuf", "-oL", tool("sockperf"), "server", *place], tmp_path / "log") as server:
        wait_for(lambda: "to block on" in server.log)
        command(tool("sockperf"), "ping-pong", *place, "-t", 2, "--mps", 100, "--full-log", log)
    found = re.search(r"Valid.*SentMessages=(\d+); ReceivedMessages=(\d+)", log.read_text())
    sent, received = map(int, found.groups())
    assert tally(read(log.read_bytes())) == (received, sent - received, 0)


def lost_count(rows):
    return sum(not isinstance(row, BadRow) and row.latency_ms is None for row in rows)


def test_a_bad_row_fills_its_place_in_its_own_series(read):
    rows = read("seq,host,rtt_ms\n1,a,5\n1,b,5\n2,a,x\n2,b,5\n3,a,5\n3,b,5\n")
    assert (len(rows), lost_count(rows)) == (6, 0)


def test_a_late_reply_in_fping_does_not_count_its_probe_again(read):
    replies = "".join(f"h : [{n}], 64 bytes, 5 ms (5 avg, 0% loss)\n" for n in (0, 2, 1, 3))
    rows = read(replies + "h : xmt/rcv/%loss = 4/4/0%, min/avg/max = 5/5/5\n")
    assert [row.latency_ms for row in rows] == [5, None, 5, 5]


def test_a_column_of_percentages_is_read_alike_in_a_table_and_in_json(read):
    losses = [0.5, 20, 0] * 20
    table = read("rtt_ms,loss\n" + "".join(f"5,{loss}\n" for loss in losses))
    objects = read("".join(json.dumps({"rtt_ms": 5, "loss": loss}) + "\n" for loss in losses))
    assert lost_count(objects) == lost_count(table) == 4


@pytest.mark.parametrize(("compact", "seconds"), [("202601050930", "00"), ("20260105093015", "15")])
def test_a_time_with_no_separators_is_no_count_since_1970(read, compact, seconds):
    rows = read(f"time,rtt_ms\n{compact},4\n2026-01-05 09:30:{seconds},4\n")
    assert rows[0].time_s == rows[1].time_s
