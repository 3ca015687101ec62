"""Draw true samples that are censored as a group is, many side by side.

The cumulative hazard grows at each failure by an exponential over the units at risk. The exponentials come
from a pool, at a random place for each point, and a table of straight segments turns hazards into standard
quantiles. Left censoring is the mirror image, `from_top`.
"""

import math
from typing import Any

from numpy import int64, uint64

from ppbatch.arrays import Floats, Ints
from ppbatch.kernels.fitting.piecewise import evaluate
from ppbatch.kernels.machine.compile import inlined, kernel, routine
from ppbatch.kernels.machine.instructions import GOLDEN, from_bits, mix
from ppbatch.kernels.machine.simd import (
    LANES,
    add,
    along_segments,
    fma,
    load,
    multiply,
    splat,
    store,
    where_above,
)

DRAWS_ABREAST = 4 * LANES
POOL_BITS = 15
# A row of the pool repeats its first draws at its end, so that a run may start anywhere.
POOL_LENGTH = (1 << POOL_BITS) + DRAWS_ABREAST

# The leading bits of a hazard number its segment: 64 to an octave, down from a hazard of 32.
SEGMENTS_PER_OCTAVE = 64
_FRACTION_BITS = 46
_TOP_SEGMENT = (0x404 << 52 >> _FRACTION_BITS) - 1
GREATEST_HAZARD = 32.0
_HIGHEST_P = 1 - 2.0**-53


@kernel
def tabulate_by_hazard(table: Floats, from_top: bool, out_lines: Floats) -> None:
    """Fill [shape, segment] with the intercept and slope of the quantile, from a piecewise `table`."""
    for shape in range(len(out_lines)):
        above = q_above = 0.0
        for segment in range(-1, out_lines.shape[1]):
            hazard = from_bits(_TOP_SEGMENT - segment << _FRACTION_BITS)
            p = math.exp(-hazard) if from_top else -math.expm1(-hazard)
            q = evaluate(table, shape, min(p, _HIGHEST_P))
            if segment >= 0:
                slope = (q_above - q) / (above - hazard)
                out_lines[shape, segment, 0], out_lines[shape, segment, 1] = q - slope * hazard, slope
            above, q_above = hazard, q


@routine
def plan_steps(
    at_risk: Floats, start: int, n: int, from_top: bool, indices: Ints, count: int, steps: Floats
) -> None:
    """Each point's mean step in hazard and, if it skips failures, its variance over 9 means squared."""
    reached = -1
    for point in range(count):
        mean = variance = 0.0
        for failure in range(reached + 1, indices[point] + 1):
            share = 1.0 / at_risk[start + (n - 1 - failure if from_top else failure)]
            mean, variance = mean + share, variance + share * share
        steps[point, 0] = mean
        steps[point, 1] = variance / (9.0 * mean * mean) if indices[point] > reached + 1 else 0.0
        reached = indices[point]


@inlined
def draw_samples(state: Any, pool: Floats, steps: Floats, count: int, lines: Floats, x: Floats) -> Any:
    """Fill `x`, by point and then by draw, with standard quantiles. Return the generator's next state.

    `pool` has a row of exponentials and a row of normals, and `lines` is one shape's table.
    """
    word = uint64(state)
    for point in range(count):
        word += GOLDEN
        at, mean, spread = int64(mix(word) >> uint64(64 - POOL_BITS)), splat(steps[point, 0]), steps[point, 1]
        for lane in range(0, DRAWS_ABREAST, LANES):
            if spread == 0.0:
                step = load(pool, at + lane)
            else:  # Wilson and Hilferty's cube of a normal stands for the sum of the skipped exponentials.
                root = fma(load(pool, POOL_LENGTH + at + lane), splat(math.sqrt(spread)), splat(1.0 - spread))
                step = where_above(root, splat(0.0), multiply(root, multiply(root, root)), splat(0.0))
            place = point * DRAWS_ABREAST + lane
            before = load(x, place - DRAWS_ABREAST) if point else splat(0.0)
            store(x, place, add(before, multiply(step, mean)))
    for place in range(0, count * DRAWS_ABREAST, LANES):
        store(x, place, along_segments(lines, load(x, place), _FRACTION_BITS, _TOP_SEGMENT, len(lines) - 1))
    return int64(word)
