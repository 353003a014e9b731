"""The compiled loop that carries out a program: it finds room for each step, and calls it.

A program computes some steps of a network within a box of the image. Each step has an
`Instruction`, and is computed within its *region*: the box grown by the step's halo, and cut off at
the image's edges. Axes 0, 1 and 2 are the slices, the rows and the columns.
"""

from typing import Final, NamedTuple

import numpy as np

from ...kernels.jit import inlined, kernel
from ...kernels.records import Float32Array, Int64Array, Record, record_at, record_from_address
from ...kernels.scalars import Pointer, call_with
from ...kernels.vectors import CACHE_LINE_BYTES
from ..filters.neighbourhood import mix_slices
from ..filters.views import FLOAT32_BYTES, View, call_at, view_at, view_fields

#: The number of int64 fields in a `View`.
VIEW_WORDS = len(view_fields(np.empty((0, 0, 0, 1), np.float32)))
#: Ends a list of the indices of steps.
END_OF_STEPS = -1

_VIEW_BYTES = 8 * VIEW_WORDS
# The columns of `bounds`, which has a row for each axis, in pixels of the image.
_BOX_START, _BOX_STOP, _IMAGE_LENGTH = range(3)


class ScratchSize(NamedTuple):
    """How much scratch memory a step needs: some for each pixel of a padded input, and some more.

    For a filter the pixels of one slice count, and for a stage those of all slices.
    """

    slice_margin: int  # the padding before and after the slices
    margin: int  # the padding on each side of a slice
    bytes_per_pixel: int
    fixed_bytes: int


class Instruction(Record):
    """All that `execute` needs to know to compute one step."""

    step: Final[int]  # its index in the network
    function: Final[int]  # the address of its compiled operation
    inputs: Final[Int64Array]  # the steps that it reads, then the first again, then `END_OF_STEPS`
    live_steps: Final[
        Int64Array
    ]  # those in working memory that are still needed, then `END_OF_STEPS`
    is_wanted: Final[bool]  # if so, it is written to an array of the caller's
    channels: Final[int]  # of its result
    halos: Final[
        Int64Array
    ]  # by axis: how far its region goes beyond the box, in the image's pixels
    halvings: Final[Int64Array]  # by axis: how often the image is halved to give its result's size
    input_halvings: Final[Int64Array]  # by axis: how often it is halved to give its inputs' size
    tap_spacing: Final[int]  # how many slices apart its taps lie; 0 if it reads one slice
    size: Final[int]  # the step's
    numbers: Final[Float32Array]  # the step's, followed by two zeros
    tables: Final[int]  # the address of a stage's `StageTables`, and 0 for a filter
    # The fields of its `ScratchSize`.
    scratch_slice_margin: Final[int]
    scratch_margin: Final[int]
    scratch_bytes_per_pixel: Final[int]
    scratch_fixed_bytes: Final[int]


_instruction_at = record_from_address(Instruction)


def view_rows_needed(step_count: int, max_inputs: int) -> int:
    """Return how many rows the `views` of `execute` need, if no step has more than `max_inputs`."""
    call_rows = 1
    output_rows = 1
    input_rows = max_inputs + 1  # the first input is repeated after the last
    return step_count + call_rows + output_rows + input_rows


