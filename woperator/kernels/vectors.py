"""Vectors of 64 integers, for use inside kernels.

LLVM lowers these operations to the widest instructions that the processor has. Only the
look-ups in `shuffles` need a version for each instruction set.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

LANES = 64

_I32 = ir.IntType(32)


def aligned_zeros(count: int, dtype: Any, *, lead: int = 0) -> np.ndarray:
    """An array whose item `lead` starts a cache line. A vector that straddles two is slow."""
    array = np.zeros(count + 64, dtype)
    start = (-array.ctypes.data // array.itemsize - lead) % (64 // array.itemsize)
    return array[start : start + count]


class Vector(types.Type):
    def __init__(self, bits: int) -> None:
        self.bits = bits
        self.llvm = ir.VectorType(ir.IntType(bits), LANES)
        super().__init__(f"Vector{bits}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, kind.llvm)


def lane_numbers(indices: Any) -> Any:
    indices = list(indices)
    return ir.VectorType(_I32, len(indices))(indices)


def _broadcast(builder: Any, value: Any, kind: Vector) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(
        kind.llvm(None), builder.trunc(value, kind.llvm.element), _I32(0)
    )
    return builder.shuffle_vector(first, first, lane_numbers([0] * LANES))


def load_as(builder: Any, pointer: Any, offset: Any, kind: Any) -> Any:
    return builder.load(builder.bitcast(builder.gep(pointer, [offset]), kind.as_pointer()), align=1)


@intrinsic
def load(_: Any, pointer: Any, offset: Any) -> Any:
    kind = Vector(pointer.dtype.bitwidth)
    return kind(pointer, types.int64), lambda c, builder, s, args: load_as(
        builder, args[0], args[1], kind.llvm
    )


@intrinsic
def halves(_: Any, pointer: Any, first: Any, second: Any) -> Any:
    """Half of the lanes from each of two offsets."""
    kind = Vector(pointer.dtype.bitwidth)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        half = ir.VectorType(kind.llvm.element, LANES // 2)
        parts = (load_as(builder, args[0], offset, half) for offset in args[1:])
        return builder.shuffle_vector(*parts, lane_numbers(range(LANES)))

    return kind(pointer, types.int64, types.int64), build


@intrinsic
def store(_: Any, pointer: Any, offset: Any, vector: Any) -> Any:
    assert vector.bits == pointer.dtype.bitwidth

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target = builder.bitcast(builder.gep(args[0], [args[1]]), vector.llvm.as_pointer())
        builder.store(args[2], target, align=1)

    return types.void(pointer, types.int64, vector), build


def _conversion(bits: int, method: str) -> Any:
    kind = Vector(bits)

    def convert(_: Any, value: Any) -> Any:
        if not isinstance(value, Vector):
            return kind(types.int64), lambda c, builder, s, args: _broadcast(builder, args[0], kind)
        name = method if bits > value.bits else "trunc"
        return kind(value), lambda c, builder, s, args: getattr(builder, name)(args[0], kind.llvm)

    return intrinsic(convert)


# Each repeats a number in every lane, or converts a vector's lanes.
as_uint8 = _conversion(8, "zext")
as_int16 = _conversion(16, "sext")
as_uint16 = _conversion(16, "zext")
as_uint32 = _conversion(32, "zext")
as_int64 = _conversion(64, "sext")


def lanewise(operation: Callable[[Any, Any, Any], Any], *, bits: int | None = None) -> Any:
    """An operation on a vector and a second vector or a number."""

    def apply(_: Any, left: Any, right: Any) -> Any:
        result = Vector(bits or left.bits)

        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            value = operation(builder, args[0], _broadcast(builder, args[1], left))
            return builder.zext(value, result.llvm)

        return result(left, right if isinstance(right, Vector) else types.int64), build

    return intrinsic(apply)


add = lanewise(lambda builder, a, b: builder.add(a, b))
bit_and = lanewise(lambda builder, a, b: builder.and_(a, b))
bit_or = lanewise(lambda builder, a, b: builder.or_(a, b))
least = lanewise(lambda builder, a, b: builder.select(builder.icmp_unsigned("<", a, b), a, b))
shift_left = lanewise(lambda builder, a, b: builder.shl(a, b))
# Comparisons give a byte for each lane: 1 where they hold, 0 elsewhere.
unequal = lanewise(lambda builder, a, b: builder.icmp_signed("!=", a, b), bits=8)
greater = lanewise(lambda builder, a, b: builder.icmp_signed(">", a, b), bits=8)


@intrinsic
def with_bit(_: Any, codes: Any, left: Any, right: Any) -> Any:
    """`codes` shifted up by a bit, which is set where `left` exceeds `right`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        above = builder.sext(builder.icmp_signed(">", *args[1:]), codes.llvm)
        return builder.sub(builder.add(args[0], args[0]), above)

    return codes(codes, left, right), build


@intrinsic
def if_above(_: Any, left: Any, right: Any, value: Any) -> Any:
    """Lanes of `value` where `left` exceeds `right`, and 0 elsewhere."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.icmp_signed(">", *args[:2]), args[2], value.llvm(None))

    return value(left, right, value), build


@intrinsic
def to_bits(_: Any, vector: Any) -> Any:
    """A word whose bit ``i`` tells whether lane ``i`` is non-zero."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(
            builder.icmp_signed("!=", args[0], vector.llvm(None)), ir.IntType(64)
        )

    return types.int64(vector), build


@intrinsic
def where(_: Any, bits: Any, chosen: Any, other: Any) -> Any:
    """Lanes of `chosen` where the word `bits` is set, and of `other` elsewhere."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        mask = builder.bitcast(args[0], ir.VectorType(ir.IntType(1), LANES))
        return builder.select(mask, args[1], args[2])

    return chosen(types.int64, chosen, other), build
