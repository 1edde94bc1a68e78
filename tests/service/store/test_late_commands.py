"""A command whose caller was told that it failed must not be sent on, and run later."""

import asyncio
import os
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest
import uvloop

from slicewise.store.node import Node
from tests.faults.setups import paused
from tests.harness import ROOT, RedisServer, lacking, must, tool, wait_for


async def give_up_on_a_write(store, value, obstacle):
    node = Node({}, ("127.0.0.1", store.port))
    with pytest.raises(TimeoutError):
        async with node.session() as session:
            await session.call("PING")
            obstacle()
            async with asyncio.timeout(0.3):
                await session.call("SET", "late", value)


def test_what_the_worker_has_not_yet_sent_is_dropped(tmp_path):
    async def scene(store):
        with ExitStack() as stack:
            too_much = bytes(2**25)  # for the sockets' buffers
            await give_up_on_a_write(store, too_much, lambda: stack.enter_context(paused(store)))
        await asyncio.to_thread(wait_for, lambda: store.client.info()["connected_clients"] == 1)

    with RedisServer(tmp_path) as store:
        uvloop.run(scene(store))
        assert not store.client.exists("late")


def test_what_the_kernel_would_send_again_after_a_partition_is_dropped():
    if os.geteuid() != 0:
        lacking("a network namespace needs root")
    tool("nft")
    inside = [tool("unshare"), "--net", sys.executable, __file__]
    assert must(*inside, PYTHONPATH=os.pathsep.join([str(ROOT), *sys.path])) == "0"


def _cut_and_heal_in_this_namespace(folder):
    """Print whether the write ran."""
    assert Path("/proc/self/ns/net").readlink() != Path(f"/proc/{os.getppid()}/ns/net").readlink()
    must("ip", "link", "set", "lo", "up")
    cut = "table ip cut { chain input { type filter hook input priority 0; drop; }; }"
    with RedisServer(folder) as store:
        uvloop.run(give_up_on_a_write(store, b"1", lambda: must("nft", cut)))
        must("nft", "delete table ip cut")
        wait_for(lambda: not must("ss", "--tcp", "--no-header", "state", "fin-wait-1"))
        print(store.client.exists("late"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        _cut_and_heal_in_this_namespace(Path(name))
