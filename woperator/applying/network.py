"""Computing the steps of a network, on a whole image or tile by tile.

A tile's steps are each made just as far beyond it as later ones need. Coarse steps look a long way
but are small, so they are made first and kept for the whole image.
"""

import functools
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import product

import numpy as np

from ..model.cascade import Network
from ..planes.steps import MAX_LEVEL, OPERATIONS
from ..support.parallel import thread_count, thread_each
from .stage import run_stage

#: Slices, rows and columns of the image.
Box = tuple[slice, ...]
#: The arrays of some steps, by their indices.
Arrays = dict[int, np.ndarray]
#: Gives a box of the input, which is step 0.
Reader = Callable[[Box], np.ndarray]

_TILE_PIXELS, _TILE_WIDTH = 1 << 20, 2560  # at the finest level computed; long rows run fastest
_BLOCK_FACTOR = 4  # a volume's tiles are so much larger, since they lose more to their halos
_FIRST_KEPT_LEVEL = 3  # of a picture; the first level of a volume is smaller, and its halos dearer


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
    box, pyramid, levels, taps = box or whole, network.pyramid, network.levels, network.taps
    made, boxes, is_tile = dict(known), dict.fromkeys(known, whole), box != whole

    def within(index: int, inner: Box) -> np.ndarray:
        if not is_tile:
            return made[index]
        return made[index][:, *part_of(inner, boxes[index], pyramid.halvings(levels[index]))]

    shapes = [pyramid.shape_at(shape, level) for level in range(MAX_LEVEL + 1)]
    for index, halo, spent in _schedule(network, frozenset(wanted), frozenset(known)):
        step, own, size = network.steps[index], box, shapes[levels[index]]
        if is_tile:
            own = boxes[index] = grown(box, halo, shape)
            size = pyramid.shape_at([side.stop - side.start for side in own], levels[index])
        inputs = [within(source, own) for source in step.inputs]
        if step.operation == "input":
            assert read is not None, "the input is neither known nor to be read"
            made[index] = read(own)
        elif step.operation == "stage":
            arrays = dict(zip(step.inputs, inputs, strict=True))
            made[index] = run_stage(network.stages[step.size], inputs[0], arrays, network.reflect)
        else:
            made[index] = OPERATIONS[step.operation].function(step, inputs, size, taps[index])
        for source in spent:
            del made[source]
    return {index: within(index, box) for index in wanted}


def run_network(
    network: Network,
    read: Reader,
    shape: tuple[int, ...],
    write: Callable[[Box, np.ndarray], None],
    threads: int | None,
) -> None:
    """Call `write` with each tile's box and final scores."""
    known: Arrays = {}
    last, levels, pyramid = len(network.steps) - 1, network.levels, network.pyramid

    def keep(group: list[int]) -> None:
        found: Arrays = {}
        whole = tuple(slice(0, length) for length in shape)

        def fill(box: Box) -> None:
            for index, part in compute(network, group, known, shape, box, read).items():
                size = len(part), *pyramid.shape_at(shape, levels[index])
                array = found.setdefault(index, np.empty(size, np.float32))
                array[:, *part_of(box, whole, pyramid.halvings(levels[index]))] = part

        thread_each(fill, tiles_for(network, group, known, shape, threads), threads=threads)
        known.update(found)

    def finish(box: Box) -> None:
        write(box, compute(network, [last], known, shape, box, read)[last])

    tiles = tiles_for(network, [last], known, shape, threads)
    are_whole_pictures = pyramid.lag is None and tiles[-1][1].start == tiles[-1][2].start == 0
    for group in () if len(tiles) == 1 or are_whole_pictures else kept_steps(network):
        keep(group)
    thread_each(finish, tiles, threads=threads)


def tiles_for(
    network: Network,
    wanted: Collection[int],
    known: Collection[int],
    shape: tuple[int, ...],
    threads: int | None,
) -> list[Box]:
    """The boxes in which to compute some steps of an image."""
    _keep_memory()
    finest = finest_level(network, wanted, known)
    # Few fine steps lead to coarse ones, so there is room for tiles that lose less to halos.
    pixels = _TILE_PIXELS * (1 if finest or len(network.steps) - 1 in wanted else 3)
    return list(_tiles(network, shape, finest, pixels, threads))


