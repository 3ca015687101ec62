"""A numba type for eight float64 lanes.

It maps to LLVM's vector type, which LLVM lowers to whatever the processor has. Indices count
elements from the start of a contiguous array of any rank, and are not checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from ppbatch.kernels.machine.numba_private import data_pointer, declare_function

LANES = 8

_DOUBLE = ir.DoubleType()
_INT32 = ir.IntType(32)
_VECTOR = ir.VectorType(_DOUBLE, LANES)


class VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="ppbatch_vector")


vector = VectorType()


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: Any) -> None:
        super().__init__(manager, front_type, _VECTOR)


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = data_pointer(context, builder, array_type, array)
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _shuffle(builder: Any, left: Any, right: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(_INT32, len(lanes)), lanes))


def _broadcast(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    return _shuffle(builder, builder.insert_element(empty, scalar, _INT32(0)), empty, [0] * LANES)


def _first_lanes(builder: Any, count: Any) -> Any:
    numbers = ir.Constant(ir.VectorType(count.type, LANES), list(range(LANES)))
    return builder.icmp_signed("<", numbers, _broadcast(builder, count))


def _call(builder: Any, name: str, returns: Any, args: list[Any]) -> Any:
    signature = ir.FunctionType(returns, [arg.type for arg in args])
    return builder.call(declare_function(builder.module, signature, name), args)


@intrinsic
def splat(_: Any, scalar: Any) -> Any:
    return vector(types.float64), lambda context, builder, signature, args: _broadcast(builder, args[0])


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=8)

    return vector(array, types.intp), build


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=8)

    return types.void(array, types.intp, vector), build


@intrinsic
def load_first(_: Any, array: Any, index: Any, count: Any, filler: Any) -> Any:
    """Load up to `count` elements, touching no memory beyond them; other lanes come from `filler`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, array, *args[:2])
        operands = [address, _INT32(8), _first_lanes(builder, args[2]), args[3]]
        return _call(builder, "llvm.masked.load.v8f64.p0", _VECTOR, operands)

    return vector(array, types.intp, types.intp, vector), build


