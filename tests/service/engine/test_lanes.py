import asyncio
import gc

import pytest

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


@pytest.mark.parametrize("lab", [{"event_history": 1}], indirect=True)
def test_a_read_gets_its_calendar_though_the_feed_outruns_it(lab):
    lab.put("rpts")
    read = []

    async def write(name):
        for number in range(2000):
            if read:
                return True
            await lab.engine.replace(lab.name, lab.change(f"{name}{number}"))
        return False

    async def look():
        read.append(await lab.engine.view(lab.name, with_calendar=True))

    assert all(lab.run(*(lambda name=name: write(name) for name in "abc"), look)[:3])
    assert read[0].calendar
