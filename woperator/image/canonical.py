"""From any array or Pillow image to one canonical array: the picture as a viewer shows it.

A picture of one or two values or colours becomes 2-D bool, True where it is bright. Any other
becomes 2-D grey or (rows, columns, 3) colour: uint8 where its values are 8-bit ones, else uint16.
Which it is depends on the whole picture, so the work is done by steps of a `Preprocessor`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..support.errors import InputError
from .arrays import as_raster
from .few_colours import FewColours, filled
from .levels import WHITE, are_eight_bit, as_eight_bit, as_levels, luminance
from .missing import FieldFill, MedianFill, check_finite, placeholder_for_missing, warn_of_missing
from .preprocessing import Extremes, GlobalStep, Preprocessor, Step
from .raster import Raster, bands, first_channel, index_counts

_FLOAT16_TOLERANCE = 32  # 16-bit levels; float16 cannot hold v / 255 more closely
_NEARLY_WHITE = 0.9 * WHITE


def canonical(image: Any, name: str = "image") -> np.ndarray:
    """Return the same array for the same picture, however it is encoded.

    The result may be `image` itself, and the true bytes of a bool array may be any but zero.

    >>> canonical([[3, 253]]).tolist(), canonical([[0.0, 0.2, 1.0]]).tolist()
    ([[False, True]], [[0, 51, 255]])
    """
    raster = first_channel(as_raster(image, name), name)
    return Preprocessor(canonical_steps(raster, name)).transform(raster)


def canonical_steps(
    tile: Raster, name: str, *, if_grey: Callable[[], Sequence[Step]] | None = None
) -> tuple[Step, ...]:
    """Return the steps to canonical pixels, for an image that is stored as `tile` is.

    `if_grey` gives further steps, for the case that the picture is not black and white. They must
    take 16-bit levels as they would the same 8-bit ones, and need one pass at most.
    """
    if tile.palette is not None:
        return (_PaletteStep(tile.palette, name, if_grey),)
    values = tile.values
    if values.dtype == bool and values.ndim == 2 and tile.alpha is None:
        return ()
    return (_ValuesStep(values.dtype, tile.alpha is not None, name, if_grey),)


@dataclass(frozen=True, eq=False)
class _PaletteStep(GlobalStep):
    """Converts only the palette's colours that are in use, and then looks each pixel up."""

    palette: np.ndarray
    name: str
    if_grey: Callable[[], Sequence[Step]] | None
    rounds = 2

    def statistics(self, pixels: np.ndarray, tile: Raster) -> np.ndarray:
        return index_counts(pixels)

    def resolve(self, total: np.ndarray) -> list[Step]:
        used = np.flatnonzero(total)
        colours = canonical(self.palette[None, used], self.name)[0]
        table = np.zeros((len(self.palette), *colours.shape[1:]), colours.dtype)
        table[used] = colours
        if table.dtype == bool or self.if_grey is None:
            return [partial(_looked_up, table)]
        return [partial(_looked_up, table), *self.if_grey()]


@dataclass(frozen=True)
class _ValueSummary:
    """What some pixels hold, leaving out those that are missing."""

    few: FewColours
    extremes: Extremes
    is_grey: bool  # whether all channels are equal
    alpha: Extremes
    has_nan: bool
    has_gaps: bool

    def __add__(self, other: "_ValueSummary") -> "_ValueSummary":
        return _ValueSummary(
            self.few + other.few,
            self.extremes + other.extremes,
            self.is_grey and other.is_grey,
            self.alpha + other.alpha,
            self.has_nan or other.has_nan,
            self.has_gaps or other.has_gaps,
        )


