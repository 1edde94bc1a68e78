"""What the `linux` driver saves in real time, beside static routing in the same run."""

import pytest

from benchmarks import gateway

pytestmark = [pytest.mark.slow, pytest.mark.alone, pytest.mark.usefixtures("namespaces")]


def test_in_a_silent_outage_a_movable_flow_loses_little_and_a_protected_one_nothing():
    lost_s = gateway.silent_outage_s()
    assert lost_s.static > 2.5
    assert lost_s.movable <= 1.5
    assert lost_s.protected == 0


def test_two_lossy_uplinks_make_one_good_path():
    shares = gateway.random_loss_shares()
    assert shares.static > 0.08
    assert shares.protected < 0.02


def test_a_slice_keeps_its_sla_beside_a_bulk_transfer():
    (static_share, static_mbps), (share, bulk_mbps) = gateway.under_a_bulk_transfer()
    assert static_share < 0.5
    assert share >= 0.95
    assert bulk_mbps > 0.7 * static_mbps
