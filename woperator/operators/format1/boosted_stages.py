"""Running a model of format 1: band by band on threads, tile by tile in a band, and in strips.

A stage adds its bias and its tables' scores to a sum for each pixel. Each of its cuts then makes a
new binary plane, which later stages may read. The last stage's sum is positive where the output is
white. A *band* is some whole rows of the image, and a *strip* some rows of a tile.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...image.conventions import COLOURS
from ...kernels.jit import inlined, kernel
from ...kernels.scalars import Pointer, advance, data_pointer, prefetch
from ...kernels.tiles import (
    BinaryTile,
    as_source,
    fill_border,
    fill_tile,
    new_tile,
    offset_in_tile,
    offsets_in,
)
from ...kernels.vectors import LANES, aligned_zeros, as_int16, greater, load, store, to_bits, where
from ...sampling.window import reach
from ...support.integers import ceil_div
from ...support.parallel import thread_count, thread_each
from ..model.table_model import MAX_SUM, TableModel
from .contrasts import ImageContrast, encode_rows
from .permute import max_points_in_registers
from .strip_lookup import StripScratch, add_scores, new_strip_scratch, padded_table

_STRIP_PIXELS = 4096
_BAND_PIXELS = 1 << 21  # the most in a band, over all the input's planes
_LEAST_BAND_WORK = 1 << 21  # pixels times tables; less is not worth a thread
_MIN_HALOS_PER_BAND = 4
_ALL_BITS = -1


class _FlatModel(NamedTuple):
    """A model as flat arrays, for a kernel.

    A ``*_bounds`` array starts with 0, and item ``i`` owns the range ``bounds[i]:bounds[i + 1]``.
    """

    points: np.ndarray  # rows of (plane, dy, dx), of all tables
    scores: np.ndarray  # int8, of all tables
    point_bounds: np.ndarray  # each table's points
    score_bounds: np.ndarray  # each table's scores
    table_bounds: np.ndarray  # each stage's tables
    cut_bounds: np.ndarray  # each stage's cuts
    cuts: np.ndarray  # of all stages
    biases: np.ndarray  # by stage
    halos: np.ndarray  # how far beyond a tile's core each stage's output is needed
    changes_black: int  # all bits set, or none if black pixels pass through
    changes_white: int  # all bits set, or none if white pixels pass through
    max_points_in_registers: int  # of a table that this processor looks up by shuffles


def _flat_model(model: TableModel) -> _FlatModel:
    """Pad the tables of `model` to the sizes that the kernel takes, and lay them end to end."""
    stages = model.stages
    tables = [padded_table(table) for table in model.tables]
    # Each concatenation starts with an empty array, since a model may have no tables.
    no_points = np.empty((0, 3), np.int64)
    scores = aligned_zeros(sum(len(table.scores) for table in tables), np.int8)
    np.concatenate([scores[:0], *(table.scores for table in tables)], out=scores)
    black, white = COLOURS
    return _FlatModel(
        points=np.concatenate([no_points, *(table.points for table in tables)]),
        scores=scores,
        point_bounds=_bounds_of(len(table.points) for table in tables),
        score_bounds=_bounds_of(len(table.scores) for table in tables),
        table_bounds=_bounds_of(len(stage.tables) for stage in stages),
        cut_bounds=_bounds_of(len(stage.cuts) for stage in stages),
        cuts=np.array([cut for stage in stages for cut in stage.cuts]),
        biases=np.array([stage.bias for stage in stages]),
        halos=model.halo - np.cumsum([reach(stage.points) for stage in stages]),
        changes_black=0 if black in model.passthrough else _ALL_BITS,
        changes_white=0 if white in model.passthrough else _ALL_BITS,
        max_points_in_registers=max_points_in_registers(),
    )


def _bounds_of(lengths: Iterable[int]) -> np.ndarray:
    """Return where parts of these `lengths` start if laid end to end, and then where they end."""
    return np.cumsum([0, *lengths])


class Format1Engine:
    """A model of format 1, laid out to be run on images."""

    def __init__(self, model: TableModel) -> None:
        self.model = model
        self.halo = model.halo
        self._flat_model = _flat_model(model)

    def run(
        self,
        pixels: np.ndarray,
        calibration: ImageContrast,
        *,
        sums: bool = False,
        threads: int | None = None,
    ) -> np.ndarray:
        """Return the model's output for an image, as bool (height, width): True where it is white.

        `pixels` is what `contrasts.prepare` returns, and `calibration` is that of the whole image.
        With `sums`, the result is the last stage's sums instead, as int16.
        """
        height, width = pixels.shape[:2]
        output = np.empty((height, width), np.int16 if sums else bool)
        band_height = self._band_height(height, width, threads)

        def run_band(top: int) -> None:
            """Encode the band that starts at row `top`, with its halo, and fill in its output."""
            first_row = max(top - self.halo, 0)
            end_row = min(top + band_height + self.halo, height)
            planes = encode_rows(self.model.preprocessing, pixels, calibration, first_row, end_row)
            self.run_planes(planes, top - first_row, output[top : top + band_height])

        thread_each(run_band, range(0, height, band_height), threads=threads)
        return output

    def _band_height(self, height: int, width: int, threads: int | None) -> int:
        """Return how many rows a band should have, in an image of `height` by `width`.

        Every thread that is worth using gets the same number of bands. They are small enough to
        bound the memory, but several times as high as their halo.
        """
        preprocessing = self.model.preprocessing
        work = height * width * len(self._flat_model.point_bounds)
        useful_threads = max(min(thread_count(threads), work // _LEAST_BAND_WORK), 1)
        plane_pixels = height * width * preprocessing.planes
        bands_per_thread = ceil_div(plane_pixels, useful_threads * _BAND_PIXELS)
        min_height = _MIN_HALOS_PER_BAND * (self.halo + preprocessing.margin)
        return max(ceil_div(height, useful_threads * bands_per_thread), min_height)

    def run_planes(self, planes: np.ndarray, top: int, output: np.ndarray) -> None:
        """Run all stages on bool `planes` (planes, height, width), for the rows from `top` on.

        The result goes to `output` (rows, width): the model's output if that is bool, and the last
        stage's sums if it is int16.
        """
        model = self.model
        flat_model = self._flat_model
        plane_count = len(planes) + len(flat_model.cuts) - 1  # the last cut makes no plane
        tile = new_tile(plane_count, output.shape, self.halo, model.border, model.background)
        offsets = offsets_in(tile, flat_model.points)
        row_stride = tile.pixels.shape[2]
        scratch = new_strip_scratch(max(row_stride, _STRIP_PIXELS))
        source = as_source(planes)
        output_bytes = output.view(np.uint8)
        _run_tiles(flat_model, offsets, tile, source, top, output_bytes, output.itemsize, scratch)


@kernel
def _run_tiles(
    model: _FlatModel,
    offsets: np.ndarray,
    tile: BinaryTile,
    source: np.ndarray,
    first_row: int,
    output: np.ndarray,
    itemsize: int,
    scratch: StripScratch,
) -> None:
    """Fill `output` tile by tile, taking each tile through all the stages of `model`.

    Parameters
    ----------
    model
        The stages and their tables.
    offsets : (points,) array of int64
        Where each of the model's points lies in `tile`, relative to a pixel of plane 0.
    tile
        Room for the input's planes, followed by one for each cut of the stages before the last.
    source : (planes, height, width) array of uint8
        The input's binary planes.
    first_row
        The row of `source` that the first row of `output` belongs to.
    output : (rows, width * itemsize) array of uint8
        The bytes of the result.
    itemsize
        1 to write whether the last stage's sum is positive, or 2 to write that sum as int16.
    scratch
        Room for one strip, which is at least a row of the tile.
    """
    input_planes, height, width = source.shape
    last_stage = len(model.biases) - 1
    end_row = first_row + len(output)
    row_stride = tile.pixels.shape[2]
    plane_stride = tile.pixels.strides[0]
    strip_height = len(scratch.sums) // row_stride  # each table is applied to so many rows at a go
    for top in range(first_row, end_row, tile.height):
        for left in range(0, width, tile.width):
            for plane in range(input_planes):
                fill_tile(tile, plane, source[plane], top, left)

            for stage in range(last_stage + 1):
                # The stage covers the tile's core and the halo that later stages read.
                halo = model.halos[stage]
                end_y = min(min(top + tile.height, end_row) + halo, height)
                first_x = max(left - halo, 0)
                length = min(left + tile.width + halo, width) - first_x
                end_cut = model.cut_bounds[stage + 1] if stage < last_stage else 0
                plane_cuts = range(model.cut_bounds[stage], end_cut)  # the last stage has none

                for y in range(max(top - halo, 0), end_y, strip_height):
                    rows = min(strip_height, end_y - y)
                    strip = advance(
                        data_pointer(tile.pixels), offset_in_tile(tile, y - top, first_x - left)
                    )
                    first_output = (y - first_row) * width + first_x
                    if stage == last_stage:  # have the next tile's input arrive during the look-ups
                        next_input = (y + tile.height + 1) * width + first_x
                        _prefetch_bytes(data_pointer(source), next_input, length)
                        _prefetch_bytes(data_pointer(output), first_output * itemsize, length)
                    _sum_strip(
                        model,
                        data_pointer(offsets),
                        stage,
                        strip,
                        rows,
                        row_stride,
                        length,
                        scratch,
                    )

                    for row in range(rows):
                        sums = scratch.sums[row * row_stride :]
                        for cut in plane_cuts:
                            cut_plane = advance(strip, (input_planes + cut) * plane_stride)
                            cut_row = advance(cut_plane, row * row_stride)
                            _threshold_row(data_pointer(sums), model.cuts[cut], cut_row, length)
                        if stage == last_stage:
                            target = advance(
                                data_pointer(output), (first_output + row * width) * itemsize
                            )
                            _write_output_row(sums, target, length, itemsize)

                for cut in plane_cuts:
                    fill_border(tile, input_planes + cut, top, left, height, width)


@inlined
def _sum_strip(
    model: _FlatModel,
    offsets: Pointer,
    stage: int,
    strip: Pointer,
    rows: int,
    row_stride: int,
    length: int,
    scratch: StripScratch,
) -> None:
    """Write to ``scratch.sums`` the bias plus the tables' scores of one `stage`, for a strip.

    `strip` points to the strip's first pixel in plane 0 of a tile, and `offsets` are those of the
    model's points from a pixel. The strip has `rows` rows of `length` pixels, which lie
    `row_stride` apart, both in the tile and in the sums.

    A pixel that passes through gets the extreme sum of its colour. No table is read for a block of
    64 pixels that all pass through.
    """
    sums = data_pointer(scratch.sums)
    block_starts = data_pointer(scratch.block_starts)
    bias = as_int16(model.biases[stage])
    has_passthrough = (model.changes_black & model.changes_white) == 0

    block_count = 0
    for row_start in range(0, rows * row_stride, row_stride):
        for x in range(row_start, row_start + length, LANES):
            store(sums, x, bias)
            # Every block is noted, but only one that is needed is counted and so kept.
            block_starts[block_count] = x
            is_needed = not has_passthrough or _changeable(model, to_bits(load(strip, x))) != 0
            block_count += is_needed

    if block_count:
        for table in range(model.table_bounds[stage], model.table_bounds[stage + 1]):
            first_point = data_pointer(model.point_bounds)[table]
            end_point = data_pointer(model.point_bounds)[table + 1]
            add_scores(
                scores=advance(data_pointer(model.scores), data_pointer(model.score_bounds)[table]),
                offsets=advance(offsets, first_point),
                point_count=end_point - first_point,
                max_points_in_registers=model.max_points_in_registers,
                strip=strip,
                block_count=block_count,
                scratch=scratch,
            )

    if has_passthrough:
        for x in range(0, (rows - 1) * row_stride + length, LANES):
            is_white = to_bits(load(strip, x))
            extremes = where(is_white, as_int16(MAX_SUM + 1), as_int16(-MAX_SUM - 1))
            store(sums, x, where(_changeable(model, is_white), load(sums, x), extremes))


@inlined
def _prefetch_bytes(pointer: Pointer, start: int, length: int) -> None:
    """Ask the processor to bring the `length` bytes from ``pointer[start]`` on into its cache."""
    for offset in range(start, start + length, LANES):
        prefetch(pointer, offset)


@inlined
def _changeable(model: _FlatModel, is_white: int) -> int:
    """Return a bit for each of 64 pixels, set if `model` may change the colour in `is_white`."""
    return (is_white & model.changes_white) | (~is_white & model.changes_black)


@inlined
def _threshold_row(sums: Pointer, cut: int, target: Pointer, length: int) -> None:
    """Write a byte to `target` for each of `length` int16 `sums`: 1 if it exceeds `cut`, else 0."""
    if length < LANES:
        for x in range(length):
            target[x] = sums[x] > cut
    else:
        last_vector = length - LANES  # it may overlap the one before
        for x in range(0, last_vector, LANES):
            store(target, x, greater(load(sums, x), cut))
        store(target, last_vector, greater(load(sums, last_vector), cut))


@inlined
def _write_output_row(sums: np.ndarray, target: Pointer, length: int, itemsize: int) -> None:
    """Write the first `length` of the int16 `sums` to the bytes at `target`.

    With an `itemsize` of 1 each becomes a bool, True if it is positive. With 2 they are copied.
    """
    if itemsize == 1:
        _threshold_row(data_pointer(sums), cut=0, target=target, length=length)
    else:
        as_bytes = data_pointer(sums.view(np.uint8))
        for byte in range(length * itemsize):
            target[byte] = as_bytes[byte]
