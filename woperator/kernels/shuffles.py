"""Looking up 64 bytes at once in a table of up to 128, by whichever shuffle the processor has."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from .vectors import LANES, Vector, lane_numbers, lanewise, load_as

_I8, _I32 = ir.IntType(8), ir.IntType(32)
_BYTES = Vector(8)

#: Builds the look-up from a builder, the table's address, the indices' address and their bits.
Shuffle = Callable[[Any, Any, Any, int], Any]


def instruction_set() -> str:
    """The kind of shuffle that kernels are compiled for."""
    triple, _, features = cpu_target.target_context.codegen().magic_tuple()
    if triple.startswith(("aarch64", "arm64")):
        return "neon"
    names = ("avx512vbmi", "avx2", "ssse3")
    return next((name for name in names if f"+{name}" in features.split(",")), "plain")


@intrinsic(prefer_literal=True)
def look_up(_: Any, table: Any, indices: Any, bits: Any) -> Any:
    """The entries of a constant table of ``2**bits`` bytes, 4, 6 or 7, at the next 64 `indices`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return SHUFFLES[instruction_set()](builder, args[0], args[1], bits.literal_value)

    return (_BYTES(table, indices, bits), build) if isinstance(bits, types.Literal) else None


@intrinsic
def single_bits(_: Any, powers: Any, indices: Any) -> Any:
    """A byte with just that bit for each of the next 64 `indices`. `powers` has 16 such bytes."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if instruction_set() == "plain":
            return builder.shl(_BYTES.llvm(1), _bytes(builder, args[1], 0, LANES))
        return SHUFFLES[instruction_set()](builder, args[0], args[1], 4)

    return _BYTES(powers, indices), build


def call(builder: Any, name: str, *args: Any) -> Any:
    """Call an LLVM intrinsic whose result has the type of its first argument."""
    kind = ir.FunctionType(args[0].type, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _saturated(name: str) -> Any:
    return lanewise(
        lambda builder, a, b: call(builder, f"llvm.{name}.sat.v64i{a.type.element.width}", a, b)
    )


add_saturated, subtract_saturated = _saturated("sadd"), _saturated("ssub")


def _bytes(builder: Any, pointer: Any, offset: int, count: int, *, constant: bool = False) -> Any:
    value = load_as(builder, pointer, _I32(offset), ir.VectorType(_I8, count))
    if constant:  # LLVM may then move the load out of a loop
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _joined(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        lanes = lane_numbers(range(2 * parts[0].type.count))
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [builder.shuffle_vector(*pair, lanes) for pair in pairs]
    return parts[0]


def _vbmi(builder: Any, table: Any, indices: Any, bits: int) -> Any:
    if bits == 4:
        return _pshufb("llvm.x86.avx512.pshuf.b.512", 64)(builder, table, indices, bits)
    index, low = _bytes(builder, indices, 0, 64), _bytes(builder, table, 0, 64, constant=True)
    if bits == 6:
        return call(builder, "llvm.x86.avx512.permvar.qi.512", low, index)
    high = _bytes(builder, table, 64, 64, constant=True)
    return call(builder, "llvm.x86.avx512.vpermi2var.qi.512", low, index, high)


def _pshufb(name: str, width: int) -> Shuffle:
    """It reads 16 entries, and gives 0 for a negative index.

    So with 16 taken off the index for each row of 16, the rows up to the right one answer. Each is
    stored as its difference from the row before, and their answers add up to the entry.
    """

    def build(builder: Any, table: Any, indices: Any, bits: int) -> Any:
        rows = [_bytes(builder, table, at, 16, constant=True) for at in range(0, 1 << bits, 16)]
        rows = [rows[0], *map(builder.xor, rows, rows[1:])]
        lanes = lane_numbers(lane % 16 for lane in range(width))
        rows = [builder.shuffle_vector(row, row, lanes) for row in rows]
        parts = []
        for start in range(0, LANES, width):
            index = _bytes(builder, indices, start, width)
            found = call(builder, name, rows[0], index)
            for row in rows[1:]:
                index = call(builder, f"llvm.ssub.sat.v{width}i8", index, index.type(16))
                found = builder.xor(found, call(builder, name, row, index))
            parts.append(found)
        return _joined(builder, parts)

    return build


def _neon(builder: Any, table: Any, indices: Any, bits: int) -> Any:
    """``tbl`` reads 64 entries. ``tbx`` leaves alone the lanes whose index lies beyond its 64."""
    rows = [_bytes(builder, table, at, 16, constant=True) for at in range(0, 1 << bits, 16)]
    parts = []
    for start in range(0, LANES, 16):
        index = _bytes(builder, indices, start, 16)
        found = call(builder, f"llvm.aarch64.neon.tbl{len(rows[:4])}.v16i8", *rows[:4], index)
        if bits == 7:
            index = builder.sub(index, index.type(64))
            found = call(builder, "llvm.aarch64.neon.tbx4.v16i8", found, *rows[4:], index)
        parts.append(found)
    return _joined(builder, parts)


def _by_lane(builder: Any, table: Any, indices: Any, bits: int) -> Any:
    found = cgutils.alloca_once(builder, _I8, LANES)
    with cgutils.for_range(builder, _I32(LANES)) as loop:
        index = builder.zext(builder.load(builder.gep(indices, [loop.index])), _I32)
        builder.store(builder.load(builder.gep(table, [index])), builder.gep(found, [loop.index]))
    return _bytes(builder, found, 0, LANES)


SHUFFLES: dict[str, Shuffle] = {
    "avx512vbmi": _vbmi,
    "avx2": _pshufb("llvm.x86.avx2.pshuf.b", 32),
    "ssse3": _pshufb("llvm.x86.ssse3.pshuf.b.128", 16),
    "neon": _neon,
    "plain": _by_lane,
}
