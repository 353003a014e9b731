"""Computing some steps of a network within a box, in one call of compiled code.

Each step is made just as far beyond the box as later ones need, in memory that is used again.
So a small image costs little more than its pixels, and threads do not wait for each other.
"""

import functools
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...kernels.jit import address_of
from ...kernels.records import Record
from ..filters.steps import OPERATIONS, Step, channels_of
from ..filters.views import SIGNATURE, fields_of, in_rows
from ..model.cascade import Network
from .instructions import LINE, VIEW_BYTES, Instruction, execute
from .stage import run_stage, scratch_of, tables_of

#: Slices, rows and columns of the image.
Box = tuple[slice, ...]
#: The arrays of some steps, by their indices.
Arrays = dict[int, np.ndarray]
#: Gives a box of the input, which is step 0.
Reader = Callable[[Box], np.ndarray]

_KEPT_BYTES, _KEPT_PER_THREAD = 256 << 20, 64 << 20  # of memory, from one image to the next
_spare: list[np.ndarray] = []  # blocks of memory that no thread is using; fresh memory is slow


class _Program(NamedTuple):
    addresses: np.ndarray  # of its instructions
    channels: dict[int, int]
    rows: int  # of views: the steps', and then room for a call
    records: list[Record]  # to keep them alive


class _Layout(NamedTuple):
    """Where the arrays of the known, the read and the wanted steps lie, for one box."""

    read: Box | None  # of the input, if it is needed and not known
    shapes: dict[int, tuple[int, int, int]]  # of the wanted steps that are to be made
    parts: dict[int, Box]  # of the wanted steps' arrays, that lie in the box
    corners: np.ndarray  # these two are as `execute` takes them
    sides: np.ndarray


