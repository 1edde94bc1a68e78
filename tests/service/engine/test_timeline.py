import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from slicewise.engine.state.timeline import EMPTY, Period, Span

END_MS = 40
PERIODS = st.lists(st.integers(0, END_MS), min_size=2, max_size=2, unique=True).map(sorted)


@given(
    st.lists(st.tuples(PERIODS, st.integers(0, 9), st.booleans()), min_size=10, max_size=60),
    PERIODS,
)
def test_a_timeline_agrees_with_a_sum_for_each_instant(steps, asked):
    timeline, levels, live = EMPTY, np.zeros((END_MS, 2), dtype=int), []
    for period, load_bps, takes_back in steps:
        if takes_back and live:
            start_ms, end_ms, load_bps, _ = live.pop(0)
            span = Span(start_ms, end_ms, -load_bps, -1)
        else:
            live.append(span := Span(*period, load_bps, 1))
        timeline = timeline.with_spans([span])
        levels[span.start_ms : span.end_ms] += span[2:]
        assert timeline.peak_bps(Period(*asked)) == levels[slice(*asked), 0].max()
    assert [list(timeline.at(ms)) for ms in range(END_MS)] == levels.tolist()
    starts_ms, ends_ms = np.triu_indices(END_MS + 1, 1)
    expected = [levels[start:end, 0].max() for start, end in zip(starts_ms, ends_ms, strict=True)]
    assert timeline.peaks_bps(starts_ms, ends_ms).tolist() == expected


def test_what_is_taken_back_leaves_no_step_behind():
    spans = [Span(ms, ms + 5, sign * 7, sign) for sign in (1, -1) for ms in range(100)]
    assert len(EMPTY.with_spans(spans).times_ms) == 1