@intrinsic
def fma(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """left * right + addend, fused where the processor can."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, "llvm.fmuladd.v8f64", _VECTOR, list(args))

    return vector(vector, vector, vector), build


@intrinsic
def in_order(_: Any, left: Any, right: Any) -> Any:
    """The lesser and the greater of each lane. If either is NaN, they come back swapped."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = args
        lesser = builder.select(builder.fcmp_ordered("<", a, b), a, b)
        greater = builder.select(builder.fcmp_ordered(">", b, a), b, a)
        return context.make_tuple(builder, signature.return_type, [lesser, greater])

    return types.UniTuple(vector, 2)(vector, vector), build


@intrinsic
def count_equal(_: Any, left: Any, right: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        equal = builder.bitcast(builder.fcmp_ordered("==", *args), ir.IntType(LANES))
        return builder.zext(builder.ctpop(equal), ir.IntType(64))

    return types.int64(vector, vector), build


@intrinsic
def split_exponent(_: Any, lanes: Any) -> Any:
    """Write normal positive numbers as m * 2 ** e, with m between the square roots of 1/2 and 2."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = ir.VectorType(ir.IntType(64), LANES)

        def constant(number: int) -> Any:
            return ir.Constant(words, [number] * LANES)

        root_of_half, two_to_52 = 0x3FE6A09E667F3BCD, 0x433 << 52
        shifted = builder.add(builder.bitcast(args[0], words), constant((0x3FF << 52) - root_of_half))
        m = builder.add(builder.and_(shifted, constant((1 << 52) - 1)), constant(root_of_half))
        # AVX2 cannot convert 64-bit integers, so the exponent goes into the low bits of a float.
        biased = builder.bitcast(
            builder.or_(builder.lshr(shifted, constant(52)), constant(two_to_52)), _VECTOR
        )
        e = builder.fsub(biased, _broadcast(builder, _DOUBLE(2.0**52 + 0x3FF)))
        return context.make_tuple(builder, signature.return_type, [builder.bitcast(m, _VECTOR), e])

    return types.UniTuple(vector, 2)(vector), build


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """Add the lanes in a fixed order, so that results do not depend on the compiler's choice."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums = args[0]
        for half in (4, 2, 1):
            lower, upper = list(range(half)), list(range(half, 2 * half))
            sums = builder.fadd(_shuffle(builder, sums, sums, lower), _shuffle(builder, sums, sums, upper))
        return builder.extract_element(sums, _INT32(0))

    return types.float64(vector), build


@intrinsic
def least(_: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, f"llvm.vector.reduce.fmin.v{LANES}f64", _DOUBLE, list(args))

    return types.float64(vector), build


@intrinsic
def where_above(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args[:2]), *args[2:])

    return vector(vector, vector, vector, vector), build


@intrinsic
def transpose(
    _: Any, source: Any, at: Any, stride: Any, target: Any, target_at: Any, target_stride: Any
) -> Any:
    """Copy an 8 by 8 square, transposed. A stride is the distance between the square's rows."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def row_address(array_type: Any, square: Any, row: int) -> Any:
            array, first, step = square
            index = builder.add(first, builder.mul(step, step.type(row)))
            return _address(context, builder, array_type, array, index)

        rows = [builder.load(row_address(source, args[:3], row), align=8) for row in range(LANES)]
        for bit in (1, 2, 4):
            evens = [lane + LANES - bit if lane & bit else lane for lane in range(LANES)]
            odds = [lane + LANES if lane & bit else lane + bit for lane in range(LANES)]
            for row in (row for row in range(LANES) if not row & bit):
                pair = rows[row], rows[row + bit]
                rows[row], rows[row + bit] = _shuffle(builder, *pair, evens), _shuffle(builder, *pair, odds)
        for row, lanes in enumerate(rows):
            builder.store(lanes, row_address(target, args[3:], row), align=8)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), build


def _elementwise(instruction: str) -> Any:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args)

        return vector(vector, vector), build

    return apply


add, subtract, multiply, divide = map(_elementwise, ["fadd", "fsub", "fmul", "fdiv"])


@intrinsic
def along_segments(_: Any, lines: Any, lanes: Any, shift: Any, top: Any, last: Any) -> Any:
    """intercept + slope * x, from row top - (x's bits >> shift) of `lines`, held between 0 and `last`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def everywhere(number: Any) -> Any:
            return _broadcast(builder, builder.trunc(number, _INT32))

        bits = builder.bitcast(args[1], ir.VectorType(ir.IntType(64), LANES))
        leading = builder.trunc(
            builder.lshr(bits, _broadcast(builder, args[2])), ir.VectorType(_INT32, LANES)
        )
        rows = builder.sub(everywhere(args[3]), leading)
        for comparison, end in (("<", everywhere(args[4].type(0))), (">", everywhere(args[4]))):
            rows = builder.select(builder.icmp_signed(comparison, rows, end), end, rows)
        # Loading each pair whole is quicker than two gathers, which are slow on many processors.
        pairs = builder.bitcast(
            data_pointer(context, builder, lines, args[0]), ir.VectorType(_DOUBLE, 2).as_pointer()
        )
        places = (builder.zext(builder.extract_element(rows, _INT32(k)), args[4].type) for k in range(LANES))
        parts = [builder.load(builder.gep(pairs, [place]), align=8) for place in places]
        while len(parts) > 2:
            both = list(range(2 * parts[0].type.count))
            parts = [_shuffle(builder, a, b, both) for a, b in zip(parts[::2], parts[1::2], strict=True)]
        left, right = parts
        intercepts, slopes = (_shuffle(builder, left, right, list(range(k, 2 * LANES, 2))) for k in (0, 1))
        return _call(builder, "llvm.fmuladd.v8f64", _VECTOR, [slopes, args[1], intercepts])

    return vector(lines, vector, types.intp, types.intp, types.intp), build
