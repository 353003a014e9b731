"""Running one stage: its planes are made, and its tables are added where the scores are unsure.

A pixel is *unsure* if its best score leads by less than the stage's early-exit margin. The planes,
the mask of unsure pixels and the sums all lie on one *grid*: the image with margins, read as one
long line. So in a narrow image a run of 32 pixels covers several rows.
"""

from typing import Final, NamedTuple

import numpy as np
from numpy import float32

from ...kernels.jit import inlined
from ...kernels.records import (
    Float32Array,
    Int8Array,
    Int16Array,
    Int64Array,
    Record,
    record_at,
    record_from_address,
)
from ...kernels.scalars import Pointer, advance, float32_at, int8_at, int16_at, int64_at, lowest_bit
from ...kernels.vectors import LANES, load, load_halves, store, to_bits
from ..filters.pointwise import best_two
from ..filters.quantizing import PARAMETERS_PER_PLANE, fill_plane, parameters_of
from ..filters.views import FLOAT32_BYTES, View, call_at, row_in
from ..model.cascade import TEST_DTYPE, TESTS_PER_TABLE, Stage
from .instructions import ScratchSize
from .table_sums import (
    NO_SECOND_POINT,
    RUN_PIXELS,
    RUNS_PER_BATCH,
    RUNS_PER_GROUP,
    add_to_runs,
    first_scored_output,
)

_SUM_BYTES = 2  # a sum of scores is an int16
_WORD_BYTES = 8
_BATCH_PIXELS = RUNS_PER_BATCH * RUN_PIXELS

# Read as int16, a test is its first point, its second point, and then its cut.
_INT16S_PER_TEST = TEST_DTYPE.itemsize // 2
_INT16S_PER_POINT = 4
_PLANE, _DZ, _DY, _DX = range(_INT16S_PER_POINT)


class StageTables(Record):
    """A `Stage` in the form that `run_stage` reads."""

    plane_count: Final[int]
    plane_inputs: Final[
        Int64Array
    ]  # for each plane, the position of its step among the stage's inputs
    plane_channels: Final[Int64Array]  # for each plane, the channel of that step
    plane_parameters: Final[Float32Array]  # for each plane, its centre, gain and outside value
    table_count: Final[int]
    tests: Final[Int16Array]  # by table and test
    scores: Final[Int8Array]  # by table, output and code
    first_output: Final[int]  # the outputs before it have no scores
    early_exit_margin: Final[float]  # the lead, in log-odds, at which a pixel is left as it is
    unit: Final[float]  # what a score of 1 adds
    slice_margin: Final[int]  # the grid's slices before and after the image
    margin: Final[int]  # the grid's pixels on each side of a slice
    reflect: Final[bool]  # whether the margins reflect the image, or repeat its edge


_tables_at = record_from_address(StageTables)


class _StageGrid(NamedTuple):
    """The sizes of a stage's grid, in pixels."""

    row_stride: int
    slice_stride: int
    size: int  # of the whole grid, and so of a plane
    padded_size: int  # with room for one more vector, as the mask and each output's sums have
    origin: int  # the offset of the image's first pixel


class _StageScratch(NamedTuple):
    """The addresses of the parts of a stage's scratch memory, in their order."""

    batch_sums: int  # int16, by output and pixel of a batch of runs
    codes: int  # a byte for each pixel of a batch
    runs: int  # int64: the offset on the grid of each run of a batch
    first_offsets: int  # int64: the offset of each test's first point
    second_offsets: int  # int64: the offset of its second point, or `NO_SECOND_POINT`
    cuts: int  # int8, by test
    planes: int  # int8, by plane and pixel of the grid
    unsure: int  # int8, by pixel of the grid: -1 where it is unsure, and 0 elsewhere
    sums: int  # int16, by output and pixel of the grid


def tables_of(stage: Stage, inputs: tuple[int, ...], *, reflect: bool) -> StageTables:
    """Pack `stage` into a record for `run_stage`. `inputs` are the steps that its step reads."""
    slice_margin, margin = stage.margins
    return StageTables(
        plane_count=len(stage.planes),
        plane_inputs=np.array([inputs.index(plane.step) for plane in stage.planes], np.int64),
        plane_channels=np.array([plane.channel for plane in stage.planes], np.int64),
        plane_parameters=np.array([parameters_of(plane) for plane in stage.planes], float32),
        table_count=len(stage.tests),
        tests=np.ascontiguousarray(stage.tests).view("<i2"),
        scores=np.ascontiguousarray(stage.scores),
        first_output=first_scored_output(stage.scores),
        early_exit_margin=stage.early_exit_margin,
        unit=stage.unit,
        slice_margin=slice_margin,
        margin=margin,
        reflect=reflect,
    )


