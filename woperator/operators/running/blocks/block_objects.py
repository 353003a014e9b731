"""The objects that any model finds in an image on the disk, and their table."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ....image.source import Box, ImageSource, within
from ....objects.channel_columns import with_named_columns
from ....objects.properties import ObjectTable, table_from_sums
from ....objects.sums import HALO, Sums, merge_sums, sums_within
from ...engine.planner import Store
from ...engine.program import grow_box
from ...model.cascade import Model
from ...tasks.finders import Selection, parts_of_classes
from ...tasks.task import Form, Task
from ..object_tables import (
    calibration_of,
    intensity_preprocessor,
    measured_channels,
    voxel_calibration,
    with_identity,
)
from ..runner import finder_for, pixel_spacing
from ..zoom import zoom_for
from .block_inputs import PreprocessedSource
from .block_passes import grid_of, predicted, read_prediction
from .block_watershed import split_blocks
from .grid import Block, Grid
from .stitching import BlockFinder, PageObjects, PartRule, by_page, number_blocks
from .work import Work

_SHARE = 4  # blocks have so many times fewer pixels, since objects take more memory


def object_grid(model: Model, image: ImageSource) -> Grid:
    """Cut an image into blocks for objects. Each page has its own, as it has its own numbers."""
    return grid_of(model, image, share=_SHARE, flat=model.ndim == 2)


def new_labels(work: Work, name: str, grid: Grid) -> Store:
    """Make scratch space for numbered objects."""
    return work.array(name, (grid.stacks, 1, *grid.shape), grid.chunk, np.int32)


def find_in_blocks(
    model: Model,
    image: ImageSource,
    selection: Selection,
    work: Work,
    labels: Store,
    max_pixels: int,
    logits: Store | None = None,
) -> list[PageObjects]:
    """Predict an image, write the selected objects' numbers to `labels`, and describe them.

    The prediction is not made again if its `logits` are given.
    """
    voxel_sides = None if image.voxel is None else image.voxel.sides
    spacing = pixel_spacing(image.dpi) if model.ndim == 2 else voxel_sides
    zoom = zoom_for(model, image.dpi, image.voxel, image.name)
    finder = finder_for(model, selection, spacing, zoom)
    if logits is None:
        prediction = predicted(model, image, work, finder.form, max_pixels)
        read = partial(read_prediction, prediction, has_classes=finder.form == "scores")
    else:
        read = partial(read_decoded, model.task, logits, finder.form)
    blocks = BlockFinder(image.name, object_grid(model, image), model.ndim, read)
    if finder.watershed is not None and finder.watershed.indices:
        return split_blocks(blocks, finder.watershed, work, labels, max_pixels)
    parts = partial(parts_of_classes, Selection(selection.indices), None)
    rule = PartRule(parts, min_size=selection.min_size or 0)
    return number_blocks(blocks, rule, work, labels, "parts", max_pixels)


def tables_of(
    model: Model, image: ImageSource, labels: Store, pages: list[PageObjects] | None, work: Work
) -> Iterator[ObjectTable]:
    """Measure the numbered objects, and yield a table for each page or volume.

    `pages` tell the objects' classes. Without them, the objects have none.
    """
    grid, ndim = object_grid(model, image), model.ndim
    intensities = PreprocessedSource(
        image,
        is_volume=ndim == 3,
        select=partial(measured_channels, model, name=image.name),
        new_preprocessor=intensity_preprocessor,
    ).fitted(grid, work)
    if ndim == 2:
        calibration = calibration_of(image.scale, image.dpi)
    else:
        calibration = voxel_calibration(image.voxel)
    sums = work.collect(
        "measuring", partial(_sums_in_block, intensities, labels), grid.blocks(), Sums
    )
    measured = [
        (
            table_from_sums(merge_sums(of_blocks), image.shape[-ndim:], calibration),
            None if pages is None else pages[index].indices,
        )
        for index, of_blocks in enumerate(by_page(sums, grid, ndim))
    ]
    channel_names = intensities.select(image.pixel()).names
    for number, (measures, indices) in enumerate(image.in_file_order(measured), 1):
        measures = with_named_columns(measures, channel_names)
        yield with_identity(model, measures, indices, image.name, page=number)


def read_decoded(task: Task, logits: Store, form: Form, stack: int, box: Box) -> np.ndarray:
    """Read a box of a store of logits, and return the prediction in another `form`."""
    return task.decode(logits.read(stack, box), form)


def _sums_in_block(intensities: PreprocessedSource, labels: Store, block: Block) -> Sums:
    """Add up over each object's pixels within a block. A page's perimeters need a halo."""
    is_volume = intensities.is_volume
    halos = (0, 0, 0) if is_volume else (0, HALO, HALO)
    region = grow_box(block.box, halos, intensities.image.shape)
    inner = within(block.box, region)
    numbers = labels.read(block.stack, region)[0]
    tiles = intensities.tiles(*block)
    in_block = np.stack([preprocessor.transform(tile) for _, tile, preprocessor in tiles])
    values = np.zeros((*numbers.shape, *in_block.shape[3:]), in_block.dtype)
    values[inner] = in_block
    corner = [side.start for side in region]
    if is_volume:
        return sums_within(numbers, values, inner, corner)
    return sums_within(numbers[0], values[0], inner[1:], corner[1:])
