"""Computing some steps of a network within a box, in one call of compiled code.

Each step is made just as far beyond the box as later ones need, in memory that is used again.
So a small image costs little more than its pixels, and threads do not wait for each other.
"""

import functools
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from typing import Final, NamedTuple

import numpy as np

from ..compiled.jit import address_of, inlined, kernel
from ..compiled.records import Record, Singles, Words, finder, nth
from ..compiled.scalars import call_with
from ..model.cascade import Network
from ..planes.filters import mix_slices
from ..planes.steps import OPERATIONS, Step, channels_of
from ..planes.views import SIGNATURE, View, call_at, fields_of, view_at
from .stage import run_stage, scratch_of, tables_of

#: Slices, rows and columns of the image.
Box = tuple[slice, ...]
#: The arrays of some steps, by their indices.
Arrays = dict[int, np.ndarray]
#: Gives a box of the input, which is step 0.
Reader = Callable[[Box], np.ndarray]

_KEPT_BYTES, _KEPT_PER_THREAD = 256 << 20, 64 << 20  # of memory, from one image to the next
_LINE = 64
_spare: list[np.ndarray] = []  # blocks of memory that no thread is using; fresh memory is slow


class _Instruction(Record):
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


class _Program(NamedTuple):
    addresses: np.ndarray  # of its instructions
    channels: dict[int, int]
    rows: int  # of views: the steps', and then room for a call
    records: list[Record]  # to keep them alive


_instruction_at = finder(_Instruction)
_VIEW_BYTES = 8 * len(fields_of(np.empty((0, 0, 0, 1), np.float32)))


def compute(
    network: Network,
    wanted: Collection[int],
    known: Arrays,
    shape: tuple[int, ...],
    box: Box | None = None,
    read: Reader | None = None,
) -> Arrays:
    """The `wanted` steps within a box, by default all the image. `known` ones are whole."""
    whole = tuple(slice(0, length) for length in shape)
    box, pyramid, levels, sets = box or whole, network.pyramid, network.levels, (wanted, known)
    halos = schedule(network, *map(frozenset, sets))
    made, boxes = {i: _in_rows(array) for i, array in known.items()}, dict.fromkeys(known, whole)
    if 0 in halos:
        assert read is not None, "the input is neither known nor to be read"
        boxes[0] = grown(box, halos[0], shape)
        made[0] = _in_rows(read(boxes[0]))
    given = tuple((index, len(array)) for index, array in made.items())
    program = _program(network, *map(frozenset, sets), given)
    for index in set(wanted) - set(made):
        boxes[index] = grown(box, halos[index], shape)
        size = pyramid.shape_at([side.stop - side.start for side in boxes[index]], levels[index])
        made[index] = np.empty((program.channels[index], *size), np.float32)

    views = np.empty((program.rows, _VIEW_BYTES // 8), np.int64)
    corners = np.empty((len(network.steps), 3), np.int64)
    for index, array in made.items():
        views[index], corners[index] = fields_of(array), [side.start for side in boxes[index]]
    sides = np.array([(own.start, own.stop, end) for own, end in zip(box, shape, strict=True)])
    arguments, memory = (program.addresses, views.ctypes.data, corners, sides), _taken()
    while (needed := _run(*arguments, memory.ctypes.data, len(memory))) > len(memory):
        del memory
        memory = np.empty(needed + needed // 4, np.uint8)
    _spare.append(memory)
    return {
        index: made[index][:, *part_of(box, boxes[index], pyramid.halvings(levels[index]))]
        for index in wanted
    }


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


def _in_rows(array: np.ndarray) -> np.ndarray:
    is_fit = array.dtype == np.float32 and array.strides[3] == 4
    return array if is_fit else np.ascontiguousarray(array, np.float32)


@functools.cache
def _alone(step: Step, inputs: int) -> Network:
    return Network((*[Step("input")] * inputs, step._replace(inputs=tuple(range(inputs)))), ())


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
            per_pixel, once = 12 + 4 * channels[index] * bool(network.taps[index]), 4 * _LINE
        levels = network.levels[index], network.levels[step.inputs[0]]
        instruction = _Instruction(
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


@kernel
def _run(
    program: np.ndarray, views: int, corners: np.ndarray, sides: np.ndarray, memory: int, room: int
) -> int:
    """The bytes of memory that it needs. It only runs if there is `room` for them.

    `views` is the address of a view for each step, and of some more. `corners` has where each
    step's array begins in the image. `sides` has the box's start and end, and the image's, by axis.
    """
    steps, base, top, scratch = view_at(views), memory + -memory % _LINE, 0, 0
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
    needed = top + scratch + _LINE
    if needed > room:
        return needed

    spare = views + len(corners) * _VIEW_BYTES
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
def _span(own: _Instruction, sides: np.ndarray, axis: int) -> tuple[int, int]:
    """Where the box of a step begins in the image, and its length."""
    start = max(sides[axis, 0] - own.halos[axis], 0)
    return start, min(sides[axis, 1] + own.halos[axis], sides[axis, 2]) - start


@inlined
def _shape(own: _Instruction, sides: np.ndarray, first: int) -> tuple[int, int, int]:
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
    return view.data + (view.channels * view.channel_stride // _LINE + 2) * _LINE


@inlined
def _find_room(view: View, steps: View, own: _Instruction) -> int:
    """Move a view up to the first gap between those that are alive, and return its end."""
    place = 0
    while own.alive[place] >= 0:
        other, place = nth(steps, own.alive[place]), place + 1
        if view.data < _end_of(other) and other.data < _end_of(view):
            view.data, place = _end_of(other), 0
    return _end_of(view)