def scratch_size_of(stage: Stage) -> ScratchSize:
    """Return how much scratch memory `run_stage` needs for `stage`, with some to spare."""
    plane_count = len(stage.planes)
    output_count = stage.scores.shape[1]
    mask_bytes = 1
    # Before there are sums, their room holds the two best scores of each pixel of a row.
    sums_bytes = max(_SUM_BYTES * output_count, 2 * FLOAT32_BYTES)
    tests_bytes = 3 * _WORD_BYTES * stage.tests.size
    batch_bytes = (_SUM_BYTES * output_count + 2) * (_BATCH_PIXELS + 2 * LANES)
    slack_bytes = (16 + plane_count) * LANES
    slice_margin, margin = stage.margins
    return ScratchSize(
        slice_margin=slice_margin,
        margin=margin,
        bytes_per_pixel=plane_count + mask_bytes + sums_bytes,
        fixed_bytes=tests_bytes + batch_bytes + slack_bytes,
    )


def run_stage(address: int) -> None:
    """Write the scores after one stage, for all slices: its tables are added at unsure pixels.

    `address` is that of an `OperationCall`. Its first input has the scores that the stage starts
    from, as log-odds with a channel for each output. Its planes are made from the inputs too.
    """
    call = call_at(address)
    tables = _tables_at(call.tables)
    inputs = call.inputs
    out = call.out
    grid = _grid_for(tables, out)
    scratch = _divide_scratch(call.scratch, tables, grid, out.channels)

    _fill_planes(tables, inputs, grid, scratch)
    _place_tests(tables, grid, scratch)
    _mark_unsure(inputs, out, float32(tables.early_exit_margin), grid, scratch)
    _sum_tables(tables, out.channels, grid, scratch)
    _add_sums(inputs, out, float32(tables.unit), grid, scratch)


@inlined
def _grid_for(tables: StageTables, out: View) -> _StageGrid:
    """Return the grid for an image of the shape of `out`, with the margins that `tables` need."""
    row_stride = out.width + 2 * tables.margin
    slice_stride = (out.height + 2 * tables.margin) * row_stride
    size = (out.depth + 2 * tables.slice_margin) * slice_stride
    origin = tables.slice_margin * slice_stride + tables.margin * (row_stride + 1)
    padded_size = size + LANES
    return _StageGrid(row_stride, slice_stride, size, padded_size, origin)


@inlined
def _divide_scratch(
    address: int, tables: StageTables, grid: _StageGrid, output_count: int
) -> _StageScratch:
    """Return where each part lies in the scratch memory that starts at `address`."""
    word_per_test = _WORD_BYTES * tables.table_count * TESTS_PER_TABLE
    batch_sums = address
    codes = batch_sums + _SUM_BYTES * output_count * _BATCH_PIXELS
    runs = codes + _BATCH_PIXELS
    first_offsets = runs + _WORD_BYTES * RUNS_PER_BATCH
    second_offsets = first_offsets + word_per_test
    cuts = second_offsets + word_per_test
    planes = cuts + word_per_test
    unsure = planes + tables.plane_count * grid.size
    sums = _round_up(unsure + grid.padded_size, LANES)
    return _StageScratch(
        batch_sums, codes, runs, first_offsets, second_offsets, cuts, planes, unsure, sums
    )


@inlined
def _round_up(number: int, multiple: int) -> int:
    """Return the least multiple of `multiple` that is not below `number`."""
    return number + (-number) % multiple


@inlined
def _fill_planes(
    tables: StageTables, inputs: View, grid: _StageGrid, scratch: _StageScratch
) -> None:
    """Quantize the stage's planes into ``scratch.planes``. `inputs` is the first of its inputs."""
    for plane in range(tables.plane_count):
        fill_plane(
            values=record_at(inputs, tables.plane_inputs[plane]),
            channel=tables.plane_channels[plane],
            parameters=advance(tables.plane_parameters, PARAMETERS_PER_PLANE * plane),
            slice_margin=tables.slice_margin,
            margin=tables.margin,
            reflect=tables.reflect != 0,
            out=int8_at(scratch.planes + plane * grid.size),
        )


@inlined
def _place_tests(tables: StageTables, grid: _StageGrid, scratch: _StageScratch) -> None:
    """Write to `scratch` each test's cut, and the offsets of its points in the planes on `grid`.

    This is the compiled twin of `table_sums.place_tests`.
    """
    first_offsets = int64_at(scratch.first_offsets)
    second_offsets = int64_at(scratch.second_offsets)
    cuts = int8_at(scratch.cuts)
    for test in range(tables.table_count * TESTS_PER_TABLE):
        fields = advance(tables.tests, test * _INT16S_PER_TEST)
        second_point = advance(fields, _INT16S_PER_POINT)
        first_offsets[test] = _offset_of(fields, grid)
        second_offsets[test] = (
            _offset_of(second_point, grid) if second_point[_PLANE] >= 0 else NO_SECOND_POINT
        )
        cuts[test] = fields[_INT16S_PER_TEST - 1]


@inlined
def _offset_of(point: Pointer, grid: _StageGrid) -> int:
    """Return the offset of `point`, four int16 (plane, dz, dy, dx), from a pixel of plane 0."""
    return (
        point[_PLANE] * grid.size
        + point[_DZ] * grid.slice_stride
        + point[_DY] * grid.row_stride
        + point[_DX]
    )


