"""Reading a block as a model reads the whole image.

Mostly a pixel's type tells what it means. Where it takes the whole page or volume to tell, as with
Otsu's threshold, the blocks are surveyed first.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ....image.binarization import Threshold, cut_by_fraction
from ....image.canonical import WHITE, canonical
from ....image.dask_chunks import witnesses_in
from ....image.normalization import (
    Normalization,
    bounded_levels,
    kind_of,
    sampling_steps,
    scale_of,
    with_channels,
)
from ....image.raster import Raster, first_channel
from ....image.source import Box, ImageSource
from ....support.errors import InputError, warn
from ...model.cascade import Model
from ...model.table_model import TableModel
from ..dask_arrays import brightness_counts, cut_of_counts, plane_above
from ..mismatch import warn_if_unlike, warn_of_pixels, warn_of_shades, warn_of_voxel
from .grid import Block, Grid
from .work import Work

_PATCHES, _PATCH_SIDE = 4, 48  # along each axis, of the sample by which warnings are given

#: A stack, and a slice of it; or 0 for the slice if the stack is one volume.
_Page = tuple[int, int]


class Meaning(NamedTuple):
    """What a page's values mean."""

    is_opaque: bool = True
    scale: tuple[float, float] = (0, 1)  # black and white, for a model of shades
    witnesses: Any = None  # and for one that thresholds
    cut: int = WHITE // 2


class _Findings(NamedTuple):
    alphas: set[float]  # the extremes
    pixels: np.ndarray  # witnesses, or a sample


@dataclass(frozen=True, eq=False)
class Input:
    """An image as a model takes it."""

    model: Model
    image: ImageSource
    shades: Normalization | None  # None if it is thresholded as a viewer shows it
    is_volume: bool
    usual: Meaning
    meanings: dict[_Page, Meaning]

    def read(self, stack: int, box: Box) -> list[tuple[_Page, Raster]]:
        """Each slice with the model's channels, and with the page that it is of."""
        name, slices = self.image.name, []
        for number, raster in enumerate(self.image.read(stack, box), box[0].start):
            if self.shades is None:
                raster = first_channel(raster, name).without_palette()
            else:
                raster = with_channels(self.shades, raster, name)
            _check_numbers(raster.values, name)
            slices.append(((stack, 0 if self.is_volume else number), raster))
        return slices

    def plane(self, page: _Page, raster: Raster) -> np.ndarray:
        """For a model of black and white."""
        meaning, preprocessing = self.meanings.get(page, self.usual), self.model.preprocessing
        if self.shades is not None and isinstance(preprocessing, Threshold):
            shown = _shown(raster, meaning)
            return cut_by_fraction(self.shades, float(preprocessing.rule), shown, meaning.scale)
        if meaning.witnesses is None:
            return raster.values
        return plane_above(raster.values, meaning.witnesses, meaning.cut, self.model.background)

    def reader(self, stack: int, outer: Box) -> Callable[[Box], np.ndarray]:
        """Gives boxes of step 0 of a network, as if `outer` were the whole image."""
        slices = self.read(stack, outer)
        if not isinstance(shades := self.model.preprocessing, Normalization):
            planes = np.stack([self.plane(*entry) for entry in slices]).view(np.uint8) != 0
            return lambda box: planes[box][None].astype(np.float32, order="C")
        meanings = [self.meanings.get(page, self.usual) for page, _ in slices]
        shown = [
            (_shown(raster, m), m.scale) for (_, raster), m in zip(slices, meanings, strict=True)
        ]

        def read(box: Box) -> np.ndarray:
            each = [
                bounded_levels(shades, own.part(box[1:]), scale) for own, scale in shown[box[0]]
            ]
            return each[0][:, None] if len(each) == 1 else np.stack(each, axis=1)

        return read


def surveyed(model: Model, image: ImageSource, grid: Grid, work: Work) -> Input | None:
    """None if the model can only read whole pages of this image."""
    preprocessing, pixel = model.preprocessing, image.pixel()
    is_binary = pixel.values.dtype == bool and pixel.channels == 1 and pixel.alpha is None
    shades = preprocessing if isinstance(preprocessing, Normalization) else None
    if isinstance(preprocessing, Threshold) and not isinstance(preprocessing.rule, str):
        shades = None if pixel.values.dtype == bool else preprocessing.shades
    is_old = isinstance(model, TableModel) and model.version == 1 and shades is None
    if is_old and not (is_binary and isinstance(preprocessing, Threshold)):
        return None
    usual = Meaning() if shades is None else Meaning(scale=scale_of(shades, pixel))
    given = Input(model, image, shades, model.ndim == 3, usual, {})
    _warn_if_unlike(given)
    is_ambiguous = shades is None or shades.kind != kind_of(pixel.values) == "float"
    if (is_binary and shades is None) or (pixel.alpha is None and not is_ambiguous):
        return given
    meanings = {}
    for page, found in _by_page(work, "surveying", partial(_findings, given), _joined, grid, given):
        is_opaque = len(found.alphas) <= 1
        if shades is not None:
            meanings[page] = Meaning(is_opaque, scale_of(shades, Raster(found.pixels[None])))
        elif not is_opaque:
            return None
        elif not len(found.pixels):
            raise InputError(f"{image.name} holds only NaN")
        else:
            meanings[page] = Meaning(witnesses=found.pixels)
    given = replace(given, meanings=meanings)
    return given if shades is not None else _with_cuts(given, grid, work)


