"""Settling how the values of grey examples are read, and recording what they were like."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...image.channels import by_name
from ...image.normalization import (
    Normalization,
    fractions_of,
    kind_of,
    sampled,
    scale_of,
    scale_of_examples,
)
from ...image.raster import Channels, Raster
from ...support.errors import InputError, warn

_PIXELS = 512  # of each example
_MOST_EXPOSURES = 6.0  # a set whose examples differ by more has mixed bit depths


class Glimpse(NamedTuple):
    """A few pixels of an example, from its darkest to its brightest."""

    name: str
    raster: Raster
    channels: int  # 1 for a grey picture, however it is stored

    @staticmethod
    def of(name: str, raster: Raster, *, is_colour: bool) -> "Glimpse":
        sample = sampled(raster)
        values = sample.values.reshape(1, -1, *sample.values.shape[2:])
        brightness = np.atleast_3d(values)[0].mean(axis=1)
        order = np.argsort(brightness, kind="stable")[: max(np.isfinite(brightness).sum(), 1)]
        kept = order[(np.linspace(0.001, 0.999, _PIXELS) * len(order)).astype(int)]
        channels = raster.channels if is_colour or isinstance(raster, Channels) else 1
        few = replace(sample, values=np.nan_to_num(values[:, kept]), alpha=None, slices=None)
        return Glimpse(name, few, channels)


def shades_of(glimpses: list[Glimpse], *, one_channel: bool) -> Normalization:
    kinds = Counter(kind_of(glimpse.raster.values) for glimpse in glimpses)
    kind = max(kinds, key=lambda kind: (kind != "bool", kinds[kind]))
    own = [g.raster.values.ravel() for g in glimpses if kind_of(g.raster.values) == kind]
    extremes = np.array([min(map(np.min, own)), max(map(np.max, own))])
    channels = 1 if one_channel else _channels(glimpses)
    coloured = channels == 3 and not any(isinstance(g.raster, Channels) for g in glimpses)
    black, white = scale_of_examples(kind, extremes)
    if one_channel and kind == "uint16" and extremes[1] <= 255:
        white = 255.0  # a threshold is a share of the first usual range that holds the values
    names = _names(glimpses, channels)
    shades = Normalization(channels, kind, black, white, 0, 1, (0.0,) * channels, coloured, names)
    rasters = [by_name(glimpse.raster, names, glimpse.name) for glimpse in glimpses]
    samples = [
        fractions_of(shades, raster, scale_of(shades, raster))[:channels, 0] for raster in rasters
    ]
    _warn_of_mixed_ranges(glimpses, [float(sample.max()) for sample in samples])
    pooled = np.concatenate(samples, axis=1)
    low, high = float(pooled.min()), float(pooled.max())
    background = tuple(np.median(pooled, axis=1).tolist())
    return replace(shades, low=low, high=high if high > low else low + 1e-3, background=background)


def _channels(glimpses: list[Glimpse]) -> int:
    """Colour is used if every example has it. Other channels must be there in all."""
    most = max(
        glimpses, key=lambda glimpse: (isinstance(glimpse.raster, Channels), glimpse.channels)
    )
    other = next((glimpse for glimpse in glimpses if glimpse.channels != most.channels), None)
    if other is not None and isinstance(most.raster, Channels):
        raise InputError(
            f"the numbers of channels differ: {most.name} has {most.channels}, "
            f"but {other.name} has {other.channels}"
        )
    return most.channels if other is None else 1


def _names(glimpses: list[Glimpse], channels: int) -> tuple[str, ...]:
    """Those of the first example that has any. Its order becomes the model's."""
    stated = (glimpse.raster.names or () for glimpse in glimpses)
    return next((names for names in stated if any(names) and len(names) == channels), ())


def _warn_of_mixed_ranges(glimpses: list[Glimpse], highs: list[float]) -> None:
    dim, bright = (glimpses[int(choose(highs))] for choose in (np.argmin, np.argmax))
    types = [glimpse.raster.values.dtype for glimpse in (dim, bright)]
    if types[0] != types[1] and max(highs) > _MOST_EXPOSURES * min(highs) > 0:
        warn(
            f"the examples' ranges of values differ: for its type, {dim.name} ({types[0]}) is "
            f"{max(highs) / min(highs):.0f} times as dark as {bright.name} ({types[1]})",
            topic="range",
        )
