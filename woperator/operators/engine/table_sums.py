"""Adding the scores of a stage's tables to *runs*: 32 pixels in a row, two of which fill a vector.

A table has `TESTS_PER_TABLE` tests. A test holds where the byte at its first point, less that at
its second point if it has one, exceeds its cut. The outcomes are the bits of a pixel's *code*,
which indexes the table's scores.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...kernels.jit import inlined, kernel
from ...kernels.scalars import Pointer, advance, data_pointer, int8_at
from ...kernels.shuffles import add_saturated, look_up, subtract_saturated
from ...kernels.vectors import LANES, as_int16, as_uint8, load, load_halves, push_bit, store
from ..model.cascade import TESTS_PER_TABLE

#: Stands for the second offset of a test that has only one point.
NO_SECOND_POINT = 1 << 62
#: The pixels in a run.
RUN_PIXELS = LANES // 2
#: The runs in a group. They are tested together, and so share the work of fetching each test.
RUNS_PER_GROUP = 8
#: The runs in a batch. Their sums and pixels stay in the first cache from table to table.
RUNS_PER_BATCH = 64


class PlacedTests(NamedTuple):
    """Tests whose points are offsets, in bytes, from a pixel of the first of some planes."""

    first: np.ndarray  # int64: the offset of each test's first point
    second: np.ndarray  # int64: the offset of its second point, or `NO_SECOND_POINT`
    cuts: np.ndarray  # int8


def place_tests(tests: np.ndarray, planes: np.ndarray) -> PlacedTests:
    """Turn the points of `tests` into offsets in `planes`, int8 (planes, slices, rows, columns).

    `tests` has the dtype `TEST_DTYPE`. Whatever its shape, the arrays of the result are flat.
    """
    points = tests["points"].reshape(-1, 2, 4)  # by test, point, and (plane, dz, dy, dx)
    first, second = np.matmul(planes.strides, points.transpose(1, 2, 0))
    second_planes = points[:, 1, 0]
    second[second_planes < 0] = NO_SECOND_POINT
    return PlacedTests(first, second, cuts=tests["cut"].ravel().astype(np.int8))


def empty_planes(count: int, shape: Sequence[int], margins: tuple[int, int]) -> np.ndarray:
    """Allocate `count` int8 planes of `shape` (slices, rows, columns), with margins round them.

    `margins` are in slices, and in pixels round each slice. The memory goes on for a vector before
    and after the array, for a run that begins or ends beyond it.
    """
    depth, height, width = shape
    slice_margin, margin = margins
    padded_shape = count, depth + 2 * slice_margin, height + 2 * margin, width + 2 * margin
    memory = np.empty(math.prod(padded_shape) + 2 * LANES, np.int8)
    return memory[LANES:-LANES].reshape(padded_shape)


def write_codes(planes: np.ndarray, tests: np.ndarray, runs: np.ndarray, out: np.ndarray) -> None:
    """Write the code that each of some tables gives to each pixel of some runs.

    Parameters
    ----------
    planes : (planes, slices, rows, columns) array of int8
        What the tests read, with margins, as `empty_planes` allocates it.
    tests : (tables, TESTS) array of TEST
    runs : (runs,) array of int64
        The offset of each run's first pixel in the first plane. They come in whole groups of 8.
    out : (tables, 32 * runs) array of uint8
        Its rows are contiguous, but may lie further apart.
    """
    _write_codes(planes, place_tests(tests, planes), runs, out.ctypes.data, out.strides[0])


def first_scored_output(scores: np.ndarray) -> int:
    """Return 1 if output 0 of `scores` (tables, outputs, codes) is all zero, and otherwise 0.

    Only differences between classes count, so `train` gives the first no scores to look up.
    """
    return 0 if scores[:, 0].any() else 1


@kernel
def _write_codes(
    planes: np.ndarray, tests: PlacedTests, runs: np.ndarray, out_address: int, out_stride: int
) -> None:
    """Do as `write_codes` does, a batch of runs at a time, with `tests` that are placed."""
    for start in range(0, len(runs), RUNS_PER_BATCH):
        for table in range(len(tests.cuts) // TESTS_PER_TABLE):
            first_test = table * TESTS_PER_TABLE
            _codes_of_runs(
                planes=data_pointer(planes),
                first_offsets=advance(data_pointer(tests.first), first_test),
                second_offsets=advance(data_pointer(tests.second), first_test),
                cuts=advance(data_pointer(tests.cuts), first_test),
                runs=advance(data_pointer(runs), start),
                run_count=min(RUNS_PER_BATCH, len(runs) - start),
                codes=int8_at(out_address + table * out_stride + start * RUN_PIXELS),
            )


@inlined
def add_to_runs(
    planes: Pointer,
    first_offsets: Pointer,
    second_offsets: Pointer,
    cuts: Pointer,
    scores: Pointer,
    table_count: int,
    first_output: int,
    output_count: int,
    runs: Pointer,
    run_count: int,
    codes: Pointer,
    sums: Pointer,
    sums_stride: int,
) -> None:
    """Add the scores of all tables to the sums of one batch of runs.

    For each table, the tests give every pixel a code, and then each output's scores are looked up.

    Parameters
    ----------
    planes
        The int8 planes that the tests read.
    first_offsets, second_offsets, cuts
        The arrays of `PlacedTests`, with `TESTS_PER_TABLE` entries for each table.
    scores
        int8 of (`table_count`, `output_count`, ``2**TESTS``).
    first_output
        The outputs before this one have no scores, and are skipped.
    runs, run_count
        The offset in `planes` of each run's first pixel, and their number: a multiple of
        `RUNS_PER_GROUP`, and at most `RUNS_PER_BATCH`.
    codes
        Scratch memory, with a byte for each pixel of the runs.
    sums, sums_stride
        An int16 for each pixel of the runs, and the number of items from one output's to the
        next's. The sums stop at the limits of their type.
    """
    pixel_count = run_count * RUN_PIXELS
    for table in range(table_count):
        first_test = table * TESTS_PER_TABLE
        _codes_of_runs(
            planes=planes,
            first_offsets=advance(first_offsets, first_test),
            second_offsets=advance(second_offsets, first_test),
            cuts=advance(cuts, first_test),
            runs=runs,
            run_count=run_count,
            codes=codes,
        )
        for output in range(first_output, output_count):
            table_scores = advance(scores, (table * output_count + output) << TESTS_PER_TABLE)
            output_sums = advance(sums, output * sums_stride)
            for pixel in range(0, pixel_count, LANES):
                pixel_scores = as_int16(
                    look_up(table_scores, advance(codes, pixel), TESTS_PER_TABLE)
                )
                store(output_sums, pixel, add_saturated(load(output_sums, pixel), pixel_scores))


@inlined
def _codes_of_runs(
    planes: Pointer,
    first_offsets: Pointer,
    second_offsets: Pointer,
    cuts: Pointer,
    runs: Pointer,
    run_count: int,
    codes: Pointer,
) -> None:
    """Write the `codes` that one table's tests give. The arguments are those of `add_to_runs`."""
    for group_start in range(0, run_count * RUN_PIXELS, RUNS_PER_GROUP * RUN_PIXELS):
        # A group is four vectors, a to d, of two runs each. It is spelled out so that its
        # offsets and codes stay in registers.
        group = advance(runs, group_start // RUN_PIXELS)
        a0, a1 = group[0], group[1]
        b0, b1 = group[2], group[3]
        c0, c1 = group[4], group[5]
        d0, d1 = group[6], group[7]
        codes_a = codes_b = codes_c = codes_d = as_uint8(0)
        # The last test goes first, so that the first ends as the lowest bit.
        for test in range(TESTS_PER_TABLE - 1, -1, -1):
            first = advance(planes, first_offsets[test])
            cut = as_uint8(cuts[test])
            if second_offsets[test] == NO_SECOND_POINT:
                codes_a = push_bit(codes_a, load_halves(first, a0, a1), cut)
                codes_b = push_bit(codes_b, load_halves(first, b0, b1), cut)
                codes_c = push_bit(codes_c, load_halves(first, c0, c1), cut)
                codes_d = push_bit(codes_d, load_halves(first, d0, d1), cut)
            else:
                second = advance(planes, second_offsets[test])
                codes_a = push_bit(codes_a, _differences(first, second, a0, a1), cut)
                codes_b = push_bit(codes_b, _differences(first, second, b0, b1), cut)
                codes_c = push_bit(codes_c, _differences(first, second, c0, c1), cut)
                codes_d = push_bit(codes_d, _differences(first, second, d0, d1), cut)
        store(codes, group_start, codes_a)
        store(codes, group_start + LANES, codes_b)
        store(codes, group_start + 2 * LANES, codes_c)
        store(codes, group_start + 3 * LANES, codes_d)


@inlined
def _differences(first: Pointer, second: Pointer, run0: int, run1: int) -> Pointer:
    """Return the vector of the bytes at `first` less those at `second`, limited to int8's range.

    Its lanes are the pixels of the two runs that start at the offsets `run0` and `run1`.
    """
    return subtract_saturated(load_halves(first, run0, run1), load_halves(second, run0, run1))
