"""`slicewise serve`: start the workers, and the embedded store if no Redis is given."""

import asyncio
import gc
import logging
import multiprocessing
import os
import re
import signal
import sys
import tempfile
import threading
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from urllib.parse import urlsplit

from slicewise import logs
from slicewise.cli.terminal import say, setting
from slicewise.errors import UsageError
from slicewise.loopback import is_loopback
from slicewise.ports import local_url, wait_for_port
from slicewise.public_url import PublicUrl
from slicewise.settings import Settings
from slicewise.tokens import read_grants

if TYPE_CHECKING:
    from starlette.types import ASGIApp

_DEFAULTS = Settings()
_DRAIN_S = 10
_PORT_PATIENCE_S = 5  # a killed `serve`'s worker holds the port until it has started, and noticed
_ALLOCATIONS_PER_COLLECTION = 20_000
_KEEP_ALIVE_S = 75  # longer than clients and proxies keep a connection, so they close it first
_WORKER_SETTINGS = "_SLICEWISE_WORKER_SETTINGS"  # workers are new processes, and read this variable


def serve(
    host: Annotated[str, setting("host", "The address to listen on.")] = "127.0.0.1",
    port: Annotated[
        int, setting("port", "The port to listen on. 0 picks a free port.", min=0, max=65535)
    ] = 8000,
    workers: Annotated[
        int, setting("workers", "The number of processes that serve requests.", min=1)
    ] = 1,
    data_dir: Annotated[
        Path | None,
        setting(
            "data-dir",
            "The embedded store's folder. By default it is `slicewise` in $XDG_DATA_HOME, or else "
            "in ~/.local/share.",
        ),
    ] = None,
    redis_url: Annotated[
        str, setting("redis-url", "Use this Redis instead of the embedded store.")
    ] = "",
    tokens: Annotated[
        Path | None,
        setting(
            "tokens",
            "Require the bearer tokens that `token create` put in this file.",
            metavar="FILE",
        ),
    ] = None,
    wait_replicas: Annotated[
        str,
        setting(
            "wait-replicas",
            "Acknowledge a write only once this many Redis replicas have it. `all` means every "
            "replica that could be promoted, and is the only value that is safe in a failover.",
            metavar="all|N",
        ),
    ] = "0",
    access_log: Annotated[
        bool, setting("access-log/--no-access-log", "Log every request, or only the failures.")
    ] = _DEFAULTS.access_log,
    max_in_flight: Annotated[
        int, setting("max-in-flight", "A worker answers 503 when it has this many open requests.")
    ] = _DEFAULTS.max_in_flight,
    report_window_s: Annotated[
        float,
        setting("report-window-s", "Accept a slice's reports for this many seconds after it ends."),
    ] = _DEFAULTS.report_window_s,
    slice_history_s: Annotated[
        float,
        setting(
            "slice-history-s",
            "Remember an ended slice and its id for this many seconds, or for --report-window-s "
            "if that is longer.",
        ),
    ] = _DEFAULTS.slice_history_s,
    sla_history_days: Annotated[
        int, setting("sla-history-days", "Keep the figures for SLA reports for this many days.")
    ] = _DEFAULTS.sla_history_days,
    sla_history_mb: Annotated[
        float,
        setting("sla-history-mb", "The most memory for one network's SLA history, in megabytes."),
    ] = _DEFAULTS.sla_history_mb,
    max_snapshot_mb: Annotated[
        float, setting("max-snapshot-mb", "The largest snapshot to export or restore, in MiB.")
    ] = _DEFAULTS.max_snapshot_mb,
    silence_s: Annotated[
        float, setting("silence-s", "Call a block silent after this many seconds with no report.")
    ] = _DEFAULTS.silence_s,
    report_id_history: Annotated[
        int,
        setting(
            "report-id-history", "The report ids that each network remembers, to drop repeats."
        ),
    ] = _DEFAULTS.report_id_history,
    event_history: Annotated[
        int,
        setting(
            "event-history",
            "The events that each network keeps. A network with bookings keeps at least 20,000.",
        ),
    ] = _DEFAULTS.event_history,
    max_networks: Annotated[
        int, setting("max-networks", "The most networks that the store may hold.")
    ] = _DEFAULTS.max_networks,
    max_active_slices: Annotated[
        int, setting("max-active-slices", "The most active and booked slices in one network.")
    ] = _DEFAULTS.max_active_slices,
    store_timeout_s: Annotated[
        float, setting("store-timeout-s", "Answer 503 when the store takes more seconds than this.")
    ] = _DEFAULTS.store_timeout_s,
    public_url: Annotated[
        str, setting("public-url", "The address that callers use, if a proxy stands in front.")
    ] = "",
) -> None:
    """Run the orchestrator."""
    flags = {name: value for name, value in locals().items() if name in Settings.model_fields}
    if not re.fullmatch(r"all|[0-9]{1,12}", wait_replicas.strip()):
        raise UsageError(f"--wait-replicas takes `all` or a number, not {wait_replicas!r}.")
    settings = Settings(**flags | {"wait_replicas": wait_replicas.strip()})
    public_host = urlsplit(PublicUrl.parse(public_url).origin).hostname
    if data_dir and redis_url:
        raise UsageError("Pass --data-dir or --redis-url, not both.")
    if settings.wait_replicas and not redis_url:
        raise UsageError("The embedded store has no replicas. --wait-replicas needs --redis-url.")
    if tokens:
        read_grants(tokens)
    elif not is_loopback(host):
        raise UsageError(
            f"Without tokens Slicewise serves this machine only, not {host or 'every address'}. "
            "Make one with `slicewise token create`, and pass --tokens FILE."
        )
    elif public_host and not is_loopback(public_host):
        logs.start()
        logging.warning("There are no --tokens, so whoever reaches the proxy may do everything.")
    _run_store_and_workers(settings, host, port, workers, data_dir or _default_data_dir())


