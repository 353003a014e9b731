"""The compiled loop that carries out a program: it finds room for each step, and calls it."""

from typing import Final

import numpy as np

from ...kernels.jit import inlined, kernel
from ...kernels.records import Record, Singles, Words, finder, nth
from ...kernels.scalars import call_with
from ..filters.neighbourhood import mix_slices
from ..filters.views import View, call_at, fields_of, view_at

LINE = 64  # bytes, of the cache
VIEW_BYTES = 8 * len(fields_of(np.empty((0, 0, 0, 1), np.float32)))


class Instruction(Record):
    index: Final[int]  # of its step
    function: Final[int]
    inputs: Final[Words]  # indices of steps, ended by -1
    alive: Final[Words]  # likewise, the steps in the block of memory that are still needed
    is_wanted: Final[bool]  # the caller then has an array for it
    channels: Final[int]
    halos: Final[Words]  # by axis
    halvings: Final[Words]  # by axis: its own, and then those of its inputs
    apart: Final[int]  # how many slices apart its taps lie
    size: Final[int]
    numbers: Final[Singles]
    tables: Final[int]  # 0 unless it is a stage, which takes all slices at once
    # Its scratch space: so many bytes for each pixel of an input with margins, and some more.
    margins: Final[Words]
    per_pixel: Final[int]
    once: Final[int]


_instruction_at = finder(Instruction)


@kernel
def execute(
    program: np.ndarray,
    table: np.ndarray,
    corners: np.ndarray,
    sides: np.ndarray,
    block: np.ndarray,
) -> int:
    """The bytes of memory that it needs. It only runs if the `block` has so many.

    `table` has the fields of a view for each step, and of some more. `corners` has where each
    step's array begins in the image. `sides` has the box's start and end, and the image's, by axis.
    """
    views, memory = np.int64(table.ctypes.data), np.int64(block.ctypes.data)
    steps, base, top, scratch = view_at(views), memory + -memory % LINE, 0, 0
    for address in program:
        own = _instruction_at(address)
        depth, height, width = _shape(own, sides, 3)
        slices = depth + 2 * own.margins[0] if own.tables else 1
        pixels = slices * (height + 2 * own.margins[1]) * (width + 2 * own.margins[1])
        scratch = max(scratch, own.per_pixel * pixels + own.once)
        if not own.is_wanted:
            for axis in range(3):
                corners[own.index, axis] = _span(own, sides, axis)[0]
            view = nth(steps, own.index)
            _fill(view, base, own.channels, _shape(own, sides, 0))
            top = max(top, _find_room(view, steps, own) - base)
    needed = top + scratch + LINE
    if needed > len(block):
        return needed

    spare = views + len(corners) * VIEW_BYTES
    call = call_at(spare)
    call.out, call.inputs = nth(view_at(spare), 1), nth(view_at(spare), 2)
    for address in program:
        own = _instruction_at(address)
        call.size, call.numbers, call.tables = own.size, own.numbers, own.tables
        out, (depth, height, width) = nth(steps, own.index), _shape(own, sides, 3)
        for z in range(1 if own.tables else out.depth):
            _part(out, z * out.slice_stride, (out.depth, out.height, out.width), call.out)
            place = 0
            while own.inputs[place] >= 0:
                source = own.inputs[place]
                whole, offset = nth(steps, source), 0
                strides = whole.slice_stride, whole.row_stride, np.int64(4)
                for axis in range(3):
                    beyond = _span(own, sides, axis)[0] - corners[source, axis]
                    offset += (beyond >> own.halvings[3 + axis]) * strides[axis]
                offset += 0 if own.apart else z * whole.slice_stride
                _part(whole, offset, (depth, height, width), nth(call.inputs, place))
                place += 1
            call.scratch = base + top
            if own.apart:  # the second input is the first again
                _fill(call.inputs, call.scratch, own.channels, (np.int64(1), height, width))
                change = own.halvings[1] - own.halvings[4]
                mix_slices(nth(call.inputs, 1), z, change, own.apart, call.inputs)
                call.scratch = _end_of(call.inputs)
            call_with(own.function, spare)
    return needed


@inlined
def _span(own: Instruction, sides: np.ndarray, axis: int) -> tuple[int, int]:
    """Where the box of a step begins in the image, and its length."""
    start = max(sides[axis, 0] - own.halos[axis], 0)
    return start, min(sides[axis, 1] + own.halos[axis], sides[axis, 2]) - start


@inlined
def _shape(own: Instruction, sides: np.ndarray, first: int) -> tuple[int, int, int]:
    """Of that box, halved as `halvings` say from the `first` on."""
    return (
        -(-_span(own, sides, np.int64(0))[1] >> own.halvings[first]),
        -(-_span(own, sides, np.int64(1))[1] >> own.halvings[first + 1]),
        -(-_span(own, sides, np.int64(2))[1] >> own.halvings[first + 2]),
    )


@inlined
def _fill(view: View, data: int, channels: int, shape: tuple[int, int, int]) -> None:
    """As a contiguous array."""
    view.data, view.channels, (view.depth, view.height, view.width) = data, channels, shape
    view.row_stride = 4 * view.width
    view.slice_stride = view.height * view.row_stride
    view.channel_stride = view.depth * view.slice_stride


@inlined
def _part(whole: View, offset: int, shape: tuple[int, int, int], out: View) -> None:
    out.data, out.channels = whole.data + offset, whole.channels
    out.depth, out.height, out.width = shape
    out.channel_stride, out.slice_stride = whole.channel_stride, whole.slice_stride
    out.row_stride = whole.row_stride


@inlined
def _end_of(view: View) -> int:
    """A little beyond it, or arrays of a round size would all share the same lines of the cache."""
    return view.data + (view.channels * view.channel_stride // LINE + 2) * LINE


@inlined
def _find_room(view: View, steps: View, own: Instruction) -> int:
    """Move a view up to the first gap between those that are alive, and return its end."""
    place = 0
    while own.alive[place] >= 0:
        other, place = nth(steps, own.alive[place]), place + 1
        if view.data < _end_of(other) and other.data < _end_of(view):
            view.data, place = _end_of(other), 0
    return _end_of(view)