@inlined
def _mark_unsure(
    scores: View, out: View, early_exit_margin: float32, grid: _StageGrid, scratch: _StageScratch
) -> None:
    """Fill the mask ``scratch.unsure``: -1 where the best of the `scores` leads by too little.

    Too little is less than `early_exit_margin`. All other pixels of the grid get 0. `out` only
    gives the image's shape.
    """
    unsure = int8_at(scratch.unsure)
    for pixel in range(grid.padded_size):
        unsure[pixel] = 0
    for z in range(out.depth):
        for y in range(out.height):
            mask_row = advance(unsure, grid.origin + z * grid.slice_stride + y * grid.row_stride)
            _mark_unsure_row(scores, z, y, early_exit_margin, float32_at(scratch.sums), mask_row)


@inlined
def _mark_unsure_row(
    scores: View, z: int, y: int, early_exit_margin: float32, two_rows: Pointer, mask_row: Pointer
) -> None:
    """Write -1 to `mask_row` where the best score leads by less than the margin, and 0 elsewhere.

    The row is `y` of slice `z` in `scores`. A single channel is the log-odds of white, whose lead
    is its magnitude. `two_rows` is scratch memory for two rows of float32.
    """
    width = scores.width
    if scores.channels == 1:
        log_odds = row_in(scores, channel=0, z=z, y=y)
        for x in range(width):
            mask_row[x] = -1 if abs(log_odds[x]) < early_exit_margin else 0
    else:
        best = two_rows
        second = advance(two_rows, width)
        best_two(scores, z, y, best, second)
        for x in range(width):
            mask_row[x] = -1 if best[x] - second[x] < early_exit_margin else 0


@inlined
def _sum_tables(
    tables: StageTables, output_count: int, grid: _StageGrid, scratch: _StageScratch
) -> None:
    """Write each output's sum of all tables' scores to ``scratch.sums``, at every unsure pixel.

    The planes, the placed tests and the mask must be in `scratch`. Other pixels get any sums.
    """
    runs = int64_at(scratch.runs)
    batch_sums = int16_at(scratch.batch_sums)
    position = grid.origin
    while position < grid.size:
        run_count, position = _find_runs(int8_at(scratch.unsure), position, grid.size, runs)
        for index in range(output_count * _BATCH_PIXELS):
            batch_sums[index] = 0
        add_to_runs(
            planes=int8_at(scratch.planes),
            first_offsets=int64_at(scratch.first_offsets),
            second_offsets=int64_at(scratch.second_offsets),
            cuts=int8_at(scratch.cuts),
            scores=tables.scores,
            table_count=tables.table_count,
            first_output=tables.first_output,
            output_count=output_count,
            runs=runs,
            run_count=_round_up(run_count, RUNS_PER_GROUP),
            codes=int8_at(scratch.codes),
            sums=batch_sums,
            sums_stride=_BATCH_PIXELS,
        )
        # Copy each run's sums to its place on the grid. A vector is two runs long, but the pixels
        # beyond a run are either not unsure, or are written later.
        for output in range(output_count):
            source = advance(batch_sums, output * _BATCH_PIXELS)
            target = advance(int16_at(scratch.sums), output * grid.padded_size)
            for run in range(run_count):
                store(target, runs[run], load_halves(source, run * RUN_PIXELS, run * RUN_PIXELS))


@inlined
def _find_runs(unsure: Pointer, position: int, end: int, runs: Pointer) -> tuple[int, int]:
    """Cover the next unsure pixels with one batch of runs, and write their offsets to `runs`.

    The mask `unsure` is searched from the offset `position` up to `end`. Returns the number of runs
    and the position at which to go on. In `runs`, the last is repeated to fill its group.
    """
    run_count = 0
    while position < end and run_count < RUNS_PER_BATCH:
        unsure_bits = to_bits(load(unsure, position))
        if unsure_bits:
            run_start = position + lowest_bit(unsure_bits)
            runs[run_count] = run_start
            run_count += 1
            position = run_start + RUN_PIXELS
        else:
            position += LANES
    for index in range(run_count, _round_up(run_count, RUNS_PER_GROUP)):
        runs[index] = runs[run_count - 1]
    return run_count, position


@inlined
def _add_sums(
    scores: View, out: View, unit: float32, grid: _StageGrid, scratch: _StageScratch
) -> None:
    """Write `scores` to `out`, plus ``scratch.sums`` times `unit` where the pixel is unsure."""
    unsure = int8_at(scratch.unsure)
    for output in range(out.channels):
        for z in range(out.depth):
            for y in range(out.height):
                before = row_in(scores, output, z, y)
                out_row = row_in(out, output, z, y)
                row_start = grid.origin + z * grid.slice_stride + y * grid.row_stride
                mask_row = advance(unsure, row_start)
                sums_row = advance(int16_at(scratch.sums), output * grid.padded_size + row_start)
                for x in range(out.width):
                    masked_sum = np.int16(sums_row[x] & mask_row[x])
                    out_row[x] = before[x] + float32(masked_sum) * unit
