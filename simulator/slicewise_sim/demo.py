"""The demo: the store, the orchestrator and the simulator, with a live view of the learning."""

import json
import signal
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress

import httpx
from rich.live import Live

from slicewise.schemas import BlockList
from slicewise.toolkit import UsageError, available_port, console, local_url, say
from slicewise_sim import demo_view
from slicewise_sim.processes import Service, scratch_folder, service
from slicewise_sim.scoreboard import BlockTruth, Score, Truth

_HOST = "127.0.0.1"
_REFRESH_S = 1
_LOG_EVERY_S = 5
_STOP_SIGNALS = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP")]


def run(port: int, simulator_flags: Sequence[object]) -> None:
    """Start the services, and show their progress until they finish or are interrupted."""
    for number in _STOP_SIGNALS:
        signal.signal(number, _interrupt_once)
    port = available_port(_HOST, port)
    url = local_url(_HOST, port)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        folder, janitor = stack.enter_context(scratch_folder("slicewise-demo-"))
        say("Starting the store, the orchestrator and the simulator…")
        command = ["slicewise", "serve", "--port", port, "--data-dir", folder, "--no-access-log"]
        orchestrator = service(command, f"{url}/readyz", folder / "orchestrator.log", janitor)
        services = [stack.enter_context(orchestrator)]

        simulator_port = _port_after(port)
        simulator_url = local_url(_HOST, simulator_port)
        command = ["slicewise_sim", "serve", "--url", url, "--port", simulator_port]
        command += simulator_flags
        simulator = service(command, f"{simulator_url}/healthz", folder / "simulator.log", janitor)
        services.append(stack.enter_context(simulator))

        http = stack.enter_context(httpx.Client(trust_env=False, timeout=30))
        say(f"Dashboard, with the simulator's truth and controls: {simulator_url}")
        say(f"The orchestrator's own dashboard: {url} (API at /docs)")
        say("Each slice gets a chain of blocks: one from each domain, such as radio and core.")
        say("Ctrl-C stops everything and removes the demo's data.")
        _watch(lambda: _look(http, url, simulator_url, services))


def _interrupt_once(*_: object) -> None:
    """Raise KeyboardInterrupt, and ignore any further signal so that the clean-up can finish."""
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda *_: None)
    raise KeyboardInterrupt


def _port_after(port: int) -> int:
    """Return the next port if it is free, or else any free port."""
    with suppress(UsageError, OverflowError):
        return available_port(_HOST, port + 1)
    return available_port(_HOST, 0)


def _look(
    http: httpx.Client, url: str, simulator_url: str, services: Sequence[Service]
) -> list[demo_view.Sight]:
    """Fetch each network's score and truth, and what the orchestrator has learned of it."""

    def read(route: str, **query: str) -> bytes:
        return http.get(f"{simulator_url}/v1/{route}", params=query).raise_for_status().content

    sights = []
    try:
        for name in (listed["name"] for listed in json.loads(read("networks"))["networks"]):
            score = Score.model_validate_json(read("regret", network=name))
            truth = Truth.model_validate_json(read("truth", network=name))
            learned = [_learned(http, url, truth, block) for block in truth.blocks]
            sights.append(demo_view.Sight(score, truth, learned))
    except httpx.HTTPError as error:
        for running in services:
            running.check_alive()
        raise UsageError(f"The demo lost touch with its services: {error}") from error
    return sights


def _learned(http: httpx.Client, url: str, truth: Truth, block: BlockTruth) -> BlockList:
    """Fetch the orchestrator's estimate of one block, at the load for which its truth is given."""
    query = {"domain": block.domain, "block": block.block, "load_mbps": str(block.load_mbps)}
    reply = http.get(f"{url}/v1/networks/{truth.network}/blocks", params=query)
    return BlockList.model_validate_json(reply.raise_for_status().content)


def _watch(look: Callable[[], list[demo_view.Sight]]) -> None:
    """Show the networks until all have finished, or the user interrupts.

    On a terminal, the view is redrawn in place. Any other output gets a summary every few seconds,
    and the full view once at the end.
    """
    logged_s = time.monotonic()
    with suppress(KeyboardInterrupt), Live(console=console, auto_refresh=False) as live:
        while True:
            live.update(demo_view.render(sights := look()), refresh=True)
            if all(sight.score.finished for sight in sights):
                break
            if not console.is_terminal and time.monotonic() - logged_s > _LOG_EVERY_S:
                say("\n".join(map(demo_view.summary, sights)))
                logged_s = time.monotonic()
            time.sleep(_REFRESH_S)
    say("")
