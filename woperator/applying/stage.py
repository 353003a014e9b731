"""Running one stage: its tables are added to runs of 32 pixels, two of which fill a vector."""

from typing import NamedTuple

import numpy as np

from ..compiled.jit import kernel
from ..compiled.scalars import ahead, lowest_bit, raw
from ..compiled.shuffles import add_saturated, look_up
from ..compiled.shuffles import subtract_saturated as subtract
from ..compiled.vectors import (
    LANES,
    aligned_zeros,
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

_GROUP = 8  # runs; they share the work of finding a test
_RUNS_AT_ONCE = 64  # their sums and pixels stay in the first cache from table to table
_F = np.float32


class Placed(NamedTuple):
    """Tests as offsets from a pixel of the first of some planes."""

    first: np.ndarray
    second: np.ndarray
    cuts: np.ndarray


def placed(tests: np.ndarray, planes: np.ndarray) -> Placed:
    points = tests["points"].reshape(-1, 2, 3)
    first, second = (points[:, end] @ np.array(planes.strides) for end in (0, 1))
    second[points[:, 1, 0] < 0] = ALONE
    return Placed(first, second, tests["cut"].ravel().astype(np.int8))


def add_tables(
    planes: np.ndarray, tests: np.ndarray, scores: np.ndarray, runs: np.ndarray, sums: np.ndarray
) -> None:
    """`runs` are offsets in the first plane, in pairs. `sums` has 32 for each, a row an output."""
    codes = aligned_zeros(_RUNS_AT_ONCE * RUN, np.int8)
    groups = np.concatenate([runs, runs[-1:].repeat(-len(runs) % _GROUP)])
    _add_tables(planes, *placed(tests, planes), scores, groups, codes, sums)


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
    _, height, width = start.shape
    margin = stage.margin
    planes = np.empty((len(stage.planes), height + 2 * margin + 1, width + 2 * margin + LANES), "b")
    for plane, out in zip(stage.planes, planes, strict=True):
        quantize(plane, arrays[plane.step][plane.channel], out, margin, reflect)
    return run_on_planes(stage, start, planes, margin * planes.shape[2] + margin)


def run_on_planes(stage: Stage, start: np.ndarray, planes: np.ndarray, corner: int) -> np.ndarray:
    """The same on planes that are ready. `corner` is the offset in them of the first pixel."""
    open_pixels = unsure(start, stage.sure)
    rows, columns = _runs_over(open_pixels)
    runs = corner + rows * planes.shape[2] + columns
    runs = np.concatenate([runs, runs[: len(runs) % 2]])
    sums = aligned_zeros(len(start) * len(runs) * RUN, np.int16).reshape(len(start), -1)
    add_tables(planes, stage.tests, stage.scores, runs, sums)
    scores = start.copy()
    _add_sums(sums, rows, columns, open_pixels, scores)
    return scores


def packed(marked: np.ndarray) -> np.ndarray:
    """A word for each 64 pixels of a row, with the first in its lowest bit."""
    height, width = marked.shape
    words = np.zeros((height, -(-width // 64)), np.int64)
    words.view(np.uint8)[:, : -(-width // 8)] = np.packbits(marked, axis=1, bitorder="little")
    return words


def _runs_over(marked: np.ndarray) -> np.ndarray:
    """The rows and first columns of the fewest runs that cover the marked pixels."""
    words = packed(marked)
    found = np.empty((2, 2 * words.size), np.int64)
    return found[:, : _find_runs(words, found[0], found[1])]


@kernel
def _find_runs(words: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> int:
    count = 0
    for y in range(words.shape[0]):
        covered = 0  # pixels from the start of the current word
        for index in range(words.shape[1]):
            word = raw(words)[y * words.shape[1] + index]
            while covered < 64 and word >> covered:
                covered += lowest_bit(word >> covered)
                raw(rows)[count], raw(columns)[count] = y, 64 * index + covered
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
            for done in range(0, pixels, _GROUP * RUN):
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
def _add_sums(
    sums: np.ndarray, rows: np.ndarray, columns: np.ndarray, wanted: np.ndarray, scores: np.ndarray
) -> None:
    outputs, height, width = scores.shape
    for output in range(outputs):
        for run in range(len(rows)):
            at = raw(rows)[run] * width + raw(columns)[run]
            source = ahead(raw(sums), output * sums.shape[1] + run * RUN)
            target, mask = ahead(raw(scores), output * height * width + at), ahead(raw(wanted), at)
            for x in range(min(RUN, width - raw(columns)[run])):
                target[x] += _F(source[x]) * _F(1 / SCALE) * _F(mask[x])
