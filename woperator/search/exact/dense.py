"""Tables of the exact solver that have an entry for every pattern.

With many samples, the tables deep in the search are nearly full. Adding whole vectors of entries
is then much faster than merging keys, which more than pays for a weaker bound. The weight of
cell ``c`` with undecided features ``u`` is at ``u * cells + c``, the next feature being the lowest
bit of ``u``. Taking that feature doubles the cells and moves nothing; leaving it out adds rows.
"""

from ...compiled.jit import inlined
from ...compiled.scalars import Pointer, count_bits, lowest_bit, reverse_bits
from ...compiled.vectors import LANES, add, as_uint32, load, shift_right, store, to_bits, unequal
from ...costs.terms import pattern_entropy

_LEAST_ROWS = 4096
#: A dense table may have this many entries for each row of the sorted one.
SPARSENESS = 16


@inlined
def padded_cells(cells: int) -> int:
    return (cells + LANES - 1) // LANES * LANES


@inlined
def is_worthwhile(rows: int, cells: int, undecided: int) -> bool:
    return rows >= _LEAST_ROWS and padded_cells(cells) <= SPARSENESS * rows >> undecided


@inlined
def spread_out(
    keys: Pointer, weights: Pointer, rows: int, cells: int, undecided: int, table: Pointer
) -> None:
    """Make a dense table of a sorted one, in whose keys the next feature is the highest bit."""
    for entry in range(cells << undecided):
        table[entry] = 0
    cell = previous = -1
    for row in range(rows):
        cell += keys[row] >> undecided != previous
        previous = keys[row] >> undecided
        mirrored = reverse_bits(keys[row]) >> (64 - undecided) & ((1 << undecided) - 1)
        table[mirrored * cells + cell] = weights[row]


@inlined
def fold(
    table: Pointer, groups: int, group_size: int, cells: int, terms: Pointer, sums: Pointer
) -> tuple[int, int]:
    """Add up each `group_size` rows of `cells` entries; return the sums' entropy and penalty."""
    entropy = singles = 0
    for group in range(groups):
        for cell in range(0, cells, LANES):
            first, at = group * group_size * cells + cell, group * cells + cell
            weights = load(table, first)
            row = 1
            while row < group_size:
                weights = add(weights, load(table, first + row * cells))
                row += 1
            store(sums, at, weights)
            zeros, ones = as_uint32(weights), as_uint32(shift_right(weights, 32))
            singles += LANES - count_bits(to_bits(unequal(add(zeros, ones), 1)))
            mixed = to_bits(zeros) & to_bits(ones)
            while mixed:
                entropy += pattern_entropy(sums[at + lowest_bit(mixed)], terms)
                mixed &= mixed - 1
    return entropy, singles * terms[0]
