"""Files as other programs write them. The public samples come first, and then some of our own."""

import bz2
import gzip
import io
import json
import lzma
import zipfile
from contextlib import suppress
from datetime import datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slicewise.errors import UsageError
from slicewise.files.measurements import read_measurements
from slicewise.files.readings import AVERAGES, BadRow, ReadOptions
from tests.harness import SHARED, needs_shared


def latencies(rows):
    return ["bad" if isinstance(row, BadRow) else row.latency_ms for row in rows]


@needs_shared
@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        *(
            (f"ping_{n}.txt", {}, (3, 1, 14))
            for n in ("windows_ja", "linux_zh_english_header", "windows_zh_size1400")
        ),
        *((f"ping_linux_{language}.txt", {}, (3, 2, 14)) for language in ("zh", "ja", "cs")),
        ("blackbox_success_0.csv", {}, (3, 1, 14)),
        ("mtr.csv", {}, (2, 0, 21)),
        ("mtr.csv", {"latency_column": "Avg", "latency_unit": "ms"}, (2, 0, 21)),
        ("influx_annotated.csv", {}, (3, 0, 14)),
        ("influx_annotated.csv", {"latency_column": "_value", "latency_unit": "ms"}, (3, 0, 14)),
        *((f"atlas_ping.{ending}", {}, (4, 5, 14)) for ending in ("json", "jsonl")),
        ("drive_test.csv", {}, (3, 2, 14)),
        ("speedtest.csv", {"lost_value": [1_800_000], "latency_unit": "ms"}, (3, 1, 14)),
        ("fping_timestamps.txt", {}, (3, 1, 14)),
        *(
            (name, {}, (3, 0, 14))
            for name in ("iperf3.json", "prometheus_range.json", "latency.csv.gz", "latency.xlsx")
        ),
        ("grafana_wide.csv", {}, (5, 0, 245.6)),
        ("accented_block.csv", {}, (1, 0, 12)),
    ],
)
def test_the_field_samples(read, name, options, expected):
    found = latencies(read((SHARED / "field" / name).read_bytes(), **options))
    answered = [ms for ms in found if ms is not None]
    assert (len(answered), found.count(None), np.mean(answered)) == pytest.approx(expected)


def iputils(reply, summary, start="56(84) x"):
    replies = "".join(
        f"64 x 192.0.2.1: {reply.format(n, ms)}\n" for n, ms in ((1, "12.0"), (3, "16.0"))
    )
    ending = f"--- h ---\n{summary}\nrtt min/avg/max/mdev = 12/14/16/2 ms\n"
    return f"PING h (192.0.2.1) {start}\n{replies}\n{ending}"


def range_reply(*series):
    result = [
        {"metric": labels, "values": [[1.78e9 + 5 * n, str(v)] for n, v in enumerate(values)]}
        for labels, values in series
    ]
    return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}})


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def atlas(*packets, probe=1):
    return {"prb_id": probe, "type": "ping", "timestamp": 1_780_000_000, "result": list(packets)}


