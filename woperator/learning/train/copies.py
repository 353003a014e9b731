"""Copies of the examples as they might also have been: turned, exposed, grained or framed.

A few images show few papers, lamps and microscopes. Copies stand in for the rest.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np
from PIL import Image

from ...pixels.classes import UNLABELLED
from ...planes import filters
from .pieces import Piece, random_box
from .views import Marks

#: A turn is three bits: mirror left to right, mirror top to bottom, and then swap the axes.
SYMMETRIES = {
    "none": (0,),
    "flip-x": (0, 1),
    "flip-y": (0, 2),
    "flips": (0, 1, 2, 3),
    "rotations": (0, 3, 5, 6),
    "all": tuple(range(8)),
}

_F = np.float32
_SIDE = 640  # of a copy, at most
_MARGINS = (0, 8, 16, 48, 100)


@dataclass(frozen=True)
class Variation:
    """How copies may differ from their originals."""

    turns: tuple[int, ...] = (0,)
    exposure: float = 0.0  # from 0, for black and white, to 1
    marks: Marks | None = None
    white: float = 1.0  # of a margin
    frayed: bool = False  # for black and white: as if scanned again

    @property
    def is_endless(self) -> bool:
        """Whether there are more copies than turns."""
        return self.frayed or self.exposure > 0


def turned(piece: Piece, turn: int) -> Piece:
    def of(array: np.ndarray) -> np.ndarray:
        array = array[..., :: -1 if turn & 2 else 1, :: -1 if turn & 1 else 1]
        return np.ascontiguousarray(array.swapaxes(-1, -2) if turn & 4 else array)

    return replace(piece, image=of(piece.image), labels=of(piece.labels), held=of(piece.held))


def copy_size(piece: Piece) -> int:
    return min(piece.shape[0], _SIDE) * min(piece.shape[1], _SIDE)


def copy_of(piece: Piece, variation: Variation, turn: int, rng: np.random.Generator) -> Piece:
    piece = turned(piece.cropped(random_box(piece, _SIDE, rng)), turn)
    if min(piece.shape) > 64:  # so that coarse levels meet it on another grid
        piece = piece.cropped(np.s_[rng.integers(16) :, rng.integers(16) :])
    if variation.exposure:
        if rng.random() < 0.5 and min(piece.shape) > 64:
            piece = _zoomed(piece, np.exp(rng.uniform(-1, 1) * 0.2 * variation.exposure))
        piece = replace(piece, image=_disturbed(piece, variation, rng))
        if rng.random() < 0.25:
            piece = _framed(piece, variation.white, rng)
    elif variation.frayed:
        piece = _frayed(piece, rng)
    return replace(piece, copied=True)


def _frayed(piece: Piece, rng: np.random.Generator) -> Piece:
    """A little stretched, or with bolder, thinner or rougher edges. What changes does not count."""
    if rng.random() < 0.5:
        size = tuple(round(side * np.exp(rng.uniform(-0.06, 0.06))) for side in piece.shape[::-1])
        soft = _resized(piece.image[0], size)[None]
        image, labels, held = (
            _resized(array, size, Image.Resampling.NEAREST)
            for array in (piece.image[0], piece.labels, piece.held)
        )
    else:
        image, labels, held = piece.image[0], piece.labels, piece.held
        soft = _F(0.3) * piece.image + _F(0.7) * _blurred(piece.image, 1)
        soft += _grain(piece.shape, rng).clip(-2, 2) * _F(rng.uniform(0.03, 0.12))
        soft += _F(rng.uniform(-0.15, 0.15))
    new = (soft > 0.5).astype(_F)
    labels = labels | (new[0] != image) * np.uint8(UNLABELLED)
    return replace(piece, image=new, labels=labels, held=held)


def _zoomed(piece: Piece, factor: float) -> Piece:
    size = round(piece.shape[1] * factor), round(piece.shape[0] * factor)
    image = np.array([_resized(plane, size, Image.Resampling.BICUBIC) for plane in piece.image])
    labels, held = (_resized(a, size, Image.Resampling.NEAREST) for a in (piece.labels, piece.held))
    if piece.labels.max() == 1:  # two classes throughout, whose edge can lie between pixels
        labels = (_resized(piece.labels * np.uint8(255), size) > 127).view(np.uint8)
    return replace(piece, image=image, labels=labels, held=held)


def _disturbed(piece: Piece, variation: Variation, rng: np.random.Generator) -> np.ndarray:
    image, shape, marks = np.ascontiguousarray(piece.image), piece.shape, variation.marks

    def factor(extent: float, count: int = 1) -> np.ndarray:
        exponents = rng.uniform(-extent, extent, (count, 1, 1)) * variation.exposure
        return np.exp(exponents).astype(_F)

    if marks is not None:
        image = marks.as_dark(image)
        image = _with_other_ink(image, piece.labels == marks.label, rng)
    middle = np.median(image[:, ::5, ::5], axis=(1, 2), keepdims=True)
    contrast = _contrast(image[:, ::3, ::3], piece.labels[::3, ::3])
    if rng.random() < 0.8:  # softer or sharper
        detail = image - _blurred(image, *[1] * rng.integers(1, 3))
        image = image + detail * _F(rng.uniform(-1, 1.4) * variation.exposure)
    if rng.random() < 0.5:
        patches = np.abs(_smooth_field(shape, 200, rng)) * _F(0.5) + _F(rng.random())
        image = image + _grain(shape, rng) * patches * (contrast * _F(0.25))
    image = middle + (image - middle) * factor(0.5)
    if middle.min() > 0:
        relative = np.maximum(image / middle, _F(1e-4))
        image = middle * np.exp(np.log(relative) * factor(0.3))
        depth = min(float((contrast / middle).mean()), 0.5) * 0.3 * rng.random()
        lighting = _smooth_field(shape, int(rng.choice([60, 150, 300])), rng)
        image *= np.exp(lighting * _F(depth * variation.exposure))
    image = image * factor(0.5) * factor(0.08, len(image))
    return image if marks is None else marks.as_dark(image)


def _with_other_ink(image: np.ndarray, marked: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Marks that fade here and there; and marks that show through from the back, blurred."""
    shape = marked.shape
    if rng.random() < 0.6 and min(shape) >= 16:
        paper = np.array([_paper(plane) for plane in image])
        field = _smooth_field(shape, int(rng.choice([30, 80, 200])), rng)
        image = paper + (image - paper) * np.exp(np.abs(field) * _F(-0.5))
    if rng.random() < 0.2:
        darkness = (1 - image / max(np.median(image[:, ::5, ::5]), 1e-9)).clip(0, 1) * marked
        back = np.roll(darkness[..., ::-1], rng.integers(100, size=2), (1, 2)).astype(_F)
        back = _blurred(back, *(1, 1, 2)[: rng.integers(1, 4)])
        image = image * (1 - back * _F(rng.uniform(0.15, 0.55)))
    return image


