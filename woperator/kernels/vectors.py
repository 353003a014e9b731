"""SIMD vectors of 64 integers, the *lanes*, and the intrinsics with which kernels use them.

LLVM lowers these operations to the widest instructions that the processor has. Only the
look-ups in `shuffles` need a version for each instruction set.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

#: The number of integers in a vector.
LANES = 64
CACHE_LINE_BYTES = 64

_I32 = ir.IntType(32)


def aligned_zeros(count: int, dtype: Any, *, lead: int = 0) -> np.ndarray:
    """Return `count` zeros, placed so that the item at index `lead` starts a cache line.

    A vector that straddles two cache lines is slow to load and to store.
    """
    array = np.zeros(count + CACHE_LINE_BYTES, dtype)
    items_per_line = CACHE_LINE_BYTES // array.itemsize
    start = (-array.ctypes.data // array.itemsize - lead) % items_per_line
    return array[start : start + count]


class Vector(types.Type):
    """numba's type for 64 integers of `bits` bits. The operations decide if they are signed."""

    def __init__(self, bits: int) -> None:
        self.bits = bits
        self.llvm = ir.VectorType(ir.IntType(bits), LANES)
        super().__init__(f"Vector{bits}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    """Tells numba to hold a `Vector` as one LLVM vector."""

    def __init__(self, manager: Any, vector_type: Vector) -> None:
        super().__init__(manager, vector_type, vector_type.llvm)


# Helpers for writing intrinsics. They take and return LLVM values.


def lane_numbers(indices: Iterable[int]) -> Any:
    """Return `indices` as the constant that tells LLVM's ``shuffle_vector`` which lanes to take."""
    lanes = list(indices)
    return ir.VectorType(_I32, len(lanes))(lanes)


def load_as(builder: Any, pointer: Any, offset: Any, kind: Any) -> Any:
    """Emit an unaligned load of a value of the LLVM type `kind`, from ``pointer[offset]`` on."""
    address = builder.bitcast(builder.gep(pointer, [offset]), kind.as_pointer())
    return builder.load(address, align=1)


def load_constant_bytes(builder: Any, pointer: Any, *, offset: int, count: int) -> Any:
    """Emit a load of `count` bytes that never change, which LLVM may then move out of a loop."""
    value = load_as(builder, pointer, _I32(offset), ir.VectorType(ir.IntType(8), count))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def call_llvm(builder: Any, name: str, *args: Any) -> Any:
    """Emit a call of the LLVM intrinsic `name`, whose result has the type of its first argument."""
    function_type = ir.FunctionType(args[0].type, [value.type for value in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, function_type, name), args)


def _broadcast(builder: Any, value: Any, vector_type: Vector) -> Any:
    """Emit a vector with the integer `value` in every lane. A vector is returned as it is."""
    if isinstance(value.type, ir.VectorType):
        return value
    narrowed = builder.trunc(value, vector_type.llvm.element)
    in_first_lane = builder.insert_element(vector_type.llvm(None), narrowed, _I32(0))
    return builder.shuffle_vector(in_first_lane, in_first_lane, lane_numbers([0] * LANES))


# Loads and stores.


@intrinsic
def load(_: Any, pointer: Any, offset: Any) -> Any:
    """Load the 64 integers from ``pointer[offset]`` on, as a vector."""
    vector_type = Vector(pointer.dtype.bitwidth)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return load_as(builder, args[0], args[1], vector_type.llvm)

    return vector_type(pointer, types.int64), emit


@intrinsic
def load_halves(_: Any, pointer: Any, first: Any, second: Any) -> Any:
    """Load a vector of 32 integers from ``pointer[first]`` on, then 32 from ``pointer[second]``."""
    vector_type = Vector(pointer.dtype.bitwidth)
    half_type = ir.VectorType(vector_type.llvm.element, LANES // 2)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Emit two loads, and join them."""
        base, first_offset, second_offset = args
        lower = load_as(builder, base, first_offset, half_type)
        upper = load_as(builder, base, second_offset, half_type)
        return builder.shuffle_vector(lower, upper, lane_numbers(range(LANES)))

    return vector_type(pointer, types.int64, types.int64), emit


@intrinsic
def store(_: Any, pointer: Any, offset: Any, vector: Any) -> Any:
    """Store the 64 lanes of `vector` from ``pointer[offset]`` on. Their widths must agree."""
    assert vector.bits == pointer.dtype.bitwidth

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        """Emit an unaligned store."""
        base, index, lanes = args
        address = builder.bitcast(builder.gep(base, [index]), vector.llvm.as_pointer())
        builder.store(lanes, address, align=1)

    return types.void(pointer, types.int64, vector), emit


# Conversions.


def _conversion(*, bits: int, signed: bool) -> Any:
    """Return an intrinsic that makes a vector of `bits`-bit lanes from a number or a vector.

    A number is repeated in every lane. A vector's lanes are cut short, or are widened: with copies
    of the sign bit if `signed`, and otherwise with zeros.
    """
    result_type = Vector(bits)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Emit the broadcast, the truncation or the extension."""
        (value,) = args
        (value_type,) = signature.args
        if not isinstance(value_type, Vector):
            return _broadcast(builder, value, result_type)
        if bits <= value_type.bits:
            return builder.trunc(value, result_type.llvm)
        widen = builder.sext if signed else builder.zext
        return widen(value, result_type.llvm)

    def convert(_: Any, value: Any) -> Any:
        return result_type(value if isinstance(value, Vector) else types.int64), emit

    return intrinsic(convert)


as_uint8 = _conversion(bits=8, signed=False)
as_int16 = _conversion(bits=16, signed=True)
as_uint16 = _conversion(bits=16, signed=False)
as_uint32 = _conversion(bits=32, signed=False)
as_int64 = _conversion(bits=64, signed=True)


# Arithmetic, lane by lane.


def lanewise(operation: Callable[[Any, Any, Any], Any], *, bits: int | None = None) -> Any:
    """Return an intrinsic that combines a vector, lane by lane, with a second one or a number.

    ``operation(builder, left, right)`` emits the code for two LLVM vectors. The lanes of its result
    are widened with zeros to `bits` bits, by default those of the first vector.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Emit the operation, after repeating a number in every lane."""
        left, right = args
        left_type, _right_type = signature.args
        result = operation(builder, left, _broadcast(builder, right, left_type))
        return builder.zext(result, signature.return_type.llvm)

    def combine(_: Any, left: Any, right: Any) -> Any:
        """Return the signature for operands of these types, and the function that emits code."""
        result_type = Vector(left.bits if bits is None else bits)
        right_type = right if isinstance(right, Vector) else types.int64
        return result_type(left, right_type), emit

    return intrinsic(combine)


def _unsigned_minimum(builder: Any, left: Any, right: Any) -> Any:
    """Emit the lesser of each pair of lanes, taken as unsigned."""
    return builder.select(builder.icmp_unsigned("<", left, right), left, right)


add = lanewise(ir.IRBuilder.add)
bit_and = lanewise(ir.IRBuilder.and_)
bit_or = lanewise(ir.IRBuilder.or_)
minimum = lanewise(_unsigned_minimum)
shift_left = lanewise(ir.IRBuilder.shl)
# Comparisons are signed, and give a byte for each lane: 1 where they hold, 0 elsewhere.
unequal = lanewise(lambda builder, left, right: builder.icmp_signed("!=", left, right), bits=8)
greater = lanewise(lambda builder, left, right: builder.icmp_signed(">", left, right), bits=8)


@intrinsic
def push_bit(_: Any, codes: Any, left: Any, right: Any) -> Any:
    """Return ``2 * codes + (left > right)`` in each lane. The comparison is signed."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Emit the sum as a difference, since a SIMD comparison gives -1 where it holds."""
        code_lanes, left_lanes, right_lanes = args
        is_above = builder.icmp_signed(">", left_lanes, right_lanes)
        minus_one_if_above = builder.sext(is_above, codes.llvm)
        return builder.sub(builder.add(code_lanes, code_lanes), minus_one_if_above)

    return codes(codes, left, right), emit


@intrinsic
def to_bits(_: Any, vector: Any) -> Any:
    """Return an int64 word whose bit ``i`` is set if lane ``i`` of `vector` is non-zero."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Emit a comparison with zeros, and pack its 64 answers."""
        is_non_zero = builder.icmp_signed("!=", args[0], vector.llvm(None))
        return builder.bitcast(is_non_zero, ir.IntType(LANES))

    return types.int64(vector), emit


@intrinsic
def where(_: Any, bits: Any, chosen: Any, otherwise: Any) -> Any:
    """Return lane ``i`` of `chosen` if bit ``i`` of the word `bits` is set, else of `otherwise`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Emit the choice, with the word as its mask."""
        word, if_set, if_clear = args
        mask = builder.bitcast(word, ir.VectorType(ir.IntType(1), LANES))
        return builder.select(mask, if_set, if_clear)

    return chosen(types.int64, chosen, otherwise), emit
