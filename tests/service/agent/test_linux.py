"""The `linux` driver on real packets, in namespaces of each test's own. Nothing here is timed."""

import os
import re
import shlex
import signal
import socket
import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from benchmarks.flows import Flow
from benchmarks.gateway import on_port
from benchmarks.site import BLOCKS, CLIENT, NETWORK, SERVER
from slicewise.agent.config import Config
from slicewise.agent.linux.gateway import Gateway
from slicewise.agent.linux.probing import Prober
from slicewise.agent.linux.system import System
from tests.harness import BIN, ROOT, command, tool, wait_for

pytestmark = pytest.mark.slow  # each starts an orchestrator and an agent

FIBRE, LTE, BOTH = {"fibre"}, {"lte"}, {"fibre", "lte"}
SHAPED = {name: uplink | {"rate_mbps": 50} for name, uplink in BLOCKS.items()}
ADDRESSES = {"fibre": "192.0.2.2", "lte": "198.51.100.2"}


def kernel(site):
    """Return all that the driver could change on the gateway."""
    reads = ["nft -s list ruleset", "ip rule", "ip -6 rule", "tc qdisc"]
    reads += [f"ip -{version} route show table all default" for version in (4, 6)]
    return [site.run("gateway", *words.split()) for words in reads]


def block(site, name):
    return next(each for each in site.client.blocks(NETWORK).blocks if each.block == name)


def add_nat(site, *rules):
    chain = ["chain out {", "type nat hook postrouting priority 100;", *rules, "}"]
    site.batch("gateway", "nft", "table ip theirs {", *chain, "}")
    # As providers do, drop a packet that does not have its uplink's address.
    site.filter(*(f"iifname {name} ip saddr != {own} drop" for name, own in ADDRESSES.items()))


def move(site, slice_id):
    site.client.move(NETWORK, slice_id)
    site.wait_for_setup(slice_id)


def test_matched_traffic_follows_its_slice_and_the_rest_stays(site):
    site.start_agent()
    match = [
        {"src": "10.1.0.0/24", "protocol": "udp", "dst_port": "6001-6003"},
        {"dst": "2001:db8:f::/64", "dscp": 46},
    ]
    site.place('odd " } ; flush ruleset', "lte", match=match)
    with ExitStack() as stack:
        flows = [
            stack.enter_context(Flow(site, port, version, dscp=dscp))
            for port, version, dscp in ((6003, 4, 0), (6003, 6, 46), (6004, 4, 46), (6004, 6, 0))
        ]
        assert [flow.uplinks() for flow in flows] == [LTE, LTE, FIBRE, FIBRE]
        for uplink in (FIBRE, LTE):
            move(site, 'odd " } ; flush ruleset')
            assert [flow.uplinks() for flow in flows] == [uplink, uplink, FIBRE, FIBRE]
        site.client.release(NETWORK, 'odd " } ; flush ruleset')
        wait_for(lambda: flows[0].uplinks() == flows[1].uplinks() == FIBRE)
    assert [flow.lost for flow in flows] == [0] * 4


def test_the_more_important_slice_and_then_the_older_gets_a_packet(site):
    site.start_agent()
    site.place("old", "lte", match=[{"dst": SERVER[4], "protocol": "udp"}])
    site.place("young", "fibre", match=on_port(6001))
    with Flow(site, 6001) as flow:
        assert flow.uplinks() == LTE
        site.client.change(NETWORK, "young", {"priority": 7})
        site.wait_for_setup("young")
        assert flow.uplinks() == FIBRE


@pytest.mark.parametrize(
    "rules",
    [
        ["oifname { eth1, wwan0 } masquerade"],
        ["oifname eth1 snat to 192.0.2.2", "oifname wwan0 snat to 198.51.100.2"],
    ],
    ids=["masquerade", "snat"],
)
def test_an_open_connection_follows_its_slice_behind_nat(site, rules):
    add_nat(site, *rules)
    site.start_agent()
    site.place("s", "fibre", match=on_port(6001))
    with Flow(site, 6001) as flow:
        for uplink in ("fibre", "lte", "fibre"):
            arrivals = flow.next_arrivals()
            assert {(a.uplink, a.source) for a in arrivals} == {(uplink, ADDRESSES[uplink])}
            wait_for(lambda: arrivals[-1].number in flow.echoes)  # noqa: B023
            move(site, "s")
    assert flow.lost <= 3  # the kernel drops the packet that ends a masqueraded connection


