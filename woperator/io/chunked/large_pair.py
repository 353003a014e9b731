"""An example pair that is too large to hold, and is read only where it is labelled."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...image.binary_labels import BinaryEncoder, as_mask, few_values
from ...image.drawing import Drawing
from ...image.examples import Encoder, Example
from ...image.raster import Raster, index_counts, stacked
from ...image.source import Box, ImageSource, sides_of, within
from ...image.voxels import Voxel
from ...objects.object_labels import ObjectEncoder
from ...operators.engine.program import grow_box
from ...operators.filters.steps import MAX_LEVEL
from ...operators.running.blocks.block_scoring import BlockTruth
from ...operators.running.blocks.grid import grid_for
from ...support.errors import InputError, option

_CONTEXT = 512  # pixels round what is labelled in a page
_DEEP_CONTEXT = 64  # and in a volume
_WHOLE_VOLUME = 1 << 29  # voxels; a smaller volume is learned from whole
_SHARE = 4  # blocks have so many times fewer pixels than those of `apply`
_MOST_OBJECTS = 2**31 - 1


@dataclass(frozen=True, eq=False)
class LargePair:
    """An input, its ideal image and perhaps a mask, each of which is read a box at a time."""

    name: str
    image: ImageSource
    ideal: ImageSource
    mask: ImageSource | None
    encoder: Encoder
    ndim: int
    voxel: Voxel | None  # in place of the image's own

    def __post_init__(self) -> None:
        for labels in filter(None, (self.ideal, self.mask)):
            if (labels.stacks, labels.shape) != (self.image.stacks, self.image.shape):
                raise InputError(
                    f"the sizes differ: {self.image.name} is {_size(self.image)}, "
                    f"but {labels.name} is {_size(labels)}"
                )

    def ideals(self) -> Iterator[tuple[Raster, str]]:
        """Yield each block of the ideal image, with the image's name."""
        return ((raster, self.ideal.name) for raster in _blocks_of(self.ideal))

    @property
    def is_learned_in_regions(self) -> bool:
        """Whether to learn from `examples`. A volume's regions have little round them."""
        return self.ndim == 2 or math.prod(self.image.shape) > _WHOLE_VOLUME

    def examples(self) -> Iterator[Example]:
        """Yield an example for each block that has labels: those, and the image round them."""
        is_flat = self.ndim == 2
        grid = grid_for(self.image, None if is_flat else 1, share=_SHARE, flat=is_flat)
        is_empty = True
        for stack, block in grid.blocks():
            _, counted = self._read_encoded(stack, block)
            if counted.any():
                is_empty = False
                yield self._example_round(stack, _box_round(counted, block))
        if is_empty:
            raise InputError(f"no pixel of {self.name} counts: none is labelled and in the mask")

    def truth(self) -> BlockTruth:
        """Return the ideal image for scoring. What only the whole can tell is found out now."""
        _ = self._mask_encoder  # so that no worker has to
        if not isinstance(self.encoder, ObjectEncoder):
            return BlockTruth(self.ideal.name, self._read_encoded)
        by_index = len(_used_palette_indices(self.ideal)) > 2
        may_be_blobs = not self._is_drawn
        return BlockTruth(
            self.ideal.name,
            read=partial(self._read_objects, self.encoder, by_index),
            read_numbers=partial(self._read_numbers, self.encoder, by_index),
            read_blobs=partial(self._read_blobs, self.encoder, by_index) if may_be_blobs else None,
        )

    @property
    def _is_drawn(self) -> bool:
        """Whether the ideal image is a file of outlines."""
        return isinstance(self.ideal.pixel(), Drawing)

    def _example_round(self, stack: int, labelled_box: Box) -> Example:
        """Read a box and the context round it. Only the pixels of the box itself count."""
        image, is_flat = self.image, self.ndim == 2
        context = (0, _CONTEXT, _CONTEXT) if is_flat else (_DEEP_CONTEXT,) * 3
        region = grow_box(labelled_box, context, image.shape)
        ideal, counted = self._read_encoded(stack, region)
        inner = within(labelled_box, region)
        mask = np.zeros(counted.shape, bool)
        mask[inner] = counted[inner]
        slices = image.read(stack, region)
        name = f"{self.name} from {', '.join(str(side.start) for side in region)}"
        if is_flat:
            return Example(name, slices[0], ideal[0], mask[0], image.dpi)
        return Example(name, replace(stacked(slices), voxel=self.voxel or image.voxel), ideal, mask)

    def _read_ideal(self, stack: int, box: Box) -> Raster:
        """Read a box of the ideal image; or only a corner, if it is all alike, as most are."""
        raster = stacked(self.ideal.read(stack, box))
        return _corner_if_blank(raster if self.ndim == 3 else replace(raster, slices=None))

    def _read_encoded(self, stack: int, box: Box) -> tuple[np.ndarray, np.ndarray]:
        """Return a box of the encoded ideal image, and True where it counts."""
        raster = self._read_ideal(stack, box)
        values, labelled = self.encoder.encode(raster, self.ideal.name)
        values = _filling(values, box, colours=values.shape[len(raster.grid) :])
        if labelled is None:
            return values, self._within_mask(stack, box, None)
        return values, self._within_mask(stack, box, _filling(labelled, box))

    def _read_stated(
        self, encoder: ObjectEncoder, by_index: bool, stack: int, box: Box
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a box of the objects' numbers as the file has them, and where it is labelled."""
        raster, name = self._read_ideal(stack, box), self.ideal.name
        numbers, labelled = encoder.stated_numbers(raster, name, by_index=by_index)
        if numbers.max() > _MOST_OBJECTS:
            raise InputError(
                f"{name} has the value {numbers.max()}, and objects have numbers from 1 to "
                f"{_MOST_OBJECTS}; if it marks pixels that do not count, name it with "
                f"{option('unlabelled')}"
            )
        return _filling(numbers.astype(np.int32), box), _filling(labelled, box)

    def _read_objects(
        self, encoder: ObjectEncoder, by_index: bool, stack: int, box: Box
    ) -> tuple[np.ndarray, np.ndarray]:
        numbers, labelled = self._read_stated(encoder, by_index, stack, box)
        return numbers, self._within_mask(stack, box, labelled)

    def _read_numbers(
        self, encoder: ObjectEncoder, by_index: bool, stack: int, box: Box
    ) -> np.ndarray:
        return self._read_stated(encoder, by_index, stack, box)[0]

    def _read_blobs(
        self, encoder: ObjectEncoder, by_index: bool, stack: int, box: Box
    ) -> np.ndarray:
        numbers, labelled = self._read_stated(encoder, by_index, stack, box)
        return encoder.blob_pixels(numbers != 0, labelled)

    def _within_mask(self, stack: int, box: Box, labelled: np.ndarray | None) -> np.ndarray:
        """Return True where a box is `labelled`, by default everywhere, and the mask is white."""
        counted = np.ones(sides_of(box), bool) if labelled is None else labelled.copy()
        if self.mask is None:
            return counted
        for in_slice, raster in zip(counted, self.mask.read(stack, box), strict=True):
            if raster.alpha is None and raster.palette is None:
                in_slice &= self._mask_encoder.encode(raster, self.mask.name).values
            else:
                in_slice &= as_mask(raster, self.mask.name)
        return counted

    @cached_property
    def _mask_encoder(self) -> BinaryEncoder:
        """Which of the mask's values are white. A block of one value could not tell."""
        if self.mask is None:
            return BinaryEncoder()
        return BinaryEncoder.of_set(map(few_values, _blocks_of(self.mask)))


def _box_round(counted: np.ndarray, block: Box) -> Box:
    """Return the box round a block's counted pixels, on the grid of the coarsest level."""
    period = 2**MAX_LEVEL
    sides = []
    for side, other_axes in zip(block, ((1, 2), (0, 2), (0, 1)), strict=True):
        used = np.flatnonzero(counted.any(axis=other_axes))
        sides.append(slice(side.start + used[0] // period * period, side.start + used[-1] + 1))
    return tuple(sides)


def _blocks_of(image: ImageSource) -> Iterator[Raster]:
    """Yield each block as one picture; of a block that is all alike, only a corner."""
    for block in grid_for(image, share=_SHARE).blocks():
        yield _corner_if_blank(replace(stacked(image.read(*block)), slices=None))


def _used_palette_indices(image: ImageSource) -> np.ndarray:
    """Return the indices that a palette image uses anywhere; none for any other image."""
    if image.pixel().palette is None:
        return np.zeros(0, int)
    return np.flatnonzero(sum(index_counts(block.values) for block in _blocks_of(image)))


def _corner_if_blank(raster: Raster) -> Raster:
    """Return a small corner of a raster whose pixels are all alike, and any other as it is."""
    arrays = (array for array in (raster.values, raster.alpha) if array is not None)
    is_blank = all((array == array[0, 0]).all() for array in arrays)
    return raster.part(np.s_[:8, :8]) if is_blank else raster


def _filling(values: np.ndarray, box: Box, colours: tuple[int, ...] = ()) -> np.ndarray:
    """Give an array the shape of a box, and then of any last axis of `colours`.

    If it is only a blank corner of the box, repeat its first pixel.
    """
    shape = (*sides_of(box), *colours)
    if values.size == math.prod(shape):
        return values.reshape(shape)
    return np.full(shape, values.reshape(-1, *colours)[0])


def _size(image: ImageSource) -> str:
    depth, height, width = image.shape
    pages = image.stacks * depth
    size = f"{width} wide and {height} high"
    return size if pages == 1 else f"{size} in {pages} pages"
