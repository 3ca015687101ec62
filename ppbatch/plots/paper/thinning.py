"""Choose which of very many points to draw."""

import numpy as np

from ppbatch.arrays import Floats, Ints

TAIL_POINTS = 1000
_STEPS = 500
_MOST_UNTHINNED = 5000


def thin(ascending: Floats) -> Ints:
    """The indices of every point in both tails, and of enough between them to look the same."""
    count = len(ascending)
    if count <= _MOST_UNTHINNED:
        return np.arange(count)
    tail = np.arange(TAIL_POINTS)
    # Probability paper stretches the ranks near both ends.
    towards_middle = np.geomspace(TAIL_POINTS, count / 2, _STEPS).astype(np.int64)
    by_rank = np.linspace(0, count - 1, _STEPS).astype(np.int64)
    # Steps in value keep the edges of a gap, and the stray points within it.
    low, high = ascending[TAIL_POINTS], ascending[-TAIL_POINTS]
    shares = np.linspace(0, 1, _STEPS)
    levels = low * (1 - shares) + high * shares
    if low > 0:
        levels = np.concatenate([levels, np.geomspace(low, high, _STEPS)])
    by_value = np.searchsorted(ascending, levels)
    chosen = (
        tail,
        count - 1 - tail,
        towards_middle,
        count - 1 - towards_middle,
        by_rank,
        by_value - 1,
        by_value,
    )
    return np.unique(np.concatenate(chosen).clip(0, count - 1))
