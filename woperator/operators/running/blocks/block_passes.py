"""Predicting an image on the disk, block by block."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ....image.binarization import Threshold
from ....image.normalization import Normalization
from ....image.raster import stacked
from ....image.rescaling import Rescaling
from ....image.source import Box, ImageSource, sides_of, within
from ....support.errors import InputError, option
from ...engine.planner import NetworkRun, Pass, Store, kept_steps, plan_passes
from ...engine.program import InputReader, StepArrays, grow_box, release_memory
from ...model.cascade import Cascade, Model
from ...tasks.task import Form
from ..model_input import ModelInput
from ..runner import Runner, rescaled_back
from ..zoom import zoom_for
from . import grid as grids
from .block_inputs import BlockInput
from .grid import Block, Grid
from .work import Work

#: Takes a block and its prediction, whose axes are slices, rows, columns and perhaps classes.
Sink = Callable[[Block, np.ndarray], None]

_COARSE_SHARE = 8  # a block of coarse steps has so many times fewer pixels, since each is large
_RESCALING_SHARE = 2  # likewise for a block that is rescaled, which is held as floats
_KEPT_CHUNK_PIXELS = 1 << 16
_USUAL_PIXEL_BYTES = 4
_MIN_CHUNK_SIDE = 32


def grid_of(model: Model, image: ImageSource, *, share: int = 1, flat: bool = False) -> Grid:
    """Cut an image into blocks that suit the model; see `grid_for`."""
    return grids.grid_for(image, _slice_spacing(model), share=share, flat=flat)


def predicted(model: Model, image: ImageSource, work: Work, form: Form, max_pixels: int) -> Store:
    """Predict an image into scratch space, and return that. Bool is stored as 0 and 1."""
    pixel = model.task.empty((1,), form)
    dtype = np.uint8 if pixel.dtype == bool else pixel.dtype
    grid = grid_of(model, image, share=max(pixel.nbytes // _USUAL_PIXEL_BYTES, 1))
    store = work.array(form, (grid.stacks, pixel.size, *grid.shape), grid.chunk, dtype)
    run_blocks(model, image, grid, work, form, partial(write_prediction, store, 1), max_pixels)
    return store


def write_prediction(store: Store, white: int, block: Block, prediction: np.ndarray) -> None:
    """Write one block's prediction to `store`, with any classes first and True as `white`."""
    if prediction.dtype == bool:
        prediction = np.multiply(prediction, white, dtype=np.uint8)
    has_classes = prediction.ndim == 4
    store.write(*block, np.moveaxis(prediction, 3, 0) if has_classes else prediction[None])


def run_blocks(
    model: Model,
    image: ImageSource,
    grid: Grid,
    work: Work,
    form: Form,
    sink: Sink,
    max_pixels: int,
) -> None:
    """Predict every block of the grid, and give each to `sink`.

    A grey model of format 1 can only read whole pages, which may have `max_pixels` at most.
    """
    if not isinstance(model.preprocessing, Threshold | Normalization):
        _run_whole_pages(model, image, grid, work, form, sink, max_pixels)
        return
    zoom = zoom_for(model, image.dpi, image.voxel, image.name)
    block_input = BlockInput.fitted(model, image, grid, work)
    if zoom is None:
        _run_on_grid(model, block_input, None, grid, work, form, sink)
        return
    rescaling = Rescaling.by(image.shape, zoom)
    small_grid = _grid_for_zoom(model, grid, zoom, chunk=grid.chunk)
    slices, *sides = grid.chunk
    halvings = max(-math.ceil(math.log2(zoom[-1])), 0)  # a shrunken chunk is made from many
    rescaled_chunk = slices, *(max(side >> halvings, _MIN_CHUNK_SIDE) for side in sides)
    rescaled_grid = _grid_for_zoom(
        model, replace(grid, shape=rescaling.shape), zoom, rescaled_chunk
    )
    shape = grid.stacks, model.task.score_count, *rescaling.shape
    logits = work.array("rescaled-logits", shape, rescaled_chunk, np.float32)
    keep_logits = partial(write_prediction, logits, 1)
    _run_on_grid(model, block_input, rescaling, rescaled_grid, work, "logits", keep_logits)
    scale_back = partial(_scale_back, model, rescaling, logits, form, sink)
    work.each("scaling back", scale_back, small_grid.blocks())


def read_prediction(store: Store, stack: int, box: Box, *, has_classes: bool = True) -> np.ndarray:
    """Read a box as (slices, rows, columns), and then classes or logits if it has them."""
    values = store.read(stack, box)
    return np.moveaxis(values, 0, -1) if has_classes else values[0]


def _grid_for_zoom(
    model: Model, grid: Grid, zoom: tuple[float, ...], chunk: tuple[int, ...]
) -> Grid:
    """Return a grid whose blocks have no more pixels than usual, before or after a `zoom`."""
    growth = math.prod(zoom)
    block_pixels = int(grids.BLOCK_PIXELS / _RESCALING_SHARE / max(growth, 1 / growth))
    return replace(grid, chunk=chunk, block=chunk).grown(block_pixels, chunk, _slice_spacing(model))


def _scale_back(
    model: Model, rescaling: Rescaling, logits: Store, form: Form, sink: Sink, block: Block
) -> None:
    """Give `sink` a block of the image's own grid, made from the rescaled image's `logits`."""
    read = partial(read_prediction, logits, block.stack)
    sink(block, rescaled_back(model, rescaling, read, block.box, form))


