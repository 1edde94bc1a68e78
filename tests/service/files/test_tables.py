from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slicewise.errors import UsageError
from slicewise.files.delimited import split
from slicewise.files.measurements import read_measurements
from slicewise.files.readings import BadRow, Reading, ReadOptions
from tests.harness import SHARED, needs_shared

CLEAN = "domain,block,load_mbps,latency_ms\nran,zürich,1500,5.25\nran,zürich,0.5,1200.5\n"
EXPECTED = [(5.25, 1500, "ran", "zürich"), (1200.5, 0.5, "ran", "zürich")]
DOUBTFUL_UNITS = ["rtt_ms_us_east", "latency_us_east", "Latency to US", "Latency ms (60 s mean)"]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def values(rows):
    return [(row.latency_ms, row.load_mbps, row.domain, row.block) for row in rows]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.replace(",", separator) for separator in ("\t", ";", "|", " ", "    ", " , ")),
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be")),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", ",,\n", "\n\n,,,\n")),
        SEMICOLONS,
        SEMICOLONS.replace(";", " "),
        SEMICOLONS.replace("1500", "1.500").replace("1200", "1.200"),
        "sep=;\n" + SEMICOLONS,
        "Latency report, March\n\n" + CLEAN,
        "Latency (ms),,,\n" + CLEAN,
        "# " + CLEAN + "# the end\n",
        CLEAN.replace("1500", '"1,500"').replace("5.25", '"5.25"'),
        CLEAN.replace("domain,block,load_mbps,latency_ms", "DOMAIN,BLOCK,LOAD_MBPS,LATENCY_MS"),
        CLEAN.replace("load_mbps,latency_ms", "Throughput [Mbit/s],avgRttMs"),
        CLEAN.replace("load_mbps,latency_ms", "Load (Mbps),Latency (ms)").replace(",", " "),
        "Round-trip time (µs),jitter_ms,block,domain,note,rate_kbps\n"
        '5250,1,zürich,ran,"two\nlines",1500000\n1200500,2,zürich,ran,,500\n',
        "domain,block,load,rtt\nran,zürich,1.5 Gbps,5.25ms\nran,zürich,500kbit/s,1.2005 s",
        '{"domain": "ran", "block": "zürich", "load_mbps": 1500, "latency_ms": 5.25}\n\n'
        '{"Block": "zürich", "domain": "ran", "stats": {"rtt_s": "1.2005", "load_kbps": 5e2}}\n',
    ],
)
def test_every_way_of_saving_a_table_gives_the_same_readings(read, content):
    assert values(read(content)) == EXPECTED


