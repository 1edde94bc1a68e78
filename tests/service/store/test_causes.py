"""When the store cannot be used, the error names the cause, and the cure in the docs works."""

import pytest
import uvloop

from slicewise.errors import SlicewiseError
from slicewise.settings import Settings
from slicewise.store.store import Store
from tests.harness import RedisServer, free_port, self_signed, tool, wait_for


def cause_at(url, **settings):
    """Return why a write fails, or None if it succeeds."""

    async def write():
        store = Store(Settings(redis_url=url, **settings))
        try:
            await store.check_writable()
        except SlicewiseError as error:
            return error.detail
        finally:
            await store.connection.close()

    return uvloop.run(write())


def test_a_cluster_whose_certificates_hold_only_names(tmp_path):
    (key, certificate), port = self_signed(tmp_path, "DNS:localhost"), free_port()
    flags = ["--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", key]
    flags += ["--tls-auth-clients", "no", "--tls-cluster", "yes", "--tls-ca-cert-file", certificate]
    flags += ["--cluster-enabled", "yes", "--cluster-port", free_port()]
    flags += ["--cluster-announce-ip", "127.0.0.1"]
    with RedisServer(tmp_path, *flags, binary=tool("redis-server")) as node:
        node.client.execute_command("CLUSTER ADDSLOTSRANGE", 0, 16383)
        wait_for(lambda: node.client.cluster("info")["cluster_state"] == "ok")
        url = f"rediss+cluster://localhost:{port}?ssl_ca_certs={certificate}"
        assert "is not trusted" in cause_at(url.partition("?")[0])
        assert "announce host names" in (cause := cause_at(url))
        assert "127.0.0.1" not in cause
        assert cause_at(f"{url}&ssl_check_hostname=false") is None
        node.client.config_set("cluster-announce-hostname", "localhost")
        node.client.config_set("cluster-preferred-endpoint-type", "hostname")
        assert cause_at(url) is None


@pytest.mark.parametrize(
    "flags",
    [
        ["--rename-command", "WAIT", ""],
        ["--user", "default", "on", "nopass", "~*", "+@all", "-wait"],
    ],
)
def test_a_store_that_lacks_wait(tmp_path, flags):
    with RedisServer(tmp_path, *flags) as store:
        assert "Allow WAIT, or pass --wait-replicas 0" in cause_at(store.url, wait_replicas=1)
        assert cause_at(store.url, wait_replicas=0) is None


def test_other_causes(tmp_path):
    assert "refuses connections" in cause_at(f"redis://127.0.0.1:{free_port()}")
    with RedisServer(tmp_path / "sentinel", "--sentinel") as sentinel:
        url = f"redis+sentinel://127.0.0.1:{free_port()},127.0.0.1:{sentinel.port}/misspelt"
        assert "watch no service of the name" in cause_at(url)
    with RedisServer(tmp_path / "store", "--rename-command", "EVALSHA", "") as store:
        assert "answered with an error" in cause_at(store.url)
    flags = ["--cluster-enabled", "yes", "--cluster-port", free_port()]
    with RedisServer(tmp_path / "node", *flags) as node:
        assert "Cluster is down" in cause_at(node.url)
