"""Bit counts, raw pointers and indirect calls, for use inside kernels."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

#: In a kernel, the address of an array's first item. Indexing it checks nothing, and unlike an
#: array it does not test each index for being negative.
Pointer = Any

_I64 = ir.IntType(64)


@intrinsic
def raw(_: Any, array: Any) -> Any:
    """A pointer to the first item of a contiguous array."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), build


@intrinsic
def ahead(_: Any, pointer: Any, items: Any) -> Any:
    """The pointer that lies `items` further on."""
    return pointer(pointer, types.int64), lambda c, builder, s, args: builder.gep(args[0], args[1:])


def _pointing_to(kind: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

    def point(_: Any, address: Any) -> Any:
        return types.CPointer(kind)(types.int64), build

    return intrinsic(point)


# Each gives an address as a pointer.
words_at, shorts_at = _pointing_to(types.int64), _pointing_to(types.int16)
bytes_at, singles_at = _pointing_to(types.int8), _pointing_to(types.float32)


@intrinsic
def call_with(_: Any, address: Any, argument: Any) -> Any:
    """Call the C function ``void f(int64 argument)``."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [_I64])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])

    return types.void(types.int64, types.int64), build


@intrinsic
def call_cost(_: Any, address: Any, state: Any, request: Any, subset: Any) -> Any:
    """Call the C function ``double f(int64 state, int64 request, int64 *subset)``."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [arg.type for arg in args[1:]])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])

    return types.float64(types.int64, types.int64, types.int64, subset), build


@intrinsic
def prefetch(_: Any, pointer: Any, offset: Any) -> Any:
    """Ask for an item to be brought into the cache. The address need not be valid."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(builder.gep(args[0], args[1:]), ir.IntType(8).as_pointer())
        flags = [ir.IntType(32)(flag) for flag in (0, 2, 1)]  # for reading, to level 2, as data
        kind = ir.FunctionType(ir.VoidType(), [address.type, *(flag.type for flag in flags)])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *flags])

    return types.void(pointer, types.int64), build


@intrinsic
def count_bits(_: Any, word: Any) -> Any:
    return types.int64(types.int64), lambda c, builder, s, args: builder.ctpop(args[0])


@intrinsic
def reverse_bits(_: Any, word: Any) -> Any:
    return types.int64(types.int64), lambda c, builder, s, args: builder.bitreverse(args[0])


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """The index of the lowest set bit."""
    return types.int64(types.int64), lambda c, builder, s, args: builder.cttz(
        args[0], ir.IntType(1)(0)
    )


@intrinsic
def highest_bit(_: Any, word: Any) -> Any:
    """The index of the highest set bit."""
    return types.int64(types.int64), lambda c, builder, s, args: builder.sub(
        _I64(63), builder.ctlz(args[0], ir.IntType(1)(0))
    )


@intrinsic
def after(_: Any, index: Any) -> Any:
    """``index + 1``, hidden from LLVM, which then neither unrolls nor vectorizes the loop.

    For loops of a step or two, that makes the code much shorter and quicker to compile.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        identity = ir.InlineAsm(ir.FunctionType(_I64, [_I64]), "", "=r,0")
        return builder.call(
            identity, [builder.add(args[0], _I64(1))], attrs=("readnone", "nounwind")
        )

    return types.int64(types.int64), build


@intrinsic
def times(_: Any, left: Any, right: Any) -> Any:
    """A product that wraps around."""
    return types.int64(types.int64, types.int64), lambda c, builder, s, args: builder.mul(*args)
