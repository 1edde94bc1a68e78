"""Arrange the slices' selectors so that the kernel finds a packet's slice in a few lookups.

With a rule for each selector, every packet would be tested against all of them. So selectors that
look at the same bits of a packet share one hash map. (One map of ranges could hold them all, but a
lookup in such a map takes 9 µs among 1,000 selectors.)

The maps are in layers, which are tried from the top. A selector goes one layer below the deepest
selector that outranks and overlaps it. Where nothing overlaps, there is one layer.
"""

from collections.abc import Iterator, Sequence
from itertools import compress, product
from typing import NamedTuple

import numpy as np

from slicewise.schemas import Selector
from slicewise.schemas.selectors import (
    LAST_PORT,
    PROTOCOLS_WITH_PORTS,
    ports_of,
    prefix_of,
    protocol_number,
)

Range = tuple[int, int]

_ANYWHERE = {4: "0.0.0.0/0", 6: "::/0"}
_ALL_PORTS, _ALL_PROTOCOLS, _ALL_DSCPS = (0, LAST_PORT), (0, 255), (0, 63)


class Shape(NamedTuple):
    """The fields of a packet, and the bits of each field, that make up the key of one map.

    A mask is "" or 0 if its field is not in the key. `dscp` is never in the key: it is tested
    before the lookup, because nft 1.0 misreads an IPv6 DSCP within a key.
    """

    src_mask: str
    dst_mask: str
    has_protocol: bool
    src_port_mask: int
    dst_port_mask: int
    dscp: str


class Box(NamedTuple):
    """A set of packets of one IP version, given by a range of values for each header field.

    `ranges` holds the source and destination addresses, the protocol, the source and destination
    ports, and the DSCP, in that order.
    """

    ranges: tuple[Range, ...]
    keys: list[tuple[Shape, str]]
    """The keys that match these packets, each with the shape of the map that it belongs in."""


Layer = tuple[int, Shape]
"""A map's depth, and its shape."""


def boxes_of(selector: Selector, version: int) -> Iterator[Box]:
    """Yield the boxes that cover a selector's packets of one IP version."""
    if selector.ip_versions - {version}:
        return
    src, dst = (prefix_of(text or _ANYWHERE[version]) for text in (selector.src, selector.dst))
    addresses = [(int(p.network_address), int(p.broadcast_address)) for p in (src, dst)]
    ports = [
        _ALL_PORTS if p is None else ports_of(p) for p in (selector.src_port, selector.dst_port)
    ]
    dscps = _ALL_DSCPS if selector.dscp is None else (selector.dscp, selector.dscp)
    dscp = "" if selector.dscp is None else str(selector.dscp)
    src_mask = str(src.netmask) if src.prefixlen else ""
    for protocols in _protocols(selector):
        has_protocol, keys = protocols != _ALL_PROTOCOLS, []
        for (sport, sport_mask), (dport, dport_mask) in product(*map(_masked_ports, ports)):
            # A key needs at least one field.
            has_dst = dst.prefixlen or not (src_mask or has_protocol)
            dst_mask = str(dst.netmask) if has_dst else ""
            shape = Shape(src_mask, dst_mask, has_protocol, sport_mask, dport_mask, dscp)
            values = src.network_address, dst.network_address, protocols[0], sport, dport
            keys.append((shape, " . ".join(map(str, compress(values, shape)))))
        yield Box((*addresses, protocols, *ports, dscps), keys)


def layers_of(ranked: Sequence[tuple[Box, int]]) -> dict[Layer, dict[str, int]]:
    """Sort boxes into maps from key to slice number, and return the maps, top layer first.

    `ranked` pairs each box with its slice's number. Of two boxes that overlap, the earlier wins.
    """
    lows, highs = _bounds([box for box, _ in ranked])
    depths, layers = np.zeros(len(ranked), int), dict[Layer, dict[str, int]]()
    for place, (box, number) in enumerate(ranked):
        overlaps = (lows[:, :place] <= highs[:, [place]]) & (highs[:, :place] >= lows[:, [place]])
        depths[place] = depth = int(depths[:place][overlaps.all(axis=0)].max(initial=0)) + 1
        for shape, key in box.keys:
            layers.setdefault((depth, shape), {})[key] = number
    return dict(sorted(layers.items()))


def _protocols(selector: Selector) -> list[Range]:
    if selector.protocol is not None:
        return [(number := protocol_number(selector.protocol), number)]
    return [(n, n) for n in PROTOCOLS_WITH_PORTS] if selector.has_ports else [_ALL_PROTOCOLS]


def _masked_ports(ports: Range) -> Iterator[tuple[int, int]]:
    """Split a range of ports into the fewest (port, mask) pairs that cover it exactly."""
    first, last = ports
    while first <= last:
        length = min(first & -first or LAST_PORT + 1, 1 << (last - first + 1).bit_length() - 1)
        yield first, LAST_PORT + 1 - length
        first += length


def _bounds(boxes: Sequence[Box]) -> tuple[np.ndarray, np.ndarray]:
    """Return the low and the high ends of the boxes' ranges, as arrays (fields, boxes).

    Each end is replaced by its rank, since NumPy's integers cannot hold an IPv6 address.
    """
    ends = sorted({end for box in boxes for each in box.ranges for end in each})
    rank = {end: place for place, end in enumerate(ends)}
    ranks = [rank[end] for box in boxes for each in box.ranges for end in each]
    lows, highs = np.array(ranks, np.int32).reshape(len(boxes), 6, 2).T.copy()
    return lows, highs
