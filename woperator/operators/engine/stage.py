"""Running one stage: its planes are made, and its tables are added where the scores are unsure.

The planes, the marks of unsure pixels and the sums all lie on one grid with margins, which is read
as one long line. So in a narrow image a run of pixels covers several rows.
"""

from typing import Final

import numpy as np

from ...kernels.jit import inlined
from ...kernels.records import Record, Shorts, Signed, Singles, Words, finder, nth
from ...kernels.scalars import Pointer, ahead, bytes_at, lowest_bit, shorts_at, singles_at, words_at
from ...kernels.vectors import LANES, halves, load, store, to_bits
from ..filters.pointwise import best_two
from ..filters.quantizing import fill_plane, scale_of
from ..filters.views import View, call_at, row_in
from ..model.cascade import SCALE, TEST, TESTS, Stage
from .table_sums import ALONE, GROUP, RUN, RUNS_AT_ONCE, add_to_runs, first_used

_F = np.float32
_FIELDS = TEST.itemsize // 2
_AT_ONCE = RUNS_AT_ONCE * RUN


class Tables(Record):
    planes: Final[int]
    sources: Final[Words]  # for each plane, the place of its step among the inputs, and its channel
    scales: Final[Singles]  # and its three numbers
    count: Final[int]
    tests: Final[Shorts]
    scores: Final[Signed]
    skipped: Final[int]  # outputs without scores
    sure: Final[float]
    front: Final[int]  # the margins: in slices,
    rim: Final[int]  # and round each slice
    reflect: Final[bool]


_tables_at = finder(Tables)


def tables_of(stage: Stage, inputs: tuple[int, ...], reflect: bool) -> Tables:
    return Tables(
        planes=len(stage.planes),
        sources=np.array([(inputs.index(p.step), p.channel) for p in stage.planes], np.int64),
        scales=np.array([scale_of(plane) for plane in stage.planes], _F),
        count=len(stage.tests),
        tests=np.ascontiguousarray(stage.tests).view("<i2"),
        scores=np.ascontiguousarray(stage.scores),
        skipped=first_used(stage.scores),
        sure=stage.sure,
        front=stage.margins[0],
        rim=stage.margins[1],
        reflect=reflect,
    )


def scratch_of(stage: Stage) -> tuple[int, int]:
    """The bytes that `run_stage` needs for each pixel of the grid, and besides."""
    outputs = stage.scores.shape[1]
    once = 24 * stage.tests.size + (2 * outputs + 2) * (_AT_ONCE + 2 * LANES) + 16 * LANES
    return len(stage.planes) + 1 + max(2 * outputs, 8), once + len(stage.planes) * LANES


def run_stage(address: int) -> None:
    """The first input has the scores that it starts from."""
    call = call_at(address)
    own, start, out = _tables_at(call.tables), call.inputs, call.out
    tests, outputs, stride = own.count * TESTS, out.channels, out.width + 2 * own.rim
    area = (out.height + 2 * own.rim) * stride
    size = (out.depth + 2 * own.front) * area
    corner, span = own.front * area + own.rim * (stride + 1), size + LANES

    # The scratch space, in order.
    batch = call.scratch
    codes = batch + 2 * outputs * _AT_ONCE
    runs = codes + _AT_ONCE
    first = runs + 8 * RUNS_AT_ONCE
    second, cuts, planes = first + 8 * tests, first + 16 * tests, first + 24 * tests
    marks = planes + own.planes * size
    sums = marks + span + -(marks + span) % LANES

    for plane in range(own.planes):
        values, channel = nth(start, own.sources[2 * plane]), own.sources[2 * plane + 1]
        scale, target = ahead(own.scales, 3 * plane), bytes_at(planes + plane * size)
        fill_plane(values, channel, scale, own.front, own.rim, own.reflect != 0, target)
    placed = words_at(first), words_at(second), bytes_at(cuts)
    _place(own, (size, area, stride), placed)
    marked = bytes_at(marks)
    for at in range(span):
        marked[at] = 0
    for z in range(out.depth):
        for y in range(out.height):
            line = ahead(marked, corner + z * area + y * stride)
            _mark(start, z, y, _F(own.sure), singles_at(sums), line)

    tables = own.scores, own.count, own.skipped, outputs
    offsets, found, at = words_at(runs), shorts_at(batch), corner
    while at < size:
        count, at = _find_runs(marked, at, size, offsets)
        for index in range(outputs * _AT_ONCE):
            found[index] = 0
        some = offsets, count + -count % GROUP
        add_to_runs(bytes_at(planes), placed, tables, some, bytes_at(codes), (found, _AT_ONCE))
        for output in range(outputs):
            source, target = ahead(found, output * _AT_ONCE), ahead(shorts_at(sums), output * span)
            for run in range(count):  # what lies beyond a run is unmarked, or is written later
                store(target, offsets[run], halves(source, run * RUN, run * RUN))

    for output in range(outputs):
        for z in range(out.depth):
            for y in range(out.height):
                before, row = row_in(start, output, z, y), row_in(out, output, z, y)
                place = corner + z * area + y * stride
                line, added = ahead(marked, place), ahead(shorts_at(sums), output * span + place)
                for x in range(out.width):
                    row[x] = before[x] + _F(np.int16(added[x] & line[x])) * _F(1 / SCALE)


@inlined
def _place(own: Tables, strides: tuple[int, int, int], placed: tuple[Pointer, ...]) -> None:
    """As `tables.placed` does."""
    size, area, stride = strides
    for test in range(own.count * TESTS):
        a, b = ahead(own.tests, test * _FIELDS), ahead(own.tests, test * _FIELDS + 4)
        placed[0][test] = a[0] * size + a[1] * area + a[2] * stride + a[3]
        placed[1][test] = b[0] * size + b[1] * area + b[2] * stride + b[3] if b[0] >= 0 else ALONE
        placed[2][test] = a[_FIELDS - 1]


@inlined
def _mark(scores: View, z: int, y: int, sure: _F, scratch: Pointer, line: Pointer) -> None:
    """With -1 where the best score does not lead by `sure`."""
    width = scores.width
    if scores.channels == 1:
        own = row_in(scores, 0, z, y)
        for x in range(width):
            line[x] = -1 if abs(own[x]) < sure else 0
    else:
        best, second = scratch, ahead(scratch, width)
        best_two(scores, z, y, best, second)
        for x in range(width):
            line[x] = -1 if best[x] - second[x] < sure else 0


@inlined
def _find_runs(marked: Pointer, at: int, end: int, runs: Pointer) -> tuple[int, int]:
    """How many runs cover the next marked pixels, and where to go on. The last fills its group."""
    count = 0
    while at < end and count < RUNS_AT_ONCE:
        word = to_bits(load(marked, at))
        if word:
            runs[count] = at + lowest_bit(word)
            count, at = count + 1, runs[count] + RUN
        else:
            at += LANES
    for index in range(count, count + -count % GROUP):
        runs[index] = runs[count - 1]
    return count, at
