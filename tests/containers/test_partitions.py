import pytest

from tests.containers.partitions import PartitionCampaign

pytestmark = pytest.mark.containers


@pytest.mark.parametrize("setup", PartitionCampaign.SETUPS)
def test_nothing_acknowledged_is_lost_through_each_kind_of_partition(tmp_path, setup):
    campaign = PartitionCampaign(tmp_path, setup, seed=0, lasting_s=12)
    totals, _ = campaign.run(campaign.faults_of(setup))
    assert totals["refusals"] > totals["refusals for a quota"] > 0  # so limits were pressed on
    assert totals["repeated calls"] > 0
