"""Running one stage: its tables are added to runs of 32 pixels, two of which fill a vector."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..compiled.jit import kernel
from ..compiled.scalars import ahead, lowest_bit, raw
from ..compiled.shuffles import add_saturated, look_up
from ..compiled.shuffles import subtract_saturated as subtract
from ..compiled.vectors import (
    LANES,
    as_int16,
    as_uint8,
    halves,
    load,
    store,
    with_bit,
)
from ..model.cascade import SCALE, TESTS, Stage
from ..planes.quantizing import quantize

ALONE = 1 << 62  # the second offset of a test that has one point
RUN = LANES // 2
GROUP = 8  # runs; they share the work of finding a test

Shape = tuple[int, int, int]

_RUNS_AT_ONCE = 64  # their sums and pixels stay in the first cache from table to table
_F = np.float32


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
    codes = np.empty(_RUNS_AT_ONCE * RUN, np.int8)
    _add_tables(planes, *placed(tests, planes), scores, runs, codes, sums)


def unsure(start: np.ndarray, sure: float) -> np.ndarray:
    """Where the best score does not lead by `sure`."""
    if len(start) == 1:
        return (start[0] < sure) & (start[0] > -sure)
    best, second = np.maximum(start[0], start[1]), np.minimum(start[0], start[1])
    for score in start[2:]:
        np.maximum(second, np.minimum(best, score), out=second)
        np.maximum(best, score, out=best)
    return np.subtract(best, second, out=best) < sure


def run_stage(
    stage: Stage, start: np.ndarray, arrays: dict[int, np.ndarray], reflect: bool
) -> np.ndarray:
    """The scores after a stage. `arrays` has the steps that its planes are made from."""
    planes = empty_planes(len(stage.planes), start.shape[1:], stage.margins)
    for index, plane in enumerate(stage.planes):
        quantize(plane, arrays[plane.step][plane.channel], planes[index], reflect)
    open_pixels = unsure(start, stage.sure)
    words = _packed(open_pixels)
    places, runs = np.empty((2, 2 * words.size + GROUP), np.int64)
    count = _find_runs(words, open_pixels.shape, planes.shape[1:], places, runs)
    runs[count : count + GROUP] = runs[max(count - 1, 0)]
    runs = runs[: count + -count % GROUP]
    sums = np.zeros((len(start), len(runs) * RUN), np.int16)
    add_tables(planes, stage.tests, stage.scores, runs, sums)
    scores = start.copy()
    _add_sums(sums, places[:count], open_pixels, scores)
    return scores


def _packed(marked: np.ndarray) -> np.ndarray:
    """A word for each 64 pixels of a row, with the first in its lowest bit."""
    width = marked.shape[-1]
    words = np.zeros((marked.size // width, -(-width // 64)), np.int64)
    bits = np.packbits(marked.reshape(-1, width), axis=1, bitorder="little")
    words.view(np.uint8)[:, : bits.shape[1]] = bits
    return words


@kernel
def _find_runs(
    words: np.ndarray, shape: Shape, padded: Shape, places: np.ndarray, runs: np.ndarray
) -> int:
    """Count the fewest runs that cover the marked pixels, with their offsets in image and plane."""
    count, (depth, height, width) = 0, shape
    front, margin = (padded[0] - depth) >> 1, (padded[1] - height) >> 1
    for row in range(len(words)):
        z, y = divmod(row, height)
        first = ((front + z) * padded[1] + margin + y) * padded[2] + margin
        covered = 0  # pixels from the start of the current word
        for index in range(words.shape[1]):
            word = raw(words)[row * words.shape[1] + index]
            while covered < 64 and word >> covered:
                covered += lowest_bit(word >> covered)
                x = 64 * index + covered
                raw(places)[count], raw(runs)[count] = row * width + x, first + x
                count, covered = count + 1, covered + RUN
            covered = max(covered - 64, 0)
    return count


@kernel
def _add_tables(
    planes: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    cuts: np.ndarray,
    scores: np.ndarray,
    runs: np.ndarray,
    codes: np.ndarray,
    sums: np.ndarray,
) -> None:
    """For a few runs at a time: a table's tests give a byte a pixel, which indexes its scores."""
    tables, outputs, entries = scores.shape
    for start in range(0, len(runs), _RUNS_AT_ONCE):
        pixels = min(_RUNS_AT_ONCE * RUN, sums.shape[1] - start * RUN)
        for table in range(tables):
            for done in range(0, pixels, GROUP * RUN):
                at = ahead(raw(runs), start + done // RUN)
                a0, a1, b0, b1 = at[0], at[1], at[2], at[3]
                c0, c1, d0, d1 = at[4], at[5], at[6], at[7]
                a = b = c = d = as_uint8(0)
                for test in range((table + 1) * TESTS - 1, table * TESTS - 1, -1):
                    one, cut = ahead(raw(planes), raw(first)[test]), as_uint8(raw(cuts)[test])
                    if raw(second)[test] == ALONE:
                        a = with_bit(a, halves(one, a0, a1), cut)
                        b = with_bit(b, halves(one, b0, b1), cut)
                        c = with_bit(c, halves(one, c0, c1), cut)
                        d = with_bit(d, halves(one, d0, d1), cut)
                    else:
                        two = ahead(raw(planes), raw(second)[test])
                        a = with_bit(a, subtract(halves(one, a0, a1), halves(two, a0, a1)), cut)
                        b = with_bit(b, subtract(halves(one, b0, b1), halves(two, b0, b1)), cut)
                        c = with_bit(c, subtract(halves(one, c0, c1), halves(two, c0, c1)), cut)
                        d = with_bit(d, subtract(halves(one, d0, d1), halves(two, d0, d1)), cut)
                store(raw(codes), done, a)
                store(raw(codes), done + LANES, b)
                store(raw(codes), done + 2 * LANES, c)
                store(raw(codes), done + 3 * LANES, d)
            for output in range(outputs):
                page = ahead(raw(scores), (table * outputs + output) * entries)
                total = ahead(raw(sums), output * sums.shape[1] + start * RUN)
                for lane in range(0, pixels, LANES):
                    found = as_int16(look_up(page, ahead(raw(codes), lane), TESTS))
                    store(total, lane, add_saturated(load(total, lane), found))


@kernel
def _add_sums(sums: np.ndarray, places: np.ndarray, wanted: np.ndarray, scores: np.ndarray) -> None:
    width = scores.shape[3]
    for output in range(len(scores)):
        for run in range(len(places)):
            at = raw(places)[run]
            source = ahead(raw(sums), output * sums.shape[1] + run * RUN)
            target, mask = ahead(raw(scores), output * wanted.size + at), ahead(raw(wanted), at)
            for x in range(min(RUN, width - at % width)):
                target[x] += _F(source[x]) * _F(1 / SCALE) * _F(mask[x])