RTT = {"__name__": "probe_icmp_duration_seconds", "phase": "rtt"}
TABLE = "rtt_ms\n12\nlost\n16\nlost\n"
MTR = "Mtr_Version,Start_Time,Status,Host,Hop,Ip,Loss%,Snt, ,Last,Avg,Best,Wrst,StDev,\n" + "".join(
    f"MTR.0.95,{1_780_000_000 + n},OK,h,{hop},x,{loss * (hop - 1)},"
    f"10,0,1,{1 if hop == 1 else ms},1,1,0\n"
    for n, (ms, loss) in enumerate(((12, 0), (0, 100), (16, 50)))
    for hop in (1, 2)
)
INFLUX = ",result,table,_time,_value,_field,url\n" + "".join(
    f",,0,2026-05-04T09:0{n}:00Z,{value},{field},h\n"
    for n in range(4)
    for field, value in (
        ("percent_packet_loss", n % 2 * 100),
        ("maximum_response_ms", 99),
        ("average_response_ms", 12 + 2 * n),
    )
    if n % 2 == 0 or "loss" in field
)
SAMPLES = [
    iputils(
        "icmp_seq={} ttl=57 時間={} ミリ秒", "送信パケット数 4, 受信パケット数 2, パケット損失 50%"
    ),
    iputils("pořadí={} TTL=57 čas={} ms", "4 paketů odesláno, 2 přijato, 50% ztráta", "56 (84) x"),
    iputils("რიგი={} სიცოცხლე=57 დრო={} მწმ", "გადაცემულია 4 პაკეტი, მიღებულია 2, 50% დანაკარგი"),
    "Ping h 1400바이트 데이터 사용:\nh의 응답: 바이트=1400 시간=12ms TTL=57\n"
    "요청 시간이 만료되었습니다.\n"
    "h의 응답: 바이트=1400 시간=16ms TTL=57\n\nh에 대한 Ping 통계:\n"
    " 패킷: 보냄 = 4, 받음 = 2, 손실 = 2 (50% 손실),\n",
    "h : [0], 64 bytes, 12.0 ms (12.0 avg, 0% loss)\n"
    "h : [2], 64 bytes, 16.0 ms (14.0 avg, 33% loss)\n"
    "h : xmt/rcv/%loss = 4/2/50%\n",
    "rtt_seconds,probe_success\n0.012,1\n0,0\n0.016,1.0\n0,0.0\n",
    "rtt_avg_ms,rtt_max_ms,packet loss\n12,99,0\n-,-,-\n-,-,100%\n16,99,50%\n",
    "rtt_ms,sent,lost\n12,4,0\n,4,4\n16,4,2\n",
    "n,rtt,note\n,(ms),\n1,12\n2,lost,x\n3,16\n4,lost\n",
    "Time,macro\n"
    + "".join(
        f"2026-05-04 9:0{n}:00,{cell}\n"
        for n, cell in enumerate(("12 ms", "lost", "", "0.016 s", "lost"))
    ),
    MTR,
    INFLUX,
    json.dumps(
        [
            atlas({"rtt": 12}, {"rtt": 13, "dup": 1}, {"x": "*"}),
            atlas({"rtt": 16}, {"error": "no"}),
        ],
        indent=1,
    ),
    json.dumps([{"rtt_ms": 12}, {"lost": True}, {"rtt_ms": 16}, {"lost": True}]),
    range_reply((RTT, np.repeat([0.012, 0, 0.016, 0], 3)), (RTT | {"phase": "setup"}, [9] * 12)),
    workbook(
        data=[
            ["Title"],
            [],
            ["time", "rtt (ms)"],
            *([datetime(2026, 5, 4, 9, n), ms] for n, ms in enumerate((12, "lost", 16.0, "lost"))),
        ]
    ),
    *(packer.compress(TABLE.encode("utf-16")) for packer in (gzip, bz2, lzma)),
]


@pytest.mark.parametrize("content", SAMPLES, ids=range(len(SAMPLES)))
def test_each_format_gives_the_same_probes(read, content):
    assert latencies(read(content)) == [12, None, 16, None]


def test_iperf3_gives_the_load_and_says_that_it_averages(read, notes):
    intervals = [
        {"streams": [{"rtt": rtt}], "sum": {"end": n, "bits_per_second": 8e7 * n, "omitted": not n}}
        for n, rtt in enumerate((99, 12_000, 16_000))
    ]
    result = {"start": {"timestamp": {"timesecs": 1_780_000_000}}, "intervals": intervals}
    assert [row[1:4] for row in read(json.dumps(result))] == [
        (12, 80, 1_780_000_001),
        (16, 160, 1_780_000_002),
    ]
    assert notes == [AVERAGES]
    with pytest.raises(UsageError, match="only for TCP"):
        read(json.dumps(result).replace("rtt", "jitter"))


@pytest.mark.parametrize(
    "text",
    [
        "Date,Time,rtt_ms\n2020-05-04,9:00:00,5",
        "date;rtt_ms\n2020-05-04 09:00;5",
        "ts,rtt_ms\n2020.05.04_09.00.00,5",
    ],
)
def test_old_readings_are_not_taken_for_new(read, text):
    assert read(text)[0].time_s == datetime(2020, 5, 4, 9).timestamp()


@pytest.mark.parametrize("text", ["Date,Time,rtt_ms\n43955,09:00:00,5", "Date,rtt_ms\n43955,5"])
def test_a_spreadsheets_day_number_is_not_taken_for_now(read, text):
    with pytest.raises(UsageError, match="--time-format"):
        read(text)


def test_an_mtr_report_that_ends_at_a_router_is_a_loss(read):
    rows = [
        f"MTR.0.95,{1_780_000_000 + n},OK,h,{hop},192.0.2.{hop},0,10,0,1,{10 * hop},1,1,0"
        for n, hops in enumerate(([1], [1, 2], [1]))
        for hop in hops
    ]
    assert latencies(read("\n".join([MTR.splitlines()[0], *rows]))) == [None, 20, None]


