"""Computing the steps of a network, on a whole image or tile by tile.

A tile's steps are each made just as far beyond it as later ones need. Coarse steps look a long way
but are small, so they are made first and kept for the whole image.
"""

from collections.abc import Callable, Collection, Iterator
from itertools import product

import numpy as np

from ..model.cascade import Network
from ..planes.steps import MAX_LEVEL, OPERATIONS, shape_at
from ..support.parallel import thread_count, thread_each
from .stage import run_stage

#: Rows and columns of the image.
Box = tuple[slice, slice]
#: The arrays of some steps, by their indices.
Arrays = dict[int, np.ndarray]
#: Gives a box of the input, which is step 0.
Reader = Callable[[Box], np.ndarray]

_TILE_PIXELS, _TILE_WIDTH = 1 << 20, 2560  # at the finest level computed; long rows run fastest
_FIRST_KEPT_LEVEL = 3


def compute(
    network: Network,
    wanted: Collection[int],
    known: Arrays,
    shape: tuple[int, ...],
    box: Box | None = None,
    read: Reader | None = None,
) -> Arrays:
    """The `wanted` steps within a box, by default all the image. `known` ones are whole."""
    whole = slice(0, shape[0]), slice(0, shape[1])
    box, levels = box or whole, network.levels
    halos = network.halos(wanted, known)
    last_use = {source: i for i in halos if i not in known for source in network.steps[i].inputs}
    made = {index: (array, whole) for index, array in known.items()}

    def within(index: int, inner: Box) -> np.ndarray:
        array, outer = made[index]
        rows, columns = (
            slice(a.start - b.start >> levels[index], -(b.start - a.stop >> levels[index]))
            for a, b in zip(inner, outer, strict=True)
        )
        return array[:, rows, columns]

    for index, halo in halos.items():
        if index in known:
            continue
        step, own = network.steps[index], grown(box, halo, shape)
        inputs = {source: within(source, own) for source in step.inputs}
        if step.operation == "input":
            assert read is not None, "the input is neither known nor to be read"
            array = read(own)
        elif step.operation == "stage":
            start = inputs[step.inputs[0]]
            array = run_stage(network.stages[step.size], start, inputs, network.reflect)
        else:
            size = shape_at([side.stop - side.start for side in own], levels[index])
            array = OPERATIONS[step.operation].function(
                step, [inputs[i] for i in step.inputs], size
            )
        made[index] = array, own
        for source in inputs:
            if last_use[source] == index and source not in wanted:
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
    # Once it has freed a block this large, glibc keeps a tile's memory for the next one.
    np.empty(30 << 20, np.uint8)
    known: Arrays = {}
    last, levels = len(network.steps) - 1, network.levels

    def keep(group: list[int]) -> None:
        found: Arrays = {}

        def fill(box: Box) -> None:
            for index, part in compute(network, group, known, shape, box, read).items():
                size = len(part), *shape_at(shape, levels[index])
                whole = found.setdefault(index, np.empty(size, np.float32))
                top, left = (side.start >> levels[index] for side in box)
                whole[:, top : top + part.shape[1], left : left + part.shape[2]] = part

        finest = min(levels[index] for index in network.halos(group, known) if index not in known)
        # Few fine steps lead to coarse ones, so there is room for tiles that lose less to halos.
        pixels = _TILE_PIXELS * (1 if finest else 3)
        thread_each(fill, list(_tiles(shape, finest, pixels, threads)), threads=threads)
        known.update(found)

    def finish(box: Box) -> None:
        write(box, compute(network, [last], known, shape, box, read)[last])

    tiles = list(_tiles(shape, 0, _TILE_PIXELS, threads))
    for group in _kept_steps(network) if len(tiles) > 1 else ():
        keep(group)
    thread_each(finish, tiles, threads=threads)


def _kept_steps(network: Network) -> list[list[int]]:
    """The coarse steps that a finer one is made from or makes, in groups that can go together."""
    levels, kept = network.levels, set()
    for index, step in enumerate(network.steps):
        for source in step.inputs:
            coarser = max(index, source, key=levels.__getitem__)
            if levels[source] != levels[index] and levels[coarser] >= _FIRST_KEPT_LEVEL:
                kept.add(coarser)
    depths: list[int] = []  # the most kept steps on a path to each step
    for index, step in enumerate(network.steps):
        depths.append(max((depths[source] for source in step.inputs), default=0) + (index in kept))
    groups = sorted({depths[index] for index in kept})
    return [[index for index in sorted(kept) if depths[index] == depth] for depth in groups]


def _tiles(shape: tuple[int, ...], level: int, pixels: int, threads: int | None) -> Iterator[Box]:
    height, width = shape_at(shape, level)
    across = -(-width // _TILE_WIDTH)
    counts = [-(-height * (width // across) // pixels), across]
    if counts == [1, 1] and 2 * height * width > _TILE_PIXELS and thread_count(threads) > 1:
        counts[0] = 2
    sides = []
    for length, count in zip(shape, counts, strict=True):
        step = -(-length // count >> MAX_LEVEL) << MAX_LEVEL
        sides.append([slice(start, min(start + step, length)) for start in range(0, length, step)])
    return product(*sides)


def grown(box: Box, by: int, shape: tuple[int, ...]) -> Box:
    rows, columns = (
        slice(max(side.start - by, 0), min(side.stop + by, length))
        for side, length in zip(box, shape, strict=True)
    )
    return rows, columns