@dataclass(frozen=True)
class _ValuesStep(GlobalStep):
    """Decides whether a picture is binary, grey or colour, and which values are black and white."""

    dtype: np.dtype
    has_alpha: bool
    name: str
    if_grey: Callable[[], Sequence[Step]] | None

    @property
    def rounds(self) -> int:  # type: ignore[override]
        is_float = self.dtype.kind == "f"
        finds_depth = is_float or self.if_grey is None
        to_lay_on_paper = 4 if self.has_alpha else 0
        return sum([1, finds_depth, is_float, self.if_grey is not None]) + to_lay_on_paper

    def statistics(self, pixels: np.ndarray, tile: Raster) -> _ValueSummary:
        has_nan = pixels.dtype.kind == "f" and check_finite(tile, self.name) is not None
        has_gaps = tile.gaps is not None and bool(tile.gaps.any())
        missing = tile.missing if has_nan or has_gaps else None
        present = pixels if missing is None else pixels[~missing][None]
        few = FewColours.of(present)
        return _ValueSummary(
            few=few,
            extremes=Extremes.of(np.array(few.colours) if few.is_binary else present),
            is_grey=present.ndim == 2 or _has_equal_channels(present),
            alpha=Extremes.of(tile.alpha if self.has_alpha else None),
            has_nan=has_nan,
            has_gaps=has_gaps,
        )

    def resolve(self, total: _ValueSummary) -> list[Step]:
        colours = total.few.colours
        if not colours and total.has_gaps:
            return [_empty_field]
        if not colours:
            raise InputError(f"{self.name} holds only NaN")
        steps: list[Step] = []
        fill: list[Step] = []
        if total.has_nan:
            warn_of_missing(self.name)
        if total.has_nan or total.has_gaps:
            steps.append(placeholder_for_missing(colours[0]))
            fill.append(FieldFill() if total.has_gaps else MedianFill())
        if total.alpha.high == 0 and len(colours) == 1 and not total.alpha.differ:
            return [partial(filled, True)]  # nothing shows but the paper
        if total.few.is_binary and not total.alpha.differ:
            return [*steps, total.few.binarization(self.dtype), *fill]
        if total.is_grey:
            steps.append(_first_channel)
        steps.append(partial(_as_levels, total.extremes))
        if total.alpha.differ:
            depth = _DepthStep(self.dtype, may_be_binary=False, then=(), if_grey=None)
            paper = _PaperStep(total.alpha, self.name, self.if_grey)
            return [*steps, depth, *fill, paper]
        is_float = self.dtype.kind == "f"
        if is_float or self.if_grey is None:
            return [*steps, _DepthStep(self.dtype, is_float, tuple(fill), self.if_grey)]
        return [*steps, *fill, *self.if_grey()]


@dataclass(frozen=True)
class _DepthSummary:
    """Whether some levels need 16 bits, and their colours both as they are and in 8 bits."""

    are_eight_bit: bool
    few: FewColours
    few_in_eight_bits: FewColours

    def __add__(self, other: "_DepthSummary") -> "_DepthSummary":
        return _DepthSummary(
            self.are_eight_bit and other.are_eight_bit,
            self.few + other.few,
            self.few_in_eight_bits + other.few_in_eight_bits,
        )


@dataclass(frozen=True)
class _DepthStep(GlobalStep):
    """Makes levels 8-bit if that loses nothing; or binary, if rounding has left only two."""

    stored_type: np.dtype
    may_be_binary: bool  # rounding errors in floats can pass for more than two values
    then: tuple[Step, ...]
    if_grey: Callable[[], Sequence[Step]] | None

    def statistics(self, pixels: np.ndarray, tile: Raster) -> _DepthSummary:
        tolerance = _FLOAT16_TOLERANCE if self.stored_type == np.float16 else 0
        is_narrow = pixels.dtype == np.uint8 or are_eight_bit(pixels, tolerance=tolerance)
        few = few_in_eight_bits = FewColours()
        if self.may_be_binary:
            few = FewColours.of(pixels)
        if self.may_be_binary and is_narrow:
            few_in_eight_bits = FewColours.of(as_eight_bit(pixels))
        return _DepthSummary(is_narrow, few, few_in_eight_bits)

    def resolve(self, total: _DepthSummary) -> list[Step]:
        steps: list[Step] = [_narrowed] if total.are_eight_bit else []
        few = total.few_in_eight_bits if total.are_eight_bit else total.few
        if self.may_be_binary and few.is_binary:
            dtype = np.dtype(np.uint8 if total.are_eight_bit else np.uint16)
            return [*steps, few.binarization(dtype), *self.then]
        return [*steps, *self.then, *(self.if_grey() if self.if_grey else ())]


