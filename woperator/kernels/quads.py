"""Quads: SIMD vectors of four int64 words, for kernels whose runs are too short for 64 lanes."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

#: The number of words in a quad.
QUAD = 4

_LLVM_QUAD = ir.VectorType(ir.IntType(64), QUAD)
_WORD_BYTES = 8
_ENTRIES_TESTED = 64  # one for each bit of a word


class _QuadType(types.Type):
    """numba's type for a vector of four words."""

    def __init__(self) -> None:
        super().__init__("Quad")


@register_model(_QuadType)
class _QuadModel(models.PrimitiveModel):
    """Tells numba to hold a quad as one LLVM vector."""

    def __init__(self, manager: Any, quad_type: _QuadType) -> None:
        super().__init__(manager, quad_type, _LLVM_QUAD)


def _quad_pointer(builder: Any, pointer: Any, offset: Any) -> Any:
    """Emit the address of ``pointer[offset]``, as a pointer to a quad."""
    return builder.bitcast(builder.gep(pointer, [offset]), _LLVM_QUAD.as_pointer())


@intrinsic
def load_quad(_: Any, pointer: Any, offset: Any) -> Any:
    """Load the four words from ``pointer[offset]`` on, as a quad."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_quad_pointer(builder, *args), align=_WORD_BYTES)

    return _QuadType()(pointer, types.int64), emit


@intrinsic
def store_quad(_: Any, pointer: Any, offset: Any, quad: Any) -> Any:
    """Store the four words of `quad` from ``pointer[offset]`` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        """Emit the store."""
        base, index, words = args
        builder.store(words, _quad_pointer(builder, base, index), align=_WORD_BYTES)

    return types.void(pointer, types.int64, quad), emit


def _wordwise(operation: Callable[..., Any]) -> Any:
    """Return an intrinsic that combines two quads, word by word, with an `ir.IRBuilder` method."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return operation(builder, *args)

    def combine(_: Any, left: Any, right: Any) -> Any:
        return left(left, right), emit

    return intrinsic(combine)


add_quads = _wordwise(ir.IRBuilder.add)
or_quads = _wordwise(ir.IRBuilder.or_)
and_quads = _wordwise(ir.IRBuilder.and_)


def _two_sided_test(entry_bits: int) -> Any:
    """Return an intrinsic that tells which of 64 entries have no half that is zero.

    The intrinsic takes a pointer to the entries, which have `entry_bits` bits. It returns a word
    whose bit ``i`` is set if both the upper and the lower half of entry ``i`` are non-zero.
    """
    half_bits = entry_bits // 2
    as_entries = ir.VectorType(ir.IntType(entry_bits), _ENTRIES_TESTED)
    as_halves = ir.VectorType(ir.IntType(half_bits), 2 * _ENTRIES_TESTED)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Emit a test of whether the lesser half of each entry is non-zero."""
        (pointer,) = args
        entries = builder.load(builder.bitcast(pointer, as_entries.as_pointer()), align=_WORD_BYTES)
        shifted = builder.lshr(entries, as_entries([half_bits] * _ENTRIES_TESTED))
        # Each lower half is compared with its upper half, and each upper half with 0.
        left = builder.bitcast(entries, as_halves)
        right = builder.bitcast(shifted, as_halves)
        lesser = builder.select(builder.icmp_unsigned("<", left, right), left, right)
        zeros = as_entries(None)
        is_two_sided = builder.icmp_unsigned("!=", builder.bitcast(lesser, as_entries), zeros)
        return builder.bitcast(is_two_sided, ir.IntType(_ENTRIES_TESTED))

    def test(_: Any, pointer: Any) -> Any:
        return types.int64(pointer), emit

    return intrinsic(test)


both_halves_nonzero_32 = _two_sided_test(entry_bits=32)
both_halves_nonzero_64 = _two_sided_test(entry_bits=64)


@intrinsic
def as_uint32_pointer(_: Any, pointer: Any) -> Any:
    """Return a pointer to the same memory that reads and writes it as uint32."""
    uint32_pointer = types.CPointer(types.uint32)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(uint32_pointer))

    return uint32_pointer(pointer), emit
