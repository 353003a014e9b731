"""Running a network in passes over the blocks of an image, in memory or on the disk.

A network looks hundreds of pixels far, but only through its coarse steps, which are small. So those
are made first, in passes of their own, and kept in *stores* for the whole image. Then no tile needs
a wide halo. An image in memory is one block, whose stores are plain arrays.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from ...image.source import Box, moved_by, sides_of, within
from ...support.integers import round_up
from ...support.parallel import thread_each
from ..model.cascade import Network
from .program import InputReader, StepArrays, box_at_level, compute, grow_box, release_memory
from .tiling import tiles_for

_FIRST_KEPT_LEVEL = 3  # of a picture; the first level of a volume is smaller, and its halos dearer
_KEPT_PIXELS = 1 << 26  # of an image in memory whose scores at full size may be kept as well


class Store(Protocol):
    """An array for each stack of an image, whose boxes are (channels, slices, rows, columns)."""

    def read(self, stack: int, box: Box) -> np.ndarray: ...

    def write(self, stack: int, box: Box, values: np.ndarray) -> None: ...


class MemoryStore:
    """The `Store` of an image that is one block: it keeps the array that it is given."""

    def read(self, stack: int, box: Box) -> np.ndarray:
        return self._values[:, *box]

    def write(self, stack: int, box: Box, values: np.ndarray) -> None:
        self._values = values


class Pass(NamedTuple):
    """One pass over an image, by the indices of a network's steps."""

    wanted: tuple[int, ...]  # the steps that it makes
    known: tuple[int, ...]  # those that earlier passes have stored


@dataclass(frozen=True, eq=False)
class NetworkRun:
    """A network at work on one image. It can be sent to other processes, if its parts can."""

    network: Network
    shape: tuple[int, ...]  # the slices, rows and columns of a stack
    #: Given a stack and a box, returns what reads the input within it, as if it were all there is.
    open_input: Callable[[int, Box], InputReader]
    stores: Mapping[int, Store]  # by step

    def keep(self, one_pass: Pass, stack: int, block: Box, threads: int | None) -> None:
        """Compute a pass within one block, and write its steps to their stores."""
        pyramid, levels = self.network.pyramid, self.network.levels
        arrays: StepArrays = {}

        def gather(tile: Box, made: StepArrays) -> None:
            if tile == block:
                arrays.update(made)
                return
            for step, values in made.items():
                shape = len(values), *pyramid.shape_at(sides_of(block), levels[step])
                array = arrays.setdefault(step, np.empty(shape, np.float32))
                array[:, *box_at_level(tile, block, pyramid.halvings(levels[step]))] = values

        self.compute(one_pass, stack, block, gather, threads)
        for step, array in arrays.items():
            self.stores[step].write(stack, self._at_level_of(step, block), array)

    def compute(
        self,
        one_pass: Pass,
        stack: int,
        block: Box,
        take: Callable[[Box, StepArrays], None],
        threads: int | None,
    ) -> None:
        """Compute a pass within one block, tile by tile. Give each tile's box and steps to `take`.

        The block with its halo stands for the whole image.
        """
        network, wanted = self.network, one_pass.wanted
        region, known, needs_input = self._surroundings(one_pass, stack, block)
        read = self.open_input(stack, region) if needs_input else None

        def compute_tile(in_block: Box) -> None:
            tile = moved_by(in_block, block)
            in_region = within(tile, region)
            take(tile, compute(network, wanted, known, sides_of(region), in_region, read))

        tiles = tiles_for(network, wanted, known, sides_of(block), threads)
        thread_each(compute_tile, tiles, threads=threads)

    def _surroundings(self, one_pass: Pass, stack: int, block: Box) -> tuple[Box, StepArrays, bool]:
        """Return the block with its halo, the stored steps there, and whether the input is read."""
        stored_steps = _stored_steps_read(self.network, one_pass)
        if sides_of(block) == self.shape:
            whole = {
                step: self.stores[step].read(stack, self._at_level_of(step, block))
                for step in stored_steps
            }
            return block, whole, True
        network = self.network
        pyramid, levels = network.pyramid, network.levels
        halos = [network.halos(one_pass.wanted, one_pass.known, axis) for axis in (0, 1, 1)]
        used_steps = halos[1].keys()
        halvings = pyramid.halvings(max(levels[step] for step in used_steps))
        widths = [
            round_up(max(by_step.values()), 2**times)
            for by_step, times in zip(halos, halvings, strict=True)
        ]
        region = grow_box(block, widths, self.shape)
        known = {}
        for step in stored_steps:  # each is read only as far as it is needed
            needed = grow_box(block, [by_step[step] for by_step in halos], self.shape)
            values = self.stores[step].read(stack, self._at_level_of(step, needed))
            shape = pyramid.shape_at(sides_of(region), levels[step])
            known[step] = np.empty((len(values), *shape), np.float32)
            known[step][:, *box_at_level(needed, region, pyramid.halvings(levels[step]))] = values
        return region, known, 0 in used_steps

    def _at_level_of(self, step: int, box: Box) -> Box:
        """Return where a box of the image lies in a step's array, which may be coarser."""
        whole = tuple(slice(0, length) for length in self.shape)
        return box_at_level(box, whole, self.network.pyramid.halvings(self.network.levels[step]))


