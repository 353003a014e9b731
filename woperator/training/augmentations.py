"""Augmentations: crops as they might also have been, on other paper or under another lamp.

Each augmentation changes a batch of `Crops` in place. Its `amount` is float32, with one number for
each crop in the shape (crops, 1, 1, 1), and an amount of 0 leaves a crop as it is. Those that move
pixels, such as zoom and rotation, are part of cutting a crop, in `crops`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from . import settings
from .fingerprint import Fingerprint
from .plan_templates import Augmentation
from .random_textures import blurred, grain_like, paper_of, smooth_field, uniform_like
from .resampling import VOTES

#: Stands in for an augmentation that a plan does not have.
UNUSED = Augmentation(chance=0, extent=0)

_TINY = np.float32(1e-9)  # keeps a divisor above 0
# How far apart the independent values of a random field lie, in full-size pixels.
_FADING_SPACINGS = (30, 80, 200)
_LIGHTING_SPACINGS = (60, 150, 300)
_NOISE_PATCH_SPACING = 200


@dataclass
class Crops:
    """A batch of crops of one shape, with their labels."""

    image: np.ndarray  # float32, (channels, crops, slices, rows, columns)
    votes: np.ndarray  # uint8, (classes, crops, ...): each class's share of a pixel, out of `VOTES`
    level: int  # 0 for full size, 1 for half
    median: np.ndarray  # of the tile that each crop is from, (channels, crops, 1, 1, 1)
    contrast: np.ndarray  # of that tile, in the same shape
    fingerprint: Fingerprint
    may_blur: np.ndarray | bool = True  # not with pale ink, which would then be show-through
    targets: np.ndarray | None = None  # if intensities are learned: float32, (outputs, crops, ...)


def augment(
    crops: Crops,
    augmentations: Mapping[str, Augmentation],
    rng: Generator,
    *,
    original_exposure_share: float,
) -> Crops:
    """Apply each of the `augmentations` to a random part of the crops, in place, and return them.

    A share of the crops is spared all changes of exposure. Bright marks are treated as dark ones.
    """
    fingerprint = crops.fingerprint
    per_crop = crops.median.shape[1:]
    _invert_if_marks_are_bright(crops)
    draws = rng.random((len(TRANSFORMS), 2, *per_crop), np.float32)
    may_change_exposure: np.ndarray | bool = True
    if original_exposure_share:
        may_change_exposure = rng.random(per_crop) >= original_exposure_share
    for (name, transform), (chance_draw, size_draw) in zip(TRANSFORMS.items(), draws, strict=True):
        chance, extent = augmentations.get(name, UNUSED)
        is_applied = chance_draw < chance
        if name in settings.EXPOSURE_AUGMENTATIONS:
            is_applied &= may_change_exposure
        size = np.sqrt(size_draw) if name in _ONE_SIDED else 2 * size_draw - 1
        amount = size * np.float32(extent) * is_applied
        if amount.any():
            transform(crops, amount, rng)
    _invert_if_marks_are_bright(crops)
    if fingerprint.kind == "binary":
        crops.image = (crops.image > 0.5).astype(np.float32)
        for colour in np.flatnonzero(fingerprint.passthrough):
            crops.votes *= crops.image != colour  # what passes through teaches nothing
    return crops


def _invert_if_marks_are_bright(crops: Crops) -> None:
    """If the input is bright marks on a dark ground, make it like dark ink on paper, in place.

    Each intensity is subtracted from a constant, so a second call restores the crops.
    """
    marks = crops.fingerprint.marks
    if marks is not None and marks.invert_from is not None:
        crops.image = np.float32(marks.invert_from) - crops.image
        crops.median = np.float32(marks.invert_from) - crops.median


def _fray_edges(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """Make black and white shapes rougher, and bolder or thinner. Changed pixels lose their labels.

    `amount` is added to the blurred image, which the caller then thresholds at 0.5.
    """
    original = crops.image
    is_frayed = amount != 0
    grain = grain_like(original, rng).clip(-2, 2)
    grain = grain * (uniform_like(amount, rng, low=0.03, high=0.12) * is_frayed)
    softening = (blurred(original) - original) * (np.float32(0.7) * is_frayed)
    crops.image = original + softening + grain + amount
    crops.votes *= (crops.image > 0.5) == (original > 0.5)


def _fade_ink(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """Fade the ink towards the paper in smooth random patches, the more the larger `amount` is."""
    paper = paper_of(crops.image, crops.level)
    field = smooth_field(crops.image, rng.choice(_FADING_SPACINGS) >> crops.level, rng)
    crops.image = paper + (crops.image - paper) * np.exp(np.abs(field) * -amount)


def _add_pens(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """Give half of the crops some lines of pale ink, and the rest the bands of a highlighter.

    A highlighter has crisp edges, but is no mark. `amount` is how pale the ink is, or how dark the
    highlighter.
    """
    has_pale_ink = uniform_like(amount, rng, low=0, high=1) < 0.5
    _redraw_in_pale_ink(crops, amount * has_pale_ink, rng)
    crops.image *= 1 - np.float32(0.7) * amount * ~has_pale_ink * _text_line_boxes(crops, rng)


def _redraw_in_pale_ink(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """Redraw some lines of text from their labels, paler by the share `amount`.

    They stay crisp, which tells them from show-through, so these crops may not be blurred later.
    """
    mark_class = crops.fingerprint.class_counts.argmin()
    ink = crops.votes[mark_class] * np.float32(1 / VOTES)
    softness = uniform_like(amount, rng, low=0, high=0.5 / (1 + 2 * crops.level))
    ink += (blurred(ink) - ink) * softness
    usual_darkness = crops.contrast / np.maximum(crops.median, crops.contrast + _TINY)
    darkness = usual_darkness * (1 - amount)
    is_redrawn = _text_line_boxes(crops, rng) & (amount != 0) & crops.votes.any(axis=0)
    paper = paper_of(crops.image, crops.level)
    np.copyto(crops.image, paper * (1 - darkness * ink), where=is_redrawn)
    crops.may_blur = amount == 0


def _add_show_through(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """Let marks show through from the page's back, with the share `amount` of their darkness."""
    paper = paper_of(crops.image, crops.level)
    crops.image *= 1 - _darkness_of_back(crops, paper, rng) * amount


