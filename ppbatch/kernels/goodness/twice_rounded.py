"""The cells of readings that were taken in one step and printed in another.

Sixteenths printed in tenths put two sixteenths in some tenths and one in others, so the counts form a comb.
"""

import math
from fractions import Fraction

import numpy as np

from ppbatch.arrays import Floats
from ppbatch.kernels.machine.compile import inlined, routine

# Every common comb repeats after so many printed steps.
_PERIOD = 450
# The log of the odds of a comb against an even step.
_EVIDENCE = 9.0
# With fewer readings to a printed step, a comb neither shows nor matters.
_FEWEST_PER_CELL = 6
_MOST_CELLS = 1 << 12
# Other combs are searched for, among these numbers of first steps to a printed one.
_LEAST_RATIO, _GREATEST_RATIO, _PHASES = 0.5, 3.0, 20
_FEWEST_SEARCHED_CELLS, _MOST_SEARCHED_CELLS = 8, 200
_LOG_STEPS = np.log(np.maximum(np.arange(_GREATEST_RATIO + 2), 1))


def _edges(first_step: Fraction, origin: Fraction, half_even: bool) -> list[float]:
    """How far from each printed value its cell begins, all in printed steps."""
    edges = []
    for printed in range(_PERIOD + 1):
        code = (printed - Fraction(1, 2) - origin) / first_step
        least = math.floor(code) + 1 if half_even and printed % 2 else math.ceil(code)
        edges.append(float((least - Fraction(1, 2)) * first_step + origin - printed))
    return edges


def _common_combs() -> tuple[Floats, Floats]:
    combs = [
        (1 / printed, _edges(Fraction(printed, parts), Fraction(0), half_even))
        for printed, parts in ((10, 8), (10, 16), (10, 32), (100, 64), (100, 128))
        for half_even in (True, False)
    ]
    for printed in (1, 10):
        to_celsius = _edges(Fraction(5, 9), Fraction(-160 * printed, 9), False)
        to_fahrenheit = _edges(Fraction(9, 5), Fraction(32 * printed), False)
        combs += [(1 / printed, to_celsius), (1 / printed, to_fahrenheit)]
    return np.array([step for step, _ in combs]), np.array([edges for _, edges in combs])


_PRINTED_STEPS, _EDGES = _common_combs()
_WIDTHS = 1 + np.diff(_EDGES)
_LOG_WIDTHS = np.log(_WIDTHS, out=np.full_like(_WIDTHS, -np.inf), where=_WIDTHS > 1e-9)


@routine
def comb_cells(x: Floats, step: float, out_cells: Floats) -> bool:
    """Write each sorted reading's (low, high), if readings on the grid of `step` show a comb."""
    if not 3.5 < (x[-1] - x[0]) / step < min(len(x) / _FEWEST_PER_CELL, _MOST_CELLS):
        return False
    printed = 10.0 ** np.rint(math.log10(step))
    lowest, per_step = np.rint(x[0] / printed), 1 / printed
    if abs(step / printed - 1) > 1e-3 or not abs(x[0] / printed - lowest) < 0.01 or not abs(lowest) < 1e15:
        return False
    counts = np.zeros(int((x[-1] - x[0]) * per_step + 0.5) + 1)
    least, before = x[0], 0.0
    for row in range(len(x)):  # Noting where each cell ends is quicker than adding up.
        counts[np.uint64(int((x[row] - least) * per_step + 0.5))] = row + 1
    for cell in range(len(counts)):
        if counts[cell]:
            counts[cell], before = counts[cell] - before, counts[cell]

    edges = np.empty(len(counts) + 1)
    if not (_common_comb(counts, printed, int(lowest) % _PERIOD, edges) or _searched_comb(counts, edges)):
        return False
    # A stuck stretch piles up in one cell, so the other cells must show the comb too.
    fullest = counts.argmax()
    counts[fullest] = 0
    counts[fullest] = counts.max()
    bell = _bell(counts)
    counts[fullest] = bell[fullest] = 0
    if not _evidence(counts, bell, edges) >= _EVIDENCE / 2:
        return False
    for row in range(len(x)):
        cell = int((x[row] - x[0]) * per_step + 0.5)
        out_cells[row, 0] = x[row] + edges[cell] * printed
        out_cells[row, 1] = x[row] + (1 + edges[cell + 1]) * printed
    return True


@routine
def _common_comb(counts: Floats, printed: float, phase: int, out_edges: Floats) -> bool:
    most = _EVIDENCE
    for comb in range(len(_PRINTED_STEPS)):
        if abs(_PRINTED_STEPS[comb] - printed) < printed / 2:
            evidence, place = 0.0, phase
            for count in counts:
                evidence += count * _LOG_WIDTHS[comb, place] if count else 0.0
                place = place + 1 if place + 1 < _PERIOD else 0
            if evidence > _EVIDENCE / 3:
                edges = np.empty(len(out_edges))
                for cell in range(len(edges)):
                    edges[cell] = _EDGES[comb, (phase + cell) % _PERIOD]
                evidence = _evidence(counts, _bell(counts), edges)
                if evidence > most and _roughness_left(counts, edges) < 0.7:
                    most = evidence
                    _copy(edges, out_edges)
    return most > _EVIDENCE


