"""Looking up 64 bytes at once in a table of up to 128, by whichever shuffle the processor has.

The saturating arithmetic that goes with such look-ups is here too.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from .vectors import (
    LANES,
    Vector,
    call_llvm,
    lane_numbers,
    lanewise,
    load_as,
    load_constant_bytes,
)

#: The bytes in a 128-bit register. Most shuffles read a table in *rows* of so many entries.
ROW_BYTES = 16

_I8 = ir.IntType(8)
_I32 = ir.IntType(32)
_BYTE_VECTOR = Vector(bits=8)

#: ``shuffle(builder, table, indices, bits)`` emits a look-up, and returns the vector of 64 entries.
#: `table` points to ``2**bits`` bytes that never change, and `indices` to 64 bytes.
Shuffle = Callable[[Any, Any, Any, int], Any]


def instruction_set() -> str:
    """Return the best instruction set for shuffles that kernels may use: a key of `SHUFFLES`."""
    triple, _processor, features = cpu_target.target_context.codegen().magic_tuple()
    if triple.startswith(("aarch64", "arm64")):
        return "neon"
    for name in ("avx512vbmi", "avx2", "ssse3"):
        if f"+{name}" in features.split(","):
            return name
    return "plain"


@intrinsic(prefer_literal=True)
def look_up(_: Any, table: Any, indices: Any, bits: Any) -> Any:
    """Return the vector of ``table[indices[i]]`` for the 64 bytes that `indices` points to.

    `table` points to ``2**bits`` bytes that never change. `bits` is a constant: 4, 6 or 7.
    """
    if not isinstance(bits, types.Literal):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Emit this processor's shuffle."""
        table_pointer, index_pointer, _bits = args
        shuffle = SHUFFLES[instruction_set()]
        return shuffle(builder, table_pointer, index_pointer, bits.literal_value)

    return _BYTE_VECTOR(table, indices, bits), emit


@intrinsic
def single_bits(_: Any, powers: Any, indices: Any) -> Any:
    """Return the vector of ``1 << indices[i]`` for the 64 bytes that `indices` points to.

    `powers` points to a table of the results, in 16 bytes, for processors that can shuffle.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Emit a look-up in the table, or a shift if there is no shuffle."""
        table_pointer, index_pointer = args
        if instruction_set() == "plain":
            shifts = _load_bytes(builder, index_pointer, offset=0, count=LANES)
            return builder.shl(_BYTE_VECTOR.llvm(1), shifts)
        index_bits = 4
        return SHUFFLES[instruction_set()](builder, table_pointer, index_pointer, index_bits)

    return _BYTE_VECTOR(powers, indices), emit


def _saturating(operation: str) -> Any:
    """Return an intrinsic for LLVM's "sadd" or "ssub" that stops at the limits of a signed lane."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        """Emit a call of LLVM's intrinsic for lanes of this width."""
        name = f"llvm.{operation}.sat.v{LANES}i{left.type.element.width}"
        return call_llvm(builder, name, left, right)

    return lanewise(emit)


add_saturated = _saturating("sadd")
subtract_saturated = _saturating("ssub")


def _load_bytes(builder: Any, pointer: Any, *, offset: int, count: int) -> Any:
    """Emit a load of the `count` bytes from ``pointer[offset]`` on, as one LLVM vector."""
    return load_as(builder, pointer, _I32(offset), ir.VectorType(_I8, count))


def load_table_rows(builder: Any, table: Any, *, entries: int) -> list[Any]:
    """Emit loads of a constant table of `entries` bytes, and return it as vectors of 16 bytes."""
    return [
        load_constant_bytes(builder, table, offset=offset, count=ROW_BYTES)
        for offset in range(0, entries, ROW_BYTES)
    ]


def _concatenate(builder: Any, parts: list[Any]) -> Any:
    """Emit the concatenation of LLVM vectors of one length, whose number is a power of two."""
    while len(parts) > 1:
        all_lanes = lane_numbers(range(2 * parts[0].type.count))
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [builder.shuffle_vector(lower, upper, all_lanes) for lower, upper in pairs]
    return parts[0]


