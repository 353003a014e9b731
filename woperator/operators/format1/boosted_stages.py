"""Running a model: band by band on threads, tile by tile in a band, 64 pixels at a time."""

from typing import NamedTuple

import numpy as np

from ...image.conventions import COLOURS
from ...kernels.jit import inlined, kernel
from ...kernels.scalars import Pointer, ahead, prefetch, raw
from ...kernels.tiles import Tile, as_source, extend, fill, new_tile, offsets_in, place
from ...kernels.vectors import LANES, aligned_zeros, as_int16, greater, load, store, to_bits, where
from ...sampling.window import reach
from ...support.parallel import thread_count, thread_each
from ..model.table_model import MAX_SUM, TableModel
from .contrasts import ImageContrast, encode_rows
from .permute import permute_bits
from .strip_lookup import Scratch, add_scores, new_scratch, padded

_STRIP_PIXELS = 4096
_BAND_PIXELS = 1 << 21
_LEAST_BAND_WORK = 1 << 21  # pixels times tables; less is not worth a thread


class Program(NamedTuple):
    """A model as flat arrays. Each ``*_ends`` array starts with 0."""

    points: np.ndarray
    scores: np.ndarray
    point_ends: np.ndarray  # by table
    score_ends: np.ndarray  # by table
    table_ends: np.ndarray  # by stage
    cut_ends: np.ndarray  # by stage
    cuts: np.ndarray
    biases: np.ndarray
    halos: np.ndarray  # how far beyond a tile's core each stage's output is needed
    changes_black: int  # all bits set, or none if that colour passes through
    changes_white: int
    permute_bits: int


