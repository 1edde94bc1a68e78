import numpy as np
import pytest

from slicewise.files.measurements import read_measurements
from slicewise.files.readings import ReadOptions
from tests.harness import SHARED, needs_shared

LINUX = """\
PING gw (192.0.2.1) 56(84) bytes of data.
[1767603600.1] no answer yet for icmp_seq=1
[1767603601.1] no answer yet for icmp_seq=2
[1767603602.1] 64 bytes from 192.0.2.1: icmp_seq=3 ttl=64 time=3,5 ms
[1767603602.2] 64 bytes from 192.0.2.1: icmp_seq=2 ttl=64 time=1200 ms
[1767603602.3] 64 bytes from 192.0.2.1: icmp_seq=3 ttl=64 time=9 ms (DUP!)

--- gw ping statistics ---
4 packets transmitted, 2 received, +1 duplicates, 50% packet loss, time 3004ms
rtt min/avg/max/mdev = 3.5/404.1/1200/562 ms
"""
MACOS = """\
PING gw (192.0.2.1): 56 data bytes
Request timeout for icmp_seq 0
64 bytes from 192.0.2.1: icmp_seq=1 ttl=64 time=1200.000 ms
64 bytes from 192.0.2.1: icmp_seq=2 ttl=64 time=3.500 ms
Request timeout for icmp_seq 3
"""
BUSYBOX = """\
PING gw (192.0.2.1): 56 data bytes
64 bytes from 192.0.2.1: seq=1 ttl=64 time=1200.000 ms
64 bytes from 192.0.2.1: seq=2 ttl=64 time=3.500 ms

--- gw ping statistics ---
4 packets transmitted, 2 packets received, 50% packet loss
"""
WINDOWS = """
Pinging 192.0.2.1 with 32 bytes of data:
Request timed out.
Reply from 192.0.2.1: bytes=32 time=1200ms TTL=64
Reply from 192.0.2.1: bytes=32 time<7ms TTL=64
Reply from 192.0.2.9: Destination host unreachable.

Ping statistics for 192.0.2.1:
    Packets: Sent = 4, Received = 3, Lost = 1 (25% loss),
Approximate round trip times in milli-seconds:
    Minimum = 0ms, Maximum = 1200ms, Average = 600ms
"""
GERMAN_WINDOWS = """
Ping wird ausgeführt für 192.0.2.1 mit 32 Bytes Daten:
Zeitüberschreitung der Anforderung.
Antwort von 192.0.2.1: Bytes=32 Zeit=1200ms TTL=64
Antwort von 192.0.2.1: Bytes=32 Zeit<7ms TTL=64
Zeitüberschreitung der Anforderung.

Ping-Statistik für 192.0.2.1:
    Minimum = 0ms, Maximum = 1200ms, Mittelwert = 600ms
"""


@pytest.fixture
def read(tmp_path):
    def read_text(text, encoding="utf-8"):
        (tmp_path / "ping.out").write_text(text, encoding)
        return list(read_measurements(tmp_path / "ping.out", ReadOptions()))

    return read_text


def latencies(rows):
    return [getattr(row, "latency_ms", "bad") for row in rows]


@pytest.mark.parametrize("text", [LINUX, MACOS, BUSYBOX, WINDOWS, GERMAN_WINDOWS])
@pytest.mark.parametrize(("runs", "encoding"), [(1, "utf-8"), (2, "utf-16")])
def test_each_system_gives_the_same_probes_in_order(read, text, runs, encoding):
    assert latencies(read(text * runs, encoding)) == [None, 1200, 3.5, None] * runs


def test_a_terminals_colours_change_nothing(read):
    coloured = LINUX.replace("time=", "time=\x1b[1;32m").replace("seq=", "seq=\x1b[33m")
    assert latencies(read(coloured.replace(" ms", "\x1b[0m ms"))) == [None, 1200, 3.5, None]


def reply(number):
    return f"64 bytes from h: icmp_seq={number % 65536} ttl=1 time=2 ms\n"


def test_sequence_numbers_may_start_late_and_wrap(read):
    rows = read("".join(reply(number) for number in range(65_000, 68_000) if number != 65_540))
    assert latencies(rows) == [2] * 540 + [None] + [2] * 2459


def test_a_cut_off_or_missing_reply_is_no_loss(read):
    assert latencies(read(reply(1) + "64 bytes from h: icmp_seq=2 ttl=1 ti")) == ["bad", 2]
    quiet = "PING h (h) 56(84) bytes of data.\n\n50 packets transmitted, 50 received\n"
    assert latencies(read(quiet)) == ["bad"]


def test_a_loop_of_single_pings_keeps_every_reply(read):
    assert latencies(read(reply(1) * 4 + (reply(1) + reply(2)) * 3)) == [2] * 10


def test_translated_summaries_and_losses_count(read):
    chinese = "正在 Ping 192.0.2.1 具有 32 字节的数据:\n"
    chinese += "来自 192.0.2.1 的回复: 字节=32 时间=2ms TTL=64\n请求超时。\n"
    german = reply(1) + "2 Pakete übertragen, 1 empfangen, 50% Paketverlust\n"
    assert latencies(read(chinese)) == latencies(read(german)) == [2, None]


def test_time_stamps_are_read(read):
    assert read(LINUX)[2].time_s == 1_767_603_602.1


@needs_shared
@pytest.mark.parametrize(
    ("name", "answered", "lost"),
    [("cellular_timestamped", 149, 1), ("linux_O_D", 20, 0), ("macos_unreachable", 0, 8)],
)
def test_the_saved_samples(read, name, answered, lost):
    found = latencies(read((SHARED / "samples" / f"ping_{name}.out").read_text()))
    assert (len(found), found.count(None), found.count("bad")) == (answered + lost, lost, 0)
    if answered == 149:
        assert np.mean([ms for ms in found if ms]) == pytest.approx(55.19, abs=0.005)
