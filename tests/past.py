"""Give a network a past, by editing its snapshot, since a test cannot wait for days to pass."""

import uuid
from datetime import UTC, datetime, timedelta

from slicewise.orchestration import snapshot_file
from tests.calls import Net

DAY_MS = 86_400_000


def day(offset=0):
    return str(datetime.now(UTC).date() + timedelta(days=offset))


def restored(net, snapshot, status=201):
    snapshot.pop("sha256", None)
    copy, content = Net(net.http, uuid.uuid4().hex), b"".join(snapshot_file.write(snapshot))
    copy.reply = copy.http.put(f"{copy.path}/snapshot", content=content)
    assert copy.reply.status_code == status, copy.reply.text
    return copy


def begun_earlier(net, days):
    """Return a copy of a network in which everything so far happened some days earlier."""
    snapshot = net.get("/snapshot").json()
    legs = [leg for saved in snapshot["slices"] for leg in saved.get("earlier", [])]
    times = {"created_ms", "from_ms", "until_ms", "down_since_ms", "counted_ms"}
    for holder in (*snapshot["slices"], *legs, *snapshot["sla_rows"], *snapshot["health"].values()):
        for name in holder.keys() & times:
            holder[name] -= days * DAY_MS
    for saved in snapshot["sla_days"]:
        saved["day"] -= days
    return restored(net, snapshot)


def sla_rows(net, since=-1, until=2, **params):
    """Return all the rows of a period, given in days from today."""
    rows, after = [], ""
    while after is not None:
        reply = net.get("/sla", **{"from": day(since), "to": day(until), "after": after}, **params)
        assert reply.status_code == 200, reply.text
        rows, after = rows + reply.json()["rows"], reply.json()["next"]
    return rows
