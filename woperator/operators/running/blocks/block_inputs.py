"""Reading a block as a model reads the whole image, by fitting its preprocessor over all blocks."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from ....image.binarization import Threshold
from ....image.preprocessing import Preprocessor
from ....image.raster import Raster, stacked
from ....image.rescaling import Rescaling
from ....image.source import Box, ImageSource, within
from ...engine.program import InputReader
from ...model.cascade import Model
from ..mismatch import warn_of_mismatch
from ..model_input import ModelInput, RescaledInput, preprocessor_for, select_channels
from .grid import Block, Grid
from .work import Work

_PATCHES = 4  # along each axis, of the sample by which warnings are given
_PATCH_SIDE = 48
_LONGEST_UNSAMPLED = 2048  # pixels; a shorter side is looked at whole

#: A stack and one of its slices; or the stack and 0, if it is taken as one volume.
_PageKey = tuple[int, int]


@dataclass(frozen=True, eq=False)
class PreprocessedSource:
    """An image on the disk, with a preprocessor for each of its pages or volumes."""

    image: ImageSource
    is_volume: bool
    select: Callable[[Raster], Raster]  # gives a tile with the wanted channels
    new_preprocessor: Callable[[Raster], Preprocessor]  # for an image that is stored as a tile is
    #: Those that needed statistics. Any other page takes a new one.
    preprocessors: Mapping[_PageKey, Preprocessor] = field(default_factory=dict)

    def tiles(self, stack: int, box: Box) -> list[tuple[_PageKey, Raster, Preprocessor]]:
        """Read each slice of a box, with the page that it belongs to and its preprocessor."""
        tiles = []
        for depth, raster in enumerate(self.image.read(stack, box), box[0].start):
            page, tile = (stack, 0 if self.is_volume else depth), self.select(raster)
            preprocessor = self.preprocessors.get(page) or self.new_preprocessor(tile)
            tiles.append((page, tile, preprocessor))
        return tiles

    def fitted(self, grid: Grid, work: Work) -> "PreprocessedSource":
        """Pass over the blocks until every page's preprocessor is fitted. Usually none need be."""
        source = self
        is_fitted = self.new_preprocessor(self.select(self.image.pixel())).is_fitted
        while not is_fitted:
            updated = source._updated_by_one_pass(grid, work)
            source = replace(source, preprocessors={**source.preprocessors, **updated})
            is_fitted = all(preprocessor.is_fitted for preprocessor in updated.values())
        return source

    def _updated_by_one_pass(self, grid: Grid, work: Work) -> dict[_PageKey, Preprocessor]:
        """Add up each page's statistics, and update its preprocessor once its last block is in."""
        blocks = grid.blocks()
        updated: dict[_PageKey, Preprocessor] = {}
        totals: dict[_PageKey, tuple[Preprocessor, Any]] = {}
        outcomes = work.map("surveying", self._statistics, blocks)
        for block, by_page in zip(blocks, outcomes, strict=True):
            for page, (preprocessor, statistics) in by_page.items():
                total = totals[page][1] + statistics if page in totals else statistics
                totals[page] = preprocessor, total
            is_at_end = [side.stop == end for side, end in zip(block.box, grid.shape, strict=True)]
            if all(is_at_end if self.is_volume else is_at_end[1:]):
                for page, (preprocessor, total) in totals.items():
                    updated[page] = preprocessor.updated(total)
                totals = {}
        return updated

    def _statistics(self, block: Block) -> dict[_PageKey, tuple[Preprocessor, Any]]:
        """Summarize a block, for each page in it whose preprocessor is not yet fitted."""
        totals: dict[_PageKey, tuple[Preprocessor, Any]] = {}
        for page, tile, preprocessor in self.tiles(*block):
            if not preprocessor.is_fitted:
                statistics = preprocessor.statistics(tile)
                total = totals[page][1] + statistics if page in totals else statistics
                totals[page] = preprocessor, total
        return totals


@dataclass(frozen=True, eq=False)
class BlockInput:
    """An image on the disk as a model takes it."""

    model: Model
    source: PreprocessedSource

    @staticmethod
    def fitted(model: Model, image: ImageSource, grid: Grid, work: Work) -> "BlockInput":
        """Fit the model's preprocessor to the image, and warn if that does not seem to suit it."""
        source = PreprocessedSource(
            image,
            is_volume=model.ndim == 3,
            select=partial(select_channels, model, name=image.name, is_whole=False),
            new_preprocessor=partial(preprocessor_for, model, name=image.name),
        )
        block_input = BlockInput(model, source.fitted(grid, work))
        block_input._warn_of_mismatch()
        return block_input

    def slices(self, stack: int, box: Box) -> list[ModelInput]:
        """Read each slice of a box."""
        tiles = self.source.tiles(stack, box)
        return [ModelInput.of(self.model, tile, preprocessor) for _, tile, preprocessor in tiles]

    def reader(self, stack: int, region: Box) -> InputReader:
        """Read a region, and return what gives a network any box of it, as of a whole image."""
        slices = self.slices(stack, region)

        def read(box: Box) -> np.ndarray:
            planes = [model_input.read(box[1:]) for model_input in slices[box[0]]]
            return planes[0][:, None] if len(planes) == 1 else np.stack(planes, axis=1)

        return read

    def rescaled(self, rescaling: Rescaling, stack: int, region: Box) -> RescaledInput:
        """Read what a region of the rescaled image is made from, and return that region."""
        source_box = rescaling.source_box(region)
        read = self.reader(stack, source_box)
        dtype = np.dtype(bool) if isinstance(self.model.preprocessing, Threshold) else None
        return RescaledInput(lambda box: read(within(box, source_box)), rescaling, region, dtype)

    def _warn_of_mismatch(self) -> None:
        """Give the warnings of a whole image, going by patches spread over the middle slice.

        A volume's patches are from a few slices, spread over its depth.
        """
        image = self.source.image
        depth, height, width = image.shape
        depths = _spread_over(depth) if self.source.is_volume else [depth // 2]
        slices = [slice(z, z + 1) for z in depths]
        boxes = product(slices, _patch_sides(height), _patch_sides(width))
        _, patches, preprocessors = zip(
            *(self.source.tiles(0, box)[0] for box in boxes), strict=True
        )
        sample = replace(stacked(patches), slices=None)
        missing = sample.missing
        if missing is not None and missing.all():
            return
        warn_of_mismatch(
            self.model,
            ModelInput.of(self.model, sample, preprocessors[0]),
            image.name,
            dpi=image.dpi,
            voxel=image.voxel,
            is_whole=len(patches) == 1,
        )


def _patch_sides(length: int) -> list[slice]:
    """Spread a few short ranges evenly along an axis; or take all of a short one."""
    if length <= _LONGEST_UNSAMPLED:
        return [slice(0, length)]
    half = _PATCH_SIDE // 2
    return [slice(centre - half, centre + half) for centre in _spread_over(length)]


def _spread_over(length: int) -> list[int]:
    """Return the middles of a few equal parts of an axis."""
    return [(2 * number + 1) * length // (2 * _PATCHES) for number in range(_PATCHES)]
