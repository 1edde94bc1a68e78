"""Keep the kernel's tables, routes and queues in step with the slices."""

import logging
import threading
import zlib
from datetime import datetime
from typing import NamedTuple

from slicewise.agent.config import Config
from slicewise.agent.linux import names, queues, routing, ruleset
from slicewise.agent.linux.matching import Box, Layer, boxes_of, layers_of
from slicewise.agent.linux.survey import VERSIONS, Link, take_survey
from slicewise.agent.linux.system import CommandFailed, System
from slicewise.client import Client
from slicewise.manager import DomainManager, SetupFailed
from slicewise.schemas import Slice

log = logging.getLogger(__name__)


class Claim(NamedTuple):
    """The packets that a slice's selectors match, and the slice's rank among the others.

    If two slices match the same packet, the packet belongs to the slice whose claim sorts first.
    """

    priority: int
    created_at: datetime
    slice_id: str
    boxes: dict[int, list[Box]]
    """The slice's selectors as boxes, by IP version."""


class Carried(NamedTuple):
    """A slice as the gateway carries it."""

    number: int
    """The number of the slice's `htb` class, which also stands for the slice in nftables."""
    blocks: list[str]
    """The slice's uplinks. The first carries its packets, and the second, if any, their copies."""
    load_mbps: float
    claim: Claim