@pytest.mark.parametrize(
    ("content", "flag", "options", "latency_ms"),
    [
        ("rtt\n5\n", "--latency-unit", {"latency_unit": "s"}, 5000),
        ('{"rtt": 5}\n', "--latency-unit", {"latency_unit": "µs"}, 0.005),
        ("rtt_min_ms,rtt_max_ms\n1,9\n", "--latency-column", {"latency_column": "RTT_MAX_MS"}, 9),
        ("a,b_ms\n1,2\n", "--latency-column", {"latency_column": "b_ms"}, 2),
        ('{"b_ms": 2}\n', "--latency-column", {"latency_column": "b_ms"}, 2),
        *((f"{name}\n5\n", "--latency-unit", {"latency_unit": "ms"}, 5) for name in DOUBTFUL_UNITS),
        (
            "time,rtt_ms\n01/02/2026 10:00,4\n",
            "--time-format",
            {"time_format": "%d/%m/%Y %H:%M"},
            4,
        ),
        ("time,rtt_ms\n15 Mar 2026,4\n", "--time-column", {"time_column": "none"}, 4),
        ("n;rtt_ms\n1;1.200\n", "--decimal", {"decimal": "comma"}, 1200),
        ("rtt_ms,load\n1,2\n", "--load-unit", {"load_unit": "Gbps"}, 1),
        ("rtt_ms,load (MB/s)\n1,2\n", "--load-unit", {"load_column": "none"}, 1),
        (
            "rtt_ms,dl_throughput,load_mbps\n1,2,3\n",
            "--load-column",
            {"load_column": "load_mbps"},
            1,
        ),
        ("n\trtt_ms\n1\t1,234\n", "--decimal", {"decimal": "comma"}, 1.234),
        ("n\trtt_ms\n1\t1,234\n", "--decimal", {"decimal": "point"}, 1234),
        ("site,rtt_ms\nZürich,3\n".encode("cp1252"), "--encoding", {"encoding": "cp1252"}, 3),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(read, content, flag, options, latency_ms):
    with pytest.raises(UsageError, match=flag):
        read(content)
    assert [row.latency_ms for row in read(content, **options)] == [latency_ms]


def test_bad_rows_are_named_by_line_and_losses_are_kept(read):
    rows = read("title\n\nn,rtt_ms\n1,4\n2,-3\n3,NaN\n4,\n5\n6,1,5\n7,timeout\n8,4 kg\n9,1e999\n")
    assert [row.line for row in rows if isinstance(row, BadRow)] == [5, 6, 7, 8, 9, 11, 12]
    assert [row[:2] for row in rows if isinstance(row, Reading)] == [(4, 4), (10, None)]
    assert read('{"lost": true}\n[1]\n{"rtt_ms": 1}\n')[:2] == [
        Reading(1, None),
        BadRow(2, "it is not a JSON object"),
    ]


@pytest.mark.parametrize(
    "time", ["2026-01-05T09:00:00Z", "2026-01-05 10:00:00+01:00", "1767603600000"]
)
def test_times(read, time):
    assert read(f"timestamp,rtt_ms\n{time},4\n")[0].time_s == 1_767_603_600


@pytest.mark.parametrize(
    "content",
    [
        "rtt_ms,lost\n4,false\n1000,true\n",
        "rtt_ms,Status\n4,Success\n0,TimedOut\n",
        "rtt_ms,status\n4,Reply from 192.0.2.1\n,Request timed out.\n",
        '{"rtt_ms": 4, "success": true}\n{"rtt_ms": 0, "success": false}\n',
    ],
)
def test_a_failed_probe_is_a_loss_whatever_its_latency_says(read, content):
    assert [row.latency_ms for row in read(content)] == [4, None]


def test_what_is_no_measurement_is_not_learned(read):
    [reading, total] = read("n,capacity_mbps,load_mbps,rtt_ms\n1,900,N/A,4\nTotal,900,1,4\n")
    assert (reading[1:3], type(total)) == ((4, None), BadRow)
    with pytest.raises(UsageError, match="Line 3 is another header"):
        read("n,rtt_ms\n1,4\nn,rtt_us\n1,4000\n")


@needs_shared
def test_the_ripe_atlas_sample(read):
    content = (SHARED / "samples" / "ripe_atlas_semicolon.csv").read_bytes()
    with pytest.raises(UsageError, match="--latency-unit"):
        read(content)
    rows = read(content, latency_unit="ms")
    assert [row.line for row in rows if isinstance(row, BadRow)] == [328]
    assert (len(rows), rows[0].latency_ms) == (1646, 202.72812)


PIECES = [
    *'\n\n\n,;\t "{}:.-#[]',
    *[
        "rtt_ms",
        "load_mbps",
        "time",
        "lost",
        "1",
        "1,234",
        "9" * 400,
        "e5",
        " ms",
        "\x00",
        "٣",
        "null",
    ],
    *["PING h (h) 56(84) bytes of data.\n", "64 bytes from h: icmp_seq=", " ttl=1 time=", "65535"],
    *["Pinging h with 32 bytes of data:\n", "9 packets transmitted, 0 received\n", '{"rtt_ms":'],
]


@settings(max_examples=1500)
@given(
    st.binary(max_size=60)
    | st.lists(st.sampled_from(PIECES), max_size=40).map(lambda p: "".join(p).encode())
)
def test_any_file_gives_sound_readings_or_a_message(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "fuzzed"
    path.write_bytes(content)
    with suppress(UsageError):
        for row in read_measurements(path, ReadOptions()):
            assert row.line >= 1
            assert isinstance(row, BadRow) or row.latency_ms is None or 0 <= row.latency_ms <= 1e12


@pytest.mark.parametrize("saved_as", ["utf-16", "utf-16-le", "utf-16-be"])
def test_utf_16_may_be_named_whether_or_not_the_file_marks_its_byte_order(read, saved_as):
    assert values(read(CLEAN.encode(saved_as), encoding="utf-16")) == values(read(CLEAN))


def damaged(text, encoding, bad_bytes):
    """Encode a text, with bytes that its encoding lacks in place of the `ü`."""
    return text.encode(encoding).replace("ü".encode(encoding), bad_bytes)


@pytest.mark.parametrize(
    ("content", "encoding", "cause"),
    [
        (CLEAN.encode("cp1252"), None, "line 2: this is not UTF-8 text. Name the"),
        (damaged(CLEAN, "cp1252", b"\x81"), "cp1252", "line 2: this is not CP1252 text"),
        (damaged(CLEAN, "utf-16-le", b"\x00\xd8"), None, "line 2: this is not UTF-16 text"),
        (damaged(CLEAN, "utf-32-be", b"\xff" * 4), "utf-32-be", "line 2: this is not UTF-32 text"),
        ('[\n{"rtt_ms": 1},\n{"block": "ü"}\n]'.encode("cp1252"), None, "line 3: this is not"),
        (CLEAN.encode("utf-32-le"), "utf-32", "not a text file"),
        (CLEAN, "idna", "'idna' is unknown"),
    ],
    ids=["utf-8", "cp1252", "utf-16", "utf-32", "json", "no byte order", "no file's encoding"],
)
def test_bytes_that_cannot_be_decoded_are_named_by_line_and_encoding(
    read, content, encoding, cause
):
    with pytest.raises(UsageError, match=cause):
        read(content, encoding=encoding)


@pytest.mark.parametrize(("ending", "cut_bytes"), [("25", 1), ("2📡", 2)])
def test_a_utf_16_file_that_ends_within_a_character_spoils_only_its_last_row(
    read, ending, cut_bytes
):
    *whole, cut = read(f"{CLEAN}ran,zürich,1,{ending}".encode("utf-16")[:-cut_bytes])
    assert (values(whole), type(cut)) == (EXPECTED, BadRow)


def test_a_quoted_cell_of_an_aligned_table_may_hold_several_spaces():
    assert split('my link   "a  7"\t5 ms', "  ") == ["my link", "a  7", "5 ms"]
