"""Running a network on a whole image, tile by tile.

A tile's steps are each made just as far beyond it as later ones need. Coarse steps look a long way
but are small, so they are made first and kept for the whole image.
"""

import math
from collections.abc import Callable, Collection, Iterator
from itertools import pairwise, product

import numpy as np

from ...support.parallel import thread_count, thread_each
from ..filters.steps import MAX_LEVEL
from ..model.cascade import Network
from .program import Arrays, Box, Reader, compute, part_of, release_memory, schedule

_TILE_PIXELS, _TILE_WIDTH = 1 << 20, 2560  # at the finest level computed; long rows run fastest
_BLOCK_FACTOR = 4  # a volume's tiles are so much larger, since they lose more to their halos
_FIRST_KEPT_LEVEL = 3  # of a picture; the first level of a volume is smaller, and its halos dearer
_KEPT_PIXELS = 1 << 26  # of an image whose scores at full size may be kept as well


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
    if len(tiles) > 1 and not are_whole_pictures:
        for group in kept_steps(network, finest=int(math.prod(shape) > _KEPT_PIXELS)):
            keep(group)
    thread_each(finish, tiles, threads=threads)
    release_memory()


def tiles_for(
    network: Network,
    wanted: Collection[int],
    known: Collection[int],
    shape: tuple[int, ...],
    threads: int | None,
) -> list[Box]:
    """The boxes in which to compute some steps of an image."""
    if math.prod(shape) <= _TILE_PIXELS // 8 and shape[2] <= _TILE_WIDTH:
        return [tuple(slice(0, length) for length in shape)]
    steps = schedule(network, frozenset(wanted), frozenset(known))
    finest = min(map(network.levels.__getitem__, steps))
    # Few fine steps lead to coarse ones, so there is room for tiles that lose less to halos.
    pixels = _TILE_PIXELS * (1 if finest or len(network.steps) - 1 in wanted else 3)
    return list(_tiles(network, shape, finest, pixels, threads))


def kept_steps(network: Network, finest: int = 1) -> list[list[int]]:
    """The coarse steps that a finer one is made from or makes, in groups that can go together.

    Among them is any stage, of the `finest` level or above, that leads on to a coarser one. It
    would be run again on the way back.
    """
    levels, kept, lag = network.levels, set(), network.pyramid.lag
    first = _FIRST_KEPT_LEVEL if lag is None else min(lag + 1, 2)
    for index, step in enumerate(network.steps):
        for source in step.inputs:
            coarser = max(index, source, key=levels.__getitem__)
            if levels[source] != levels[index] and levels[coarser] >= first:
                kept.add(coarser)
    stages = [index for index, step in enumerate(network.steps) if step.operation == "stage"]
    for own, after in pairwise(stages):
        if finest <= levels[own] < levels[after] and own in network.halos([after]):
            kept.add(own)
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
        most = pixels * (_BLOCK_FACTOR if level < 2 else 0.75)  # a coarse pixel has more features
        while depth * height * width > most * math.prod(counts):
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
