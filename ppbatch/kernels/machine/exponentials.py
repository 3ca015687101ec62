"""The exponential function, a vector at a time."""

import math
from typing import Any

from llvmlite import ir
from numba.extending import intrinsic

from ppbatch.kernels.machine.compile import inlined
from ppbatch.kernels.machine.simd import LANES, fma, multiply, splat, subtract, vector, where_above

# Adding this rounds to a whole number, and leaves that number plus the exponent's bias in the low bits.
_ROUNDER = 1.5 * 2.0**52 + 0x3FF
_LOG2_E = 1 / math.log(2)
# The first part has so few digits that its product with an exponent is exact.
_LN_2_HEAD, _LN_2_TAIL = 0.693145751953125, 1.4286068203094173e-06
_LEAST, _MOST = -708.0, 709.0


@intrinsic
def _into_exponent(_: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = ir.VectorType(ir.IntType(64), LANES)
        shifted = builder.shl(builder.bitcast(args[0], words), ir.Constant(words, [52] * LANES))
        return builder.bitcast(shifted, args[0].type)

    return vector(vector), build


@inlined
def exp(x: Any) -> Any:
    """Right to 3e-16 from -708 to 709. Below that it gives 0, and above it infinity. NaN stays."""
    rounded = fma(x, splat(_LOG2_E), splat(_ROUNDER))
    k = subtract(rounded, splat(_ROUNDER))
    r = fma(k, splat(-_LN_2_TAIL), fma(k, splat(-_LN_2_HEAD), x))
    w = multiply(r, r)
    # Taylor's series from the second power to the thirteenth, in two chains that overlap.
    even = fma(fma(splat(1 / 479001600), w, splat(1 / 3628800)), w, splat(1 / 40320))
    even = fma(fma(fma(even, w, splat(1 / 720)), w, splat(1 / 24)), w, splat(1 / 2))
    odd = fma(fma(splat(1 / 6227020800), w, splat(1 / 39916800)), w, splat(1 / 362880))
    odd = fma(fma(fma(odd, w, splat(1 / 5040)), w, splat(1 / 120)), w, splat(1 / 6))
    power = _into_exponent(rounded)
    found = fma(fma(fma(odd, r, even), w, r), power, power)
    return where_above(x, splat(_MOST), splat(math.inf), where_above(splat(_LEAST), x, splat(0.0), found))