def _run_on_grid(
    model: Model,
    block_input: BlockInput,
    rescaling: Rescaling | None,
    grid: Grid,
    work: Work,
    form: Form,
    sink: Sink,
) -> None:
    """Predict every block of a `grid`, which is that of the image after any `rescaling`."""
    if not isinstance(model, Cascade):
        run_tables = partial(_run_tables, Runner(model), block_input, rescaling, grid, form, sink)
        work.each("", run_tables, grid.blocks())
        return
    is_one_block = model.ndim == 2 and grid.counts[1:] == (1, 1)
    kept = [] if is_one_block else kept_steps(model.network)
    *coarse_passes, last_pass = plan_passes(model.network, kept)
    open_input = partial(_reader, block_input, rescaling)
    run = NetworkRun(model.network, grid.shape, open_input, stores={})
    for number, one_pass in enumerate(coarse_passes, 1):
        coarse_grid = _grid_of_pass(model, one_pass, grid)
        stores = {step: _new_store(model, step, coarse_grid, work) for step in one_pass.wanted}
        run = replace(run, stores={**run.stores, **stores})
        title = f"wide view {number} of {len(coarse_passes)}"
        work.each(title, partial(_keep, run, one_pass), coarse_grid.blocks())
    work.each("", partial(_finish, model, run, last_pass, form, sink), grid.blocks())
    release_memory()


def _reader(
    block_input: BlockInput, rescaling: Rescaling | None, stack: int, region: Box
) -> InputReader:
    """Return what gives a network any box of a region of the image, after any `rescaling`."""
    if rescaling is None:
        return block_input.reader(stack, region)
    return block_input.rescaled(rescaling, stack, region).read


def _keep(run: NetworkRun, one_pass: Pass, block: Block) -> None:
    run.keep(one_pass, block.stack, block.box, threads=1)


def _finish(
    model: Model, run: NetworkRun, last_pass: Pass, form: Form, sink: Sink, block: Block
) -> None:
    """Compute a network's scores in one block, decode them, and give them to `sink`."""
    prediction = model.task.empty(sides_of(block.box), form)
    (last_step,) = last_pass.wanted

    def decode(tile: Box, made: StepArrays) -> None:
        prediction[within(tile, block.box)] = model.task.decode(made[last_step], form)

    run.compute(last_pass, block.stack, block.box, decode, threads=1)
    sink(block, prediction)


def _run_tables(
    runner: Runner,
    block_input: BlockInput,
    rescaling: Rescaling | None,
    grid: Grid,
    form: Form,
    sink: Sink,
    block: Block,
) -> None:
    """Predict one block with tables on binary planes, whose halo is narrow, for `sink`."""
    model = runner.model
    halos = (model.halo if model.ndim == 3 else 0, model.halo, model.halo)
    region = grow_box(block.box, halos, grid.shape)
    if rescaling is None:
        pixels = np.stack([one.pixels for one in block_input.slices(block.stack, region)])
    else:
        pixels = block_input.rescaled(rescaling, block.stack, region).pixels
    if model.ndim == 3:
        prediction = runner.predict(ModelInput.of_binary(pixels), form, threads=1)
    else:
        pictures = map(ModelInput.of_binary, pixels)
        prediction = np.stack([runner.predict(one, form, threads=1) for one in pictures])
    sink(block, prediction[within(block.box, region)])


def _run_whole_pages(
    model: Model,
    image: ImageSource,
    grid: Grid,
    work: Work,
    form: Form,
    sink: Sink,
    max_pixels: int,
) -> None:
    """Predict the pages of an image as in memory, a chunk's depth of them at a time."""
    if math.prod(image.shape[1:]) > max_pixels:
        raise InputError(
            f"this model reads {image.name} only as a whole, which is over the limit of "
            f"{max_pixels:,} pixels; raise it with {option('max_pixels')}, or train the model anew"
        )
    blocks = replace(grid, block=(grid.chunk[0], *grid.shape[1:])).blocks()
    work.each("", partial(_run_pages, Runner(model), image, form, sink), blocks)


def _run_pages(runner: Runner, image: ImageSource, form: Form, sink: Sink, block: Block) -> None:
    pages = stacked(image.read(*block))
    sink(block, runner.run(pages, image.dpi, image.name, form=form, threads=1))


def _grid_of_pass(model: Cascade, one_pass: Pass, grid: Grid) -> Grid:
    """Return the grid for a pass. If all that it makes or reads is coarse, its blocks are wider."""
    network = model.network
    finest = min(network.levels[step] for step in network.halos(one_pass.wanted, one_pass.known))
    if finest == 0:
        return grid
    shrinkage = 2 ** sum(network.pyramid.halvings(finest))
    pixels = grids.BLOCK_PIXELS // _COARSE_SHARE * shrinkage
    return replace(grid, block=grid.chunk).grown(pixels, grid.block, _slice_spacing(model))


def _new_store(model: Cascade, step: int, grid: Grid, work: Work) -> Store:
    """Make scratch space for one step. Its chunks are small, as each halo reads a rim of them."""
    network, level = model.network, model.network.levels[step]
    preprocessing = model.preprocessing
    input_channels = preprocessing.channels if isinstance(preprocessing, Normalization) else 1
    channels = network.channels(input_channels)[step]
    chunk = list(network.pyramid.shape_at(grid.block, level))
    while math.prod(chunk) > _KEPT_CHUNK_PIXELS:
        chunk[chunk.index(max(chunk))] //= 2
    shape = grid.stacks, channels, *network.pyramid.shape_at(grid.shape, level)
    return work.array(f"step-{step}", shape, chunk, np.float32)


def _slice_spacing(model: Model) -> float | None:
    """Return how many pixels apart the model takes slices to lie; None for a model of pictures."""
    if model.ndim == 2:
        return None
    return model.network.pyramid.slice_spacing(0) if isinstance(model, Cascade) else 1
