"""An example pair that is too large to hold, and is read only where it is labelled."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ...image.binary_labels import BinaryEncoder, as_mask, few_values
from ...image.class_labels import ClassEncoder
from ...image.classes import UNLABELLED
from ...image.examples import Example
from ...image.label_keys import CLEAR, distinct, keys_of
from ...image.raster import Raster, stacked
from ...image.source import Box, ImageSource, sides_of, within
from ...image.voxels import Voxel
from ...objects.object_labels import ObjectEncoder
from ...operators.engine.program import grown
from ...operators.running.blocks.grid import grid_for
from ...support.errors import InputError, option
from .opening import peek

_CONTEXT, _DEEP_CONTEXT = 512, 64  # pixels round what is labelled, in a page and in a volume
_WHOLE_VOLUME = 1 << 29
_SMALLER = 4  # than the blocks of `apply`


@dataclass(frozen=True, eq=False)
class LargePair:
    name: str
    image: ImageSource
    ideal: ImageSource
    mask: ImageSource | None
    reading: BinaryEncoder | ClassEncoder | ObjectEncoder
    ndim: int
    voxel: Voxel | None  # in place of the image's own

    def __post_init__(self) -> None:
        for other in filter(None, (self.ideal, self.mask)):
            if (other.stacks, other.shape) != (self.image.stacks, self.image.shape):
                raise InputError(
                    f"the sizes differ: {self.image.name} is {_size(self.image)}, "
                    f"but {other.name} is {_size(other)}"
                )

    def ideals(self) -> Iterator[tuple[Raster, str]]:
        return ((raster, self.ideal.name) for raster in _pieces(self.ideal))

    @property
    def is_learned_in_regions(self) -> bool:
        """A volume's regions have little round them, so it is held whole for longer."""
        return self.ndim == 2 or math.prod(self.image.shape) > _WHOLE_VOLUME

    def examples(self) -> Iterator[Example]:
        """For each block that has labels: those, and the image round them."""
        image, is_flat, is_empty = self.image, self.ndim == 2, True
        grid = grid_for(image, None if is_flat else 1, share=_SMALLER, flat=is_flat)
        context = (0, _CONTEXT, _CONTEXT) if is_flat else (_DEEP_CONTEXT,) * 3
        for stack, block in grid.blocks():
            counted = self._read(stack, block, self.reading)[1]
            if not counted.any():
                continue
            is_empty = False
            used = (np.flatnonzero(counted.any(axis=axes)) for axes in ((1, 2), (0, 2), (0, 1)))
            ends = zip(block, used, strict=True)
            # On the grid of the whole image's coarse levels.
            own = tuple(slice(s.start + (u[0] & -16), s.start + u[-1] + 1) for s, u in ends)
            box = grown(own, context, image.shape)
            ideal, mask = self._read(stack, box, self.reading)
            inside = np.zeros(mask.shape, bool)
            inside[within(own, box)] = True
            slices, mask = image.read(stack, box), mask & inside
            name = f"{self.name} from {', '.join(str(side.start) for side in box)}"
            if is_flat:
                yield Example(name, slices[0], ideal[0], mask[0], image.dpi)
            else:
                raster = replace(stacked(slices), voxel=self.voxel or image.voxel)
                yield Example(name, raster, ideal, mask)
        if is_empty:
            raise InputError(f"no pixel of {self.name} counts: none is labelled and in the mask")

    def truth(self, stack: int, box: Box) -> tuple[np.ndarray, np.ndarray]:
        """The ideal image and the pixels that count. Objects keep their numbers, or are bool."""
        return self._read(stack, box, self._throughout)

    def surveyed(self) -> "LargePair":
        """With what only the whole can tell found out, so that no worker has to."""
        _ = self._throughout, self._mask_tones
        return self

    @cached_property
    def _throughout(self) -> "BinaryEncoder | ClassEncoder | _Numbers":
        if not isinstance(self.reading, ObjectEncoder):
            return self.reading
        numbers, seen = _Numbers(self.reading), set[int]()
        for raster in _pieces(self.ideal):
            seen.update(distinct(numbers.read(raster, self.ideal.name))[0][-3:].tolist())
            if len(seen - {-1, 0}) > 1:
                return numbers
        return replace(numbers, are_blobs=True)

    @cached_property
    def _mask_tones(self) -> BinaryEncoder:
        return (
            BinaryEncoder.of_set(map(few_values, _pieces(self.mask)))
            if self.mask
            else BinaryEncoder()
        )

    def _read(
        self,
        stack: int,
        box: Box,
        reading: "BinaryEncoder | ClassEncoder | ObjectEncoder | _Numbers",
    ) -> tuple[np.ndarray, np.ndarray]:
        raster = stacked(self.ideal.read(stack, box))
        raster = raster if self.ndim == 3 else replace(raster, slices=None)
        ideal = _read_quickly(reading, raster, self.ideal.name).reshape(sides_of(box))
        if isinstance(reading, BinaryEncoder):
            mask = np.ones(ideal.shape, bool)
        else:
            mask = ideal != (UNLABELLED if isinstance(reading, ClassEncoder) else -1)
            ideal = ideal * mask
        if isinstance(reading, _Numbers) and reading.are_blobs:
            ideal = ((ideal > 0) ^ (reading.numbering.foreground == "black")) & mask
        if self.mask is not None:
            for counted, raster in zip(mask, self.mask.read(stack, box), strict=True):
                is_plain = raster.alpha is None and raster.palette is None
                counted &= (self._mask_tones.read if is_plain else as_mask)(raster, self.mask.name)
        return ideal, mask


