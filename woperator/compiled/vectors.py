"""Vectors of 64 integers, for use inside kernels.

LLVM lowers these operations to the widest instructions that the processor has. Only `permute`
needs a version for each instruction set.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, models, register_model

LANES = 64
PAGE = 128  # the entries that one `permute` can choose among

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


def _lanes(indices: Any) -> Any:
    indices = list(indices)
    return ir.VectorType(_I32, len(indices))(indices)


def _broadcast(builder: Any, value: Any, kind: Vector) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(
        kind.llvm(None), builder.trunc(value, kind.llvm.element), _I32(0)
    )
    return builder.shuffle_vector(first, first, _lanes([0] * LANES))


def _load(builder: Any, pointer: Any, offset: Any, kind: Any) -> Any:
    return builder.load(builder.bitcast(builder.gep(pointer, [offset]), kind.as_pointer()), align=1)


@intrinsic
def load(_: Any, pointer: Any, offset: Any) -> Any:
    kind = Vector(pointer.dtype.bitwidth)
    return kind(pointer, types.int64), lambda c, builder, s, args: _load(
        builder, args[0], args[1], kind.llvm
    )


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


def _lanewise(operation: Callable[[Any, Any, Any], Any], *, bits: int | None = None) -> Any:
    """An operation on a vector and a second vector or a number."""

    def apply(_: Any, left: Any, right: Any) -> Any:
        result = Vector(bits or left.bits)

        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            value = operation(builder, args[0], _broadcast(builder, args[1], left))
            return builder.zext(value, result.llvm)

        return result(left, right if isinstance(right, Vector) else types.int64), build

    return intrinsic(apply)


add = _lanewise(lambda builder, a, b: builder.add(a, b))
shift_left = _lanewise(lambda builder, a, b: builder.shl(a, b))
shift_right = _lanewise(lambda builder, a, b: builder.lshr(a, b))
# Comparisons give a byte for each lane: 1 where they hold, 0 elsewhere.
unequal = _lanewise(lambda builder, a, b: builder.icmp_signed("!=", a, b), bits=8)
greater = _lanewise(lambda builder, a, b: builder.icmp_signed(">", a, b), bits=8)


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


def _features() -> set[str]:
    return set(cpu_target.target_context.codegen().magic_tuple()[2].split(","))


def permute_bits() -> int:
    """The most index bits for which a series of `permute` calls beats a load for each lane."""
    features = _features()
    return 10 if "+avx512vbmi" in features else 8 if "+avx2" in features else 0


@intrinsic
def permute(_: Any, table: Any, index: Any, selectors: Any) -> Any:
    """Look up bytes in a table that never changes.

    `index` has the low seven bits of each position, and each vector in the tuple `selectors` one
    more bit.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        features = _features()
        in_page = _permute_by_lane
        if "+avx512vbmi" in features:
            in_page = _permute_vbmi
        elif "+avx2" in features:
            in_page = _permute_avx2
        pages = (builder.gep(args[0], [_I32(PAGE * page)]) for page in range(1 << len(selectors)))
        found = [in_page(builder, page, args[1]) for page in pages]
        return _choose(builder, found, cgutils.unpack_tuple(builder, args[2], len(selectors)))

    return index(table, index, selectors), build


def _choose(builder: Any, vectors: list[Any], bits: list[Any]) -> Any:
    """In each lane, the vector whose number is spelled by `bits`, lowest first."""
    for bit in bits:
        is_set = builder.icmp_signed("!=", bit, bit.type(None))
        pairs = zip(vectors[1::2], vectors[::2], strict=True)
        vectors = [builder.select(is_set, *pair) for pair in pairs]
    return vectors[0]


def _load_constant(builder: Any, pointer: Any, offset: int, kind: Any) -> Any:
    """A load that LLVM may move out of a loop."""
    value = _load(builder, pointer, _I32(offset), kind)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _call(builder: Any, name: str, *args: Any) -> Any:
    kind = ir.FunctionType(args[0].type, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _permute_vbmi(builder: Any, page: Any, index: Any) -> Any:
    low, high = (_load_constant(builder, page, at, index.type) for at in (0, LANES))
    return _call(builder, "llvm.x86.avx512.vpermi2var.qi.512", low, index, high)


def _permute_avx2(builder: Any, page: Any, index: Any) -> Any:
    """Shuffle each 16 entries by the low four bits, then choose by the other three."""
    rows = [
        _load_constant(builder, page, at, ir.VectorType(index.type.element, 16))
        for at in range(0, PAGE, 16)
    ]
    rows = [builder.shuffle_vector(row, row, _lanes(range(32))) for row in rows]
    halves = []
    for start in (0, 32):
        half = builder.shuffle_vector(index, index, _lanes(range(start, start + 32)))
        found = [_call(builder, "llvm.x86.avx2.pshuf.b", row, half) for row in rows]
        bits = [builder.and_(half, half.type(bit)) for bit in (16, 32, 64)]
        halves.append(_choose(builder, found, bits))
    return builder.shuffle_vector(*halves, _lanes(range(LANES)))


def _permute_by_lane(builder: Any, page: Any, index: Any) -> Any:
    result = index
    for lane in map(_I32, range(LANES)):
        entry = builder.gep(page, [builder.extract_element(index, lane)])
        result = builder.insert_element(result, builder.load(entry), lane)
    return result