@kernel
def execute(
    program: np.ndarray,
    views: np.ndarray,
    origins: np.ndarray,
    bounds: np.ndarray,
    memory: np.ndarray,
) -> int:
    """Run a program if `memory` is large enough, and in any case return how many bytes it needs.

    Parameters
    ----------
    program : (instructions,) array of int64
        The address of each `Instruction`, in order.
    views : (view_rows_needed(...), VIEW_WORDS) array of int64
        The fields of a `View` for each step of the network. The caller fills in the steps that it
        has arrays for: the known, the input and the wanted. The rest is overwritten.
    origins : (steps, 3) array of int64
        The pixel of the image at which each step's array begins. The caller fills in the same
        steps as in `views`, and the rest is overwritten.
    bounds : (3, 3) array of int64
        For each axis, the start and the stop of the box, and the length of the image.
    memory : (bytes,) array of uint8
        Working memory, for the results of the other steps and for scratch.
    """
    views_address = np.int64(views.ctypes.data)
    memory_address = np.int64(memory.ctypes.data)
    step_views = view_at(views_address)
    aligned_address = memory_address + (-memory_address) % CACHE_LINE_BYTES

    results_bytes = 0
    scratch_bytes = 0
    for address in program:
        instruction = _instruction_at(address)
        scratch_bytes = max(scratch_bytes, _scratch_bytes(instruction, bounds))
        if not instruction.is_wanted:
            end = _allocate_result(instruction, step_views, origins, bounds, aligned_address)
            results_bytes = max(results_bytes, end - aligned_address)
    needed_bytes = results_bytes + scratch_bytes + CACHE_LINE_BYTES
    if needed_bytes > len(memory):
        return needed_bytes

    # The rows after the steps' hold an `OperationCall`, its output's view and its inputs' views.
    call_address = views_address + len(origins) * _VIEW_BYTES
    call = call_at(call_address)
    call.out = record_at(view_at(call_address), 1)
    call.inputs = record_at(view_at(call_address), 2)
    scratch_address = aligned_address + results_bytes
    for address in program:
        instruction = _instruction_at(address)
        _run_instruction(instruction, step_views, origins, bounds, call_address, scratch_address)
    return needed_bytes


@inlined
def _scratch_bytes(instruction: Instruction, bounds: np.ndarray) -> int:
    """Return the bytes of scratch memory that a step needs for the box that `bounds` describes."""
    depth, height, width = _region_shape(instruction, bounds, instruction.input_halvings)
    is_stage = instruction.tables != 0
    slices = depth + 2 * instruction.scratch_slice_margin if is_stage else 1
    padding = 2 * instruction.scratch_margin
    pixels = slices * (height + padding) * (width + padding)
    return instruction.scratch_bytes_per_pixel * pixels + instruction.scratch_fixed_bytes


@inlined
def _allocate_result(
    instruction: Instruction,
    step_views: View,
    origins: np.ndarray,
    bounds: np.ndarray,
    memory_address: int,
) -> int:
    """Place a step's result in the first gap that the live steps leave, and return its end address.

    The search starts at `memory_address`. The step's entries in `step_views` and `origins` are
    filled in for the box that `bounds` describes.
    """
    for axis in range(3):
        origins[instruction.step, axis] = _region_start(instruction, bounds, axis)
    view = record_at(step_views, instruction.step)
    shape = _region_shape(instruction, bounds, instruction.halvings)
    _set_contiguous(view, memory_address, instruction.channels, shape)

    position = 0
    while instruction.live_steps[position] != END_OF_STEPS:
        live = record_at(step_views, instruction.live_steps[position])
        position += 1
        if view.data < _end_address(live) and live.data < _end_address(view):
            # They overlap. Move past that step, and check against all of them again.
            view.data = _end_address(live)
            position = 0
    return _end_address(view)


