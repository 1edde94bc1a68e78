"""Run the `linux` driver: the gateway's manager, and beside it the probes, reports and repairs."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from slicewise.agent.config import Config
from slicewise.agent.linux import checks, queues
from slicewise.agent.linux.gateway import Gateway, remove_all
from slicewise.agent.linux.probing import Prober
from slicewise.agent.linux.reporting import Reporter
from slicewise.agent.linux.system import CommandFailed, System
from slicewise.agent.notes import Notes
from slicewise.client import Client, SlicewiseError

log = logging.getLogger(__name__)

_REPORT_EVERY_S, _REPAIR_EVERY_S, _AFTER_AN_ERROR_S = 0.2, 2, 0.25


class LinuxAgent:
    def __init__(
        self, client: Client, network: str, domain: str, config: Config, dry_run: bool = False
    ) -> None:
        self._names, self._config, self._system = (client, network, domain), config, System(dry_run)
        self._notes = Notes(config.state_dir, network, domain, "outages")

    def rehearse(self) -> None:
        """Print what a start would do, for the slices that are active now."""
        self._prepare().rehearse()

    def run(self, stop: threading.Event) -> None:
        """Run the manager, probes, reports and repairs until `stop` is set.

        The kernel's configuration stays in place afterwards.
        """
        with checks.take_the_lock():
            self._notes.prepare()
            gateway, reporter = self._prepare(), Reporter(*self._names, self._notes)
            chores = [
                (Prober(self._config, gateway, reporter).step, 0),
                (reporter.declare_outages, 0),
                (reporter.send_reports, _REPORT_EVERY_S),
                (gateway.repair, _REPAIR_EVERY_S),
            ]
            with ThreadPoolExecutor(len(chores)) as pool:
                runs = [pool.submit(_repeat, *chore, stop) for chore in chores]
                try:
                    gateway.run(stop)
                finally:
                    stop.set()
            for run in runs:
                run.result()

    def clean(self) -> None:
        """Remove all that the driver has put into the kernel, and end the outages it declared."""
        if self._system.is_dry_run:
            remove_all(self._system)
            return
        with checks.take_the_lock():
            remove_all(self._system)
            try:
                Reporter(*self._names, self._notes).withdraw_all()
            except SlicewiseError as error:
                log.warning("An uplink stays declared down until `slicewise up`. %s", error.detail)

    def _prepare(self) -> Gateway:
        """Check the gateway and the network, then set up routing and return the domain manager.

        The driver's queues are also removed from any interface that no longer has a `rate_mbps`.
        """
        gateway = Gateway(*self._names, self._config, self._system)
        checks.check_the_gateway(self._system, self._config, gateway.survey)
        checks.check_the_network(*self._names, self._config)
        shaped = [uplink.interface for uplink in self._config.blocks.values() if uplink.rate_mbps]
        self._system.change("tc", queues.removals(self._system, keeping=shaped))
        gateway.repair()
        return gateway


def _repeat(chore: Callable[[], None], pause_s: float, stop: threading.Event) -> None:
    """Repeat a chore until `stop` is set, retrying if the orchestrator or a command fails.

    Any other exception is a bug in the agent. It stops every chore, so that it is noticed.
    """
    last_error = ""
    try:
        while not stop.wait(max(pause_s, _AFTER_AN_ERROR_S) if last_error else pause_s):
            try:
                chore()
                last_error = ""
            except (SlicewiseError, CommandFailed) as error:
                # `DomainManager.run` already logs that the orchestrator is unreachable.
                if str(error) != last_error and getattr(error, "code", "") != "unreachable":
                    log.warning("%s", error)
                last_error = str(error)
    finally:
        stop.set()
