"""Preprocessing for an operator of black and white input: how any image becomes binary."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..support.errors import option, warn
from .canonical import canonical_steps
from .levels import WHITE
from .missing import placeholder_for_missing
from .normalization import Normalization, fractions_of, scaling_steps, with_channels
from .preprocessing import GlobalStep, Preprocessor, Step
from .raster import Raster, bands, first_channel
from .thresholds import brighter_than, cut_level, fixed_level, histogram, is_two_tone_picture


@dataclass(frozen=True)
class Threshold:
    """Takes a binary image as it is, and of any other the pixels that are brighter than a cut."""

    rule: str | float = "otsu"  # or a fraction of white
    #: If a fraction was set for grey examples, how their values were read.
    normalization: Normalization | None = None

    # As the contrasts of format 1 have them.
    planes = 1
    margin = 0
    preparation_margin = 0

    def select_channels(self, tile: Raster, name: str) -> Raster:
        """Return the tile with only the channel, or the colours, that are thresholded."""
        if self.normalization is None or tile.values.dtype == bool:
            return first_channel(tile, name)
        return with_channels(self.normalization, tile, name)

    def preprocessor(
        self,
        tile: Raster,
        name: str,
        *,
        missing_as: bool | None = None,
        warns: bool = False,
        choose_cut: Callable[[np.ndarray], int] = cut_level,
    ) -> Preprocessor:
        """Return the steps to a bool array of a tile's `grid`, for an image stored as `tile` is.

        Parameters
        ----------
        missing_as : bool, optional
            The colour of pixels that are NaN. By default, that of the image's median.
        warns : bool
            Whether to warn if the image is not black and white.
        choose_cut : callable
            Gives the cut from a histogram of luminance, unless the rule is a fraction.
        """
        if self.normalization is not None and tile.values.dtype != bool:
            cut_at_fraction = partial(_above_fraction, self.normalization, float(self.rule))
            return Preprocessor(scaling_steps(self.normalization, tile, cut_at_fraction))
        if_grey = partial(_cutting_steps, self.rule, choose_cut, name if warns else None)
        steps = list(canonical_steps(tile, name, if_grey=if_grey))
        if missing_as is not None and tile.values.dtype.kind == "f":
            steps.append(placeholder_for_missing(missing_as))
        return Preprocessor((*steps, _on_grid))


def warn_of_threshold(name: str, rule: str | float, *, nearly_binary: bool) -> None:
    """Say that an image was not black and white, and how it was thresholded."""
    if not isinstance(rule, str):
        how = f"at {rule:.3g} of white"
    elif nearly_binary:
        how = "midway (JPEG or smoothed edges?)"
    else:
        how = f"by Otsu's method; a model made with {option('threshold')} uses that level instead"
    warn(f"{name} is not purely black and white, so it was thresholded {how}", topic="threshold")


def _cutting_steps(
    rule: str | float, choose_cut: Callable[[np.ndarray], int], name_to_warn_of: str | None
) -> list[Step]:
    """Return the steps that threshold grey or colour levels."""
    if isinstance(rule, str):
        return [_HistogramCut(choose_cut, name_to_warn_of)]
    if name_to_warn_of is not None:
        warn_of_threshold(name_to_warn_of, rule, nearly_binary=False)
    return [partial(_above_level, fixed_level(rule))]


@dataclass(frozen=True)
class _HistogramCut(GlobalStep):
    """Thresholds levels at a cut that is chosen from the whole image's histogram."""

    choose_cut: Callable[[np.ndarray], int]
    name_to_warn_of: str | None

    def statistics(self, pixels: np.ndarray, tile: Raster) -> np.ndarray:
        return histogram(pixels)

    def resolve(self, total: np.ndarray) -> list[Step]:
        if self.name_to_warn_of is not None:
            nearly_binary = is_two_tone_picture(total)
            warn_of_threshold(self.name_to_warn_of, "otsu", nearly_binary=nearly_binary)
        return [partial(_above_level, self.choose_cut(total))]


def _above_level(cut: int, pixels: np.ndarray, _: Raster) -> np.ndarray:
    return brighter_than(pixels, cut)


def _on_grid(pixels: np.ndarray, tile: Raster) -> np.ndarray:
    return tile.on_grid(pixels)


def _above_fraction(
    normalization: Normalization, fraction: float, tile: Raster, scale: tuple[float, float]
) -> np.ndarray:
    """Return True where a tile is brighter than a fraction of white. `scale` is black and white."""
    cut = (fixed_level(fraction) + 0.5) / WHITE
    plane = np.empty(tile.shape, bool)
    for rows in bands(tile.shape):
        grey = fractions_of(normalization, tile.part(np.s_[rows, :]), scale)[0]
        np.greater(grey, cut, out=plane[rows])
    return tile.on_grid(plane)
