"""Vectors of four words, for use inside kernels, where runs are too short for those of 64."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

QUAD = 4

_VECTOR = ir.VectorType(ir.IntType(64), QUAD)


class _Quad(types.Type):
    def __init__(self) -> None:
        super().__init__("Quad")


@register_model(_Quad)
class _QuadModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Quad) -> None:
        super().__init__(manager, kind, _VECTOR)


def _place(builder: Any, pointer: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [offset]), _VECTOR.as_pointer())


@intrinsic
def get(_: Any, pointer: Any, offset: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_place(builder, *args), align=8)

    return _Quad()(pointer, types.int64), build


@intrinsic
def put(_: Any, pointer: Any, offset: Any, quad: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _place(builder, *args[:2]), align=8)

    return types.void(pointer, types.int64, quad), build


def _wordwise(operation: Callable[..., Any]) -> Any:
    def apply(_: Any, left: Any, right: Any) -> Any:
        return left(left, right), lambda c, builder, s, args: operation(builder, *args)

    return intrinsic(apply)


plus = _wordwise(ir.IRBuilder.add)
either = _wordwise(ir.IRBuilder.or_)
both = _wordwise(ir.IRBuilder.and_)


def _halves_tester(bits: int) -> Any:
    entries = ir.VectorType(ir.IntType(bits), 64)
    halves = ir.VectorType(ir.IntType(bits // 2), 128)

    def test(_: Any, pointer: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            whole = builder.load(builder.bitcast(args[0], entries.as_pointer()), align=8)
            upper = builder.lshr(whole, entries([bits // 2] * 64))
            left, right = builder.bitcast(whole, halves), builder.bitcast(upper, halves)
            lesser = builder.select(builder.icmp_unsigned("<", left, right), left, right)
            found = builder.icmp_unsigned("!=", builder.bitcast(lesser, entries), entries(None))
            return builder.bitcast(found, ir.IntType(64))

        return types.int64(pointer), build

    return intrinsic(test)


# A bit for each of 64 entries, of 32 or 64 bits: whether neither of its halves is zero.
two_sided_32, two_sided_64 = _halves_tester(32), _halves_tester(64)


@intrinsic
def half_words(_: Any, pointer: Any) -> Any:
    """The same memory as unsigned 32-bit entries."""
    kind = types.CPointer(types.uint32)
    return kind(pointer), lambda c, builder, s, args: builder.bitcast(
        args[0], c.get_value_type(kind)
    )
