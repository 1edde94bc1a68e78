"""Report what a network has recently placed, refused and delivered."""

from slicewise.engine import Engine, Reader, View
from slicewise.orchestration.presenting import to_time
from slicewise.schemas.activity import PERIOD_S, Activity, Period


async def recent(engine: Engine, network: str, window_s: int) -> Activity:
    """Return a network's activity in each period of the last `window_s` seconds, oldest first.

    Periods in which nothing happened are included.
    """
    count = window_s // PERIOD_S

    async def read(view: View, reader: Reader) -> Activity:
        stored = await reader.activity(count)
        by_start = {int(tallies["start_ms"]): tallies for tallies in stored}
        step_ms = 1000 * PERIOD_S
        last_ms = view.now_ms - view.now_ms % step_ms
        starts_ms = range(last_ms - (count - 1) * step_ms, last_ms + 1, step_ms)
        return Activity(periods=[_period(start, by_start.get(start, {})) for start in starts_ms])

    return await engine.read(network, read)


def _period(start_ms: int, tallies: dict[str, float]) -> Period:
    answered = tallies.get("answered")
    return Period.model_validate(
        {
            **tallies,
            "start": to_time(start_ms),
            "mean_target_ms": answered and tallies["target_sum_ms"] / answered,
            "mean_delivered_ms": answered and tallies["delivered_sum_ms"] / answered,
        }
    )
