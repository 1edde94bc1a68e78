"""An explanation's reasons are plain strings in the API, so OpenAPI does not guard them."""

from slicewise.engine.scheduling.filtering import CONSTRAINTS
from slicewise.schemas.explanations import LOSSES

RELEASED = {
    *("where", "area", "links", "disabled", "no_room", "misfit"),
    *("falls_short", "breaks_a_promise", "needs_a_move", "was_left", "dearer", "no_safer"),
    *("overlooked", "lower_reward", "exploring"),
}


def test_every_reason_that_a_release_gave_keeps_its_name():
    assert RELEASED.issubset({*LOSSES, *(each.name for each in CONSTRAINTS)})
