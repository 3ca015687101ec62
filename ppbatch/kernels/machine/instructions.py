"""Single machine operations that numba does not offer."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ppbatch.kernels.machine.compile import inlined
from ppbatch.kernels.machine.numba_private import data_pointer, declare_function

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
# How many float64 ahead to prefetch in a loop that is too irregular for the processor to do so.
LOOK_AHEAD = 384
_INT32 = ir.IntType(32)


def _element(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    return builder.gep(data_pointer(context, builder, array_type, array), [index])


@intrinsic
def bits_of(_: Any, number: Any) -> Any:
    return types.int64(types.float64), lambda c, builder, s, args: builder.bitcast(args[0], ir.IntType(64))


@intrinsic
def from_bits(_: Any, bits: Any) -> Any:
    return types.float64(types.int64), lambda c, builder, s, args: builder.bitcast(args[0], ir.DoubleType())


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """The place of the lowest set bit, or 64."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.int64(types.uint64), build


@intrinsic
def bit_count(_: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda c, builder, s, args: builder.ctpop(args[0])


@intrinsic
def changes(_: Any, words: Any, index: Any) -> Any:
    """A bit for each of the 64 words from `index` on, set where it differs from the word before it."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word, own = ir.IntType(64), _element(context, builder, words, *args)
        eight, bits = ir.VectorType(word, 8).as_pointer(), word(0)
        for first in range(0, 64, 8):
            pair = [builder.bitcast(builder.gep(own, [_INT32(first - back)]), eight) for back in (0, 1)]
            differs = builder.icmp_unsigned("!=", *(builder.load(address, align=8) for address in pair))
            byte = builder.zext(builder.bitcast(differs, ir.IntType(8)), word)
            bits = builder.or_(bits, builder.shl(byte, word(first)))
        return bits

    return types.uint64(words, types.intp), build


@intrinsic
def pointer_like(_: Any, address: Any, example: Any) -> Any:
    """A pointer to elements of the example's type: the way to walk many arrays in one call."""
    pointer = types.CPointer(example.dtype)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(pointer))

    return pointer(types.int64, example), build


@intrinsic
def word_at(_: Any, address: Any) -> Any:
    """The eight bytes at any address."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(builder.inttoptr(args[0], ir.IntType(64).as_pointer()), align=1)

    return types.uint64(types.int64), build


@intrinsic
def folded_product(_: Any, left: Any, right: Any) -> Any:
    """The two halves of the 128-bit product, combined by exclusive or."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word, wide = ir.IntType(64), ir.IntType(128)
        product = builder.mul(*(builder.zext(factor, wide) for factor in args))
        low, high = builder.trunc(product, word), builder.trunc(builder.lshr(product, wide(64)), word)
        # Empty assembly keeps LLVM from vectorising the loop around a product that vectors lack.
        return builder.asm(ir.FunctionType(word, [word]), "", "=r,0", [builder.xor(low, high)], False)

    return types.uint64(types.uint64, types.uint64), build


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = builder.bitcast(_element(context, builder, array, *args), ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT32, _INT32, _INT32])
        function = declare_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INT32(0), _INT32(3), _INT32(1)])

    return types.void(array, types.intp), build


@intrinsic
def load_acquire(_: Any, array: Any, index: Any) -> Any:
    """Read a word, and with it all that the thread which stored it had written before."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _element(context, builder, array, *args)
        return builder.load_atomic(address, "acquire", 8, typ=ir.IntType(64))

    return types.uint64(array, types.intp), build


@intrinsic
def store_release(_: Any, array: Any, index: Any, word: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store_atomic(args[2], _element(context, builder, array, *args[:2]), "release", 8)

    return types.void(array, types.intp, types.uint64), build


@inlined
def mix(word: Any) -> Any:
    """Scramble 64 bits one to one, with SplitMix64's constants."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))