def _with_cuts(given: Input, grid: Grid, work: Work) -> Input:
    assert isinstance(given.model.preprocessing, Threshold)
    meanings, rule = given.meanings, given.model.preprocessing.rule
    if all(canonical(own.witnesses[None]).dtype == bool for own in meanings.values()):
        return given
    counts = _by_page(work, "choosing the threshold", partial(_counts, given), _added, grid, given)
    cuts = {page: meanings[page]._replace(cut=cut_of_counts(own, rule)) for page, own in counts}
    return replace(given, meanings=cuts)


def _by_page(
    work: Work,
    title: str,
    function: Callable[[Block], list[tuple[_Page, Any]]],
    merge: Callable[[Input, Any, Any], Any],
    grid: Grid,
    given: Input,
) -> Iterator[tuple[_Page, Any]]:
    """What is found in the parts of each page, merged, as soon as the page is done."""
    blocks, held = grid.blocks(), dict[_Page, Any]()
    for (_, box), parts in zip(blocks, work.map(title, function, blocks), strict=True):
        for page, found in parts:
            held[page] = merge(given, held[page], found) if page in held else found
        ends = [side.stop == length for side, length in zip(box, grid.shape, strict=True)]
        if all(ends if given.is_volume else ends[1:]):
            yield from held.items()
            held = {}


def _findings(given: Input, block: Block) -> list[tuple[_Page, _Findings]]:
    every, *steps = (1, *sampling_steps(given.image.shape[-given.model.ndim :]))[-3:]
    sides = zip(block.box[1:], steps, strict=True)
    sample = tuple(slice(-side.start % step, None, step) for side, step in sides)
    found = []
    for number, (page, raster) in enumerate(given.read(*block), block.box[0].start):
        alpha, values = raster.alpha, raster.values
        alphas = set() if alpha is None else {float(alpha.min()), float(alpha.max())}
        if given.shades is None:
            pixels = witnesses_in(values)
        else:
            pixels = values[sample].reshape(-1, *values.shape[2:])[: 0 if number % every else None]
        found.append((page, _Findings(alphas, pixels.copy())))
    return found


def _joined(given: Input, one: _Findings, other: _Findings) -> _Findings:
    pixels = np.concatenate([one.pixels, other.pixels])
    return _Findings(
        one.alphas | other.alphas, pixels if given.shades else witnesses_in(pixels[None])
    )


def _counts(given: Input, block: Block) -> list[tuple[_Page, np.ndarray]]:
    totals: dict[_Page, np.ndarray] = {}
    for page, raster in given.read(*block):
        counts = brightness_counts(raster.values, given.meanings[page].witnesses)
        totals[page] = totals.get(page, 0) + counts
    return list(totals.items())


def _added(_: Input, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return one + other


def _shown(raster: Raster, meaning: Meaning) -> Raster:
    return replace(raster, alpha=None) if meaning.is_opaque else raster


def _check_numbers(values: np.ndarray, name: str) -> None:
    if values.dtype.kind != "f" or np.isfinite([values.min(), values.max()]).all():
        return
    if np.isinf(values).any():
        raise InputError(f"{name} holds infinite values")
    warn(f"{name} has NaN; those pixels are missing, and were read as background", topic="NaN")


def _warn_if_unlike(given: Input) -> None:
    """Going by patches that are spread over the middle slice."""
    model, image, (depth, *size) = given.model, given.image, given.image.shape
    sides = []
    for length in size:
        count, side = (_PATCHES, _PATCH_SIDE) if length > 2048 else (1, length)
        starts = ((2 * i + 1) * length // (2 * count) - side // 2 for i in range(count))
        sides.append([slice(start, start + side) for start in starts])
    boxes = product([slice(depth // 2, depth // 2 + 1)], *sides)
    patches = [given.read(0, box)[0][1] for box in boxes]
    sample = replace(patches[0], values=np.concatenate([p.values for p in patches]), alpha=None)
    if (missing := sample.missing) is not None and missing.all():
        return
    if given.shades is None:
        pixels = canonical(sample, image.name)
        warn_of_pixels(model, pixels, image.name)
    else:
        pixels = warn_of_shades(given.shades, sample, image.name, whole=len(patches) == 1)
    warn_if_unlike(model, pixels, None if given.is_volume else image.dpi, image.name)
    warn_of_voxel(model, image.voxel, image.name)