class Gateway(DomainManager):
    """The domain manager of the `linux` driver.

    `set_up` and `take_down` only record what is wanted. `commit` applies the whole batch to the
    kernel.
    """

    def __init__(
        self, client: Client, network: str, domain: str, config: Config, system: System
    ) -> None:
        super().__init__(client, network, domain)
        self._uplinks, self._system = config.blocks, system
        self._uplink_numbers = {block: n for n, block in enumerate(config.blocks, start=1)}
        self.survey = take_survey(system, config.blocks)
        self.carried: dict[str, Carried] | None = None
        """The slices of the last commit, by id. It is None until the first commit."""
        self._wanted: dict[str, Carried] = {}
        self._numbers: set[int] = set()
        self._lock = threading.Lock()
        self._queues: dict[str, queues.Queues] = {}
        self._unqueued: set[str] = set()
        self._tables: dict[int, ruleset.Table] = {}
        self._claims: list[tuple[Claim, int]] = []
        self._layers: dict[int, dict[Layer, dict[str, str]]] = {v: {} for v in VERSIONS}

    def set_up(self, found: Slice, blocks: list[str]) -> None:
        """Record the slice's selectors and usable uplinks, for the next `commit` to apply.

        Raises SetupFailed if any of the blocks cannot carry the slice. The slice is still recorded
        on the blocks that can.
        """
        selectors, before = found.match or [], self._wanted.get(found.id)
        versions = {version for selector in selectors for version in selector.ip_versions}
        faults = {block: fault for block in blocks if (fault := self._fault(block, versions))}
        usable = [block for block in blocks if block not in faults]
        # A slice with no usable uplink keeps its old uplinks, but still gets its new selectors.
        if carrying := usable or (before.blocks if before else []):
            first = before.blocks[0] if before else self._first_uplink_of(found)
            # The first uplink stays first, or NAT would change the address of the slice's flows.
            carrying = sorted(carrying, key=first.__ne__)
            boxes = {v: [box for each in selectors for box in boxes_of(each, v)] for v in VERSIONS}
            number = before.number if before else self._take_a_number(found.id)
            claim = Claim(found.priority, found.created_at, found.id, boxes)
            self._wanted[found.id] = Carried(number, carrying, found.load_mbps, claim)
        if faults:
            raise SetupFailed(" ".join(faults.values()), min(faults) if usable else None)

    def _first_uplink_of(self, found: Slice) -> str:
        """Return the block that an earlier run of the agent used as this slice's first uplink.

        The block is worked out from the slice's recent moves. The result is "" if there are none.
        """
        first = ""
        for move in found.recent_moves:
            hops = move.previous_chain + move.previous_backup_chain
            blocks = [hop.block for hop in hops if hop.domain == self.domain]
            first = first if first in blocks else next(iter(blocks), "")
        return first

    def take_down(self, slice_id: str) -> None:
        if carried := self._wanted.pop(slice_id, None):
            self._numbers.remove(carried.number)

    def commit(self) -> None:
        with self._lock:
            wanted = dict(self._wanted)
            try:
                self._apply(wanted)
            except CommandFailed:  # somebody may have flushed the tables, or unplugged a modem
                self._start_afresh(wanted)
            finally:
                self.carried = wanted  # only now, or a slice would be probed before it has a queue

    def repair(self) -> None:
        """Update the kernel if an address or interface has changed, or the driver's work is gone.

        This puts back any rules, routes and root queues that another program has removed. Before
        the first commit the slices are not known, so only the routing is corrected: the nftables
        tables and the queues from an earlier run stay as they are.
        """
        survey = take_survey(self._system, self._uplinks)
        routes = {v: routing.corrections(self._system, survey.links.values(), v) for v in VERSIONS}
        is_sound = survey == self.survey and (self.carried is None or self._is_in_place())
        with self._lock:  # only now, so that all that reading holds up no move
            if self.carried is None:
                self.survey = survey
            elif not (is_sound and self._tables):
                log.info("The gateway's interfaces or rules have changed. Setting it up again.")
                self._start_afresh(self.carried)
        for version, lines in routes.items():
            self._system.change(f"ip -{version}", lines)

    def _is_in_place(self) -> bool:
        """Say whether the kernel still has the driver's nftables rules and root queues."""
        try:  # a table that was flushed is still listed, so look for a rule in each
            has_tables = all(
                rule in self._system.read("nft", "list", "chain", family, table, chain)
                for family in ruleset.FAMILIES.values()
                for table, chain, rule in ruleset.INTEGRITY_MARKERS
            )
        except CommandFailed:
            return False
        return has_tables and all(each.is_in_place for each in self._queues.copy().values())

    def _start_afresh(self, carried: dict[str, Carried]) -> None:
        """Survey the gateway again, and apply all tables and queues for these slices anew.

        The record of what was applied before is discarded, since the kernel may no longer match it.
        """
        self.survey, self._queues, self._tables = take_survey(self._system, self._uplinks), {}, {}
        self._apply(carried)

    def _fault(self, block: str, versions: set[int]) -> str | None:
        """Return why a block cannot carry a slice whose selectors name these IP versions."""
        if block not in self._uplinks:
            return f"The agent's configuration has no block {block!r}."
        interface = self._uplinks[block].interface
        if not (link := self.survey.links.get(block)):
            return f"Interface {interface} is gone."
        if lacking := versions - link.gateways.keys():
            return f"Interface {interface} has no IPv{min(lacking)} gateway."
        return None if link.gateways else f"Interface {interface} has no gateway."

    def _take_a_number(self, slice_id: str) -> int:
        """Reserve a class number for a slice.

        The number is derived from the id, so that a slice keeps its queue across a restart.
        """
        classes, place = names.SLICE_CLASSES, zlib.crc32(slice_id.encode())
        if len(self._numbers) == len(classes):
            raise SetupFailed(f"A gateway carries at most {len(classes):,} slices.")
        while (number := classes[place % len(classes)]) in self._numbers:
            place += 1
        self._numbers.add(number)
        return number

    def _apply(self, carried: dict[str, Carried]) -> None:
        """Bring the kernel's queues and nftables tables in line with these slices.

        A queue is added before any rule sends packets to it, and removed only once no rule does.
        """
        loads_mbps = {each.number: each.load_mbps for each in carried.values()}
        for block, link in self.survey.links.items():
            if link.rate_mbps:
                self._provide_queues(block, link, loads_mbps)
        self._arrange(carried)
        routes = {
            each.number: [self._uplink_numbers[block] for block in each.blocks]
            for each in carried.values()
        }
        tables = {v: ruleset.table_for(v, self.survey, self._layers[v], routes) for v in VERSIONS}
        known, self._tables = self._tables, {}
        lines = [line for v in VERSIONS for line in ruleset.commands(known.get(v), tables[v])]
        self._system.change("nft", lines)
        self._tables = tables
        for each in self._queues.values():
            each.prune(loads_mbps.keys())

    def _provide_queues(self, block: str, link: Link, loads_mbps: dict[int, float]) -> None:
        """Give an uplink its queues. A failure is only logged, since slices must still be moved."""
        # The second try starts from nothing, in case somebody has removed the queues.
        for known in (self._queues.pop(block, None), None):
            try:
                (found := known or queues.Queues(self._system, link)).provide(loads_mbps)
            except CommandFailed as error:
                cause = error
            else:
                self._queues[block] = found
                self._unqueued.discard(block)
                return
        if block not in self._unqueued:
            log.error("Uplink %r has no queues, so its rates are not enforced. %s", block, cause)
        self._unqueued.add(block)

    def _arrange(self, carried: dict[str, Carried]) -> None:
        """Sort the slices' selectors into the layers of maps that matching.py describes.

        The work is skipped if the slices' claims are unchanged, as they are after a move.
        """
        claims = [(each.claim, each.number) for each in carried.values()]
        if claims == self._claims:
            return
        for version in VERSIONS:
            ranked = [(box, n) for claim, n in sorted(claims) for box in claim.boxes[version]]
            self._layers[version] = {
                layer: {key: names.class_id(number) for key, number in found.items()}
                for layer, found in layers_of(ranked).items()
            }
        self._claims = claims


def remove_all(system: System) -> None:
    """Remove every table, rule, route and queue of the driver's, whatever configuration made it."""
    system.change("nft", [line for f in ruleset.FAMILIES.values() for line in ruleset.removal(f)])
    for version in VERSIONS:
        system.change(f"ip -{version}", routing.corrections(system, [], version))
    system.change("tc", queues.removals(system))
