"""The layered maps find the same slice for a packet as a walk through the selectors does."""

from ipaddress import ip_address, ip_network
from itertools import compress, product

from hypothesis import given, settings
from hypothesis import strategies as st

from slicewise.agent.linux.matching import boxes_of, layers_of
from slicewise.schemas import Selector

PREFIXES = st.sampled_from(["0.0.0.0/0", "10.0.0.0/8", "10.1.0.0/16", "10.1.0.2", "10.2.0.0/15"])
PORTS = st.lists(st.sampled_from([0, 5, 6, 8, 13, 65535]), min_size=2, max_size=2).map(sorted)
SELECTORS = st.fixed_dictionaries(
    {},
    optional={
        "src": PREFIXES,
        "dst": PREFIXES,
        "protocol": st.sampled_from([6, 17]),
        "src_port": PORTS,
        "dst_port": PORTS,
        "dscp": st.sampled_from([0, 46]),
    },
).filter(bool)
ADDRESSES = [ip_address(text) for text in ("10.1.0.2", "10.3.0.1", "192.0.2.1")]
PACKETS = list(product(ADDRESSES, ADDRESSES, (1, 6, 17), (5, 9), (6, 13, 14), (0, 46)))


def fits(selector, src, dst, protocol, src_port, dst_port, dscp):
    has_ports = protocol != 1
    tests = {
        "src": lambda prefix: src in ip_network(prefix),
        "dst": lambda prefix: dst in ip_network(prefix),
        "protocol": lambda number: protocol == number,
        "src_port": lambda ends: has_ports and ends[0] <= src_port <= ends[1],
        "dst_port": lambda ends: has_ports and ends[0] <= dst_port <= ends[1],
        "dscp": lambda number: dscp == number,
    }
    return all(tests[name](value) for name, value in selector.items())


def look_up(layers, src, dst, protocol, src_port, dst_port, dscp):
    """Do what the nftables rules do."""
    for (_, shape), found in layers.items():
        masked = [
            ip_address(int(address) & int(ip_address(mask or 0)))
            for address, mask in ((src, shape.src_mask), (dst, shape.dst_mask))
        ]
        values = *masked, protocol, src_port & shape.src_port_mask, dst_port & shape.dst_port_mask
        key = " . ".join(map(str, compress(values, shape)))
        if shape.dscp in ("", str(dscp)) and key in found:
            return found[key]
    return None


@settings(max_examples=30)
@given(st.lists(SELECTORS, max_size=5))
def test_the_first_selector_that_fits_wins(selectors):
    layers = layers_of(
        [(box, n) for n, each in enumerate(selectors) for box in boxes_of(Selector(**each), 4)]
    )
    for packet in PACKETS:
        first = next((n for n, each in enumerate(selectors) if fits(each, *packet)), None)
        assert look_up(layers, *packet) == first, packet


def test_a_thousand_selectors_that_do_not_overlap_take_one_lookup():
    selectors = [Selector(protocol="udp", dst_port=port) for port in range(1000)]
    assert len(layers_of([(box, 1) for each in selectors for box in boxes_of(each, 6)])) == 1
