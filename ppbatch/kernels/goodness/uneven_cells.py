"""The cells of readings whose step grows with their size: significant figures, and steps by range."""

import math

import numpy as np

from ppbatch.arrays import Floats, Ints
from ppbatch.kernels.machine.compile import inlined, routine

_FLOAT32_SLACK = 1.2e-7
_MOST_FIGURES = 5
# Evidence is the log of the odds against an even step giving readings so round.
_EVIDENCE_FOR_FIGURES, _EVIDENCE_FOR_A_RANGE = 9.0, 13.0
# A value counts at most so often, or one stuck reading would be evidence enough.
_MOST_REPEATS = 3
_FEWEST_SIZES_IN_TOP_RANGE = 3
_RUNGS = (1.0, 2.0, 5.0)


@inlined
def may_coarsen(x: Floats, step: float) -> bool:
    """A quick look at the largest readings on a grid, which rules out most evenly rounded groups."""
    low, high, gaps, last = 0, len(x) - 1, 0, max(-x[0], x[-1])
    top = (
        int(last / step + 0.5) if last < 1e5 * step else 0
    )  # Further out, the step is not known well enough.
    even, fives = top % 2 == 0, top % 5 == 0
    while low <= high and gaps < 4:
        size = max(-x[low], x[high])
        low, high = (low, high - 1) if size == x[high] else (low + 1, high)
        steps = int(min((last - size) / step, 1e15) + 0.5)
        if steps > 0:
            if gaps == 0 and even and fives and (steps % 10 == 0 or steps > 1e5):
                return True
            even, fives = even and steps % 2 == 0, fives and steps % 5 == 0
            if not (even or fives):
                return False
            last, gaps = size, gaps + 1
    return True


@routine
def growing_cells(x: Floats, even_step: float, out_cells: Floats) -> float:
    """Write each sorted reading's (low, high) and return the coarsest step, or 0 if one step will do."""
    sizes, counts, size_of_row = _distinct_sizes(x)
    decades, places = np.zeros(len(sizes)), np.full(len(sizes), np.inf)
    for at in range(len(sizes)):
        if sizes[at] > 0:
            decades[at] = np.floor(math.log10(sizes[at] * (1 + _FLOAT32_SLACK)))
            places[at] = decades[at]
            while not _is_multiple(sizes[at], 10.0 ** places[at]):
                places[at] -= 1
                if not decades[at] - places[at] < _MOST_FIGURES:  # NaN beside the largest float.
                    return 0.0
    finest, further_figures = places.min(), (decades - places).max()
    if not -300 < finest < 300:
        return 0.0
    base = max(even_step, 10.0**finest)

    steps, inward, evidence = np.empty(len(sizes)), np.empty(len(sizes)), 0.0
    for at in range(len(sizes)):
        place = max(decades[at] - further_figures, finest) if sizes[at] > 0 else finest
        steps[at] = inward[at] = max(10.0**place, base)
        if abs(sizes[at] / 10.0 ** decades[at] - 1) < 1e-6:  # 10 stands for 9.95 to 10.5.
            inward[at] = max(steps[at] / 10, base)
        evidence += min(counts[at], _MOST_REPEATS) * math.log(steps[at] / base)
    by_figures = evidence > _EVIDENCE_FOR_FIGURES and (steps > 1.5 * base).sum() > 1

    ranged = _steps_by_range(sizes, counts, finest)
    changes, gain = (ranged[1:] != ranged[:-1]).sum(), 0.0
    for at in range(len(sizes)):
        gain += _roundness(sizes, counts, at, ranged[at], steps[at] if by_figures else base)
    if (
        changes
        and gain > _EVIDENCE_FOR_A_RANGE
        and (ranged == ranged[-1]).sum() >= _FEWEST_SIZES_IN_TOP_RANGE
    ):
        steps, inward[0] = ranged, ranged[0]
        for at in range(1, len(sizes)):
            inward[at] = min(steps[at], 2 * (sizes[at] - sizes[at - 1]) - steps[at - 1])
    elif not by_figures:
        return 0.0

    for row in range(len(x)):
        at = size_of_row[row]
        below, above = (steps[at], inward[at]) if x[row] < 0 else (inward[at], steps[at])
        out_cells[row, 0], out_cells[row, 1] = x[row] - below / 2, x[row] + above / 2
    return steps[-1]


@inlined
def _is_multiple(size: float, step: float) -> bool:
    return step > 0 and abs(size / step - np.rint(size / step)) <= _FLOAT32_SLACK * size / step


@routine
def _distinct_sizes(x: Floats) -> tuple[Floats, Ints, Ints]:
    """The distinct absolute values, ascending, how often each occurs, and which one each row has."""
    sizes, counts, size_of_row = np.empty(len(x)), np.zeros(len(x), np.int64), np.empty(len(x), np.int64)
    low, high, at = 0, len(x) - 1, len(x)
    while low <= high:
        row = high if x[high] >= -x[low] else low
        low, high = (low, high - 1) if row == high else (low + 1, high)
        if at == len(x) or abs(x[row]) < sizes[at] * (1 - _FLOAT32_SLACK):
            at -= 1
            sizes[at] = abs(x[row])
        counts[at] += 1
        size_of_row[row] = at
    for row in range(len(x)):
        size_of_row[row] -= at
    return sizes[at:], counts[at:], size_of_row


@inlined
def _roundness(sizes: Floats, counts: Ints, at: int, step: float, rival: float) -> float:
    """Evidence from one value for a step. Its repeats count only if the value one step below occurs."""
    adjoins = at > 0 and abs(sizes[at] - sizes[at - 1] - step) < 0.01 * step
    return (min(counts[at], _MOST_REPEATS) if adjoins else 1) * math.log(step / rival)


@routine
def _steps_by_range(sizes: Floats, counts: Ints, finest: float) -> Floats:
    """The likeliest steps of 1, 2 or 5 times a power of ten that never shrink as sizes grow (by Viterbi)."""
    rungs = 3 * _MOST_FIGURES
    ladder, scores, came_from = np.empty(rungs), np.zeros(rungs), np.empty((len(sizes), rungs), np.int8)
    for rung in range(rungs):
        ladder[rung] = _RUNGS[rung % 3] * 10.0 ** (finest + rung // 3)
    for at in range(len(sizes)):
        finer, finer_score = 0, -np.inf
        for rung in range(rungs):
            stay, change = scores[rung], finer_score - _EVIDENCE_FOR_A_RANGE
            came_from[at, rung] = rung if stay >= change else finer
            if stay > finer_score:
                finer, finer_score = rung, stay
            scores[rung] = -np.inf
            if _is_multiple(sizes[at], ladder[rung]):
                roundness = _roundness(sizes, counts, at, ladder[rung], ladder[0]) if sizes[at] > 0 else 0.0
                scores[rung] = max(stay, change) + roundness
    steps, rung = np.empty(len(sizes)), int(scores.argmax())
    for at in range(len(sizes) - 1, -1, -1):
        steps[at], rung = ladder[rung], int(came_from[at, rung])
    return steps
