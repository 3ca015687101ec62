"""The shape at which points aim at the origin.

The steepness of points is ln(sum of (p - mean p) x / sum of x), their L-moment ratio at the plotting
positions. It ignores the scale and falls as the shape grows, so one shape's quantiles match the data's. Least
squares would leave the shape to the few greatest values, and the highest PPCC would ignore the origin.
"""

import math

from ppbatch.arrays import Floats
from ppbatch.kernels.fitting import chebyshev
from ppbatch.kernels.machine.compile import routine
from ppbatch.kernels.machine.simd import LANES

_NEWTON_TOLERANCE = 1e-9
# Stands for the steepness of values whose sum is not positive.
STEEPEST = 700.0


@routine
def steepness(leaning_sum: float, plain_sum: float) -> float:
    return math.log(leaning_sum / plain_sum) if plain_sum > 0 and leaning_sum > 0 else STEEPEST


@routine
def matching_place(wanted: float, by_node: Floats, basis: Floats, eight: Floats) -> tuple[float, int, float]:
    """The place whose steepness is `wanted`, a node beside it, and the miss if the range ends too soon."""
    node, last = 0, len(by_node) - 1
    for other in range(last):
        node += by_node[other] + by_node[other + 1] > 2.0 * wanted
    if node == 0 or node == last:
        end = 1.0 if node else -1.0
        miss = wanted - chebyshev.value_at(by_node, basis, node, end, eight)
        if miss * end <= 0:
            return end, node, miss
    centre, radius = basis[-1, node, 0], basis[-1, node, 1]
    chebyshev.value_at(by_node, basis, node, centre, eight)  # Leaves the local polynomial in `eight`.
    offset = 0.0
    for _ in range(20):
        value = slope = 0.0
        for power in range(LANES - 1, -1, -1):
            slope, value = slope * offset + value, value * offset + eight[power]
        step = (wanted - by_node[node] - value) / slope if slope < 0 else 0.0
        offset = min(max(offset + step, -1.0), 1.0)
        if abs(step) < _NEWTON_TOLERANCE:
            break
    return centre + radius * offset, node, 0.0
