"""Running a model over the blocks of an image.

A network looks hundreds of pixels far, but only through its coarse steps. As in memory, those are
made first, in passes of their own; here they are kept on the disk. So no block needs a wide halo.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ....image.normalization import Normalization
from ....image.raster import stacked
from ....image.source import Box, ImageSource, sides_of, within
from ....support.errors import InputError, option
from ...engine.network import kept_steps, tiles_for
from ...engine.program import compute, grown, part_of, release_memory
from ...model.cascade import Cascade, Model, Network
from ..predictions import Form, empty_output, output_of
from ..runner import Runner
from . import grid as grids
from .block_inputs import Input, surveyed
from .grid import Block, Grid
from .work import Store, Work

#: Takes a block's output, whose axes are its slices, rows, columns and perhaps classes.
Sink = Callable[[Block, np.ndarray], None]

_COARSE_SHARE = 8  # a block of coarse steps has so many times fewer pixels, since each is large
_KEPT_CHUNK_PIXELS = 1 << 16


@dataclass(frozen=True, eq=False)
class _Pass:
    given: Input
    network: Network
    wanted: tuple[int, ...]
    known: dict[int, Store]


def grid_of(model: Model, image: ImageSource, *, share: int = 1, flat: bool = False) -> Grid:
    return grids.grid_for(image, _spacing(model), share=share, flat=flat)


def predicted(model: Model, image: ImageSource, work: Work, form: Form, limit: int) -> Store:
    """The output, in scratch space."""
    like = empty_output(model, (0,), form)
    channels, dtype = math.prod(like.shape[1:]), np.uint8 if like.dtype == bool else like.dtype
    grid = grid_of(model, image, share=max(like.itemsize * channels // 4, 1))
    store = work.array(form, (grid.stacks, channels, *grid.shape), grid.chunk, dtype)
    run_blocks(model, image, grid, work, form, partial(write_output, store, 1), limit)
    return store


def write_output(store: Store, white: int, block: Block, output: np.ndarray) -> None:
    """A `Sink`, once it has the first two."""
    if output.dtype == bool:
        output = np.multiply(output, white, dtype=np.uint8)
    store.write(*block, np.moveaxis(output, 3, 0) if output.ndim == 4 else output[None])


def run_blocks(
    model: Model, image: ImageSource, grid: Grid, work: Work, form: Form, sink: Sink, limit: int
) -> None:
    """`limit` is on the pixels of a page, in case the model can only read it whole."""
    given = surveyed(model, image, grid, work)
    if given is None:
        if math.prod(image.shape[-model.ndim :]) > limit:
            raise InputError(
                f"this model reads {image.name} only as a whole, which is over the limit of "
                f"{limit:,} pixels; raise it with {option('max_pixels')}, or train the model anew"
            )
        depth = grid.chunk[0] if model.ndim == 2 else grid.shape[0]
        pages = replace(grid, block=(depth, *grid.shape[1:])).blocks()
        work.each("", partial(_run_pages, model, image, form, sink), pages)
    elif isinstance(model, Cascade):
        known = _kept(given, model.network, grid, work)
        last = _Pass(given, model.network, (len(model.network.steps) - 1,), known)
        work.each("", partial(_finish, last, form, sink), grid.blocks())
        release_memory()
    else:
        work.each("", partial(_run_tables, given, form, sink), grid.blocks())


def _run_pages(model: Model, image: ImageSource, form: Form, sink: Sink, block: Block) -> None:
    run = partial(Runner(model).run, dpi=image.dpi, name=image.name, form=form, threads=1)
    pages = image.read(*block)
    sink(block, np.stack(list(map(run, pages))) if model.ndim == 2 else run(stacked(pages)))


def _run_tables(given: Input, form: Form, sink: Sink, block: Block) -> None:
    runner, halo = Runner(given.model), given.model.halo
    outer = grown(block.box, (halo * given.is_volume, halo, halo), given.image.shape)
    planes = [given.plane(*entry) for entry in given.read(block.stack, outer)]
    if given.is_volume:
        output = runner.run_plane(np.stack(planes), form, 1)
    else:
        output = np.stack([runner.run_plane(plane, form, 1) for plane in planes])
    sink(block, output[within(block.box, outer)])


def _kept(given: Input, network: Network, grid: Grid, work: Work) -> dict[int, Store]:
    """Make the coarse steps, unless a block holds all that they could look at."""
    is_one = all(count == 1 for count in grid.counts[0 if given.is_volume else 1 :])
    groups = [] if is_one and not given.is_volume else kept_steps(network)
    pyramid, levels, known = network.pyramid, network.levels, dict[int, Store]()
    preprocessing = given.model.preprocessing
    channels = network.channels(
        preprocessing.channels if isinstance(preprocessing, Normalization) else 1
    )
    for number, group in enumerate(groups, 1):
        finest = min(levels[index] for index in network.halos(group, known))  # made or read
        own = grid
        if finest:
            pixels = grids.BLOCK_PIXELS // _COARSE_SHARE << sum(pyramid.halvings(finest))
            own = replace(grid, block=grid.chunk).grown(pixels, grid.block, _spacing(given.model))
        made = {}
        for index in group:
            shape = grid.stacks, channels[index], *pyramid.shape_at(grid.shape, levels[index])
            chunk = _kept_chunk(pyramid.shape_at(own.block, levels[index]))
            made[index] = work.array(f"step-{index}", shape, chunk, np.float32)
        keep = partial(_keep, _Pass(given, network, tuple(group), dict(known)), made)
        work.each(f"wide view {number} of {len(groups)}", keep, own.blocks())
        known |= made
    return known


def _keep(own: _Pass, stores: dict[int, Store], block: Block) -> None:
    network, arrays = own.network, dict[int, np.ndarray]()
    whole = tuple(slice(0, length) for length in own.given.image.shape)
    for box, made in _tiles(own, block):
        for index, part in made.items():
            level = network.levels[index]
            if index not in arrays:
                shape = network.pyramid.shape_at(sides_of(block.box), level)
                arrays[index] = np.empty((len(part), *shape), np.float32)
            arrays[index][:, *part_of(box, block.box, network.pyramid.halvings(level))] = part
    for index, array in arrays.items():
        halvings = network.pyramid.halvings(network.levels[index])
        stores[index].write(block.stack, part_of(block.box, whole, halvings), array)


def _finish(own: _Pass, form: Form, sink: Sink, block: Block) -> None:
    model = own.given.model
    output = empty_output(model, sides_of(block.box), form)
    for box, made in _tiles(own, block):
        output[within(box, block.box)] = output_of(model, made[own.wanted[0]], form)
    sink(block, output)


def _tiles(own: _Pass, block: Block) -> Iterator[tuple[Box, dict[int, np.ndarray]]]:
    """The wanted steps in each tile of a block, which with its halo stands for the whole image."""
    network, shape = own.network, own.given.image.shape
    pyramid, levels = network.pyramid, network.levels
    halos = [network.halos(own.wanted, own.known, axis) for axis in (0, 1, 1)]
    periods = [1 << times for times in pyramid.halvings(max(levels[i] for i in halos[1]))]
    widths = [-(-max(h.values()) // p) * p for h, p in zip(halos, periods, strict=True)]
    outer, whole = grown(block.box, widths, shape), tuple(slice(0, length) for length in shape)
    known = {}
    for index in own.known.keys() & halos[1]:  # each is read only as far as it is needed
        halvings = pyramid.halvings(levels[index])
        needed = grown(block.box, [halo[index] for halo in halos], shape)
        values = own.known[index].read(block.stack, part_of(needed, whole, halvings))
        size = pyramid.shape_at(sides_of(outer), levels[index])
        known[index] = np.empty((len(values), *size), np.float32)
        known[index][:, *part_of(needed, outer, halvings)] = values
    read = own.given.reader(block.stack, outer) if 0 in halos[1] else None
    for tile in tiles_for(network, own.wanted, known, sides_of(block.box), 1):
        box = tuple(
            slice(a.start + b.start, a.stop + b.start) for a, b in zip(tile, block.box, strict=True)
        )
        yield box, compute(network, own.wanted, known, sides_of(outer), within(box, outer), read)


def _kept_chunk(block: tuple[int, ...]) -> list[int]:
    """Small, since each halo reads a rim of them."""
    chunk = list(block)
    while math.prod(chunk) > _KEPT_CHUNK_PIXELS:
        chunk[chunk.index(max(chunk))] //= 2
    return chunk


def _spacing(model: Model) -> float | None:
    """Of the slices, in pixels."""
    if model.ndim == 2:
        return None
    return model.network.pyramid.slice_spacing(0) if isinstance(model, Cascade) else 1