@dataclass(frozen=True)
class _Numbers:
    """Unlike a `ObjectEncoder`, it gives an object the same number in every block."""

    numbering: ObjectEncoder
    are_blobs: bool = False

    def read(self, raster: Raster, name: str) -> np.ndarray:
        if raster.palette is not None and len(np.unique(raster.palette, axis=0)) > 2:
            raster = Raster(raster.values)
        keys = keys_of(raster, name, None)
        counted = (keys != CLEAR) & (keys != self.numbering.unlabelled)
        keys *= counted
        if keys.min() < 0 or keys.max() >= 2**31:
            raise InputError(
                f"{name} has the value {keys.flat[np.abs(keys).argmax()]}, and objects have "
                f"numbers from 1 to {2**31 - 1}; if it marks pixels that do not count, name it "
                f"with {option('unlabelled')}"
            )
        return np.where(counted, keys, -1).astype(np.int32)


def level_like(path: Path, source: Path, level: int) -> int:
    """The level of an ideal image or a mask that has the size of an input's."""
    image, first = (peek(source, level), peek(path)) if level else (None, None)
    if image is None or first is None:
        return 0
    levels = (peek(path, number) for number in range(first.levels))
    return next((n for n, own in enumerate(levels) if own and own.shape[1:] == image.shape[1:]), 0)


def _pieces(image: ImageSource) -> Iterator[Raster]:
    """Its blocks; of one that is all alike, only a corner."""
    for block in grid_for(image, share=_SMALLER).blocks():
        raster = replace(stacked(image.read(*block)), slices=None)
        yield _corner(raster) or raster


def _corner(raster: Raster) -> Raster | None:
    arrays = (array for array in (raster.values, raster.alpha) if array is not None)
    is_flat = all((array == array[0, 0]).all() for array in arrays)
    return raster.part(np.s_[:8, :8]) if is_flat else None


def _read_quickly(
    reading: BinaryEncoder | ClassEncoder | ObjectEncoder | _Numbers, raster: Raster, name: str
) -> np.ndarray:
    """Most blocks of a slide have no label."""
    corner = _corner(raster)
    values = reading.read(corner or raster, name)
    return np.full(raster.shape, values[0, 0]) if corner else values


def _size(image: ImageSource) -> str:
    depth, height, width = image.shape
    pages = f" in {image.stacks * depth} pages" * (image.stacks * depth > 1)
    return f"{width} wide and {height} high{pages}"
