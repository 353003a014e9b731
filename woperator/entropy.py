"""The penalized mean conditional entropy: Equation 1 of the U-curve paper.

With ``t`` samples, ``t * cost`` is a sum over the patterns of a window: one bit for a pattern seen
once, and ``(a + b) log(a + b) - a log a - b log b`` for one seen with labels 0 and 1 ``a`` and ``b``
times. The sum is taken in fixed point, so it does not depend on the order of the patterns. The
logarithm of a number is the sum of the rounded logarithms of its prime factors, so costs that are
equal on paper are equal here too.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from . import bitsets
from .bitsets import assign, is_same, is_within, size
from .cells import Cells, sum_by_feature
from .compiled.jit import address_of, inlined, kernel
from .compiled.scalars import Pointer, ahead, raw, words_at
from .counts import LOW, Counts, project, slot_count
from .solvers.cost import NARROW, SIGNATURE, Cost

_TABULATED = 1 << 22  # larger counts get a plainly rounded logarithm
_DIRECT_FEATURES = 20  # up to here a pattern is its own slot, and nothing is hashed
_STACK_ROWS = 1 << 22  # room for projections, beyond twice the full table

# The state that `_serve` reads: numbers, then the addresses of arrays.
_WIDTH, _DIRECT, _TOP, _ROOM, _DIVISOR = range(5)
_TERMS, _PATTERNS, _WEIGHTS, _SLOTS, _MASKS, _ENDS = range(5, 11)


class Entropy(Cost):
    """The cost of each window of one sample set."""

    def __init__(self, counts: Counts, spread: np.ndarray | None = None) -> None:
        super().__init__(counts.n, spread)
        self.counts = counts
        self.work = len(counts) * counts.patterns.shape[1]
        self.patience = 4 if counts.n > 16 else None
        total = counts.total
        one_bit = 1 << (57 - total.bit_length())
        self.divisor = total * one_bit  # turns a fixed-point sum into a cost
        self.terms = np.zeros(min(total, _TABULATED) + 3, np.int64)
        _tabulate(self.terms, one_bit)

    def value(self, subset: Sequence[int]) -> float:
        return self.fixed_point(subset) / float(self.divisor)

    def fixed_point(self, subset: Sequence[int]) -> int:
        return sum(self._sums(subset))

    def parts(self, subset: Sequence[int]) -> tuple[float, float]:
        """The entropy and the penalty, which add up to the cost."""
        entropy, penalty = self._sums(subset)
        return entropy / float(self.divisor), penalty / float(self.divisor)

    def additions(self, subset: Sequence[int], features: Sequence[int]) -> np.ndarray:
        cells = self._cells
        cells.group_by(subset)
        sums = np.zeros(64 * cells.patterns.shape[1], np.int64)
        scratch = np.empty(64, np.int64)
        _price_additions(cells.patterns, cells.weights, cells.starts, self.terms, scratch, sums)
        return sums[list(features)] / float(self.divisor)

    def removals(self, subset: Sequence[int], features: Sequence[int]) -> np.ndarray:
        table = self.counts.merged(subset)
        rests = ([other for other in subset if other != feature] for feature in features)
        sums = [sum(_add_parts(table.merged(rest).weights, self.terms)) for rest in rests]
        return np.array(sums, np.int64) / float(self.divisor)

    def native(self) -> tuple[int, int]:
        return address_of(_serve, SIGNATURE), self._state[0].ctypes.data

    def _sums(self, subset: Sequence[int]) -> tuple[int, int]:
        return _add_parts(self.counts.merged(subset).weights, self.terms)

    @cached_property
    def _cells(self) -> Cells:
        return Cells(self.counts.patterns, self.counts.weights)

    @cached_property
    def _state(self) -> list[np.ndarray]:
        """A stack of tables, each a projection of the one below, with the full one at the bottom."""
        rows, width = self.counts.patterns.shape
        room = 2 * rows + min(self.n * rows, _STACK_ROWS)
        patterns, weights = np.empty((room, width), np.int64), np.empty(room, np.int64)
        patterns[:rows], weights[:rows] = self.counts.patterns, self.counts.weights
        direct = self.n <= _DIRECT_FEATURES
        slots = np.zeros(1 << self.n if direct else slot_count(rows), np.int64)
        masks = np.empty((self.n + 1, width), np.int64)
        masks[0] = bitsets.from_indices(range(self.n), self.n)
        ends = np.zeros(self.n + 2, np.int64)
        ends[1] = rows
        arrays = [self.terms, patterns, weights, slots, masks, ends]
        header = [width, direct, 0, room, self.divisor, *(array.ctypes.data for array in arrays)]
        return [np.array(header, np.int64), *arrays]


@kernel
def _tabulate(terms: np.ndarray, one_bit: int) -> None:
    """Fill in the unit, the last count tabulated, then ``k log k`` for ``k = 0, 1, ...``."""
    last = len(terms) - 3
    terms[0], terms[1] = one_bit, last
    logs = terms[2:]
    for prime in range(2, last + 1):
        if logs[prime] == 0:
            log = round(math.log2(prime) * one_bit)
            power = prime
            while power <= last:
                for multiple in range(power, last + 1, power):
                    logs[multiple] += log
                power *= prime
    for k in range(last + 1):
        logs[k] *= k


@inlined
def _k_log_k(k: int, terms: Pointer) -> int:
    return terms[k + 2] if k <= terms[1] else k * round(math.log2(k) * terms[0])


@inlined
def pattern_entropy(weight: int, terms: Pointer) -> int:
    a, b = weight & LOW, weight >> 32 & LOW
    if a + b <= terms[1]:
        return terms[a + b + 2] - terms[a + 2] - terms[b + 2]
    return _k_log_k(a + b, terms) - _k_log_k(a, terms) - _k_log_k(b, terms)


@inlined
def is_single(weight: int) -> bool:
    return (weight & LOW) + (weight >> 32 & LOW) == 1


@inlined
def pattern_cost(weight: int, terms: Pointer) -> int:
    return pattern_entropy(weight, terms) + is_single(weight) * terms[0]


@kernel
def _add_parts(weights: np.ndarray, terms: np.ndarray) -> tuple[int, int]:
    entropy = singles = 0
    for weight in weights:
        entropy += pattern_entropy(weight, raw(terms))
        singles += is_single(weight)
    return entropy, singles * terms[0]


@kernel
def _price_additions(
    patterns: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    terms: np.ndarray,
    scratch: np.ndarray,
    sums: np.ndarray,
) -> None:
    unsplit = 0
    for cell in range(len(starts) - 1):
        first, end = starts[cell], starts[cell + 1]
        if end - first == 1:
            unsplit += pattern_cost(weights[first], raw(terms))
            continue
        for word in range(patterns.shape[1]):
            total = sum_by_feature(patterns, weights, first, end, word, raw(scratch))
            for lane in range(64):
                part = scratch[lane]
                both = pattern_cost(part, raw(terms)) + pattern_cost(total - part, raw(terms))
                raw(sums)[64 * word + lane] += both
    for feature in range(len(sums)):
        sums[feature] += unsplit


@inlined
def _project_directly(
    patterns: Pointer,
    weights: Pointer,
    rows: int,
    mask: int,
    slots: Pointer,
    new_patterns: Pointer,
    new_weights: Pointer,
) -> int:
    """`project` for short patterns, with no branch to mispredict. Leaves the slots zero."""
    for row in range(rows):
        slots[patterns[row] & mask] += weights[row]
    found = 0
    for row in range(rows):
        key = patterns[row] & mask
        weight = slots[key]
        slots[key] = 0
        new_patterns[found], new_weights[found] = key, weight
        found += weight != 0
    return found


def _serve(address: int, request: int, subset: Pointer) -> float:
    """Project the smallest stacked table that holds `subset`; price the result, or stack it."""
    state = words_at(address)
    width, top = state[_WIDTH], state[_TOP]
    masks, ends, slots = words_at(state[_MASKS]), words_at(state[_ENDS]), words_at(state[_SLOTS])
    while not is_within(subset, ahead(masks, top * width), width):
        top -= 1
    state[_TOP] = top
    first, end = ends[top], ends[top + 1]
    rows = end - first
    if request == NARROW and (
        end + rows + ends[1] > state[_ROOM] or is_same(subset, ahead(masks, top * width), width)
    ):
        return 0.0

    patterns = ahead(words_at(state[_PATTERNS]), first * width)
    weights = ahead(words_at(state[_WEIGHTS]), first)
    keys, sums = ahead(patterns, rows * width), ahead(weights, rows)
    if state[_DIRECT]:
        found = _project_directly(patterns, weights, rows, subset[0], slots, keys, sums)
    else:
        found = project(patterns, weights, rows, width, subset, size(subset, width), slots, keys, sums)

    if request == NARROW:
        state[_TOP] = top + 1
        ends[top + 2] = end + found
        assign(ahead(masks, (top + 1) * width), subset, width)
        return 0.0
    terms = words_at(state[_TERMS])
    total = 0
    for row in range(found):
        total += pattern_cost(sums[row], terms)
    return total / state[_DIVISOR]