def compute(
    network: Network,
    wanted: Collection[int],
    known: Arrays,
    shape: tuple[int, ...],
    box: Box | None = None,
    read: Reader | None = None,
) -> Arrays:
    """The `wanted` steps within a box, by default all the image. `known` ones are whole."""
    sets = frozenset(wanted), frozenset(known)
    ends = tuple((side.start, side.stop) for side in box) if box else None
    layout = _layout(network, *sets, tuple(shape), ends)
    made = {index: in_rows(array) for index, array in known.items()}
    if layout.read:
        assert read is not None, "the input is neither known nor to be read"
        made[0] = in_rows(read(layout.read))
    program = _program(network, *sets, tuple((index, len(own)) for index, own in made.items()))
    for index, size in layout.shapes.items():
        made[index] = np.empty((program.channels[index], *size), np.float32)

    views = np.empty((program.rows, VIEW_BYTES // 8), np.int64)
    for index, array in made.items():
        views[index] = fields_of(array)
    arguments, memory = (program.addresses, views, layout.corners.copy(), layout.sides), _taken()
    while (needed := execute(*arguments, memory)) > len(memory):
        del memory
        memory = np.empty(needed + needed // 4, np.uint8)
    _spare.append(memory)
    return {index: made[index][:, *layout.parts[index]] for index in wanted}


def release_memory() -> None:
    """Give back the blocks that are not to be kept, once an image is done."""
    room = _KEPT_BYTES + _KEPT_PER_THREAD * len(_spare)
    for block in [_taken() for _ in range(len(_spare))]:
        if 0 < len(block) <= room:
            _spare.append(block)
            room -= len(block)


def run_step(step: Step, *arrays: np.ndarray) -> np.ndarray:
    """One that keeps the level, on each slice by itself."""
    known, last = dict(enumerate(arrays)), len(arrays)
    return compute(_alone(step, last), [last], known, arrays[0].shape[1:])[last]


@functools.lru_cache(maxsize=32)
def schedule(
    network: Network, wanted: frozenset[int], known: frozenset[int]
) -> dict[int, tuple[int, int, int]]:
    """The steps to make, in order, each with its halo."""
    deep, flat = (network.halos(wanted, known, axis) for axis in (0, 1))
    return {index: (deep[index], halo, halo) for index, halo in flat.items() if index not in known}


def grown(box: Box, by: Sequence[int], shape: tuple[int, ...]) -> Box:
    return tuple(
        slice(max(side.start - halo, 0), min(side.stop + halo, length))
        for side, halo, length in zip(box, by, shape, strict=True)
    )


def part_of(inner: Box, outer: Box, halvings: tuple[int, ...]) -> Box:
    """Where a box lies in the array of a larger one, at some level."""
    return tuple(
        slice(a.start - b.start >> times, -(b.start - a.stop >> times))
        for a, b, times in zip(inner, outer, halvings, strict=True)
    )


def _taken() -> np.ndarray:
    with suppress(IndexError):
        return _spare.pop()
    return np.empty(0, np.uint8)


@functools.cache
def _alone(step: Step, inputs: int) -> Network:
    return Network((*[Step("input")] * inputs, step._replace(inputs=tuple(range(inputs)))), ())


@functools.lru_cache(maxsize=32)
def _layout(
    network: Network,
    wanted: frozenset[int],
    known: frozenset[int],
    shape: tuple[int, ...],
    ends: tuple[tuple[int, int], ...] | None,
) -> _Layout:
    """Kept, since for a small image this takes as long as a stage. `ends` are those of the box."""
    halos, pyramid, levels = schedule(network, wanted, known), network.pyramid, network.levels
    whole = tuple(slice(0, length) for length in shape)
    box = tuple(slice(*own) for own in ends) if ends else whole
    boxes = {index: grown(box, halos[index], shape) for index in (wanted | {0}) & halos.keys()}
    shapes = {
        index: pyramid.shape_at([side.stop - side.start for side in own], levels[index])
        for index, own in boxes.items()
        if index
    }
    parts = {i: part_of(box, boxes.get(i, whole), pyramid.halvings(levels[i])) for i in wanted}
    corners = np.zeros((len(network.steps), 3), np.int64)
    for index, own in boxes.items():
        corners[index] = [side.start for side in own]
    sides = np.array([(own.start, own.stop, end) for own, end in zip(box, shape, strict=True)])
    return _Layout(boxes.get(0), shapes, parts, corners, sides)


@functools.lru_cache(maxsize=32)
def _program(
    network: Network,
    wanted: frozenset[int],
    known: frozenset[int],
    given: tuple[tuple[int, int], ...],
) -> _Program:
    """`given` are the steps whose arrays there are, each with its number of channels."""
    halos, channels = schedule(network, wanted, known), dict(given)
    order = [index for index in halos if index not in channels]
    last_use = {source: index for index in order for source in network.steps[index].inputs}
    alive, instructions, records = list[int](), [], list[Record]()
    for index in order:
        step = network.steps[index]
        channels[index] = channels_of(step, [channels[source] for source in step.inputs])
        alive = [other for other in alive if last_use[other] >= index]
        function: Callable[[int], None]
        if step.operation == "stage":
            stage = network.stages[step.size]
            records.append(tables_of(stage, step.inputs, network.reflect))
            function, tables, (front, rim) = run_stage, records[-1].address, stage.margins
            per_pixel, once = scratch_of(stage)
        else:  # two padded slices, or three lines; and a slice of each channel to mix others in
            function, tables, front, rim = OPERATIONS[step.operation].function, 0, 0, 2 * step.size
            per_pixel, once = 12 + 4 * channels[index] * bool(network.taps[index]), 4 * LINE
        levels = network.levels[index], network.levels[step.inputs[0]]
        instruction = Instruction(
            index=index,
            function=address_of(function, SIGNATURE),
            inputs=np.array([*step.inputs, step.inputs[0], -1]),  # so there is always a second
            alive=np.array([*alive, -1]),
            is_wanted=index in wanted,
            channels=channels[index],
            halos=np.array(halos[index]),
            halvings=np.array([network.pyramid.halvings(level) for level in levels]),
            apart=network.taps[index],
            size=step.size,
            numbers=np.array([*step.numbers, 0, 0], np.float32),
            tables=tables,
            margins=np.array([front, rim]),
            per_pixel=per_pixel,
            once=once,
        )
        instructions.append(instruction)
        alive += [index] * (index not in wanted)
    most = max((len(network.steps[index].inputs) for index in order), default=0)
    addresses = np.array([instruction.address for instruction in instructions], np.int64)
    return _Program(addresses, channels, len(network.steps) + most + 3, [*records, *instructions])
