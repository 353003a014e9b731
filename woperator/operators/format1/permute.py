"""Looking up tables of up to ten points in SIMD registers, a *page* of 128 entries at a time."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from ...kernels.shuffles import instruction_set, load_table_rows
from ...kernels.vectors import LANES, call_llvm, lane_numbers, load_constant_bytes

_PAGE_ENTRIES = 128  # as many as one shuffle can choose among
_AVX2_BYTES = 32  # in a register

_I32 = ir.IntType(32)


def max_points_in_registers() -> int:
    """Return the most points of a table for which `permute` beats a load for each pixel here."""
    return {"avx512vbmi": 10, "avx2": 8}.get(instruction_set(), 0)


@intrinsic
def permute(_: Any, table: Any, index: Any, selectors: Any) -> Any:
    """Look up 64 positions in a `table` of bytes that never changes, and return their vector.

    The vector `index` has the low seven bits of each position. Each vector of zeros and ones in the
    tuple `selectors` has one more bit, lowest first, so together they choose the page.
    """
    page_count = 1 << len(selectors)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Emit a look-up in every page, and then the choice among the pages."""
        table_pointer, index_in_page, selector_tuple = args
        by_instruction_set = {"avx512vbmi": _look_up_page_vbmi, "avx2": _look_up_page_avx2}
        look_up_page = by_instruction_set.get(instruction_set(), _look_up_page_by_lane)
        entries_by_page = []
        for page in range(page_count):
            page_pointer = builder.gep(table_pointer, [_I32(_PAGE_ENTRIES * page)])
            entries_by_page.append(look_up_page(builder, page_pointer, index_in_page))
        page_bits = cgutils.unpack_tuple(builder, selector_tuple, len(selectors))
        return _select_by_bits(builder, entries_by_page, page_bits)

    return index(table, index, selectors), emit


def _select_by_bits(builder: Any, vectors: list[Any], bits: list[Any]) -> Any:
    """Emit a vector that takes each lane from the one of `vectors` whose number `bits` spell.

    `bits` has a vector for each bit of that number, lowest first. A non-zero lane is a set bit.
    """
    for bit in bits:
        is_set = builder.icmp_signed("!=", bit, bit.type(None))
        pairs = zip(vectors[1::2], vectors[::2], strict=True)
        vectors = [builder.select(is_set, odd, even) for odd, even in pairs]
    return vectors[0]


def _look_up_page_vbmi(builder: Any, page: Any, index: Any) -> Any:
    """Emit a look-up of the 64 lanes of `index` in the 128 bytes at `page`.

    It takes one of the two-table byte shuffles of the AVX-512 VBMI instructions.
    """
    lower_entries = load_constant_bytes(builder, page, offset=0, count=LANES)
    upper_entries = load_constant_bytes(builder, page, offset=LANES, count=LANES)
    two_table_shuffle = "llvm.x86.avx512.vpermi2var.qi.512"
    return call_llvm(builder, two_table_shuffle, lower_entries, index, upper_entries)


def _look_up_page_avx2(builder: Any, page: Any, index: Any) -> Any:
    """Emit a look-up of the 64 lanes of `index` in the 128 bytes at `page`, with AVX2.

    Each row of 16 entries is shuffled by the low four bits, and the other three choose the row.
    """
    rows = load_table_rows(builder, page, entries=_PAGE_ENTRIES)
    # Each half of a register is shuffled apart, so each needs a copy of the row.
    rows = [builder.shuffle_vector(row, row, lane_numbers(range(_AVX2_BYTES))) for row in rows]
    halves = []
    for start in range(0, LANES, _AVX2_BYTES):
        lanes = lane_numbers(range(start, start + _AVX2_BYTES))
        half_index = builder.shuffle_vector(index, index, lanes)
        by_row = [call_llvm(builder, "llvm.x86.avx2.pshuf.b", row, half_index) for row in rows]
        row_bits = [builder.and_(half_index, half_index.type(bit)) for bit in (16, 32, 64)]
        halves.append(_select_by_bits(builder, by_row, row_bits))
    return builder.shuffle_vector(*halves, lane_numbers(range(LANES)))


def _look_up_page_by_lane(builder: Any, page: Any, index: Any) -> Any:
    """Emit a look-up of the 64 lanes of `index` in the 128 bytes at `page`, one load for each."""
    entries = index  # any vector of this type will do, since every lane is replaced
    for lane in map(_I32, range(LANES)):
        entry_pointer = builder.gep(page, [builder.extract_element(index, lane)])
        entries = builder.insert_element(entries, builder.load(entry_pointer), lane)
    return entries
