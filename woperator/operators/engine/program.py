"""Computing some steps of a network within a box, in one call of compiled code.

Each step is made just as far beyond the box as later ones need, in memory that is used again.
So a small image costs little more than its pixels, and threads do not wait for each other.

Steps are named by their indices in the network, and step 0 is the input. The *wanted* steps are
those that the caller asks for, and the *known* ones those that it has arrays for.
"""

import functools
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...image.source import Box, sides_of
from ...kernels.jit import address_of
from ...kernels.records import Record
from ...kernels.vectors import CACHE_LINE_BYTES
from ...support.integers import ceil_div
from ..filters.steps import OPERATIONS, Step, channels_of
from ..filters.views import FLOAT32_BYTES, OPERATION_SIGNATURE, view_fields, with_contiguous_rows
from ..model.cascade import Network
from .instructions import (
    END_OF_STEPS,
    VIEW_WORDS,
    Instruction,
    ScratchSize,
    execute,
    view_rows_needed,
)
from .stage import run_stage, scratch_size_of, tables_of

#: The arrays of some steps, by their indices: float32 (channels, slices, rows, columns).
StepArrays = dict[int, np.ndarray]
#: Returns a box of the input, as (channels, slices, rows, columns).
InputReader = Callable[[Box], np.ndarray]

_INPUT_STEP = 0

# How much working memory is kept from one image to the next.
_KEPT_BYTES = 256 << 20
_KEPT_BYTES_PER_THREAD = 64 << 20
#: Blocks of working memory that no thread is using. They are kept because fresh memory is slow.
_idle_memory: list[np.ndarray] = []


class _Program(NamedTuple):
    """The instructions that compute the wanted steps, for any box of any image."""

    addresses: np.ndarray  # int64: of each `Instruction`, in order
    channels: dict[int, int]  # how many each step has
    view_rows: int  # how many rows `execute` needs in its array of views
    records: list[Record]  # all that the addresses lead to, to keep them alive


class _BoxLayout(NamedTuple):
    """Where the arrays of the known steps, the input and the wanted steps lie, for one box."""

    input_box: Box | None  # what to read of the input; None if it is known or not needed
    shapes: dict[int, tuple[int, int, int]]  # of the wanted steps that are to be made, with halos
    crops: dict[int, Box]  # the part of each wanted step's array that lies in the box
    origins: np.ndarray  # (steps, 3): the pixel of the image at which each of those arrays begins
    bounds: np.ndarray  # (3, 3): by axis, the box's start and stop, and the image's length


def compute(
    network: Network,
    wanted: Collection[int],
    known: StepArrays,
    shape: tuple[int, ...],
    box: Box | None = None,
    read: InputReader | None = None,
) -> StepArrays:
    """Compute the `wanted` steps of a network within a box of an image.

    Parameters
    ----------
    network
        The steps.
    wanted
        The indices of the steps to return.
    known
        The arrays of steps that need not be computed. Each covers the whole image.
    shape
        The (slices, rows, columns) of the image.
    box
        The part to compute, in pixels of the image. By default it is the whole image.
    read
        Returns a box of the input. It may be None if the input is known or is not needed.

    Returns
    -------
    dict
        For each wanted step, the box at its level, as float32 (channels, slices, rows, columns).
    """
    wanted_steps = frozenset(wanted)
    known_steps = frozenset(known)
    box_ends = tuple((side.start, side.stop) for side in box) if box else None
    layout = _box_layout(network, wanted_steps, known_steps, tuple(shape), box_ends)

    arrays = {index: with_contiguous_rows(array) for index, array in known.items()}
    if layout.input_box is not None:
        assert read is not None, "the input is neither known nor to be read"
        arrays[_INPUT_STEP] = with_contiguous_rows(read(layout.input_box))
    supplied_channels = tuple((index, len(array)) for index, array in arrays.items())
    program = _program_for(network, wanted_steps, known_steps, supplied_channels)
    for index, step_shape in layout.shapes.items():
        arrays[index] = np.empty((program.channels[index], *step_shape), np.float32)

    _run_program(program, layout, arrays)
    return {index: arrays[index][:, *layout.crops[index]] for index in wanted}


