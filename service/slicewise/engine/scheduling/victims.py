"""Choose the fewest slices that free enough room, by solving a covering problem."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from slicewise.learning.arrays import Floats

# Beyond these, the answer is the greedy one, or the best that the solver has found.
_MOST_TO_SOLVE, _MOST_NODES = 300, 100


def fewest_for_each(freed: Floats, lacking: Floats) -> Floats:
    """Return, for each shortage taken alone, the fewest slices that would free enough room.

    The count is infinity if all the slices together free too little. `lacking` has the size of each
    shortage. `freed` has a row for each shortage, which holds the room that each slice would free.
    """
    is_enough = np.sort(freed)[:, ::-1].cumsum(axis=1) >= lacking[:, None]
    return np.where(is_enough.any(axis=1), (~is_enough).sum(axis=1) + 1, np.inf)


def fewest(freed: Floats, lacking: Floats) -> list[int]:
    """Return the indexes of the fewest slices that make up every shortage.

    The arguments are as for `fewest_for_each`, and all the slices together must be enough. Among
    equals, earlier slices are preferred. A large or hard problem may get more slices than it needs,
    since the solver is then skipped or stopped early.
    """
    chosen = _greedy(freed, lacking)
    at_least = fewest_for_each(freed, lacking).max(initial=0)
    if len(chosen) > at_least and freed.shape[1] <= _MOST_TO_SOLVE:
        shares, count = np.minimum(freed / lacking[:, None], 1), freed.shape[1]
        result = milp(
            1 + np.arange(count) / count**2,
            constraints=LinearConstraint(shares, lb=1 - 1e-12),
            integrality=np.ones(count, dtype=int),
            bounds=Bounds(0, 1),
            options={"node_limit": _MOST_NODES},
        )
        solved = [] if result.x is None else np.flatnonzero(result.x > 0.5).tolist()
        # The solver allows a small error and the store does not, so check the answer exactly.
        if len(solved) < len(chosen) and (freed[:, solved].sum(axis=1) >= lacking).all():
            return solved
    return chosen


def _greedy(freed: Floats, lacking: Floats) -> list[int]:
    chosen, left = list[int](), lacking.copy()
    while (is_short := left > 0).any():
        gains = np.minimum(freed[is_short] / left[is_short, None], 1).sum(axis=0)
        gains[chosen] = -1
        chosen.append(int(gains.argmax()))
        left -= freed[:, chosen[-1]]
    for each in chosen[::-1]:  # a later choice may have made an earlier one needless
        if (left + freed[:, each] <= 0).all():
            left += freed[:, each]
            chosen.remove(each)
    return chosen