@functools.lru_cache(maxsize=64)
def _stored_steps_read(network: Network, one_pass: Pass) -> list[int]:
    """Return the steps of earlier passes that a pass reads."""
    return sorted(network.halos(one_pass.wanted, one_pass.known).keys() & set(one_pass.known))


def plan_passes(network: Network, kept: Sequence[Sequence[int]]) -> list[Pass]:
    """Return a pass for each group of `kept` steps, and then the one that makes the scores."""
    passes, known = [], tuple[int, ...]()
    for group in kept:
        passes.append(Pass(tuple(group), known))
        known += tuple(group)
    return [*passes, Pass((len(network.steps) - 1,), known)]


def _with_shared_steps(network: Network, kept: Sequence[Sequence[int]]) -> list[list[int]]:
    """Add to the groups of `kept` steps each shrunken image that a later pass would make again."""
    groups = [list(group) for group in kept]
    for index, group in enumerate(groups):
        this_pass, *later_passes = plan_passes(network, groups)[index:]
        made = network.halos(this_pass.wanted, this_pass.known).keys() - set(this_pass.known)
        shrunken = {step for step in made if network.steps[step].operation == "shrink"}
        for later in later_passes:
            needed = network.halos(later.wanted, {*later.known, *shrunken})
            group += sorted((shrunken & needed.keys()) - {*later.known, *group})
    return groups


def kept_steps(network: Network, *, finest_stage: int = 1) -> list[list[int]]:
    """Choose the steps to store, in groups that can each be made in one pass.

    They are the coarse steps where the level changes. Any stage that leads on to a coarser one is
    among them too, since it would be run again on the way back; but none at a level below
    `finest_stage`.
    """
    levels, z_level_offset = network.levels, network.pyramid.z_level_offset
    first_kept_level = _FIRST_KEPT_LEVEL if z_level_offset is None else min(z_level_offset + 1, 2)
    kept = set()
    for index, step in enumerate(network.steps):
        for source in step.inputs:
            coarser = index if levels[index] > levels[source] else source
            if levels[source] != levels[index] and levels[coarser] >= first_kept_level:
                kept.add(coarser)
    stages = [index for index, step in enumerate(network.steps) if step.operation == "stage"]
    for stage, following in pairwise(stages):
        leads_to_coarser = levels[stage] < levels[following] and stage in network.halos([following])
        if leads_to_coarser and levels[stage] >= finest_stage:
            kept.add(stage)

    depths: list[int] = []  # the most kept steps on a path to each step
    for index, step in enumerate(network.steps):
        before = max((depths[source] for source in step.inputs), default=0)
        depths.append(before + 1 if index in kept else before)
    return [
        [index for index in sorted(kept) if depths[index] == depth]
        for depth in sorted({depths[index] for index in kept})
    ]


@functools.lru_cache(maxsize=8)
def _kept_in_memory(network: Network, *, has_room: bool) -> list[list[int]]:
    """Choose the steps to store for an image in memory; if it `has_room`, fine ones too."""
    if not has_room:
        return kept_steps(network)
    groups = kept_steps(network, finest_stage=0)
    coarse_stages = [
        index
        for index, step in enumerate(network.steps)
        if step.operation == "stage" and network.levels[index] > 0
    ]
    if coarse_stages and not any(coarse_stages[-1] in group for group in groups):
        groups.append(coarse_stages[-1:])  # so that the full size needs only a narrow halo
    return _with_shared_steps(network, groups)


def run_network(
    network: Network,
    read: InputReader,
    shape: tuple[int, ...],
    write: Callable[[Box, np.ndarray], None],
    threads: int | None,
) -> None:
    """Run a network on an image in memory, and call `write` with each tile's box and scores.

    `shape` has the image's slices, rows and columns, and `read` gives any box of its input.
    """
    last = len(network.steps) - 1
    *_, last_tile = tiles = tiles_for(network, [last], (), shape, threads)
    are_whole_pictures = (
        network.pyramid.z_level_offset is None and sides_of(last_tile)[1:] == shape[1:]
    )
    kept = []
    if len(tiles) > 1 and not are_whole_pictures:
        kept = _kept_in_memory(network, has_room=math.prod(shape) <= _KEPT_PIXELS)
    *coarse_passes, last_pass = plan_passes(network, kept)
    stores = {step: MemoryStore() for step in last_pass.known}
    run = NetworkRun(network, shape, lambda stack, box: read, stores)
    whole = tuple(slice(0, length) for length in shape)
    for one_pass in coarse_passes:
        run.keep(one_pass, 0, whole, threads)
    run.compute(last_pass, 0, whole, lambda tile, made: write(tile, made[last]), threads)
    release_memory()