def test_an_open_tcp_connection_survives_a_move_and_a_copy(site):
    site.start_agent()
    site.place("s", "fibre", match=[{"protocol": "tcp", "dst_port": 6001}])
    with site.on("server"):
        listener = socket.create_server((SERVER[4], 6001))
    with site.on("client"):
        sender = socket.create_connection((SERVER[4], 6001), timeout=30)
    with listener, sender, listener.accept()[0] as receiver:
        move(site, "s")
        site.filter("iifname fibre tcp dport 6001 drop")
        sender.sendall(b"moved ")
        site.client.change(NETWORK, "s", {"protection": "always"})
        site.wait_for_setup("s")
        site.filter()
        sender.sendall(b"and copied")
        sender.shutdown(socket.SHUT_WR)
        receiver.settimeout(30)
        assert receiver.makefile("rb").read() == b"moved and copied"


@pytest.mark.parametrize(
    ("version", "sender", "is_behind_nat"),
    [(4, "client", False), (6, "client", False), (4, "client", True), (4, "gateway", True)],
)
def test_a_protected_flow_loses_nothing_however_an_uplink_fails(
    site, version, sender, is_behind_nat
):
    if is_behind_nat:
        add_nat(site, "oifname { eth1, wwan0 } masquerade")
    if sender == "gateway":  # a socket needs some route before nftables sees its packets
        site.batch("gateway", "ip", "route add default via 198.51.100.1 metric 2000")
    site.start_agent(blocks=SHAPED)
    site.place("s", protection="always", match=on_port(6001))
    for host, interface, left in (("provider", "lte", FIBRE), ("gateway", "eth1", LTE)):
        with Flow(site, 6001, version, sender=sender) as flow:
            wait_for(lambda: flow.uplinks() == BOTH)
            assert len(flow.next_arrivals(10)) == 20
            before = flow.sent
            site.batch(host, "ip", f"link set {interface} down")
            assert flow.uplinks() == left
        missing = set(range(before, flow.sent)) - {each.number for each in flow.arrivals}
        assert len(missing) <= (is_behind_nat and host == "gateway")
        if host == "provider":
            site.batch(host, "ip", "link set lte up", "address add 2001:db8:2::1/64 dev lte")


@pytest.mark.parametrize("is_silent", [True, False])
def test_a_slice_leaves_a_dead_uplink_and_returns_after_its_repair(site, is_silent):
    site.start_agent()
    site.place("s", "fibre", movable=True, match=on_port(6001))
    with Flow(site, 6001) as flow:
        if is_silent:
            site.filter("iifname fibre drop")
        else:
            site.batch("provider", "ip", "link set fibre down")
        wait_for(lambda: flow.uplinks() == LTE)
        wait_for(lambda: block(site, "fibre").declared_down)
        site.filter()
        site.batch("provider", "ip", "link set fibre up")
        wait_for(lambda: flow.uplinks() == FIBRE)
    assert not block(site, "fibre").down


def test_it_ends_its_own_outages_after_a_restart_and_no_operators(site):
    site.client.down(NETWORK, "wan", "lte")
    agent = site.start_agent()
    site.filter("iifname fibre drop")
    wait_for(lambda: block(site, "fibre").declared_down)
    agent.kill()
    agent.wait()
    site.filter()
    site.start_agent()
    wait_for(lambda: not block(site, "fibre").down)
    assert block(site, "lte").declared_down


def test_probes_carry_the_real_load_and_a_late_reply_is_no_loss(site):
    config, reports, states = Config(driver="linux", blocks=BLOCKS), [], set()
    gateway = Gateway(site.client, NETWORK, "wan", config, System())
    gateway.repair()
    reporter = SimpleNamespace(add=reports.extend, note_state=lambda *state: states.add(state))
    prober = Prober(config, gateway, reporter)
    # Replies wait behind the flow's echoes, in a queue that fills and never overflows.
    site.batch("provider", "tc", "qdisc add dev fibre root tbf rate 70kbit burst 1600 limit 1mb")
    with Flow(site, 6001):
        wait_for(lambda: prober.step() or any(r.latency_ms > 500 for r in reports), pause_s=0)
    loads_mbps = {name: max(r.load_mbps for r in reports if r.block == name) for name in BLOCKS}
    assert loads_mbps["fibre"] > loads_mbps["lte"] + 0.03  # the flow sends 0.07 Mbps
    assert not any(report.lost for report in reports)
    assert ("fibre", True) not in states


def test_a_slice_is_measured_through_its_own_queue(site):
    def samples():
        return site.client.slice(NETWORK, "s").sla.samples

    def queued_on(interface):
        listed = site.run("gateway", "tc", "-s", "class", "show", "dev", interface)
        [packets] = re.findall(r"class htb 51ce:\w\w+ .*\n Sent \d+ bytes (\d+) pkt", listed)
        return int(packets)

    # The learner may first try the fibre, so the slice gets its uplink before the agent probes it.
    site.client.place(NETWORK, {"id": "s", "load_mbps": 1, "latency_ms": 30})
    site.client.move(NETWORK, "s", to=["wan/lte"])
    site.start_agent(blocks=SHAPED)
    wait_for(lambda: samples() >= 5)
    assert samples() <= queued_on("wwan0")
    assert queued_on("eth1") == 0

    move(site, "s")
    on_lte = queued_on("wwan0")
    wait_for(lambda: samples() >= on_lte + 5)
    assert samples() <= queued_on("wwan0") + queued_on("eth1")
    assert queued_on("wwan0") <= on_lte + 1  # one probe may have been on its way


