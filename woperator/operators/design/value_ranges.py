"""Fitting a normalization: how the values of grey examples are read, and what they were like."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...image.channels import channel_keys, quoted, select_channels_by_name
from ...image.levels import MAX_TINY_FLOAT, MIN_FILL_VALUE, WHITE
from ...image.normalization import (
    Normalization,
    ValueScale,
    fractions_of,
    kind_of,
    sampled,
    scale_of,
    scale_of_examples,
)
from ...image.raster import Channels, Raster
from ...image.thresholds import is_nearly_binary
from ...support.errors import InputError, option, warn

_PIXELS_PER_EXAMPLE = 512
_QUANTILE_RANGE = (0.001, 0.999)  # of brightness; the pixels beyond it are outliers
_MAX_BRIGHTNESS_RATIO = 6.0  # a set whose examples differ by more has mixed bit depths
_WIDTH_OF_EMPTY_RANGE = 1e-3  # in fractions of white; for examples that have a single value
_WHITE_OF_8_BITS = 255.0
_MAX_BESIDE_FILL_VALUES = 1e12


class PixelSample(NamedTuple):
    """A few pixels of an example, from its darkest to its brightest."""

    name: str  # of the example
    raster: Raster  # one row of pixels
    channels: int  # 1 for a grey picture, however it is stored

    @staticmethod
    def of(name: str, raster: Raster, *, is_colour: bool) -> "PixelSample":
        """Take an image's pixels at evenly spaced quantiles of brightness."""
        lattice = sampled(raster)
        channel_axis = lattice.values.shape[2:]
        row = lattice.values.reshape(1, -1, *channel_axis)
        brightness = np.atleast_3d(row)[0].mean(axis=1, dtype=float)
        brightness[are_fill_values(brightness)] = np.nan
        if lattice.gaps is not None:
            brightness[lattice.gaps.ravel()] = np.nan
        finite_count = max(np.isfinite(brightness).sum(), 1)
        darkest_first = np.argsort(brightness, kind="stable")[:finite_count]  # NaN sorts last
        quantiles = np.linspace(*_QUANTILE_RANGE, num=_PIXELS_PER_EXAMPLE)
        chosen = darkest_first[(quantiles * len(darkest_first)).astype(int)]
        values = np.nan_to_num(row[:, chosen])
        pixels = replace(lattice, values=values, alpha=None, gaps=None, slices=None)
        channels = raster.channels if is_colour or isinstance(raster, Channels) else 1
        return PixelSample(name, pixels, channels)

    @property
    def has_channels(self) -> bool:
        """Whether the example's channels are separate measurements, and not grey or colour."""
        return isinstance(self.raster, Channels)


def are_fill_values(values: np.ndarray) -> np.ndarray:
    """Return True for enormous values such as -3.4e38, if all others are of an ordinary size."""
    sizes = np.abs(values, dtype=float)
    others = sizes[sizes < MIN_FILL_VALUE]
    stand_apart = others.size > 0 and others.max() < _MAX_BESIDE_FILL_VALUES
    return (sizes >= MIN_FILL_VALUE) & stand_apart


def has_hidden_shades(values: np.ndarray) -> bool:
    """Tell whether floats have shades that no viewer shows, being tiny or beside fill values."""
    if values.dtype.kind != "f":
        return False
    largest = float(np.nanmax(np.abs(values)))
    if MAX_TINY_FLOAT < largest < MIN_FILL_VALUE:
        return False
    measured = values[~(are_fill_values(values) | np.isnan(values))].astype(float)
    span = np.ptp(measured / 2)  # halved, so that the widest range cannot overflow
    if span == 0:
        return False
    fractions = (measured / 2 - measured.min() / 2) / span
    return not is_nearly_binary(np.rint(fractions * WHITE).astype(np.uint16)[None])