def _vbmi_shuffle(builder: Any, table: Any, indices: Any, bits: int) -> Any:
    """Emit a look-up of 64 `indices` in a `table` of ``2**bits`` bytes, in one AVX-512 shuffle."""
    if bits == 4:
        shuffle = _pshufb_shuffle("llvm.x86.avx512.pshuf.b.512", register_bytes=64)
        return shuffle(builder, table, indices, bits)
    index = _load_bytes(builder, indices, offset=0, count=LANES)
    lower_entries = load_constant_bytes(builder, table, offset=0, count=64)
    if bits == 6:
        return call_llvm(builder, "llvm.x86.avx512.permvar.qi.512", lower_entries, index)
    upper_entries = load_constant_bytes(builder, table, offset=64, count=64)
    two_table_shuffle = "llvm.x86.avx512.vpermi2var.qi.512"
    return call_llvm(builder, two_table_shuffle, lower_entries, index, upper_entries)


def _pshufb_shuffle(pshufb: str, *, register_bytes: int) -> Shuffle:
    """Return a `Shuffle` that is built from x86's ``pshufb``, which LLVM knows by that name.

    That instruction reads one row of 16 entries by the low four bits of an index, and gives 0 for a
    negative index. So with 16 taken off the index for each row, the rows up to the right one
    answer. Each row is XORed with the row before it, so the XOR of their answers is the entry.
    """
    subtract = f"llvm.ssub.sat.v{register_bytes}i8"

    def shuffle(builder: Any, table: Any, indices: Any, bits: int) -> Any:
        """Emit a look-up of 64 `indices` in a `table` of ``2**bits`` bytes, by registers."""
        rows = load_table_rows(builder, table, entries=1 << bits)
        differences = [builder.xor(previous, row) for previous, row in pairwise(rows)]
        # Each 16 lanes of a register are shuffled apart, so each needs a copy of the row.
        repeated = lane_numbers(lane % ROW_BYTES for lane in range(register_bytes))
        first_row, *later_rows = [
            builder.shuffle_vector(row, row, repeated) for row in [rows[0], *differences]
        ]
        parts = []
        for start in range(0, LANES, register_bytes):
            index = _load_bytes(builder, indices, offset=start, count=register_bytes)
            entries = call_llvm(builder, pshufb, first_row, index)
            for row in later_rows:
                index = call_llvm(builder, subtract, index, index.type(ROW_BYTES))
                entries = builder.xor(entries, call_llvm(builder, pshufb, row, index))
            parts.append(entries)
        return _concatenate(builder, parts)

    return shuffle


def _neon_shuffle(builder: Any, table: Any, indices: Any, bits: int) -> Any:
    """Emit a look-up of 64 `indices` in a `table` of ``2**bits`` bytes, with ARM's NEON.

    ``tbl`` reads up to four rows, which are 64 entries. ``tbx`` then reads the other 64, and leaves
    alone the lanes whose index lies beyond them.
    """
    rows = load_table_rows(builder, table, entries=1 << bits)
    lower_rows = rows[:4]
    upper_rows = rows[4:]
    tbl = f"llvm.aarch64.neon.tbl{len(lower_rows)}.v16i8"
    tbx = "llvm.aarch64.neon.tbx4.v16i8"
    parts = []
    for start in range(0, LANES, ROW_BYTES):
        index = _load_bytes(builder, indices, offset=start, count=ROW_BYTES)
        entries = call_llvm(builder, tbl, *lower_rows, index)
        if upper_rows:
            upper_index = builder.sub(index, index.type(len(lower_rows) * ROW_BYTES))
            entries = call_llvm(builder, tbx, entries, *upper_rows, upper_index)
        parts.append(entries)
    return _concatenate(builder, parts)


def _scalar_shuffle(builder: Any, table: Any, indices: Any, bits: int) -> Any:
    """Emit a look-up of 64 `indices` in a `table` of bytes as a loop, which any processor runs."""
    entries = cgutils.alloca_once(builder, _I8, LANES)
    with cgutils.for_range(builder, _I32(LANES)) as loop:
        index = builder.zext(builder.load(builder.gep(indices, [loop.index])), _I32)
        entry = builder.load(builder.gep(table, [index]))
        builder.store(entry, builder.gep(entries, [loop.index]))
    return _load_bytes(builder, entries, offset=0, count=LANES)


SHUFFLES: dict[str, Shuffle] = {
    "avx512vbmi": _vbmi_shuffle,
    "avx2": _pshufb_shuffle("llvm.x86.avx2.pshuf.b", register_bytes=32),
    "ssse3": _pshufb_shuffle("llvm.x86.ssse3.pshuf.b.128", register_bytes=16),
    "neon": _neon_shuffle,
    "plain": _scalar_shuffle,
}
