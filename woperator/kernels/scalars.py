"""Intrinsics for raw pointers, indirect calls and the bits of a word. Only kernels call them."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

#: In a kernel, the address of an array's first item. Indexing it checks nothing, and unlike an
#: array it does not test each index for being negative: ``pointer[-1]`` is the item before.
Pointer = Any
#: Within a kernel: a SIMD vector, as the functions of `vectors` take and return.
Vector = Any

_I32 = ir.IntType(32)
_I64 = ir.IntType(64)
#: The flag that makes LLVM's counts of leading and trailing zeros give 64 for the word 0.
_ZERO_IS_ALLOWED = ir.IntType(1)(0)


@intrinsic
def data_pointer(_: Any, array: Any) -> Any:
    """Return a pointer to the first item of a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), emit


@intrinsic
def advance(_: Any, pointer: Any, items: Any) -> Any:
    """Return a pointer to ``pointer[items]``, as ``pointer + items`` does in C."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(args[0], [args[1]])

    return pointer(pointer, types.int64), emit


def _pointer_cast(item_type: Any) -> Any:
    """Return an intrinsic that turns an int64 address into a pointer to items of `item_type`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

    def pointer_at(_: Any, address: Any) -> Any:
        return types.CPointer(item_type)(types.int64), emit

    return intrinsic(pointer_at)


int64_at = _pointer_cast(types.int64)
int16_at = _pointer_cast(types.int16)
int8_at = _pointer_cast(types.int8)
float32_at = _pointer_cast(types.float32)


@intrinsic
def call_with(_: Any, address: Any, argument: Any) -> Any:
    """Call the C function ``void f(int64 argument)`` whose code is at `address`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        """Emit the indirect call."""
        code, *arguments = args
        function_type = ir.FunctionType(ir.VoidType(), [_I64])
        builder.call(builder.inttoptr(code, function_type.as_pointer()), arguments)

    return types.void(types.int64, types.int64), emit


@intrinsic
def call_cost(_: Any, address: Any, state: Any, request: Any, subset: Any) -> Any:
    """Call the C function ``double f(int64 state, int64 request, int64 *subset)`` at `address`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Emit the indirect call."""
        code, *arguments = args
        function_type = ir.FunctionType(ir.DoubleType(), [value.type for value in arguments])
        return builder.call(builder.inttoptr(code, function_type.as_pointer()), arguments)

    return types.float64(types.int64, types.int64, types.int64, subset), emit


@intrinsic
def prefetch(_: Any, pointer: Any, offset: Any) -> Any:
    """Ask the processor to bring ``pointer[offset]`` into its cache. Any address is harmless."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        """Emit a call of LLVM's prefetch."""
        base, index = args
        address = builder.bitcast(builder.gep(base, [index]), ir.IntType(8).as_pointer())
        for_reading = _I32(0)
        into_level_2 = _I32(2)
        as_data = _I32(1)
        function_type = ir.FunctionType(ir.VoidType(), [address.type, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
        builder.call(function, [address, for_reading, into_level_2, as_data])

    return types.void(pointer, types.int64), emit


@intrinsic
def count_bits(_: Any, word: Any) -> Any:
    """Return how many of the 64 bits of `word` are set."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ctpop(args[0])

    return types.int64(types.int64), emit


@intrinsic
def reverse_bits(_: Any, word: Any) -> Any:
    """Return `word` with its 64 bits in reverse order."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitreverse(args[0])

    return types.int64(types.int64), emit


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """Return the index of the lowest set bit of `word`, or 64 if none is set."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], _ZERO_IS_ALLOWED)

    return types.int64(types.int64), emit


@intrinsic
def highest_bit(_: Any, word: Any) -> Any:
    """Return the index of the highest set bit of `word`, or -1 if none is set."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sub(_I64(63), builder.ctlz(args[0], _ZERO_IS_ALLOWED))

    return types.int64(types.int64), emit


@intrinsic
def next_index(_: Any, index: Any) -> Any:
    """Return ``index + 1``, hidden from LLVM, which then neither unrolls nor vectorizes the loop.

    For loops of a step or two, that makes the code much shorter and quicker to compile.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Emit the sum, and pass it through empty assembly code, which LLVM cannot see into."""
        identity = ir.InlineAsm(ir.FunctionType(_I64, [_I64]), asm="", constraint="=r,0")
        incremented = builder.add(args[0], _I64(1))
        return builder.call(identity, [incremented], attrs=("readnone", "nounwind"))

    return types.int64(types.int64), emit


@intrinsic
def wrapping_multiply(_: Any, left: Any, right: Any) -> Any:
    """Return the product of two int64 words, which wraps around if it overflows."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.mul(*args)

    return types.int64(types.int64, types.int64), emit