def _framed(piece: Piece, white: float, rng: np.random.Generator) -> Piece:
    """With margins, or with the wedges that straightening a picture leaves."""
    shade = rng.choice([0, 0, 0.1 * float(piece.image.mean()), max(white, piece.image.max())])
    if rng.random() < 0.4:
        (height, width), slope = piece.shape, rng.uniform(0.01, 0.08)
        y, x = np.ogrid[:height, :width]
        wedges = (y < slope * (x - width / 2)) | (x < slope * (height / 2 - y))
        wedges = (wedges | wedges[::-1, ::-1])[:, :: rng.choice([-1, 1])]
        return replace(
            piece,
            image=np.where(wedges, _F(shade), piece.image),
            labels=piece.labels | wedges * np.uint8(UNLABELLED),
        )
    widths = rng.choice(_MARGINS, (2, 2)).tolist()
    return replace(
        piece,
        image=np.pad(piece.image, [(0, 0), *widths], constant_values=shade),
        labels=np.pad(piece.labels, widths, constant_values=UNLABELLED),
        held=np.pad(piece.held, widths),
    )


def _contrast(image: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """For each channel, how far its classes lie apart, or else its spread."""
    means = [image[:, labels == k].mean(axis=1) for k in np.unique(labels) if k != UNLABELLED]
    apart = np.ptp(means, axis=0) if means else 0
    return np.maximum(apart, image.std(axis=(1, 2))).astype(_F)[:, None, None]


def _paper(plane: np.ndarray) -> np.ndarray:
    small = np.asarray(Image.fromarray(plane).reduce(4))
    closed = np.empty_like(small)
    filters.closing(small, closed, 5)
    return _resized(closed, plane.shape[::-1])


def _blurred(image: np.ndarray, *distances: int) -> np.ndarray:
    for distance in distances:
        source, image = image, np.empty_like(image, order="C")
        for plane, out in zip(np.ascontiguousarray(source), image, strict=True):
            filters.blur(plane, out, distance)
    return image


def _resized(
    plane: np.ndarray, size: tuple[int, ...], how: int = Image.Resampling.BILINEAR
) -> np.ndarray:
    return np.array(Image.fromarray(np.ascontiguousarray(plane)).resize((size[0], size[1]), how))


def _smooth_field(shape: tuple[int, ...], cell: int, rng: np.random.Generator) -> np.ndarray:
    knots = rng.standard_normal((shape[0] // cell + 2, shape[1] // cell + 2), _F)
    return _resized(knots, shape[::-1])


def _grain(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    noise = np.roll(_noises()[rng.integers(4)], rng.integers(250, size=2), (0, 1))
    return np.tile(noise, np.array(shape) // noise.shape + 1)[: shape[0], : shape[1]]


@functools.cache
def _noises() -> list[np.ndarray]:
    """From fine to coarse, each with a deviation of 1."""
    white = np.random.default_rng(0).standard_normal((1, 379, 383), _F)
    soft = _blurred(white, 1)
    kinds = white, 0.3 * white + soft, soft, _blurred(soft, 1)
    return [(kind[0] / kind.std()).astype(_F) for kind in kinds]
