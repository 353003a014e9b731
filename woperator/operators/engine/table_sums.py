"""Adding tables to runs of 32 pixels, two of which fill a vector."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...kernels.jit import inlined, kernel
from ...kernels.scalars import Pointer, ahead, raw
from ...kernels.shuffles import add_saturated, look_up
from ...kernels.shuffles import subtract_saturated as subtract
from ...kernels.vectors import LANES, as_int16, as_uint8, halves, load, store, with_bit
from ..model.cascade import TESTS

ALONE = 1 << 62  # the second offset of a test that has one point
RUN = LANES // 2
GROUP = 8  # runs; they share the work of finding a test

RUNS_AT_ONCE = 64  # their sums and pixels stay in the first cache from table to table


class Placed(NamedTuple):
    """Tests as offsets from a pixel of the first of some planes."""

    first: np.ndarray
    second: np.ndarray
    cuts: np.ndarray


def placed(tests: np.ndarray, planes: np.ndarray) -> Placed:
    points = tests["points"].reshape(-1, 2, 4)
    first, second = np.matmul(planes.strides, points.transpose(1, 2, 0))
    second[points[:, 1, 0] < 0] = ALONE
    return Placed(first, second, tests["cut"].ravel().astype(np.int8))


def empty_planes(count: int, shape: Sequence[int], margins: tuple[int, int]) -> np.ndarray:
    """Room for planes with their margins, and for a run that begins or ends beyond them."""
    sides = count, shape[0] + 2 * margins[0], shape[1] + 2 * margins[1], shape[2] + 2 * margins[1]
    return np.empty(math.prod(sides) + 2 * LANES, np.int8)[LANES:-LANES].reshape(sides)


def add_tables(
    planes: np.ndarray, tests: np.ndarray, scores: np.ndarray, runs: np.ndarray, sums: np.ndarray
) -> None:
    """`runs` are offsets in the first plane, `GROUP` at a time. `sums` has 32 pixels for each."""
    codes = np.empty(RUNS_AT_ONCE * RUN, np.int8)
    _add_tables(planes, placed(tests, planes), scores, first_used(scores), runs, codes, sums)


def first_used(scores: np.ndarray) -> int:
    """Only differences between classes count, so `train` gives the first no scores to look up."""
    return int(not scores[:, 0].any())


@kernel
def _add_tables(
    planes: np.ndarray,
    tests: Placed,
    scores: np.ndarray,
    skipped: int,
    runs: np.ndarray,
    codes: np.ndarray,
    sums: np.ndarray,
) -> None:
    pointers = raw(tests.first), raw(tests.second), raw(tests.cuts)
    tables = raw(scores), len(scores), skipped, len(sums)
    for start in range(0, len(runs), RUNS_AT_ONCE):
        some = ahead(raw(runs), start), min(RUNS_AT_ONCE, len(runs) - start)
        totals = ahead(raw(sums), start * RUN), sums.shape[1]
        add_to_runs(raw(planes), pointers, tables, some, raw(codes), totals)


@inlined
def add_to_runs(
    planes: Pointer,
    tests: tuple[Pointer, Pointer, Pointer],
    tables: tuple[Pointer, int, int, int],
    runs: tuple[Pointer, int],
    codes: Pointer,
    sums: tuple[Pointer, int],
) -> None:
    """For up to `RUNS_AT_ONCE`: a table's tests give a byte a pixel, which indexes its scores.

    `tests` are as in `Placed`. `tables` has the scores, their number, and the range of the outputs.
    `runs` come with their number, and `sums` with the distance from one output's to the next.
    """
    (first, second, cuts), (scores, count, skipped, outputs), pixels = tests, tables, runs[1] * RUN
    for table in range(count):
        for done in range(0, pixels, GROUP * RUN):
            at = ahead(runs[0], done // RUN)
            a0, a1, b0, b1 = at[0], at[1], at[2], at[3]
            c0, c1, d0, d1 = at[4], at[5], at[6], at[7]
            a = b = c = d = as_uint8(0)
            for test in range((table + 1) * TESTS - 1, table * TESTS - 1, -1):
                one, cut = ahead(planes, first[test]), as_uint8(cuts[test])
                if second[test] == ALONE:
                    a = with_bit(a, halves(one, a0, a1), cut)
                    b = with_bit(b, halves(one, b0, b1), cut)
                    c = with_bit(c, halves(one, c0, c1), cut)
                    d = with_bit(d, halves(one, d0, d1), cut)
                else:
                    two = ahead(planes, second[test])
                    a = with_bit(a, subtract(halves(one, a0, a1), halves(two, a0, a1)), cut)
                    b = with_bit(b, subtract(halves(one, b0, b1), halves(two, b0, b1)), cut)
                    c = with_bit(c, subtract(halves(one, c0, c1), halves(two, c0, c1)), cut)
                    d = with_bit(d, subtract(halves(one, d0, d1), halves(two, d0, d1)), cut)
            store(codes, done, a)
            store(codes, done + LANES, b)
            store(codes, done + 2 * LANES, c)
            store(codes, done + 3 * LANES, d)
        for output in range(skipped, outputs):
            page = ahead(scores, table * outputs + output << TESTS)
            total = ahead(sums[0], output * sums[1])
            for lane in range(0, pixels, LANES):
                found = as_int16(look_up(page, ahead(codes, lane), TESTS))
                store(total, lane, add_saturated(load(total, lane), found))