def fit_normalization(
    samples: list[PixelSample], *, one_channel: bool, channels_are_chosen: bool = False
) -> Normalization:
    """Choose how a model reads values, from a sample of each example, and record their range.

    With `one_channel`, the values are read as grey, for a threshold. If `channels_are_chosen` by
    the user, the examples need not agree on their names.
    """
    kind = _commonest_kind(samples)
    black, white = _black_and_white(samples, kind, for_threshold=one_channel)
    channels = 1 if one_channel else _channel_count(samples)
    names = _channel_names(samples, channels, are_chosen=channels_are_chosen)
    # The range and the background are measured on values that this has scaled.
    provisional = Normalization(
        channels=channels,
        kind=kind,
        black=black,
        white=white,
        low=0,
        high=1,
        background=(0.0,) * channels,
        coloured=channels == 3 and not any(sample.has_channels for sample in samples),
        names=names,
    )
    rasters = [select_channels_by_name(sample.raster, names, sample.name) for sample in samples]
    fractions_by_example = [  # each of shape (channels, pixels)
        fractions_of(provisional, raster, scale_of(provisional, raster))[:channels, 0]
        for raster in rasters
    ]
    _warn_of_mixed_ranges(samples, [float(fractions.max()) for fractions in fractions_by_example])

    pooled = np.concatenate(fractions_by_example, axis=1)
    low = float(pooled.min())
    high = float(pooled.max())
    return replace(
        provisional,
        low=low,
        high=high if high > low else low + _WIDTH_OF_EMPTY_RANGE,
        background=tuple(np.median(pooled, axis=1).tolist()),
        # Another exposure may reach black. What lies below both that and the examples is padding.
        floor=None if one_channel else min(low, 0.0),
    )


def _commonest_kind(samples: list[PixelSample]) -> str:
    """Name the type of values that most examples have; "bool" only if they have no other."""
    examples_by_kind = Counter(kind_of(sample.raster.values) for sample in samples)
    return max(examples_by_kind, key=lambda kind: (kind != "bool", examples_by_kind[kind]))


def _black_and_white(samples: list[PixelSample], kind: str, *, for_threshold: bool) -> ValueScale:
    """Choose the values that stand for black and white, from the samples of one `kind` of value."""
    arrays = [sample.raster.values for sample in samples if kind_of(sample.raster.values) == kind]
    darkest = min(values.min() for values in arrays)
    brightest = max(values.max() for values in arrays)
    black, white = scale_of_examples(kind, np.array([darkest, brightest]))
    if kind == "float" and darkest < brightest and max(-darkest, brightest) <= MAX_TINY_FLOAT:
        black, white = min(float(darkest), 0.0), max(float(brightest), 0.0)
    if for_threshold and kind == "uint16" and brightest <= _WHITE_OF_8_BITS:
        # A threshold is a share of the first usual range that holds the values.
        white = _WHITE_OF_8_BITS
    return black, white


def _channel_count(samples: list[PixelSample]) -> int:
    """Return how many channels a model of these examples reads.

    Colour is used only if every example has it. Other channels must be there in all, or else this
    raises an `InputError`.
    """
    richest = max(samples, key=lambda sample: (sample.has_channels, sample.channels))
    differing = [sample for sample in samples if sample.channels != richest.channels]
    if not differing:
        return richest.channels
    if richest.has_channels:
        raise InputError(
            f"the numbers of channels differ: {richest.name} has {richest.channels}, "
            f"but {differing[0].name} has {differing[0].channels}"
        )
    return 1


def _channel_names(
    samples: list[PixelSample], channels: int, *, are_chosen: bool
) -> tuple[str, ...]:
    """Return the channels' names in the first example that has any. Its order is the model's.

    If chosen channels have other names in another example, warn, and return none: the model then
    goes by the choice alone.
    """
    named = [
        (sample.name, names)
        for sample in samples
        if (names := sample.raster.names) and any(names) and len(names) == channels
    ]
    if not named:
        return ()
    first_example, first_names = named[0]
    for example, names in named:
        if are_chosen and set(channel_keys(names)) != set(channel_keys(first_names)):
            warn(
                f"{option('channels')} chooses {quoted(first_names)} in {first_example}, but "
                f"{quoted(names)} in {example}; they were taken for the same channels, and the "
                "model will find them by number",
                topic="names",
            )
            return ()
    return first_names


def _warn_of_mixed_ranges(samples: list[PixelSample], peaks: list[float]) -> None:
    """Warn if the dimmest and the brightest example differ in dtype, and much in brightness.

    `peaks` has each example's greatest value, as a fraction of white.
    """
    dimmest = samples[int(np.argmin(peaks))]
    brightest = samples[int(np.argmax(peaks))]
    dim_type = dimmest.raster.values.dtype
    bright_type = brightest.raster.values.dtype
    differ_much = min(peaks) > 0 and max(peaks) > _MAX_BRIGHTNESS_RATIO * min(peaks)
    if dim_type != bright_type and differ_much:
        warn(
            f"the examples' ranges of values differ: for its type, {dimmest.name} ({dim_type}) is "
            f"{max(peaks) / min(peaks):.0f} times as dark as {brightest.name} ({bright_type})",
            topic="range",
        )
