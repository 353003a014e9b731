"""The kernels that fit one table: drawing pixels, reading their patterns, and Newton steps.

*Planes* are quantized features: int8, of shape (planes, slices, rows, columns). A pixel is given by
its flat *offset* in the first plane. A *test* compares a byte near the pixel, or the difference of
two, with a cut. The answers to a table's `TESTS_PER_TABLE` tests are the bits of the pixel's
*pattern*.
"""

import numpy as np

from ..kernels.jit import kernel
from ..kernels.scalars import advance, data_pointer
from ..kernels.shuffles import add_saturated, look_up
from ..kernels.vectors import LANES, as_int16, load, store
from ..operators.engine.table_sums import NO_SECOND_POINT, place_tests
from ..operators.model.cascade import TESTS_PER_TABLE

#: How many patterns a table has.
PATTERNS = 1 << TESTS_PER_TABLE

_BLOCK = 32  # pixels at a time, whose windows fit in the cache together


@kernel
def draw_systematically(
    sizes: np.ndarray, spacing: float, phase: float, drawn: np.ndarray, factors: np.ndarray
) -> int:
    """Draw pixels by systematic sampling, each at most once, and return how many were drawn.

    `sizes` has a weight for each pixel, to which its chance is proportional. A pixel is drawn
    wherever the running total of the weights passes a multiple of `spacing`. The total starts at
    ``phase * spacing``, with a random `phase` from 0 to 1.

    The results go into two arrays, for as long as those have room: `drawn` (int64) gets the pixels'
    indices, and `factors` (float32) one over each one's chance of being drawn.
    """
    count = 0
    running_total = phase * spacing
    for pixel in range(len(sizes)):
        running_total += min(data_pointer(sizes)[pixel], spacing)
        if running_total >= spacing and count < len(drawn):
            running_total -= spacing
            data_pointer(drawn)[count] = pixel
            data_pointer(factors)[count] = max(spacing / data_pointer(sizes)[pixel], 1.0)
            count += 1
    return count


def newton_steps(
    patterns: np.ndarray, derivatives: np.ndarray, *, l2_constant: float, l2_share: float
) -> np.ndarray:
    """Return a regularized Newton step in log-odds for each pattern, shape (outputs, `PATTERNS`).

    `patterns` has each pixel's, and `derivatives` its (negative gradient, hessian) for each output.
    A pattern's step is shrunk towards that of the pattern without its last test, by an L2 penalty
    of `l2_constant` plus `l2_share` of all pixels' hessian.
    """
    steps = np.zeros((len(derivatives), PATTERNS))
    _newton_steps(patterns, derivatives, l2_constant, l2_share, np.empty(4 * PATTERNS), steps)
    return steps


@kernel
def _newton_steps(
    patterns: np.ndarray,
    derivatives: np.ndarray,
    l2_constant: float,
    l2_share: float,
    scratch: np.ndarray,
    steps: np.ndarray,
) -> None:
    """Write each pattern's Newton step to `steps`, zeroed float64 (outputs, `PATTERNS`).

    `patterns` is uint8, one for each pixel, and `derivatives` is float32, (outputs, pixels, 2). The
    L2 penalty is `l2_constant` plus `l2_share` of the total hessian. `scratch` has room for
    ``2 * PATTERNS`` pairs of (gradient, hessian): the totals for the patterns of the first ``n``
    tests lie from pair number ``2**n`` on.
    """
    totals = data_pointer(scratch)
    for output in range(len(derivatives)):
        pairs = advance(data_pointer(derivatives), 2 * output * len(patterns))
        output_steps = advance(data_pointer(steps), output * PATTERNS)
        for i in range(len(scratch)):
            totals[i] = 0
        for pixel in range(len(patterns)):
            slot = 2 * (PATTERNS + int(data_pointer(patterns)[pixel]))
            # Both are read before either is written, so that they can be added as one vector.
            gradient = totals[slot] + pairs[2 * pixel]
            hessian = totals[slot + 1] + pairs[2 * pixel + 1]
            totals[slot] = gradient
            totals[slot + 1] = hessian

        # The totals of a shorter pattern are those of its two extensions by one more test.
        for tests in range(TESTS_PER_TABLE - 1, -1, -1):
            length = 2 << tests
            for i in range(length):
                totals[length + i] = totals[2 * length + i] + totals[3 * length + i]

        total_hessian = totals[3]  # that of the one pattern of no tests
        l2 = l2_constant + l2_share * total_hessian
        for tests in range(TESTS_PER_TABLE + 1):
            count = 1 << tests
            without_last_test = (count - 1) >> 1  # a mask
            for pattern in range(count - 1, -1, -1):  # backwards, since parents are overwritten
                parent_step = output_steps[pattern & without_last_test]
                gradient = totals[2 * (count + pattern)]
                hessian = totals[2 * (count + pattern) + 1]
                correction = (gradient - hessian * parent_step) / (hessian + l2)
                output_steps[pattern] = parent_step + correction