@dataclass(frozen=True)
class _PaperSummary:
    """The luminance of the darkest pixel that is not fully transparent, and the levels' type."""

    darkest: int
    dtype: np.dtype

    def __add__(self, other: "_PaperSummary") -> "_PaperSummary":
        return replace(self, darkest=min(self.darkest, other.darkest))


@dataclass(frozen=True)
class _PaperStep(GlobalStep):
    """Lays a picture on white; or on black, if all that it shows is white and would vanish."""

    alpha: Extremes
    name: str
    if_grey: Callable[[], Sequence[Step]] | None

    def statistics(self, pixels: np.ndarray, tile: Raster) -> _PaperSummary:
        assert tile.alpha is not None
        is_visible = as_levels(tile.alpha, self.alpha) > 0
        darkest = luminance(pixels).min(where=is_visible, initial=WHITE)
        return _PaperSummary(int(darkest), pixels.dtype)

    def resolve(self, total: _PaperSummary) -> list[Step]:
        darkest, dtype = total.darkest, total.dtype
        paper = 0 if darkest >= _NEARLY_WHITE else np.iinfo(dtype).max
        opaque = _ValuesStep(dtype, has_alpha=False, name=self.name, if_grey=self.if_grey)
        return [partial(_laid_on, paper, self.alpha), opaque]


def _has_equal_channels(pixels: np.ndarray) -> bool:
    """Tell whether (rows, columns, channels) pixels are grey."""
    return all(
        np.array_equal(pixels[rows, :, 0], pixels[rows, :, channel])
        for rows in bands(pixels.shape)
        for channel in range(1, pixels.shape[2])
    )


# The conversions. Each takes the pixels so far and the tile last.


def _empty_field(pixels: np.ndarray, tile: Raster) -> np.ndarray:
    """Return a page that was left out altogether: white if it has colours, and otherwise black."""
    return np.full(tile.shape, pixels.ndim == 3)


def _first_channel(pixels: np.ndarray, _: Raster) -> np.ndarray:
    return pixels[..., 0] if pixels.ndim == 3 else pixels


def _as_levels(extremes: Extremes, pixels: np.ndarray, _: Raster) -> np.ndarray:
    return as_levels(pixels, extremes)


def _narrowed(pixels: np.ndarray, _: Raster) -> np.ndarray:
    return pixels if pixels.dtype == np.uint8 else as_eight_bit(pixels)


def _looked_up(table: np.ndarray, indices: np.ndarray, _: Raster) -> np.ndarray:
    """Replace each of a palette's indices by its row of `table`."""
    pixels = np.empty((*indices.shape, *table.shape[1:]), table.dtype)
    for rows in bands(indices.shape):
        pixels[rows] = table.take(indices[rows], axis=0)
    return pixels


def _laid_on(paper: int, alpha_extremes: Extremes, pixels: np.ndarray, tile: Raster) -> np.ndarray:
    """Blend levels with the level of the paper, by the tile's alpha."""
    assert tile.alpha is not None
    alpha = as_levels(tile.alpha, alpha_extremes)
    colours = np.atleast_3d(pixels)
    blended = np.empty(colours.shape, colours.dtype)
    for rows in bands(colours.shape):
        opacity = alpha[rows, :, None] / np.iinfo(alpha.dtype).max
        blended[rows] = np.rint(colours[rows] * opacity + paper * (1 - opacity))
    return blended.reshape(pixels.shape)
