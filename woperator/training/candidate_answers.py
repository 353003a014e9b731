"""Reading the candidate tests of a round at scattered pixels.

*Planes* are quantized features: int8, of shape (planes, slices, rows, columns). A pixel is given by
its flat *offset* in the first plane. A candidate compares a byte near the pixel, or the difference
of two, with a cut. Each table of the round tries other cuts. The *answers* are kept as bits, so
that those of one table fit in the processor's cache.
"""

from typing import NamedTuple

import numpy as np

from ..kernels.jit import kernel
from ..kernels.scalars import advance, data_pointer, prefetch
from ..kernels.shuffles import subtract_saturated
from ..kernels.vectors import LANES, greater, load, to_bits
from ..operators.engine.table_sums import NO_SECOND_POINT, place_tests
from ..support.parallel import shares_of, thread_each

_PIXELS_AHEAD = 2  # whose windows are fetched from memory while a pixel is read
_ROW_GAP = 16  # bytes; points that lie nearer mostly share a line of the cache


class _Points(NamedTuple):
    """The points of some candidates, as offsets from a pixel."""

    first: np.ndarray  # int64, for each candidate
    second: np.ndarray  # int64, for each of the last candidates, which have two points
    rows: np.ndarray  # int64: one of all those points in each row of each plane that has any


def compared_values(planes: np.ndarray, offsets: np.ndarray, tests: np.ndarray) -> np.ndarray:
    """Return what each test compares with its cut at a few pixels: int8, (pixels, tests).

    That is the byte of `planes` at the test's first point, less that at its second if it has one.
    """
    first_points, second_points, _ = place_tests(tests, planes)
    has_second = second_points != NO_SECOND_POINT
    values = planes.take(offsets[:, None] + first_points).astype(np.int16)
    values[:, has_second] -= planes.take(offsets[:, None] + second_points[has_second])
    return values.clip(-128, 127).astype(np.int8)


def answers_at(
    planes: np.ndarray,
    offsets: np.ndarray,
    candidates: np.ndarray,
    cuts: np.ndarray,
    threads: int | None,
) -> np.ndarray:
    """Return whether the value of each candidate is above each of its cuts, at each pixel.

    The `candidates` are a multiple of `LANES`, and those of one point come first. `cuts` is int8,
    (tables, candidates). The result is int64, (tables, pixels, words), with a bit for a candidate.
    """
    first_points, second_points, _ = place_tests(candidates, planes)
    second_points = second_points[second_points != NO_SECOND_POINT]
    all_points = np.unique(np.concatenate([first_points, second_points]))
    starts_row = np.diff(all_points, prepend=-NO_SECOND_POINT) > _ROW_GAP
    points = _Points(first_points, second_points, rows=all_points[starts_row])
    answers = np.empty((len(cuts), len(offsets), len(candidates) // LANES), np.int64)

    def answer(part: slice) -> None:
        scratch = np.zeros(2 * len(candidates), np.int8)
        _write_answers(planes, offsets, part.start, part.stop, points, cuts, scratch, answers)

    thread_each(answer, shares_of(len(offsets), 1, threads), threads=threads)
    return answers


@kernel
def _write_answers(
    planes: np.ndarray,
    offsets: np.ndarray,
    start: int,
    stop: int,
    points: _Points,
    cuts: np.ndarray,
    scratch: np.ndarray,
    answers: np.ndarray,
) -> None:
    """Fill the `answers` of the pixels from `start` to `stop`, as `answers_at` describes them.

    `scratch` is zeroed, with two bytes for each candidate: those at its first and second point.
    """
    tables, pixels, words = answers.shape
    candidates = len(points.first)
    first_bytes = data_pointer(scratch)
    second_bytes = advance(first_bytes, candidates)
    last_second_bytes = advance(second_bytes, candidates - len(points.second))
    for pixel in range(start, stop):
        nearby = advance(data_pointer(planes), data_pointer(offsets)[pixel])
        later_offset = data_pointer(offsets)[min(pixel + _PIXELS_AHEAD, stop - 1)]
        for index in range(len(points.rows)):
            prefetch(data_pointer(planes), later_offset + data_pointer(points.rows)[index])
        for index in range(candidates):
            first_bytes[index] = nearby[data_pointer(points.first)[index]]
        for index in range(len(points.second)):
            last_second_bytes[index] = nearby[data_pointer(points.second)[index]]
        for word in range(words):
            lane = word * LANES
            values = subtract_saturated(load(first_bytes, lane), load(second_bytes, lane))
            for table in range(tables):
                is_above = greater(values, load(data_pointer(cuts), table * candidates + lane))
                data_pointer(answers)[(table * pixels + pixel) * words + word] = to_bits(is_above)