def test_traffic_flows_on_when_the_agent_and_the_orchestrator_die(site):
    agent = site.start_agent(blocks=SHAPED)
    site.place("s", "lte", match=on_port(6001))
    with Flow(site, 6001) as flow:
        for number in (signal.SIGKILL, signal.SIGTERM):
            agent.send_signal(number)
            agent.wait()
            agent = site.start_agent(blocks=SHAPED)
        os.kill(site.server.pid, signal.SIGTERM)
        wait_for(lambda: "Slices stay as they are" in site.log_path.read_text())
        agent.kill()
        agent.wait()
        site.start("gateway", *site.agent_command(blocks=SHAPED), log_path=site.log_path)
        wait_for(lambda: site.log_path.read_text().count("Slices stay as they are") == 2)
        time.sleep(2.5)  # past one round of repairs
    assert ({each.uplink for each in flow.arrivals}, flow.lost) == (LTE, 0)


def test_it_puts_back_what_others_remove_and_follows_a_replugged_modem(site):
    site.start_agent(blocks=SHAPED)
    site.place("s", "lte", match=on_port(6001))
    with Flow(site, 6001) as flow:
        site.batch("gateway", "nft", "flush ruleset")
        wait_for(lambda: flow.uplinks() == LTE)
        site.batch("gateway", "ip", "link del wwan0")
        wait_for(lambda: block(site, "lte").down)
        site.plug("gateway", "wwan0")
        wait_for(lambda: flow.uplinks() == LTE and not block(site, "lte").down)
    assert "htb" in site.run("gateway", "tc", "qdisc", "show", "dev", "wwan0")


def test_a_slice_that_an_uplink_cannot_carry_goes_to_another(site):
    site.batch("gateway", "ip", "route del default via 2001:db8:1::1")
    site.client.down(NETWORK, "wan", "lte")
    request = {"id": "s", "load_mbps": 1, "latency_ms": 30, "match": [{"src": CLIENT[6]}]}
    site.client.place(NETWORK, request)
    site.client.up(NETWORK, "wan", "lte")
    site.start_agent()
    found = wait_for(lambda: (s := site.client.slice(NETWORK, "s")).at_risk and s)
    assert found.setup["wan"].detail == "Interface eth1 has no IPv6 gateway."
    site.client.change(NETWORK, "s", {"movable": True})
    wait_for(lambda: site.client.slice(NETWORK, "s").chain[0].block == "lte")


def test_a_dry_run_changes_nothing_and_clean_removes_only_its_own(site):
    add_nat(site, "oifname eth1 masquerade")
    site.batch("gateway", "ip", "rule add fwmark 7 table 7", "route add default dev lan table 7")
    site.batch("gateway", "tc", "qdisc add dev lan root tbf rate 1gbit burst 1mb limit 1mb")
    site.client.place(NETWORK, {"load_mbps": 1, "latency_ms": 30, "match": on_port(6001)})
    words, before = site.agent_command(blocks=SHAPED), kernel(site)
    script = site.run("gateway", *words, "--dry-run")
    assert kernel(site) == before
    site.run("gateway", "sh", "-e", script=script)
    rehearsed = kernel(site)
    site.run("gateway", *words, "--clean")
    assert kernel(site) == before != rehearsed

    agent = site.start_agent(blocks=SHAPED)
    assert kernel(site)[:3] == rehearsed[:3]
    assert "Another agent is running" in command(*words, "--clean").stderr
    agent.terminate()
    assert agent.wait(20) == 0
    site.run("gateway", *words, "--clean")
    assert kernel(site) == before


def test_what_is_missing_is_named_before_anything_changes(site):
    site.batch("gateway", "tc", "qdisc add dev wwan0 root tbf rate 1gbit burst 1mb limit 1mb")
    before, unprivileged = kernel(site), [tool("setpriv"), "--bounding-set=-net_admin"]
    for prefix, blocks, cause in (
        (unprivileged, BLOCKS, "lacks CAP_NET_ADMIN"),
        ([], BLOCKS | {"lte": BLOCKS["lte"] | {"interface": "wwan1"}}, "no interface wwan1"),
        ([], SHAPED, "wwan0 has queues that somebody else has set"),
        ([], {"fiber": BLOCKS["fibre"]}, "no block 'fiber'. Did you mean 'fibre'"),
    ):
        result = command(*prefix, *site.agent_command(blocks=blocks))
        assert (result.returncode, cause in result.stderr) == (1, True), result.stderr
    assert kernel(site) == before