@inlined
def _run_instruction(
    instruction: Instruction,
    step_views: View,
    origins: np.ndarray,
    bounds: np.ndarray,
    call_address: int,
    scratch_address: int,
) -> None:
    """Compute one step: call a filter for each slice of its result, or a stage once for them all.

    `step_views` is the first of the steps' views, and `origins` has the pixel of the image at which
    each begins. `bounds` describes the box. The `OperationCall` at `call_address` is filled in for
    each call, which gets the scratch memory at `scratch_address`.
    """
    call = call_at(call_address)
    call.size = instruction.size
    call.numbers = instruction.numbers
    call.tables = instruction.tables
    result = record_at(step_views, instruction.step)
    depth, height, width = _region_shape(instruction, bounds, instruction.input_halvings)
    is_stage = instruction.tables != 0
    mixes_slices = instruction.tap_spacing != 0

    for z in range(1 if is_stage else result.depth):
        result_shape = result.depth, result.height, result.width
        _set_to_part(call.out, result, z * result.slice_stride, result_shape)

        position = 0
        while instruction.inputs[position] != END_OF_STEPS:
            source_step = instruction.inputs[position]
            source = record_at(step_views, source_step)
            strides = source.slice_stride, source.row_stride, np.int64(FLOAT32_BYTES)
            offset = 0
            for axis in range(3):
                skipped = _region_start(instruction, bounds, axis) - origins[source_step, axis]
                offset += (skipped >> instruction.input_halvings[axis]) * strides[axis]
            if not mixes_slices:
                offset += z * source.slice_stride
            _set_to_part(record_at(call.inputs, position), source, offset, (depth, height, width))
            position += 1

        call.scratch = scratch_address
        if mixes_slices:
            # The filter's input becomes a mix of slices, at the start of the scratch memory. The
            # second input's view, which repeats the first, still shows the whole volume.
            mixed = call.inputs
            volume = record_at(call.inputs, 1)
            _set_contiguous(mixed, call.scratch, instruction.channels, (np.int64(1), height, width))
            level_change = instruction.halvings[1] - instruction.input_halvings[1]
            mix_slices(volume, z, level_change, instruction.tap_spacing, mixed)
            call.scratch = _end_address(mixed)
        call_with(instruction.function, call_address)


@inlined
def _region_start(instruction: Instruction, bounds: np.ndarray, axis: int) -> int:
    """Return where a step's region starts on `axis`: a halo before the box, or at the edge."""
    return max(bounds[axis, _BOX_START] - instruction.halos[axis], 0)


@inlined
def _region_length(
    instruction: Instruction, bounds: np.ndarray, halvings: Pointer, axis: int
) -> int:
    """Return the length of a step's region on `axis`, over ``2**halvings[axis]``, rounded up."""
    stop = min(bounds[axis, _BOX_STOP] + instruction.halos[axis], bounds[axis, _IMAGE_LENGTH])
    length = stop - _region_start(instruction, bounds, axis)
    divisor_less_one = (1 << halvings[axis]) - 1
    return (length + divisor_less_one) >> halvings[axis]


@inlined
def _region_shape(
    instruction: Instruction, bounds: np.ndarray, halvings: Pointer
) -> tuple[int, int, int]:
    """Return the (depth, height, width) of a step's region, each halved as `halvings` says."""
    return (
        _region_length(instruction, bounds, halvings, axis=0),
        _region_length(instruction, bounds, halvings, axis=1),
        _region_length(instruction, bounds, halvings, axis=2),
    )


@inlined
def _set_contiguous(view: View, address: int, channels: int, shape: tuple[int, int, int]) -> None:
    """Make `view` show a contiguous array at `address`, of `channels` by (depth, height, width)."""
    view.data = address
    view.channels = channels
    view.depth, view.height, view.width = shape
    view.row_stride = FLOAT32_BYTES * view.width
    view.slice_stride = view.height * view.row_stride
    view.channel_stride = view.depth * view.slice_stride


@inlined
def _set_to_part(view: View, whole: View, offset: int, shape: tuple[int, int, int]) -> None:
    """Make `view` show the box of (depth, height, width) that starts `offset` bytes in `whole`."""
    view.data = whole.data + offset
    view.channels = whole.channels
    view.depth, view.height, view.width = shape
    view.channel_stride = whole.channel_stride
    view.slice_stride = whole.slice_stride
    view.row_stride = whole.row_stride


@inlined
def _end_address(view: View) -> int:
    """Return the address at which the next array may start, a little beyond a contiguous `view`.

    Without that gap, arrays of a round size would all compete for the same lines of the cache.
    """
    whole_lines = view.channels * view.channel_stride // CACHE_LINE_BYTES
    return view.data + (whole_lines + 2) * CACHE_LINE_BYTES
