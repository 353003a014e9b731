"""Augmentations: crops as they might also have been, on other paper or under another lamp.

Each takes some crops and, for each crop, an amount of up to its range; an amount of 0 changes
nothing. Those that move pixels are part of cutting a crop, in `crops`.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ..operators.engine.program import run_step
from ..operators.filters.steps import Step
from . import settings
from .fingerprint import Fingerprint
from .resampling import VOTES

_F = np.float32


@dataclass
class Crops:
    """Arrays by channel or class, crop, slice, row and column."""

    image: np.ndarray  # float32
    votes: np.ndarray  # uint8
    level: int
    middle: np.ndarray  # of the piece that each crop is from
    contrast: np.ndarray
    data: Fingerprint
    may_blur: np.ndarray | bool = True  # not with pale ink, which would then be show-through


def augment(
    crops: Crops, wanted: Mapping[str, tuple[float, float]], rng: Generator, as_exposed: float
) -> Crops:
    """`wanted` has each augmentation's chance and range. Bright marks are treated as dark ones.

    A share of the crops stays `as_exposed`.
    """
    data, shape = crops.data, crops.middle.shape[1:]
    _negate(crops, data)
    draws = rng.random((len(TRANSFORMS), 2, *shape), _F)
    is_relit = not as_exposed or rng.random(shape) >= as_exposed
    for (name, transform), (luck, size) in zip(TRANSFORMS.items(), draws, strict=True):
        chance, extent = wanted.get(name, (0, 0))
        is_drawn = (luck < chance) & (is_relit | (name not in settings.OF_EXPOSURE))
        size = np.sqrt(size) if name in _ONE_SIDED else 2 * size - 1
        if (amounts := size * _F(extent) * is_drawn).any():
            transform(crops, amounts, rng)
    _negate(crops, data)
    if data.kind == "binary":
        crops.image = (crops.image > 0.5).astype(_F)
        for value in np.flatnonzero(data.passing):
            crops.votes *= crops.image != value
    return crops


def _negate(crops: Crops, data: Fingerprint) -> None:
    if data.marks is not None and data.marks.negative is not None:
        crops.image, crops.middle = (
            _F(data.marks.negative) - a for a in (crops.image, crops.middle)
        )


def _fraying(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """Black and white with bolder, thinner or rougher edges. Changed pixels do not count."""
    image, is_frayed = crops.image, amount != 0
    grain = _grain(image, rng).clip(-2, 2) * (_uniform(0.03, 0.12, amount, rng) * is_frayed)
    crops.image = image + (_blurred(image) - image) * (_F(0.7) * is_frayed) + grain + amount
    crops.votes *= (crops.image > 0.5) == (image > 0.5)


def _fading(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """Ink that fades here and there."""
    paper, field = _paper(crops), _field(crops, rng.choice([30, 80, 200]), rng)
    crops.image = paper + (crops.image - paper) * np.exp(np.abs(field) * -amount)


def _pens(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """Half of the time pale ink; and else a highlighter, whose crisp edges are no marks."""
    is_pale = _uniform(0, 1, amount, rng) < 0.5
    _pale_ink(crops, amount * is_pale, rng)
    crops.image *= 1 - _F(0.7) * amount * ~is_pale * _bands(crops, rng)


def _pale_ink(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """Some lines inked anew: paler than the rest, but crisp, which show-through is not."""
    ink = crops.votes[crops.data.counts.argmin()] * _F(1 / VOTES)
    ink += (_blurred(ink) - ink) * _uniform(0, 0.5 / (1 + 2 * crops.level), amount, rng)
    depth = crops.contrast / np.maximum(crops.middle, crops.contrast + _F(1e-9)) * (1 - amount)
    where = _bands(crops, rng) & (amount != 0) & crops.votes.any(axis=0)
    np.copyto(crops.image, _paper(crops) * (1 - depth * ink), where=where)
    crops.may_blur = amount == 0


def _show_through(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """The marks of the back, mirrored and blurred."""
    crops.image *= 1 - _back(crops, _paper(crops), rng) * amount


def _empty_field(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """A share of the crop, or from 1 on all of it, in one shade with some grain, as of bare glass.

    It has only a few votes for the background, so flat places in the examples outweigh it.
    """
    places = _places(crops)[rng.integers(2)]
    is_empty = np.abs(places / (places.size - 1 or 1) - rng.integers(2)) < amount
    shades = _uniform(-0.5, 1.5, amount, rng).clip(0, 1) * _F(crops.data.white)
    for channel, contrast in zip(crops.image, crops.contrast, strict=True):
        grain, share = _grain(crops.image, rng), _uniform(0, 0.15, amount, rng)
        np.copyto(channel, shades + grain * (contrast / (1 + crops.level) * share), where=is_empty)
    crops.votes *= ~is_empty
    crops.votes[crops.data.background] += is_empty * np.uint8(settings.VOTES_OF_A_BLANK)


def _blank(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """Of marks, nothing but show-through, which is fainter than the faintest of them."""
    if crops.data.marks is None:
        return _empty_field(crops, amount, rng)
    paper, is_blank = _paper(crops), amount != 0
    back = _back(crops, paper, rng)
    back *= crops.data.marks.faintest / np.maximum(back.max(axis=(0, 2, 3, 4), keepdims=True), 0.1)
    np.copyto(crops.image, paper * (1 - back * amount), where=is_blank)
    marked = crops.data.counts.argmin()
    crops.votes[1 - marked] += crops.votes[marked] * is_blank
    crops.votes[marked] *= ~is_blank


def _sharpness(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    detail = crops.image - _blurred(crops.image, *[1] * rng.integers(1, 3 - crops.level))
    crops.image += detail * (np.maximum(amount, -_F(1) * crops.may_blur) / (1 + crops.level))


def _noise(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """Of some grain, and stronger in patches. Half of it is lost at half size."""
    patches = np.abs(_field(crops, 200, rng)) + _F(1)
    crops.image += (
        _grain(crops.image, rng) * patches * (crops.contrast * amount / (1 + crops.level))
    )


def _contrast(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    crops.image *= np.exp(amount)
    crops.image += crops.middle * (1 - np.exp(amount))


def _gamma(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    if crops.middle.min() > 0:
        relative = np.maximum(crops.image / crops.middle, _F(1e-4))
        bent = crops.middle * np.exp(np.log(relative) * np.exp(amount))
        crops.image = np.where(amount != 0, bent, crops.image)


def _lighting(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """Uneven, by a share of the contrast."""
    depth = crops.contrast / np.maximum(np.abs(crops.middle), 2 * crops.contrast + _F(1e-9))
    field = _field(crops, rng.choice([60, 150, 300]), rng)
    crops.image *= np.exp(field * (depth.mean(axis=0) * amount))


def _exposure(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """Brighter shades saturate, as a camera's do. Paper is near white, and would mostly be lost."""
    crops.image *= np.exp(amount)
    if crops.data.marks is None:
        np.minimum(crops.image, np.where(amount > 0, _F(1), _F(np.inf)), out=crops.image)


