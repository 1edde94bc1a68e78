import asyncio
import gc

from slicewise.engine.runtime.lane import Lane
from slicewise.orchestration import networks


def test_a_network_that_is_deleted_and_made_again_has_one_lane(lab):
    for ttl_s in (0.2, 1000, 0.2, 1000, 0.2):
        lab.put("rpts")
        lab.replace(lab.change("expiring", ttl_s=ttl_s))
        lab.run(lambda: networks.delete(lab.engine, lab.name))
    lab.put("rpts")
    lab.replace(lab.change("lasting", ttl_s=1000))
    lab.run(lambda: asyncio.sleep(0.3))
    gc.collect()
    assert sum(type(found) is Lane and found.name == lab.name for found in gc.get_objects()) == 1
