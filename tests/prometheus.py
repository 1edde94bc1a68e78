"""A real Prometheus on loopback."""

import json
from contextlib import contextmanager

import httpx

from tests.harness import Process, free_port, tool, wait_for


@contextmanager
def prometheus(folder, scrape_configs=(), *flags, **more):
    config = {"global": {"scrape_interval": "200ms"}, "scrape_configs": list(scrape_configs)}
    (folder / "prometheus.yml").write_text(json.dumps(config | more))
    address = f"127.0.0.1:{free_port()}"
    words = [tool("prometheus"), f"--config.file={folder}/prometheus.yml", *flags]
    words += [f"--storage.tsdb.path={folder}/data", f"--web.listen-address={address}"]
    with Process(words, folder / "prometheus.log") as process:
        process.url = f"http://{address}"
        wait_for(lambda: httpx.get(f"{process.url}/-/ready").is_success)
        yield process
