"""Square roots, a vector at a time."""

from typing import Any

from llvmlite import ir
from numba.extending import intrinsic

from ppbatch.kernels.machine.numba_private import declare_function
from ppbatch.kernels.machine.simd import LANES, vector


@intrinsic
def sqrt(_: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(args[0].type, [args[0].type])
        return builder.call(declare_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64"), args)

    return vector(vector), build