@kernel
def add_table(patterns: np.ndarray, table: np.ndarray, scores: np.ndarray) -> None:
    """Add to each pixel's `scores`, int16 (outputs, pixels), the entry of `table` for its pattern.

    `patterns` is uint8, and its length a multiple of `LANES`. `table` is int8, (outputs,
    `PATTERNS`). The sums saturate.
    """
    for output in range(len(scores)):
        output_scores = advance(data_pointer(scores), output * len(patterns))
        entries = advance(data_pointer(table), output * PATTERNS)
        for first in range(0, len(patterns), LANES):
            looked_up = as_int16(
                look_up(entries, advance(data_pointer(patterns), first), TESTS_PER_TABLE)
            )
            store(output_scores, first, add_saturated(load(output_scores, first), looked_up))


def compared_values(planes: np.ndarray, offsets: np.ndarray, tests: np.ndarray) -> np.ndarray:
    """Return what each test compares with its cut at the pixels `offsets`: int8, (pixels, tests).

    That is the byte of `planes` at the test's first point, less that at its second if it has one.
    """
    first_points, second_points, _ = place_tests(tests, planes)
    values = np.empty((len(offsets), len(tests)), np.int8)
    _gather_values(planes, offsets, first_points, second_points, values)
    return values


def patterns_at(planes: np.ndarray, offsets: np.ndarray, tests: np.ndarray) -> np.ndarray:
    """Return the answers to one table's `tests` at the pixels `offsets`, as bits of a byte."""
    patterns = np.zeros(len(offsets), np.uint8)
    values_by_test = compared_values(planes, offsets, tests).T.copy()
    for bit, values in enumerate(values_by_test):
        patterns += (values > tests["cut"][bit]) * np.uint8(1 << bit)
    return patterns


@kernel
def _gather_values(
    planes: np.ndarray,
    offsets: np.ndarray,
    first_points: np.ndarray,
    second_points: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write to `out`, int8 (pixels, tests), each test's first byte less its second, saturated.

    `offsets` are the pixels' in `planes`. `first_points` and `second_points` are each test's
    offsets from a pixel, the second being `NO_SECOND_POINT` if there is none. Each test reads a
    block of pixels in turn, so that their waits for memory overlap.
    """
    tests = len(first_points)
    for start in range(0, len(offsets), _BLOCK):
        block = advance(data_pointer(offsets), start)
        size = min(_BLOCK, len(offsets) - start)
        for test in range(tests):
            first_bytes = advance(data_pointer(planes), data_pointer(first_points)[test])
            values = advance(data_pointer(out), start * tests + test)
            if data_pointer(second_points)[test] == NO_SECOND_POINT:
                for i in range(size):
                    values[i * tests] = first_bytes[block[i]]
            else:
                second_bytes = advance(data_pointer(planes), data_pointer(second_points)[test])
                for i in range(size):
                    difference = int(first_bytes[block[i]]) - second_bytes[block[i]]
                    values[i * tests] = min(max(difference, -128), 127)
