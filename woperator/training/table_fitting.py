"""The kernels that fit one table: drawing pixels, reading their patterns, and Newton steps.

The answers to a table's `TESTS_PER_TABLE` tests are the bits of a pixel's *pattern*.
"""

import numpy as np

from ..kernels.jit import kernel
from ..kernels.scalars import advance, data_pointer
from ..kernels.shuffles import add_saturated, look_up
from ..kernels.vectors import LANES, as_int16, load, store
from ..operators.engine.table_sums import (
    RUN_PIXELS,
    RUNS_PER_GROUP,
    write_codes,
)
from ..operators.model.cascade import TESTS_PER_TABLE
from ..support.parallel import shares_of, thread_each

#: How many patterns a table has.
PATTERNS = 1 << TESTS_PER_TABLE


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


def patterns_of_runs(
    planes: np.ndarray, tests: np.ndarray, runs: np.ndarray, threads: int | None = 1
) -> np.ndarray:
    """Return each table's pattern at each pixel of some `runs`, as uint8 (tables, pixels)."""
    patterns = np.empty((len(tests), len(runs) * RUN_PIXELS), np.uint8)

    def write(part: slice) -> None:
        pixels = slice(part.start * RUN_PIXELS, part.stop * RUN_PIXELS)
        write_codes(planes, tests, runs[part], patterns[:, pixels])

    thread_each(write, shares_of(len(runs), RUNS_PER_GROUP, threads), threads=threads)
    return patterns