def test_the_guides_commands_protect_a_flow(site, tmp_path):
    guide = (ROOT / "docs/guides/gateway.md").read_text()
    for name, text in re.findall(r"as `(\w+\.yaml)`.*?```yaml\n(.*?)```", guide, re.S):
        (tmp_path / name).write_text(text)
    site.client.delete(NETWORK)
    before, agent = kernel(site), None
    variables = f"PATH={BIN}:$PATH SLICEWISE_URL={site.server.url} XDG_STATE_HOME={tmp_path}"
    # The kernel may drop a packet as it replaces a root queue, so the flow runs between those.
    with ExitStack() as flowing:
        for steps in re.findall(r"```console\n(.*?)```", guide, re.S):
            for line, shown in re.findall(r"^# (.*)\n((?:[^#\n].*\n|\n)*)", steps, re.M):
                words = ["sh", "-c", f"cd {shlex.quote(str(tmp_path))} && {variables} exec {line}"]
                if line.endswith("agent.yaml"):
                    agent = site.start("gateway", *words, log_path=site.log_path)
                    wait_for(lambda: all(block(site, name).reports for name in BLOCKS))
                    wait_for(
                        lambda: "htb" in site.run("gateway", "tc", "qdisc", "show", "dev", "eth1")
                    )
                    said, flow = site.log_path.read_text(), flowing.enter_context(Flow(site, 5000))
                elif "--clean" in line:
                    assert (flow.uplinks(), agent.terminate(), agent.wait(20)) == (BOTH, None, 0)
                    flowing.close()
                    said = site.run("gateway", *words)
                else:
                    said = site.run("gateway", *words)
                if "request" in line:
                    site.wait_for_setup("robot")
                assert all(plain(text) in plain(said) for text in shown.splitlines()), said
    assert (kernel(site), flow.lost) == (before, 0)


def plain(text):
    return " ".join(re.sub(r"[\d─…:.-]", "", text).split())


def test_a_flushed_table_is_filled_again_and_a_foreign_queue_stops_no_move(site):
    site.start_agent(blocks=SHAPED)
    site.place("s", "lte", match=on_port(6000))
    site.run("gateway", "nft", "flush", "table", "ip", "slicewise")
    with Flow(site, 6000) as flow:
        wait_for(lambda: flow.uplinks() == LTE)
        site.batch("gateway", "tc", "qdisc replace dev wwan0 root handle 1: pfifo")
        for uplink in (FIBRE, LTE):
            move(site, "s")
            assert flow.uplinks() == uplink


def test_an_uplinks_route_inside_a_wider_inner_one_is_steered(site):
    site.run("gateway", "ip", "route", "add", "blackhole", "128.0.0.0/1")
    gateway = site.run("gateway", "ip", "route", "show", "default").split()[2]
    site.run("gateway", "ip", "route", "add", SERVER[4], "via", gateway)
    site.start_agent()
    site.place("s", "lte", match=on_port(6000))
    with Flow(site, 6000) as flow:
        assert flow.uplinks() == LTE


def test_a_restart_keeps_readdressed_flows_and_a_protected_slices_first_uplink(site):
    add_nat(site, "oifname { eth1, wwan0 } masquerade")
    agent = site.start_agent()
    site.place("s", "lte", match=on_port(6000))
    site.client.change(NETWORK, "s", {"protection": "always"})
    site.wait_for_setup("s")
    with Flow(site, 6000) as flow:
        wait_for(lambda: flow.uplinks() == BOTH)

    def state():
        lists = ("map ip slicewise routes", "table ip slicewise_flows")
        return [site.run("gateway", "nft", "-s", "list", *what.split()) for what in lists]

    before = state()
    assert ". 6000 ." in before[1]
    agent.kill()
    site.start_agent()
    site.place("other", "fibre", match=[{"dscp": 46}])
    site.client.release(NETWORK, "other")
    wait_for(lambda: state() == before)


def test_a_new_agent_puts_first_the_uplink_that_a_slice_had_before_it_was_protected(site):
    site.client.place(NETWORK, {"id": "s", "load_mbps": 1, "latency_ms": 30})
    site.client.move(NETWORK, "s", to=["wan/lte"])
    found = site.client.change(NETWORK, "s", {"protection": "always"})
    gateway = Gateway(site.client, NETWORK, "wan", Config(driver="linux", blocks=BLOCKS), System())
    gateway.set_up(found, ["fibre", "lte"])
    gateway.commit()
    assert gateway.carried["s"].blocks == ["lte", "fibre"]