def _haze(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """Part of the way to white, as from stray light or a raised black level."""
    crops.image += (_F(crops.data.white) - crops.image) * amount


def _dimming(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """Part of the way to black, as from a weak lamp."""
    crops.image *= 1 - amount


def _tint(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """Another gain and contrast for each channel; and of three, another hue and saturation."""
    if len(crops.image) > 1:
        _contrast(crops, amount * _uniform(-2, 2, crops.middle, rng), rng)
        crops.image *= np.exp(amount * _uniform(-1, 1, crops.middle, rng))
    if len(crops.image) == 3:
        mixing = rng.standard_normal((3, 3, *amount.shape), _F) * (2 * amount)
        mixing -= mixing.mean(axis=0)  # so that grey stays grey, and no shade changes
        colours = crops.image - crops.image.mean(axis=0)
        crops.image += np.einsum("ij...,j...->i...", mixing, colours)


def _margin(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """Blank strips at some sides, of up to so many pixels."""
    beyond: np.ndarray = np.zeros((), bool)
    for places, length in zip(_places(crops), crops.image.shape[-2:], strict=True):
        for distances in (places, length - 1 - places):
            width = np.minimum(amount / (1 << crops.level), length / 3)
            beyond = beyond | (distances + 1 <= width * _uniform(-0.2, 1, amount, rng))
    _wipe(crops, beyond, rng)


def _corners(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """The blank wedges that straightening a picture leaves."""
    (y, x), (height, width) = _places(crops), crops.image.shape[-2:]
    wedges = (y < amount * (x - width / 2)) | (x < amount * (height / 2 - y))
    _wipe(crops, wedges | wedges[..., ::-1, ::-1], rng)


TRANSFORMS: dict[str, Callable[[Crops, np.ndarray, Generator], None]] = {
    "fraying": _fraying,
    "fading": _fading,
    "pens": _pens,
    "show-through": _show_through,
    "blank": _blank,
    "sharpness": _sharpness,
    "grain": _noise,
    "contrast": _contrast,
    "gamma": _gamma,
    "lighting": _lighting,
    "exposure": _exposure,
    "haze": _haze,
    "dimming": _dimming,
    "tint": _tint,
    "margin": _margin,
    "corners": _corners,
}
#: Their amounts are positive, and more often large than small.
_ONE_SIDED = ("fading", "pens", "show-through", "blank", "haze", "dimming", "margin")


def _uniform(low: float, high: float, like: np.ndarray, rng: Generator) -> np.ndarray:
    return rng.uniform(low, high, like.shape).astype(_F)


def _places(crops: Crops) -> tuple[np.ndarray, np.ndarray]:
    return np.arange(crops.image.shape[-2])[:, None], np.arange(crops.image.shape[-1])


def _wipe(crops: Crops, where: np.ndarray, rng: Generator) -> None:
    shade = rng.choice([0, 0, 0.1 * crops.image.mean(), max(crops.data.white, crops.image.max())])
    # Shades are standardized without what is exactly flat, but a real margin may have some grain.
    is_grainy = crops.data.kind == "shades" and rng.random() < 0.5
    grain = _grain(crops.image, rng) * (_F(0.02) * crops.contrast) if is_grainy else 0
    np.copyto(crops.image, _F(shade) + grain, where=where)
    crops.votes *= ~where


def _back(crops: Crops, paper: np.ndarray, rng: Generator) -> np.ndarray:
    darkness = (1 - crops.image / np.maximum(paper, _F(1e-9))).clip(0, 1)
    back = np.roll(darkness[..., ::-1], rng.integers(100, size=2), (-2, -1))
    return _blurred(back, *(1, 1, 2)[: max(int(rng.integers(1, 4)) - crops.level, 1)])


def _bands(crops: Crops, rng: Generator) -> np.ndarray:
    """Where there are boxes about as high as a line of text."""
    (y, x), scale = _places(crops), 1 << crops.level
    height, length = rng.uniform(35, 80) / scale, rng.uniform(300, 1500) / scale
    rows, columns = (y / height + rng.random()) % 2.5 < 1, (x / length + rng.random()) % 1 < 0.8
    return rows & columns


def _slices(image: np.ndarray) -> np.ndarray:
    return image.reshape(1, -1, *image.shape[-2:])


def _blurred(image: np.ndarray, *distances: int) -> np.ndarray:
    for distance in distances or (1,):
        image = run_step(Step("blur", size=distance), _slices(image)).reshape(image.shape)
    return image


def _paper(crops: Crops) -> np.ndarray:
    """The image without its dark strokes."""
    every = 4 >> crops.level
    small = _slices(_blurred(crops.image)[..., ::every, ::every])
    small = run_step(Step("closing", size=5), small)
    return _enlarged(small, every, crops.image.shape[-2:]).reshape(crops.image.shape)


def _field(crops: Crops, cell: int, rng: Generator) -> np.ndarray:
    """Normal values a `cell` apart, and smooth between."""
    _, count, _, height, width = crops.image.shape
    cell >>= crops.level
    knots = rng.standard_normal((count, 1, height // cell + 2, width // cell + 2), _F)
    return _enlarged(knots, cell, (height, width))


def _enlarged(knots: np.ndarray, factor: int, shape: tuple[int, ...]) -> np.ndarray:
    for axis in (-1, -2):
        before, share = np.divmod(np.arange(shape[axis], dtype=_F) / _F(factor), _F(1))
        slopes = np.diff(knots, axis=axis, append=knots.take([-1], axis)).take(
            before.astype(int), axis
        )
        slopes *= share if axis == -1 else share[:, None]
        knots = np.add(knots.take(before.astype(int), axis), slopes, out=slopes)
    return knots


def _grain(like: np.ndarray, rng: Generator) -> np.ndarray:
    """Noise with a deviation of 1, from fine to coarse, the same in every channel."""
    noise = _noises()[rng.integers(4)]
    rows, columns = (
        (np.arange(length) + rng.integers(side)) % side
        for length, side in zip((np.prod(like.shape[1:4]), like.shape[4]), noise.shape, strict=True)
    )
    return noise.take(columns, 1).take(rows, 0).reshape(like.shape[1:])


@functools.cache
def _noises() -> list[np.ndarray]:
    white = np.random.default_rng(0).standard_normal((379, 383), _F)
    kinds = white, 0.3 * white + _blurred(white), _blurred(white), _blurred(white, 1, 1)
    return [(kind / kind.std()).astype(_F) for kind in kinds]