class Engine:
    def __init__(self, model: TableModel) -> None:
        self.model, self.halo = model, model.halo
        stages = model.stages
        tables = [padded(table) for table in model.tables]
        reaches = [reach(stage.points) for stage in stages]
        scores = aligned_zeros(sum(len(table.scores) for table in tables), np.int8)
        np.concatenate([scores[:0], *(table.scores for table in tables)], out=scores)
        self._program = Program(
            np.concatenate([np.empty((0, 3), np.int64), *(table.points for table in tables)]),
            scores,
            np.cumsum([0, *(len(table.points) for table in tables)]),
            np.cumsum([0, *(len(table.scores) for table in tables)]),
            np.cumsum([0, *(len(stage.tables) for stage in stages)]),
            np.cumsum([0, *(len(stage.cuts) for stage in stages)]),
            np.array([cut for stage in stages for cut in stage.cuts]),
            np.array([stage.bias for stage in stages]),
            self.halo - np.cumsum(reaches),
            -(COLOURS[0] not in model.passthrough),
            -(COLOURS[1] not in model.passthrough),
            permute_bits(),
        )

    def run(
        self,
        pixels: np.ndarray,
        calibration: ImageContrast,
        *,
        sums: bool = False,
        threads: int | None = None,
    ) -> np.ndarray:
        """The output for a prepared image; or the last stage's sums, as int16."""
        height, width = pixels.shape[:2]
        output = np.empty((height, width), np.int16 if sums else bool)
        preprocessing = self.model.preprocessing
        work = height * width * len(self._program.point_ends)
        bands = max(min(thread_count(threads), work // _LEAST_BAND_WORK), 1)
        bands *= -(-height * width * preprocessing.planes // (bands * _BAND_PIXELS))
        rows = max(-(-height // bands), 4 * (self.halo + preprocessing.margin))

        def run_band(top: int) -> None:
            first, end = max(top - self.halo, 0), min(top + rows + self.halo, height)
            planes = encode_rows(preprocessing, pixels, calibration, first, end)
            self.run_planes(planes, top - first, output[top : top + rows])

        thread_each(run_band, range(0, height, rows), threads=threads)
        return output

    def run_planes(self, planes: np.ndarray, top: int, output: np.ndarray) -> None:
        """Fill `output` (bool, or int16 for sums) with the rows from `top` on."""
        model, program = self.model, self._program
        count = len(planes) + len(program.cuts) - 1
        tile = new_tile(count, output.shape, self.halo, model.border, model.background)
        offsets = offsets_in(tile, program.points)
        scratch = new_scratch(max(tile.pixels.shape[2], _STRIP_PIXELS))
        target = output.view(np.uint8)
        _run(program, offsets, tile, as_source(planes), top, target, output.itemsize, scratch)


@kernel
def _run(
    program: Program,
    offsets: np.ndarray,
    tile: Tile,
    source: np.ndarray,
    first_row: int,
    output: np.ndarray,
    itemsize: int,
    scratch: Scratch,
) -> None:
    inputs, height, width = source.shape
    last, end_row = len(program.biases) - 1, first_row + len(output)
    stride = tile.pixels.shape[2]
    strip = len(scratch.sums) // stride  # the rows that each table is applied to at a go
    for top in range(first_row, end_row, tile.height):
        for left in range(0, width, tile.width):
            for plane in range(inputs):
                fill(tile, plane, source[plane], top, left)
            for stage in range(last + 1):
                halo = program.halos[stage]
                bottom = min(min(top + tile.height, end_row) + halo, height)
                x = max(left - halo, 0)
                length = min(left + tile.width + halo, width) - x
                cuts = range(program.cut_ends[stage], program.cut_ends[stage + 1] * (stage < last))
                for first in range(max(top - halo, 0), bottom, strip):
                    rows = min(strip, bottom - first)
                    corner = ahead(raw(tile.pixels), place(tile, first - top, x - left))
                    at = (first - first_row) * width + x
                    if stage == last:  # have the next tile's input arrive during the look-ups
                        _prefetch_row(raw(source), (first + tile.height + 1) * width + x, length)
                        _prefetch_row(raw(output), at * itemsize, length)
                    _sum_strip(program, raw(offsets), stage, corner, rows, stride, length, scratch)
                    for row in range(rows):
                        sums = scratch.sums[row * stride :]
                        for cut in cuts:
                            plane = ahead(corner, (inputs + cut) * tile.pixels.strides[0])
                            _cut_row(
                                raw(sums), program.cuts[cut], ahead(plane, row * stride), length
                            )
                        if stage == last:
                            target = ahead(raw(output), (at + row * width) * itemsize)
                            _write_row(sums, target, length, itemsize)
                for cut in cuts:
                    extend(tile, inputs + cut, top, left, height, width)


@inlined
def _sum_strip(
    program: Program,
    offsets: Pointer,
    stage: int,
    corner: Pointer,
    rows: int,
    stride: int,
    length: int,
    scratch: Scratch,
) -> None:
    """A stage's sums for some rows. No table is read for a run of pixels that all pass through."""
    sums, blocks, bias = raw(scratch.sums), raw(scratch.blocks), as_int16(program.biases[stage])
    passing = program.changes_black & program.changes_white == 0
    count = 0
    for start in range(0, rows * stride, stride):
        for x in range(start, start + length, LANES):
            store(sums, x, bias)
            blocks[count] = x
            count += not passing or _changing(program, to_bits(load(corner, x))) != 0
    if count:
        for table in range(program.table_ends[stage], program.table_ends[stage + 1]):
            first, end = raw(program.point_ends)[table], raw(program.point_ends)[table + 1]
            add_scores(
                ahead(raw(program.scores), raw(program.score_ends)[table]),
                ahead(offsets, first),
                end - first,
                program.permute_bits,
                corner,
                count,
                scratch,
            )
    if passing:
        for x in range(0, (rows - 1) * stride + length, LANES):
            white = to_bits(load(corner, x))
            kept = where(white, as_int16(MAX_SUM + 1), as_int16(-MAX_SUM - 1))
            store(sums, x, where(_changing(program, white), load(sums, x), kept))


@inlined
def _prefetch_row(pixels: Pointer, start: int, length: int) -> None:
    for x in range(start, start + length, LANES):
        prefetch(pixels, x)


@inlined
def _changing(program: Program, white: int) -> int:
    return (white & program.changes_white) | (~white & program.changes_black)


@inlined
def _cut_row(sums: Pointer, cut: int, target: Pointer, length: int) -> None:
    if length < LANES:
        for x in range(length):
            target[x] = sums[x] > cut
    else:
        for x in range(0, length - LANES, LANES):
            store(target, x, greater(load(sums, x), cut))
        store(target, length - LANES, greater(load(sums, length - LANES), cut))


@inlined
def _write_row(sums: np.ndarray, target: Pointer, length: int, itemsize: int) -> None:
    if itemsize == 1:
        _cut_row(raw(sums), 0, target, length)
    else:
        as_bytes = raw(sums.view(np.uint8))
        for byte in range(length * itemsize):
            target[byte] = as_bytes[byte]