@pytest.mark.parametrize("repeats", [1, 4])
def test_equal_samples_in_a_saved_query_are_all_kept(read, repeats):
    seconds = np.where(np.arange(500) % 100 == 50, 0.05, 0.01)
    assert latencies(read(range_reply((RTT, seconds.repeat(repeats))))) == list(1000 * seconds)


@pytest.mark.parametrize("repeats", [1, 3])
def test_an_outage_in_a_saved_query_is_not_taken_for_one_repeated_sample(read, repeats):
    seconds = np.array([0.005, *[0] * 50, 0.006]).repeat(repeats)
    assert latencies(read(range_reply((RTT, seconds)))) == [5, *[None] * 50, 6]


@pytest.mark.parametrize("count", [101, 1000])
def test_a_steady_latency_between_single_losses_keeps_all_its_samples(read, count):
    seconds = np.where(np.arange(count) % 100 == 50, 0, 0.005)
    assert latencies(read(range_reply((RTT, seconds)))) == [1000 * s or None for s in seconds]


def test_a_number_can_mean_a_loss(read):
    assert latencies(read("rtt_ms\n4\n-1\n9999\n", lost_value=[-1, 9999])) == [4, None, None]


def test_series_are_never_merged_silently(read, notes):
    two = json.dumps([atlas({"rtt": 12}), atlas({"rtt": 99}, probe=2)])
    with pytest.raises(UsageError, match=r"prb_id=1.*prb_id=2.*--series"):
        read(two)
    assert [latencies(read(two, series=s)) for s in ("prb_id=2", "all")] == [[99], [12, 99]]
    with pytest.raises(UsageError, match="there is no 'prb_id=3'"):
        read(two, series="prb_id=3")
    assert latencies(read("host,rtt_ms\na,1\nb,2\n")) == [1, 2] and "'a', 'b'" in notes[0]


def zipped(name, content):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (SAMPLES[0].replace("時間=12.0", "時間=十二"), "Line 2 looks like a reply"),
        (
            SAMPLES[0].replace("受信パケット数 2", "受信パケット数 3"),
            "3 replies are counted, but 2 shown",
        ),
        (SAMPLES[3].replace("보냄 = 4", "보냄 = 9"), "counts 9 probes"),
        (SAMPLES[4].replace("12.0 ms", "?"), "Line 1 looks like a reply"),
        (range_reply(({"__name__": "x_seconds_bucket", "le": "1"}, [1])), "slicewise collect"),
        (range_reply(({"__name__": "x"}, [1])), "--latency-unit"),
        (workbook(one=[["rtt_ms"], [1]], two=[["rtt_ms"], [2]]), "--sheet"),
        (zipped("latency.csv", TABLE), "no sound .xlsx"),
        (gzip.compress(TABLE.encode())[:-9], "cannot be unpacked"),
        (gzip.compress(b"\n" * 2**25), "unpacks to over 16 MiB"),
        (zipped("xl/sharedStrings.xml", b" " * 2**25), "unpacks to over 16 MiB"),
        ('[{"rtt_ms": 1}, ', "not valid JSON"),
    ],
    ids=range(12),
)
def test_a_doubt_stops_the_import(read, content, words):
    with pytest.raises(UsageError, match=words):
        read(content)


JUNK = [
    b"",
    b",",
    b"\n",
    b'"',
    b"=",
    b"-",
    b"0",
    b"9" * 400,
    b"1e999",
    b"NaN",
    b"null",
    b"[]",
    b"{}",
    b"\xff",
]


@settings(max_examples=1500)
@given(
    st.sampled_from(SAMPLES),
    st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(JUNK)),
        min_size=1,
        max_size=3,
    ),
)
def test_a_damaged_file_gives_sound_readings_or_a_message(tmp_path_factory, sample, wounds):
    content = bytearray(sample.encode() if isinstance(sample, str) else sample)
    for share, length, junk in wounds:
        content[int(share * len(content)) : int(share * len(content)) + length] = junk
    (path := tmp_path_factory.getbasetemp() / "damaged").write_bytes(content)
    with suppress(UsageError):
        for row in read_measurements(path, ReadOptions()):
            assert isinstance(row, BadRow) or row.latency_ms is None or 0 <= row.latency_ms <= 1e12