def _run_program(program: _Program, layout: _BoxLayout, arrays: StepArrays) -> None:
    """Execute `program` on one box, which fills in the wanted steps among the `arrays`.

    It borrows an idle block of working memory, and replaces that with a larger one if need be.
    """
    views = np.empty((program.view_rows, VIEW_WORDS), np.int64)
    for index, array in arrays.items():
        views[index] = view_fields(array)
    origins = layout.origins.copy()  # `execute` writes to it, and threads share the layout
    memory = _take_idle_memory()
    while True:
        needed_bytes = execute(program.addresses, views, origins, layout.bounds, memory)
        if needed_bytes <= len(memory):  # only then has it run
            break
        del memory  # free the old block before allocating the new
        memory = np.empty(needed_bytes + needed_bytes // 4, np.uint8)
    _idle_memory.append(memory)


def _take_idle_memory() -> np.ndarray:
    """Take a block of working memory that no thread is using, or an empty one if there is none."""
    with suppress(IndexError):
        return _idle_memory.pop()
    return np.empty(0, np.uint8)


def release_memory() -> None:
    """Free the idle working memory that is too much to keep for the next image."""
    block_count = len(_idle_memory)  # one for each thread that has computed
    allowed_bytes = _KEPT_BYTES + _KEPT_BYTES_PER_THREAD * block_count
    blocks = [_take_idle_memory() for _ in range(block_count)]
    for block in blocks:
        if 0 < len(block) <= allowed_bytes:
            _idle_memory.append(block)
            allowed_bytes -= len(block)


def run_step(step: Step, *arrays: np.ndarray) -> np.ndarray:
    """Apply one step that keeps the level to `arrays`, its inputs, on each slice by itself.

    The arrays and the float32 result have the axes (channels, slices, rows, columns).
    """
    network = _one_step_network(step, input_count=len(arrays))
    last_step = len(arrays)
    known = dict(enumerate(arrays))
    return compute(network, [last_step], known, shape=arrays[0].shape[1:])[last_step]


@functools.cache
def _one_step_network(step: Step, input_count: int) -> Network:
    """Return a network of `input_count` inputs, followed by `step`, which reads them in order."""
    inputs = [Step("input")] * input_count
    last_step = step._replace(inputs=tuple(range(input_count)))
    return Network(steps=(*inputs, last_step), stages=())


@functools.lru_cache(maxsize=32)
def schedule(
    network: Network, wanted: frozenset[int], known: frozenset[int]
) -> dict[int, tuple[int, int, int]]:
    """Return the steps that the `wanted` ones need and that are not `known`, each with its halo.

    They are in order, and include the wanted. A halo says how far beyond a box the step must be
    made, in (slices, rows, columns) of the image.
    """
    across_slices = network.halos(wanted, known, axis=0)
    within_slice = network.halos(wanted, known, axis=1)
    return {
        index: (across_slices[index], halo, halo)
        for index, halo in within_slice.items()
        if index not in known
    }


def grow_box(box: Box, by: Sequence[int], shape: tuple[int, ...]) -> Box:
    """Return `box` grown on both sides `by` so many pixels per axis, within an image of `shape`."""
    return tuple(
        slice(max(side.start - halo, 0), min(side.stop + halo, length))
        for side, halo, length in zip(box, by, shape, strict=True)
    )


def box_at_level(inner: Box, outer: Box, halvings: tuple[int, ...]) -> Box:
    """Return where the box `inner` lies in an array that covers the box `outer` at some level.

    Both boxes are in pixels of the image. `halvings` says how often each axis is halved at that
    level. A pixel that `inner` covers in part is included.
    """
    sides = []
    for inner_side, outer_side, times_halved in zip(inner, outer, halvings, strict=True):
        pixel_size = 1 << times_halved
        start = (inner_side.start - outer_side.start) // pixel_size
        stop = ceil_div(inner_side.stop - outer_side.start, pixel_size)
        sides.append(slice(start, stop))
    return tuple(sides)


@functools.lru_cache(maxsize=32)
def _box_layout(
    network: Network,
    wanted: frozenset[int],
    known: frozenset[int],
    shape: tuple[int, ...],
    box_ends: tuple[tuple[int, int], ...] | None,
) -> _BoxLayout:
    """Work out what to read and what to allocate, to compute one box of an image of `shape`.

    `box_ends` has the box's (start, stop) on each axis, since slices cannot be keys of the cache;
    None means the whole image. It is cached since for a small image it takes as long as a stage.
    """
    halos = schedule(network, wanted, known)
    pyramid = network.pyramid
    whole_image = tuple(slice(0, length) for length in shape)
    box = tuple(slice(start, stop) for start, stop in box_ends) if box_ends else whole_image

    # The input and the wanted steps cover the box and their halos. Known steps cover the image.
    regions = {}
    shapes = {}
    origins = np.zeros((len(network.steps), 3), np.int64)
    for index in (wanted | {_INPUT_STEP}) & halos.keys():
        region = grow_box(box, halos[index], shape)
        regions[index] = region
        origins[index] = [side.start for side in region]
        if index != _INPUT_STEP:
            shapes[index] = pyramid.shape_at(sides_of(region), network.levels[index])

    crops = {}
    for index in wanted:
        halvings = pyramid.halvings(network.levels[index])
        crops[index] = box_at_level(box, regions.get(index, whole_image), halvings)

    bounds = [(side.start, side.stop, length) for side, length in zip(box, shape, strict=True)]
    return _BoxLayout(
        input_box=regions.get(_INPUT_STEP),
        shapes=shapes,
        crops=crops,
        origins=origins,
        bounds=np.array(bounds),
    )


@functools.lru_cache(maxsize=32)
def _program_for(
    network: Network,
    wanted: frozenset[int],
    known: frozenset[int],
    supplied_channels: tuple[tuple[int, int], ...],
) -> _Program:
    """Make an instruction for each step that must be computed to get the `wanted` ones.

    `supplied_channels` pairs each step that is `known` or is read with its number of channels.
    """
    halos = schedule(network, wanted, known)
    channels = dict(supplied_channels)
    order = [index for index in halos if index not in channels]
    last_reader = {}
    for index in order:
        for source in network.steps[index].inputs:
            last_reader[source] = index

    live_steps: list[int] = []  # whose results are in working memory, and will be read again
    instructions = []
    stage_records = []
    for index in order:
        step = network.steps[index]
        channels[index] = channels_of(step, [channels[source] for source in step.inputs])
        live_steps = [live for live in live_steps if last_reader[live] >= index]
        function: Callable[[int], None]
        if step.operation == "stage":
            stage = network.stages[step.size]
            tables = tables_of(stage, step.inputs, reflect=network.reflect)
            stage_records.append(tables)
            function = run_stage
            tables_address = tables.address
            scratch = scratch_size_of(stage)
        else:
            function = OPERATIONS[step.operation].function
            tables_address = 0
            mixes_slices = network.slice_tap_spacings[index] != 0
            scratch = _filter_scratch_size(step, channels[index], mixes_slices=mixes_slices)
        first_input = step.inputs[0]
        instruction = Instruction(
            step=index,
            function=address_of(function, OPERATION_SIGNATURE),
            # The first input is repeated, so that there is always a second.
            inputs=np.array([*step.inputs, first_input, END_OF_STEPS]),
            live_steps=np.array([*live_steps, END_OF_STEPS]),
            is_wanted=index in wanted,
            channels=channels[index],
            halos=np.array(halos[index]),
            halvings=np.array(network.pyramid.halvings(network.levels[index])),
            input_halvings=np.array(network.pyramid.halvings(network.levels[first_input])),
            tap_spacing=network.slice_tap_spacings[index],
            size=step.size,
            numbers=np.array([*step.numbers, 0, 0], np.float32),
            tables=tables_address,
            scratch_slice_margin=scratch.slice_margin,
            scratch_margin=scratch.margin,
            scratch_bytes_per_pixel=scratch.bytes_per_pixel,
            scratch_fixed_bytes=scratch.fixed_bytes,
        )
        instructions.append(instruction)
        if index not in wanted:
            live_steps.append(index)

    max_inputs = max((len(network.steps[index].inputs) for index in order), default=0)
    return _Program(
        addresses=np.array([instruction.address for instruction in instructions], np.int64),
        channels=channels,
        view_rows=view_rows_needed(len(network.steps), max_inputs),
        records=[*stage_records, *instructions],
    )


def _filter_scratch_size(step: Step, channels: int, *, mixes_slices: bool) -> ScratchSize:
    """Return a size of scratch memory that is enough for `step`, whichever filter it is.

    A filter needs two padded slices, or three padded lines. If it `mixes_slices` of a volume, it
    also needs a slice for each of its `channels` to mix them in.
    """
    floats_per_pixel = 3
    if mixes_slices:
        floats_per_pixel += channels
    return ScratchSize(
        slice_margin=0,
        margin=2 * step.size,
        bytes_per_pixel=floats_per_pixel * FLOAT32_BYTES,
        fixed_bytes=4 * CACHE_LINE_BYTES,
    )