@routine
def _searched_comb(counts: Floats, out_edges: Floats) -> bool:
    cells, roughness = len(counts), 0.0
    if not _FEWEST_SEARCHED_CELLS <= cells <= _MOST_SEARCHED_CELLS:
        return False
    for cell in range(1, cells - 4):
        outer = math.sqrt(counts[cell] + 0.4) - math.sqrt(counts[cell + 3] + 0.4)
        inner = math.sqrt(counts[cell + 1] + 0.4) - math.sqrt(counts[cell + 2] + 0.4)
        roughness += (outer - 3 * inner) ** 2 / 5  # About 1 where the counts are smooth but for noise.
    if roughness < 2 * cells + 8:
        return False
    # The more combs are tried, the more evidence the best one needs.
    most = needed = _EVIDENCE + 2 * math.log(cells)
    bell, edges = _bell(counts), np.empty(cells + 1)
    for tried in range(int((_GREATEST_RATIO - _LEAST_RATIO) * 4 * cells)):
        ratio = _LEAST_RATIO + tried / (4 * cells)
        for shift in range(_PHASES):
            phase = (shift + 0.5) / _PHASES - ratio * (cells // 2)
            if not _whole_evidence(counts, bell, ratio, phase) > most:
                continue
            for cell in range(cells + 1):
                edges[cell] = (np.floor(cell * ratio + phase) + 0.5 - phase) / ratio - cell - 0.5
            evidence = _evidence(counts, bell, edges)
            if evidence > most and _roughness_left(counts, edges) < 0.5:
                most = evidence
                _copy(edges, out_edges)
    return most > needed


@inlined
def _whole_evidence(counts: Floats, bell: Floats, ratio: float, phase: float) -> float:
    """`_evidence` from the whole numbers of first steps in each cell, whose logarithms are known."""
    evidence = total = mean_steps = mass = 0.0
    before = math.floor(ratio + phase)
    for cell in range(1, len(counts) - 1):
        reached = math.floor((cell + 1) * ratio + phase)
        steps, before = reached - before, reached
        if steps == 0 and counts[cell]:
            return -np.inf
        evidence, total = evidence + counts[cell] * _LOG_STEPS[np.uint64(steps)], total + counts[cell]
        mean_steps, mass = mean_steps + bell[cell] * steps, mass + bell[cell]
    return evidence - total * math.log(mean_steps / mass)


@inlined
def _copy(edges: Floats, out_edges: Floats) -> None:
    for cell in range(len(edges)):
        out_edges[cell] = edges[cell]


@routine
def _bell(counts: Floats) -> Floats:
    """Each inner cell's height under a normal curve with the readings' mean and spread."""
    total = first = second = 0.0
    for cell, count in enumerate(counts):
        total, first, second = total + count, first + count * cell, second + count * cell**2
    mean, variance = first / total, second / total - (first / total) ** 2
    bell = np.zeros(len(counts))
    for cell in range(1, len(counts) - 1):
        bell[cell] = math.exp(-0.5 * (cell - mean) ** 2 / variance)
    return bell


@inlined
def _evidence(counts: Floats, bell: Floats, edges: Floats) -> float:
    """The end cells are left out, since a bounded density fills them only in part."""
    evidence = total = mean_width = mass = 0.0
    for cell in range(len(counts)):
        width = 1 + edges[cell + 1] - edges[cell]
        mean_width, mass = mean_width + bell[cell] * width, mass + bell[cell]
        if counts[cell]:
            if width < 1e-9:
                return -np.inf
            if 0 < cell < len(counts) - 1:
                evidence, total = evidence + counts[cell] * math.log(width), total + counts[cell]
    return evidence - total * math.log(mean_width / mass) if total and mean_width > 0 else -np.inf


@inlined
def _roughness_left(counts: Floats, edges: Floats) -> float:
    """The share of the counts' roughness that the comb does not explain, over the inner cells."""
    plain, combed = 1.0, _EVIDENCE  # A small gain is noise, whatever its share.
    for cell in range(1, len(counts) - 4):
        rough = teeth = variance = 0.0
        for offset, weight in enumerate((1.0, -3.0, 3.0, -1.0)):
            at = cell + offset
            count, width = counts[at] + 0.5, 1 + edges[at + 1] - edges[at]
            if width < 1e-9:  # As if the cell had held what its neighbours do.
                width = 1 / (counts[at - 1] + counts[at + 1] + 1)
            rough, teeth = rough + weight * math.log(count), teeth + weight * math.log(width)
            variance += weight**2 / count
        plain, combed = plain + rough**2 / variance, combed + (rough - teeth) ** 2 / variance
    return combed / plain


@routine
def lattice_cells(x: Floats, gap: float, out_cells: Floats) -> float:
    """Write the cells of a grid near `gap` that printing has blurred, and return its step, or 0 if none."""
    codes, values, distinct = np.zeros(len(x)), np.zeros(len(x)), 1
    for row in range(1, len(x)):
        apart = np.rint((x[row] - x[row - 1]) / gap)
        if apart > 0:
            codes[distinct], values[distinct] = codes[distinct - 1] + apart, x[row] - x[0]
            distinct += 1
    mean_code, mean_value = codes.sum() / distinct, values.sum() / distinct
    squares = products = 0.0
    for at in range(distinct):
        squares += (codes[at] - mean_code) ** 2
        products += (codes[at] - mean_code) * (values[at] - mean_value)
    if not 0 < products < np.inf:
        return 0.0
    step, blurred = products / squares, 0
    origin = x[0] + mean_value - step * mean_code
    for row in range(len(x)):
        centre = origin + step * np.rint((x[row] - origin) / step)
        if not abs(x[row] - centre) < 0.3 * step:
            return 0.0
        blurred += abs(x[row] - centre) > 0.02 * step
        out_cells[row, 0], out_cells[row, 1] = centre - step / 2, centre + step / 2
    # A few strays beside an exact grid are no second rounding.
    return step if blurred > len(x) / 3 else 0.0
