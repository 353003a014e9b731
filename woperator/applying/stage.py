"""Running one stage: its tables are added to runs of 64 pixels, called blocks."""

from typing import NamedTuple

import numpy as np

from ..compiled.jit import kernel
from ..compiled.scalars import ahead, raw
from ..compiled.shuffles import add_saturated, look_up
from ..compiled.shuffles import subtract_saturated as subtract
from ..compiled.vectors import LANES, aligned_zeros, as_int16, as_uint8, load, store, with_bit
from ..model.cascade import SCALE, TESTS, Stage
from ..planes.quantizing import quantize

ALONE = 1 << 62  # the second offset of a test that has one point

_BLOCKS_AT_ONCE = 32  # their sums and pixels stay in the first cache from table to table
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
    planes: np.ndarray, tests: np.ndarray, scores: np.ndarray, blocks: np.ndarray, sums: np.ndarray
) -> None:
    """`blocks` are offsets in the first plane, and `sums` has 64 for each, in a row an output."""
    codes = aligned_zeros(_BLOCKS_AT_ONCE * LANES, np.int8)
    _add_tables(planes, *placed(tests, planes), scores, blocks, codes, sums)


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
    rows, columns = blocks_with(open_pixels)
    sums = aligned_zeros(len(start) * len(rows) * LANES, np.int16).reshape(len(start), -1)
    add_tables(planes, stage.tests, stage.scores, corner + rows * planes.shape[2] + columns, sums)
    scores = start.copy()
    _add_sums(sums, rows, columns, open_pixels, scores)
    return scores


def blocks_with(marked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and first columns of the blocks that have a marked pixel."""
    height, width = marked.shape
    words = np.zeros((height, -(-width // LANES)), np.uint64)
    words.view(np.uint8)[:, : -(-width // 8)] = np.packbits(marked, axis=1)
    rows, columns = np.divmod(np.flatnonzero(words), words.shape[1])
    return rows, LANES * columns


@kernel
def _add_tables(
    planes: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    cuts: np.ndarray,
    scores: np.ndarray,
    blocks: np.ndarray,
    codes: np.ndarray,
    sums: np.ndarray,
) -> None:
    """For a few blocks at a time: a table's tests give a byte a pixel, which indexes its scores."""
    tables, outputs, entries = scores.shape
    for start in range(0, len(blocks), _BLOCKS_AT_ONCE):
        count = min(_BLOCKS_AT_ONCE, len(blocks) - start)
        for table in range(tables):
            for block in range(0, count, 4):  # four at once share the work of finding a test
                own, last = ahead(raw(blocks), start), count - 1
                at_a, at_b = own[block], own[min(block + 1, last)]
                at_c, at_d = own[min(block + 2, last)], own[min(block + 3, last)]
                a = b = c = d = as_uint8(0)
                for test in range((table + 1) * TESTS - 1, table * TESTS - 1, -1):
                    one, cut = ahead(raw(planes), raw(first)[test]), as_uint8(raw(cuts)[test])
                    if raw(second)[test] == ALONE:
                        a = with_bit(a, load(one, at_a), cut)
                        b = with_bit(b, load(one, at_b), cut)
                        c = with_bit(c, load(one, at_c), cut)
                        d = with_bit(d, load(one, at_d), cut)
                    else:
                        other = ahead(raw(planes), raw(second)[test])
                        a = with_bit(a, subtract(load(one, at_a), load(other, at_a)), cut)
                        b = with_bit(b, subtract(load(one, at_b), load(other, at_b)), cut)
                        c = with_bit(c, subtract(load(one, at_c), load(other, at_c)), cut)
                        d = with_bit(d, subtract(load(one, at_d), load(other, at_d)), cut)
                store(raw(codes), block * LANES, a)
                store(raw(codes), (block + 1) * LANES, b)
                store(raw(codes), (block + 2) * LANES, c)
                store(raw(codes), (block + 3) * LANES, d)
            for output in range(outputs):
                page = ahead(raw(scores), (table * outputs + output) * entries)
                total = ahead(raw(sums), output * sums.shape[1] + start * LANES)
                for at in range(0, count * LANES, LANES):
                    found = as_int16(look_up(page, ahead(raw(codes), at), TESTS))
                    store(total, at, add_saturated(load(total, at), found))


@kernel
def _add_sums(
    sums: np.ndarray, rows: np.ndarray, columns: np.ndarray, wanted: np.ndarray, scores: np.ndarray
) -> None:
    outputs, height, width = scores.shape
    for output in range(outputs):
        for block in range(len(rows)):
            at = raw(rows)[block] * width + raw(columns)[block]
            source = ahead(raw(sums), output * sums.shape[1] + block * LANES)
            target, mask = ahead(raw(scores), output * height * width + at), ahead(raw(wanted), at)
            for x in range(min(LANES, width - raw(columns)[block])):
                target[x] += _F(source[x]) * _F(1 / SCALE) * _F(mask[x])
