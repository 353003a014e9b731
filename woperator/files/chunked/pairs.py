"""An example pair that is too large to hold, and is read only where it is labelled."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ...applying.blocks.grid import Block, grid_for
from ...applying.network import grown
from ...objects.ideals import Numbering
from ...pixels.chunked import Box, Chunked, within
from ...pixels.classes import UNLABELLED
from ...pixels.examples import Example
from ...pixels.ideals import Tones, as_mask, few_values
from ...pixels.label_keys import CLEAR, distinct, keys_of
from ...pixels.labelling import Labelling
from ...pixels.raster import Raster
from ...support.errors import InputError, option
from ..images.page import page_name
from .opening import peek

_CONTEXT = 512  # pixels round what is labelled
_SMALLER = 4  # than the blocks of `apply`


@dataclass(frozen=True, eq=False)
class LargePair:
    name: str
    image: Chunked
    ideal: Chunked
    mask: Chunked | None
    reading: Tones | Labelling | Numbering

    def __post_init__(self) -> None:
        for other in filter(None, (self.ideal, self.mask)):
            if (other.stacks, other.shape) != (self.image.stacks, self.image.shape):
                raise InputError(
                    f"the sizes differ: {self.image.name} is {_size(self.image)}, "
                    f"but {other.name} is {_size(other)}"
                )

    def ideals(self) -> Iterator[tuple[Raster, str]]:
        return ((raster, self.ideal.name) for raster in _pieces(self.ideal))

    def examples(self) -> Iterator[Example]:
        """For each block that has labels: those, and the image round them."""
        image, dpi = self.image, self.image.dpi
        is_empty = True
        for stack, block in _blocks(image):
            counted = self._read(stack, block, self.reading)[1][0]
            if not counted.any():
                continue
            is_empty = False
            rows, columns = (np.flatnonzero(counted.any(axis=axis)) for axis in (1, 0))
            ends = zip(block[1:], (rows, columns), strict=True)
            # On the grid of the whole image's coarse levels.
            own = block[0], *(slice(s.start + (u[0] & -16), s.start + u[-1] + 1) for s, u in ends)
            box = grown(own, (0, _CONTEXT, _CONTEXT), image.shape)
            (ideal,), (mask,) = self._read(stack, box, self.reading)
            inside = np.zeros(mask.shape, bool)
            inside[within(own, box)[1:]] = True
            page = page_name(self.name, stack * image.shape[0] + box[0].start + 1)
            name = f"{page} from row {box[1].start}, column {box[2].start}"
            yield Example(name, image.read(stack, box)[0], ideal, mask & inside, dpi)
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
    def _throughout(self) -> "Tones | Labelling | _Numbers":
        if not isinstance(self.reading, Numbering):
            return self.reading
        numbers, seen = _Numbers(self.reading), set[int]()
        for raster in _pieces(self.ideal):
            seen.update(distinct(numbers.read(raster, self.ideal.name))[0][-3:].tolist())
            if len(seen - {-1, 0}) > 1:
                return numbers
        return replace(numbers, are_blobs=True)

    @cached_property
    def _mask_tones(self) -> Tones:
        return Tones.of_set(map(few_values, _pieces(self.mask))) if self.mask else Tones()

    def _read(
        self, stack: int, box: Box, reading: "Tones | Labelling | Numbering | _Numbers"
    ) -> tuple[np.ndarray, np.ndarray]:
        rasters, name = self.ideal.read(stack, box), self.ideal.name
        ideal = np.stack([_read_quickly(reading, raster, name) for raster in rasters])
        if isinstance(reading, Tones):
            mask = np.ones(ideal.shape, bool)
        else:
            mask = ideal != (UNLABELLED if isinstance(reading, Labelling) else -1)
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
    """Unlike a `Numbering`, it gives an object the same number in every block."""

    numbering: Numbering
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


def _blocks(image: Chunked) -> list[Block]:
    return grid_for(image, share=_SMALLER, flat=True).blocks()


def _pieces(image: Chunked) -> Iterator[Raster]:
    """Its blocks; of one that is all alike, only a corner."""
    return (_corner(raster) or raster for block in _blocks(image) for raster in image.read(*block))


def _corner(raster: Raster) -> Raster | None:
    arrays = (array for array in (raster.values, raster.alpha) if array is not None)
    is_flat = all((array == array[0, 0]).all() for array in arrays)
    return raster.part(np.s_[:8, :8]) if is_flat else None


def _read_quickly(
    reading: Tones | Labelling | Numbering | _Numbers, raster: Raster, name: str
) -> np.ndarray:
    """Most blocks of a slide have no label."""
    corner = _corner(raster)
    values = reading.read(corner or raster, name)
    return np.full(raster.shape, values[0, 0]) if corner else values


def _size(image: Chunked) -> str:
    depth, height, width = image.shape
    pages = f" in {image.stacks * depth} pages" * (image.stacks * depth > 1)
    return f"{width} wide and {height} high{pages}"