def _make_blank(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """Make crops show nothing: a blank page if the input is marks, and else an empty field."""
    marks = crops.fingerprint.marks
    if marks is None:
        _add_empty_field(crops, amount, rng)
    else:
        _erase_marks(crops, amount, rng, faintest_ink=marks.faintest_ink)


def _add_empty_field(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """Fill the share `amount` of a crop, from one side, with a grainy flat grey, like bare glass.

    From 1 on that is all of the crop. The field has only a few votes for the background, so flat
    places in the examples outweigh it.
    """
    coordinates = _coordinates(crops)[rng.integers(2)]  # along the rows or along the columns
    positions = coordinates / max(coordinates.size - 1, 1)  # from 0 to 1
    is_empty = np.abs(positions - rng.integers(2)) < amount
    brightness = uniform_like(amount, rng, low=-0.5, high=1.5).clip(0, 1)
    intensity = brightness * np.float32(crops.fingerprint.white)
    for channel, contrast in zip(crops.image, crops.contrast, strict=True):
        grain = grain_like(crops.image, rng)
        strength = contrast / (1 + crops.level) * uniform_like(amount, rng, low=0, high=0.15)
        np.copyto(channel, intensity + grain * strength, where=is_empty)
    crops.votes *= ~is_empty
    background = crops.fingerprint.background_class
    crops.votes[background] += is_empty * np.uint8(settings.EMPTY_FIELD_VOTES)


def _erase_marks(crops: Crops, amount: np.ndarray, rng: Generator, *, faintest_ink: float) -> None:
    """Replace crops by their paper with only show-through, and label their marks as paper.

    At its darkest, the show-through has the share `amount` of the darkness `faintest_ink`.
    """
    is_blank = amount != 0
    paper = paper_of(crops.image, crops.level)
    back = _darkness_of_back(crops, paper, rng)
    darkest_by_crop = back.max(axis=(0, 2, 3, 4), keepdims=True)
    back *= faintest_ink / np.maximum(darkest_by_crop, 0.1)
    np.copyto(crops.image, paper * (1 - back * amount), where=is_blank)
    mark_class = crops.fingerprint.class_counts.argmin()
    paper_class = 1 - mark_class
    crops.votes[paper_class] += crops.votes[mark_class] * is_blank
    crops.votes[mark_class] *= ~is_blank


def _change_sharpness(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """Sharpen by unsharp masking where `amount` is positive, and blur where it is negative."""
    passes = int(rng.integers(1, 3 - crops.level))
    detail = crops.image - blurred(crops.image, spacings=(1,) * passes)
    lowest_amount = np.where(crops.may_blur, np.float32(-1), np.float32(0))
    crops.image += detail * (np.maximum(amount, lowest_amount) / (1 + crops.level))


def _add_noise(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """Add noise with a deviation of `amount` times the contrast, and more in patches.

    Half of it is lost at half size.
    """
    field = smooth_field(crops.image, _NOISE_PATCH_SPACING >> crops.level, rng)
    patches = np.abs(field) + np.float32(1)
    strength = crops.contrast * amount / (1 + crops.level)
    crops.image += grain_like(crops.image, rng) * patches * strength


def _change_contrast(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """Stretch the intensities about their median, by the factor ``exp(amount)``."""
    crops.image *= np.exp(amount)
    crops.image += crops.median * (1 - np.exp(amount))


def _change_gamma(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """Raise the intensities, relative to a positive median, to the power ``exp(amount)``."""
    if crops.median.min() > 0:
        relative = np.maximum(crops.image / crops.median, np.float32(1e-4))
        changed = crops.median * np.exp(np.log(relative) * np.exp(amount))
        crops.image = np.where(amount != 0, changed, crops.image)


def _light_unevenly(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """Multiply by a smooth random gain, which changes the median by about `amount` contrasts."""
    brightness = np.maximum(np.abs(crops.median), 2 * crops.contrast + _TINY)
    relative_contrast = (crops.contrast / brightness).mean(axis=0)
    field = smooth_field(crops.image, rng.choice(_LIGHTING_SPACINGS) >> crops.level, rng)
    crops.image *= np.exp(field * (relative_contrast * amount))


def _change_exposure(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """Multiply the intensities by ``exp(amount)``. Brightened ones saturate at 1, as in a camera.

    Pages do not saturate: their paper is near white, and would mostly be lost.
    """
    crops.image *= np.exp(amount)
    if crops.fingerprint.marks is None:
        ceiling = np.where(amount > 0, np.float32(1), np.float32(np.inf))
        np.minimum(crops.image, ceiling, out=crops.image)


def _add_haze(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """Move the share `amount` of the way to white, as from stray light or a raised black level."""
    crops.image += (np.float32(crops.fingerprint.white) - crops.image) * amount


def _dim(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """Move the share `amount` of the way to black, as from a weak lamp."""
    crops.image *= 1 - amount


def _tint(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """Change each channel's contrast and gain; and with three channels, the hue and saturation."""
    channels = len(crops.image)
    if channels > 1:
        _change_contrast(crops, amount * uniform_like(crops.median, rng, low=-2, high=2), rng)
        crops.image *= np.exp(amount * uniform_like(crops.median, rng, low=-1, high=1))
    if channels == 3:
        mixing = rng.standard_normal((3, 3, *amount.shape), np.float32) * (2 * amount)
        mixing -= mixing.mean(axis=0)  # so that grey stays grey, and no brightness changes
        chroma = crops.image - crops.image.mean(axis=0)
        crops.image += np.einsum("ij...,j...->i...", mixing, chroma)


def _add_margins(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """Blank out strips along some of the four sides, each up to `amount` full-size pixels wide."""
    in_margin: np.ndarray = np.zeros((), bool)
    for coordinates, length in zip(_coordinates(crops), crops.image.shape[-2:], strict=True):
        max_width = np.minimum(amount / (1 << crops.level), length / 3)
        for distances in (coordinates, length - 1 - coordinates):  # from either side
            width = max_width * uniform_like(amount, rng, low=-0.2, high=1)
            in_margin = in_margin | (distances + 1 <= width)
    _blank_out(crops, in_margin, rng)


def _add_corner_wedges(crops: Crops, amount: np.ndarray, rng: Generator) -> None:
    """Blank out the four wedges that straightening a picture by the slope `amount` leaves."""
    y, x = _coordinates(crops)
    height, width = crops.image.shape[-2:]
    top_and_left = (y < amount * (x - width / 2)) | (x < amount * (height / 2 - y))
    _blank_out(crops, top_and_left | top_and_left[..., ::-1, ::-1], rng)


#: The augmentations by their names in a plan, in the order in which they are applied.
TRANSFORMS: dict[str, Callable[[Crops, np.ndarray, Generator], None]] = {
    "fraying": _fray_edges,
    "fading": _fade_ink,
    "pens": _add_pens,
    "show-through": _add_show_through,
    "blank": _make_blank,
    "sharpness": _change_sharpness,
    "grain": _add_noise,
    "contrast": _change_contrast,
    "gamma": _change_gamma,
    "lighting": _light_unevenly,
    "exposure": _change_exposure,
    "haze": _add_haze,
    "dimming": _dim,
    "tint": _tint,
    "margin": _add_margins,
    "corners": _add_corner_wedges,
}
#: The amounts of these are positive, and more often large than small. The others have either sign.
_ONE_SIDED = ("fading", "pens", "show-through", "blank", "haze", "dimming", "margin")


def _coordinates(crops: Crops) -> tuple[np.ndarray, np.ndarray]:
    """Return the y and x of a crop's pixels, in the shapes (rows, 1) and (columns,)."""
    rows, columns = crops.image.shape[-2:]
    return np.arange(rows)[:, None], np.arange(columns)


def _blank_out(crops: Crops, mask: np.ndarray, rng: Generator) -> None:
    """Fill the pixels of `mask` with black, dark grey or white, and take their labels away."""
    dark_grey = 0.1 * crops.image.mean()
    white = max(crops.fingerprint.white, crops.image.max())
    intensity = np.float32(rng.choice([0, 0, dark_grey, white]))
    # Intensities are standardized without what is exactly flat, but a real margin may have grain.
    grain: np.ndarray | int = 0
    if crops.fingerprint.kind == "shades" and rng.random() < 0.5:
        grain = grain_like(crops.image, rng) * (np.float32(0.02) * crops.contrast)
    np.copyto(crops.image, intensity + grain, where=mask)
    crops.votes *= ~mask


def _darkness_of_back(crops: Crops, paper: np.ndarray, rng: Generator) -> np.ndarray:
    """Make up the marks on the back of each crop: those of its front, mirrored, moved and blurred.

    The result is their darkness, from 0 to 1, as a share of `paper`, in the shape of the image.
    """
    darkness = (1 - crops.image / np.maximum(paper, _TINY)).clip(0, 1)
    back = np.roll(darkness[..., ::-1], shift=rng.integers(100, size=2), axis=(-2, -1))
    passes = max(int(rng.integers(1, 4)) - crops.level, 1)
    return blurred(back, spacings=(1, 1, 2)[:passes])


def _text_line_boxes(crops: Crops, rng: Generator) -> np.ndarray:
    """Return a mask, (rows, columns), of a random grid of boxes about as high as a line of text."""
    y, x = _coordinates(crops)
    pixel_size = 1 << crops.level
    height = rng.uniform(35, 80) / pixel_size
    length = rng.uniform(300, 1500) / pixel_size
    in_rows = (y / height + rng.random()) % 2.5 < 1  # with gaps of one and a half boxes
    in_columns = (x / length + rng.random()) % 1 < 0.8
    return in_rows & in_columns