def finest_level(network: Network, wanted: Collection[int], known: Collection[int]) -> int:
    """Of the steps that are to be made."""
    schedule = _schedule(network, frozenset(wanted), frozenset(known))
    return min(network.levels[index] for index, _, _ in schedule)


def grown(box: Box, by: Sequence[int], shape: tuple[int, ...]) -> Box:
    return tuple(
        slice(max(side.start - halo, 0), min(side.stop + halo, length))
        for side, halo, length in zip(box, by, shape, strict=True)
    )


@functools.cache
def _keep_memory() -> None:
    """Once it has freed a block this large, glibc keeps a tile's memory for the next one."""
    np.empty(30 << 20, np.uint8)


@functools.lru_cache(maxsize=32)
def _schedule(
    network: Network, wanted: frozenset[int], known: frozenset[int]
) -> list[tuple[int, tuple[int, int, int], list[int]]]:
    """The steps to make, in order; each with its halo, and the steps that are then done with."""
    deep, flat = (network.halos(wanted, known, axis) for axis in (0, 1))
    spent: dict[int, list[int]] = {index: [] for index in flat if index not in known}
    for source, index in {s: i for i in spent for s in network.steps[i].inputs}.items():
        spent[index] += [source] * (source not in wanted)
    return [(index, (deep[index], flat[index], flat[index]), spent[index]) for index in spent]


def part_of(inner: Box, outer: Box, halvings: tuple[int, ...]) -> Box:
    """Where a box lies in the array of a larger one, at some level."""
    return tuple(
        slice(a.start - b.start >> times, -(b.start - a.stop >> times))
        for a, b, times in zip(inner, outer, halvings, strict=True)
    )


def kept_steps(network: Network) -> list[list[int]]:
    """The coarse steps that a finer one is made from or makes, in groups that can go together."""
    levels, kept, lag = network.levels, set(), network.pyramid.lag
    first = _FIRST_KEPT_LEVEL if lag is None else min(lag + 1, 2)
    for index, step in enumerate(network.steps):
        for source in step.inputs:
            coarser = max(index, source, key=levels.__getitem__)
            if levels[source] != levels[index] and levels[coarser] >= first:
                kept.add(coarser)
    depths: list[int] = []  # the most kept steps on a path to each step
    for index, step in enumerate(network.steps):
        depths.append(max((depths[source] for source in step.inputs), default=0) + (index in kept))
    groups = sorted({depths[index] for index in kept})
    return [[index for index in sorted(kept) if depths[index] == depth] for depth in groups]


def _tiles(
    network: Network, shape: tuple[int, ...], level: int, pixels: int, threads: int | None
) -> Iterator[Box]:
    depth, height, width = network.pyramid.shape_at(shape, level)
    across = -(-width // _TILE_WIDTH)
    if network.pyramid.lag is None:  # small pictures go several at a time
        at_once = max(pixels // 8 // (height * width), 1)
        counts = [-(-depth // at_once), -(-height * (width // across) // pixels), across]
    else:  # whole rows, and about as long a way across the slices as down them
        counts, weights = [1, 1, across], (1 << max(network.pyramid.lag - level, 0), 1, 0.5)
        while depth * height * width > _BLOCK_FACTOR * pixels * math.prod(counts):
            counts[np.argmax(np.multiply((depth, height, width), weights) / counts)] += 1
    if counts == [1, 1, 1] and 2 * depth * height * width > pixels and thread_count(threads) > 1:
        counts[1] = 2
    sides = []
    for length, count, times in zip(
        shape, counts, network.pyramid.halvings(MAX_LEVEL), strict=True
    ):
        step = -(-length // count >> times) << times
        sides.append([slice(start, min(start + step, length)) for start in range(0, length, step)])
    return product(*sides)
