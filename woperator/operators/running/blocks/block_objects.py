"""The objects that any model finds in a large image, and their table."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ....image.source import Box, ImageSource, within
from ....objects.distances import Spacing
from ....objects.properties import Calibration, ObjectTable, table_of
from ....objects.splitting import Landscape, Splitting, split_layers
from ....objects.sums import HALO, Sums, merged, sums_within
from ...engine.program import grown
from ...model.cascade import Model
from ..object_finding import (
    Objects,
    Selection,
    calibration_of,
    flat_spacing,
    intensities,
    objects_of,
    rows_for,
    spacing_of,
)
from .block_passes import grid_of, predicted
from .grid import Block, Grid
from .stitching import Finder, by_page, number_blocks
from .work import Store, Work

_SMALLER = 4  # than the blocks of pixels, since objects take more memory


def object_grid(model: Model, image: ImageSource) -> Grid:
    """Each page has its own numbers, and so its own blocks."""
    return grid_of(model, image, share=_SMALLER, flat=model.ndim == 2)


def find_in_blocks(
    model: Model,
    image: ImageSource,
    selection: Selection,
    work: Work,
    labels: Store,
    max_pixels: int,
) -> list[np.ndarray]:
    """As `number_blocks`."""
    splitting, spacing = model.objects, spacing_of(model)
    store = predicted(model, image, work, "index" if splitting is None else "scores", max_pixels)
    read = partial(_read, store, splitting is not None)
    finder = Finder(image.name, object_grid(model, image), model.ndim, read, selection)
    if splitting is not None:
        if selection.min_size is not None:
            splitting = replace(splitting, min_size=selection.min_size)
        finder = replace(
            finder,
            selection=Selection((1,)),
            classify=partial(_foreground, splitting, spacing),
            split=partial(_split, splitting, spacing),
            margin=splitting.reach,
        )
    elif selection.split:
        spacing = image.voxel.sides if image.voxel else spacing
        spacing = spacing if model.ndim == 3 else flat_spacing(image.dpi)
        split = partial(objects_of, selection=selection, spacing=spacing)
        finder = replace(finder, split=split, margin=Splitting().reach)
    return number_blocks(finder, work, labels, "parts", max_pixels)


def tables_of(
    model: Model, image: ImageSource, labels: Store, indices: list[np.ndarray], work: Work
) -> Iterator[ObjectTable]:
    """One for each page or volume."""
    grid, ndim = object_grid(model, image), model.ndim
    sums = work.map("measuring", partial(_sums, model, image, labels), grid.blocks())
    calibration = _calibration(image, ndim)
    for number, (page, own) in enumerate(zip(by_page(sums, grid, ndim), indices, strict=True), 1):
        table = table_of(merged(page), image.shape[-ndim:], calibration)
        yield rows_for(model, table, own if model.objects is None else None, image.name, number)


def _calibration(image: ImageSource, ndim: int) -> Calibration | None:
    flat = calibration_of(image.scale, image.dpi)
    if ndim == 2:
        return flat
    return Calibration(*image.voxel) if flat and image.voxel else None


def _read(store: Store, has_layers: bool, stack: int, box: Box) -> np.ndarray:
    values = store.read(stack, box)
    return np.moveaxis(values, 0, -1) if has_layers else values[0]


def _foreground(splitting: Splitting, spacing: Spacing, scores: np.ndarray) -> np.ndarray:
    return Landscape.of(scores, splitting, spacing).foreground


def _split(splitting: Splitting, spacing: Spacing, scores: np.ndarray) -> Objects:
    return Objects(split_layers(scores, splitting, spacing))


def _sums(model: Model, image: ImageSource, labels: Store, block: Block) -> Sums:
    ndim = model.ndim
    outer = grown(block.box, (0, HALO, HALO) if ndim == 2 else (0, 0, 0), image.shape)
    inner, near = within(block.box, outer), labels.read(block.stack, outer)[0]
    own = np.stack([intensities(model, raster, image.name) for raster in image.read(*block)])
    values = np.zeros((*near.shape, *own.shape[3:]), own.dtype)
    values[inner] = own
    if ndim == 2:
        near, values = near[0], values[0]
    return sums_within(near, values, inner[-ndim:], [side.start for side in outer[-ndim:]])