def _run_store_and_workers(
    settings: Settings, host: str, port: int, workers: int, data_dir: Path
) -> None:
    # The arrays are small, so threads inside NumPy would only compete with the workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imported here so that the client commands start quickly.
    import uvicorn
    from uvicorn.supervisors import Multiprocess

    from slicewise.store.advice import store_warnings
    from slicewise.store.embedded import embedded_server, store_folder

    # Uvicorn raises the signal again once it has drained. Exiting by exception stops the store.
    for name in ("SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, lambda *_: sys.exit(0))

    with ExitStack() as stack:
        logs.start()
        where = "your Redis"
        if settings.redis_url:
            for warning in asyncio.run(store_warnings(settings)):
                logging.warning("%s", warning)
        else:
            redis_url, where = stack.enter_context(embedded_server(data_dir)), str(data_dir)
            embedded = {"redis_url": redis_url, "embedded_in": store_folder(data_dir)}
            settings = settings.model_copy(update=embedded)
        port = wait_for_port(host, port, _PORT_PATIENCE_S)
        say(f"Starting at {local_url(host, port)} (dashboard; API at /docs). Data: {where}")
        metrics_folder = tempfile.TemporaryDirectory(prefix="slicewise-metrics-")
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = stack.enter_context(metrics_folder)
        os.environ[_WORKER_SETTINGS] = settings.model_dump_json()
        config = uvicorn.Config(
            f"{__name__}:worker_app",
            factory=True,
            host=host,
            port=port,
            workers=workers,
            http="slicewise.api.protocol:Protocol",
            ws="none",
            log_config=None,
            log_level="warning",
            access_log=False,
            server_header=False,
            proxy_headers=False,
            timeout_keep_alive=_KEEP_ALIVE_S,
            timeout_graceful_shutdown=_DRAIN_S,
        )
        with suppress(KeyboardInterrupt):
            if workers == 1:
                uvicorn.Server(config).run()
            else:
                # A port that is only bound can still be taken, and the workers would not notice.
                listener = config.bind_socket()
                listener.listen(config.backlog)
                Multiprocess(config, [listener]).run()


def worker_app() -> "ASGIApp":
    """Build one worker's application. Uvicorn calls this in each worker process."""
    logs.start()
    if parent := multiprocessing.parent_process():

        def stop_with_parent() -> None:
            """Exit when `serve` dies, since a worker that lived on would keep the port."""
            parent.join()
            os._exit(1)

        threading.Thread(target=stop_with_parent, daemon=True).start()
    from slicewise.api.app import create_app  # slow, so only once the parent is watched

    app = create_app(Settings.model_validate_json(os.environ[_WORKER_SETTINGS]))
    # Requests wait for their turn together, so the default collector would walk them many times.
    gc.freeze()
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    return app


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "slicewise"
