"""Looking up tables of up to ten points in registers."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from ...kernels.shuffles import call, instruction_set
from ...kernels.vectors import LANES, lane_numbers, load_as

PAGE = 128  # the entries that one shuffle can choose among

_I32 = ir.IntType(32)


def permute_bits() -> int:
    """The most index bits for which a series of `permute` calls beats a load for each lane."""
    return {"avx512vbmi": 10, "avx2": 8}.get(instruction_set(), 0)


@intrinsic
def permute(_: Any, table: Any, index: Any, selectors: Any) -> Any:
    """Look up bytes in a table that never changes.

    `index` has the low seven bits of each position, and each vector in the tuple `selectors` one
    more bit.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kinds = {"avx512vbmi": _permute_vbmi, "avx2": _permute_avx2}
        in_page = kinds.get(instruction_set(), _permute_by_lane)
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
    value = load_as(builder, pointer, _I32(offset), kind)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _permute_vbmi(builder: Any, page: Any, index: Any) -> Any:
    low, high = (_load_constant(builder, page, at, index.type) for at in (0, LANES))
    return call(builder, "llvm.x86.avx512.vpermi2var.qi.512", low, index, high)


def _permute_avx2(builder: Any, page: Any, index: Any) -> Any:
    """Shuffle each 16 entries by the low four bits, then choose by the other three."""
    rows = [
        _load_constant(builder, page, at, ir.VectorType(index.type.element, 16))
        for at in range(0, PAGE, 16)
    ]
    rows = [builder.shuffle_vector(row, row, lane_numbers(range(32))) for row in rows]
    halves = []
    for start in (0, 32):
        half = builder.shuffle_vector(index, index, lane_numbers(range(start, start + 32)))
        found = [call(builder, "llvm.x86.avx2.pshuf.b", row, half) for row in rows]
        bits = [builder.and_(half, half.type(bit)) for bit in (16, 32, 64)]
        halves.append(_choose(builder, found, bits))
    return builder.shuffle_vector(*halves, lane_numbers(range(LANES)))


def _permute_by_lane(builder: Any, page: Any, index: Any) -> Any:
    result = index
    for lane in map(_I32, range(LANES)):
        entry = builder.gep(page, [builder.extract_element(index, lane)])
        result = builder.insert_element(result, builder.load(entry), lane)
    return result
