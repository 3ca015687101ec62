"""Rank scores among those of the fleet's past.

Scores have three significant digits. So a pool of any size is a short list of counts, exactly. An entry's
code is its window times GRADES, plus its score's place in SCORES.
"""

import numpy as np

from ppbatch.arrays import Floats, Ints
from ppbatch.kernels.machine.compile import inlined, kernel

_LOWEST_DECADE, _DECADES, _PER_DECADE = -3, 9, 900
SCORES = np.array(
    [0.0]
    + [
        float(f"{digits}e{decade - 2}")
        for decade in range(_LOWEST_DECADE, _LOWEST_DECADE + _DECADES)
        for digits in range(100, 1000)
    ]
    + [10.0 ** (_LOWEST_DECADE + _DECADES)]
)
GRADES = len(SCORES)
_LEAST, _GREATEST = float(SCORES[1]), float(SCORES[-1])
_DECADE_STARTS = tuple(10.0 ** (_LOWEST_DECADE + decade) for decade in range(1, _DECADES))
_TO_DIGITS = np.array([10.0 ** (2 - _LOWEST_DECADE - decade) for decade in range(_DECADES)])


@kernel
def grade(scores: Floats, out_grades: Ints) -> None:
    """The place in SCORES nearest to each score."""
    for row in range(len(scores)):
        if _LEAST <= scores[row] < _GREATEST:
            decade = 0
            for start in _DECADE_STARTS:
                decade += scores[row] >= start
            out_grades[row] = decade * _PER_DECADE + int(scores[row] * _TO_DIGITS[decade] + 0.5) - 99
        else:
            out_grades[row] = 0 if scores[row] < _LEAST else GRADES - 1


@inlined
def _add(tree: Ints, code: int, count: int) -> None:
    """To a Fenwick tree over the grades, from the highest down."""
    node = GRADES - code % GRADES
    while node <= GRADES:
        tree[node] += count
        node += node & -node


@inlined
def _at_least(tree: Ints, least: int) -> int:
    count, node = 0, GRADES - least
    while node > 0:
        count += tree[node]
        node -= node & -node
    return count


@kernel
def rank_in_pools(
    codes: Ints, counts: Ints, pools: Ints, asked: Ints, out_higher: Ints, out_sizes: Ints
) -> None:
    """For each code `asked`, count its pool and the scores there that are as high.

    `codes` and `asked` ascend. A row of `pools` is a window's range of pooled ones, and never goes back.
    """
    tree, entered, left = np.zeros(GRADES + 1, np.int64), 0, 0
    for row in range(len(asked)):
        window = asked[row] // GRADES
        while entered < len(codes) and codes[entered] // GRADES < pools[window, 1]:
            _add(tree, codes[entered], counts[entered])
            entered += 1
        while left < entered and codes[left] // GRADES < pools[window, 0]:
            _add(tree, codes[left], -counts[left])
            left += 1
        out_higher[row], out_sizes[row] = _at_least(tree, asked[row] % GRADES), _at_least(tree, 0)
