"""`slicewise notify`, against a receiver on loopback that checks signatures with their library."""

import json

import pytest
from standardwebhooks import Webhook

from slicewise.client import Client
from slicewise.notifying import webhook
from slicewise.notifying.messages import TROUBLE, Message, messages_for, type_of
from tests.factory import FIBRE, LTE, factory, on_the_fibre
from tests.harness import BIN, Process, command, wait_for
from tests.webhooks import receiving

pytestmark = pytest.mark.slow
SECRET = "whsec_" + "QUJD" * 10


@pytest.fixture
def receiver():
    with receiving() as found:
        yield found


def taken(receiver, secret=SECRET):
    posts = list(receiver.posts)
    return [
        Webhook(secret).verify(body, headers) for status, headers, body in posts if status == 200
    ]


@pytest.fixture
def notifying(server, receiver, tmp_path):
    def start(net, *options, secret=SECRET):
        url = f"http://127.0.0.1:{receiver.server_port}/hooks/password"
        words = [BIN / "slicewise", "notify", net.name, "--webhook", url, *options]
        variables = {"SLICEWISE_WEBHOOK_SECRET": secret, "XDG_STATE_HOME": str(tmp_path)}
        process = Process(words, tmp_path / "log", SLICEWISE_URL=server.url, **variables)
        wait_for(lambda: "Following" in process.log)
        return process

    return start


def test_an_outage_of_500_slices_makes_one_message_and_its_repair_another(
    server, receiver, notifying
):
    net = factory(server)
    for number in range(499):
        net.place(0.01, 30, id=f"s{number}", reliability=0.9, movable=True)
    on_the_fibre(net, "<!channel> `@all`", reliability=0.9)
    with notifying(net):
        net.lose(FIBRE, 100)
        wait_for(lambda: receiver.posts)
        net.declare(FIBRE, "up", forget=True)
        wait_for(lambda: len(receiver.posts) > 1)
    down, up = taken(receiver)
    assert (down["event_type"], down["data"]["count"], up["event_type"]) == (
        "block_down",
        500,
        "block_up",
    )
    assert "Still on it (1): `&lt;!channel&gt; '@all'`. Moved (499): " in down["text"]
    assert "type" not in down  # Mattermost would refuse it


def test_messages_outlast_a_failing_receiver_and_a_crash_in_their_order(
    server, receiver, notifying
):
    net, receiver.status = factory(server), 500
    with notifying(net, "--gather", "0.1s") as process:
        net.declare(FIBRE, "down")
        wait_for(lambda: len(receiver.posts) >= 2)
        process.kill()
        net.declare(FIBRE, "up")
        net.declare(LTE, "down")
        receiver.status = 200
        process.start()
        wait_for(lambda: len(taken(receiver)) == 3)
    told = [(each["event_type"], each["data"]["block"]) for each in taken(receiver)]
    assert told == [("block_down", FIBRE), ("block_up", FIBRE), ("block_down", LTE)]
    assert len({(headers["webhook-id"], body) for _, headers, body in receiver.posts}) == 3
    assert "answered 500" in process.log and "password" not in process.log


def test_types_filter_and_a_secret_is_made_if_none_is_given(server, receiver, notifying, tmp_path):
    net = factory(server)
    on_the_fibre(net, "robot", reliability=0.9)
    with notifying(net, "--type", "at_risk", "--gather", "0.1s", secret=""):
        net.declare(FIBRE, "down")
        wait_for(lambda: receiver.posts)
    [state] = (tmp_path / "slicewise").iterdir()
    [message] = taken(receiver, json.loads(state.read_text())["secret"])
    assert message["text"].startswith(f"At risk in `{net.name}`: slice `robot`, on `wan/fibre`.")
    assert state.stat().st_mode & 0o077 == 0


def test_an_outage_names_the_slices_with_no_promise_and_those_that_moved_in_vain(
    server, receiver, notifying
):
    net = factory(server, lte_ms=80)
    on_the_fibre(net, "robot", reliability=0.9, movable=True)
    on_the_fibre(net, "plain")
    with notifying(net):
        net.declare(FIBRE, "down")
        wait_for(lambda: receiver.posts)
    assert (
        "Still on it (1): `plain`. Moved, but at risk (1): `robot`." in taken(receiver)[0]["text"]
    )


@pytest.mark.parametrize("cause", ["the outage", "a request", "a request after a repair"])
def test_a_pre_emption_is_put_down_to_a_block_only_if_that_caused_it(server, cause):
    net = factory(server, lte={"capacity_mbps": 1})
    net.declare(FIBRE, "down")
    net.place(1, 30, id="victim", priority=15, preemptible=True)
    if cause == "the outage":
        net.declare(FIBRE, "up", forget=True)
        on_the_fibre(net, "robot", reliability=0.9, priority=1, movable=True)
        net.declare(FIBRE, "down")
    else:
        if cause == "a request after a repair":
            net.declare(LTE, "down")
            net.declare(LTE, "up", forget=True)
        net.place(1, 30, id="robot", reliability=0.9, priority=1)
    wait_for(lambda: net.slice("victim")["preempted"])
    with Client(server.url) as client:
        events = client.events(net.name, include_blocks=True).events
    trouble = [event for event in events if type_of(event) in TROUBLE]  # as the notifier gathers
    messages = [json.loads(m.body) for m in messages_for(net.name, trouble, TROUBLE, lambda _: [])]
    about_it = [m["event_type"] for m in messages if "victim" in m["data"]["slices"]]
    assert about_it == ["block_down" if cause == "the outage" else "preempted"]


def test_sigterm_stops_it_cleanly(net, notifying):
    """Otherwise a stop during a save would leave a partial copy of the state, with its secret."""
    with notifying(net) as notifier:
        notifier.stop()
    assert notifier.process.returncode == 0


def test_it_says_when_the_feed_no_longer_holds_its_place(server, receiver, notifying):
    net = factory(server)
    with notifying(net, "--gather", "0.1s") as process:
        process.kill()
        document = net.get().json()
        net.http.delete(net.path)
        net.put("", document)
        process.start()
        wait_for(lambda: receiver.posts)
    assert [message["event_type"] for message in taken(receiver)] == ["events_missed"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--webhook", "127.0.0.1/hook"], "must be a URL"),
        (["--secret", "short"], "at least 24 bytes"),
        (["--type", "atrisk"], "at_risk"),
        (["--state", "notes.txt"], "not a notifier's state"),
    ],
)
def test_a_bad_option_gets_a_clear_error(server, net, receiver, tmp_path, options, words):
    (tmp_path / "notes.txt").write_text("mine")
    fine = ["--webhook", f"http://127.0.0.1:{receiver.server_port}", "--state", "state.json"]
    done = command(
        "slicewise", "notify", net.name, *fine, *options, cwd=tmp_path, SLICEWISE_URL=server.url
    )
    assert (done.returncode, (tmp_path / "notes.txt").read_text()) == (1, "mine")
    assert words in done.stderr


def test_a_receiver_anywhere_on_loopback_is_not_reached_through_a_proxy(monkeypatch):
    with receiving() as proxy, receiving("127.0.0.2") as receiver:
        monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{proxy.server_port}")
        monkeypatch.setenv("no_proxy", "")
        hook = webhook.Webhook(f"http://127.0.0.2:{receiver.server_port}", SECRET, pytest.fail)
        hook.deliver(Message(id="1", body="{}"))
    assert (len(proxy.posts), len(receiver.posts)) == (0, 1)
