"""Growing the marks of an image into labels for nearly all of its pixels.

Dots, and short strokes within objects, grow to their objects' edges. Outlines stay as they are
drawn. What looks like an object but has no mark is left out, unless most objects have none: then
those of a plausible size are numbered by their shape. The rest is background.
Arrays have any number of axes. Lengths are in units of a voxel's shortest side.
"""

from typing import NamedTuple

import numpy as np

from .distances import Spacing, distance_map, relative_spacing
from .mark_edges import extended_to_edges, object_brightness
from .marks import MAX_DOT_WIDTH
from .nearest_seeds import nearest_seeds
from .splitting import connected_parts, split_by_shape

_RADIUS_PER_DEPTH = 1.3  # marks are off centre, and the rough foreground is too small
_MIN_RADIUS = 3.0
#: Objects meet along dark lines of up to this width. A path across one costs e to this power times
#: as much, if the line is as dark as the background.
_MAX_VALLEY_WIDTH = 9
_VALLEY_COST = 8.0
#: A mark is an outline if it fills this share of the object that it would grow to.
_MIN_FILLED_SHARE = 2 / 3
#: So is one that is wider than a dot, if this share of its neighbours is background, or if they
#: are darker than it by this share of the objects' contrast.
_MIN_BACKGROUND_SHARE = 0.25
_MIN_DROP = 0.15
#: Not every object has a mark if this share of the foreground is in parts without any.
_MIN_UNMARKED_SHARE = 0.1
#: An unmarked part is a speck of the background below this share of the median object's size.
_MAX_SPECK_SHARE = 0.2
#: An unmarked piece may be one object up to this many times the size of a large marked one.
_MAX_GUESSED_SIZE = 1.5
_LARGE_QUANTILE = 0.75
_UNMARKED_MARGIN = 0.5  # times the radius; so much round an unmarked object is left out with it


class GrownMarks(NamedTuple):
    """The labels that were grown from marks."""

    #: int32. The marks keep their numbers. Objects that do not count share the highest one.
    labels: np.ndarray
    labelled: np.ndarray  # bool: the pixels that count
    dots: int  # how many marks were grown
    outlines: int  # how many were kept as drawn


def grow_marks(
    marks: np.ndarray,
    labelled: np.ndarray,
    channels: np.ndarray,
    looks_like_object: np.ndarray,
    spacing: Spacing = None,
) -> GrownMarks:
    """Grow marks into whole objects and background. No labelled pixel changes.

    `marks` has the objects' numbers from 1, and 0 on the background, where `labelled` is True.
    `channels` is the image, with an axis of channels first. `looks_like_object` is a classifier's
    rough guess at the foreground.
    """
    from scipy import ndimage

    seeds = marks * labelled
    is_seed = seeds > 0
    may_be_object = is_seed | ~labelled
    rough = (looks_like_object | ndimage.binary_dilation(is_seed)) & may_be_object
    radius = _typical_radius(seeds, rough, spacing)
    brightness = object_brightness(channels, is_seed, ~rough, spacing)
    foreground = extended_to_edges(rough, brightness, radius, spacing)
    foreground = _without_pinholes(foreground, radius) & may_be_object
    costs = _path_costs(foreground, brightness, spacing)

    grown = nearest_seeds(seeds, _marked_part(foreground, is_seed, spacing), costs, spacing)
    outline_numbers = _outlines_among(seeds, grown, foreground, brightness)
    if len(outline_numbers):
        is_outline = np.isin(seeds, outline_numbers)
        dots = seeds * ~is_outline
        foreground = _beyond_outlines(foreground, is_outline, radius, spacing)
        grown = nearest_seeds(dots, _marked_part(foreground, dots > 0, spacing), costs, spacing)
        grown[is_outline] = seeds[is_outline]

    sizes = np.bincount(grown.ravel())[1:]
    sizes = sizes[sizes > 0]
    is_unmarked = _without_specks(foreground & (grown == 0), _MAX_SPECK_SHARE * np.median(sizes))
    if np.count_nonzero(is_unmarked) > sizes.sum():
        # A few objects show no gaps or contacts. With the others left out, a model would merge.
        max_size = _MAX_GUESSED_SIZE * np.quantile(sizes, _LARGE_QUANTILE)
        guessed = _pieces_up_to(max_size, is_unmarked, spacing)
        grown = np.where(guessed > 0, guessed + grown.max(), grown)
        is_unmarked &= guessed == 0
    is_doubtful = _within(_UNMARKED_MARGIN * radius, is_unmarked, spacing)
    counts = labelled | (grown > 0) | ~is_doubtful
    grown[is_unmarked] = grown.max() + 1
    return GrownMarks(grown, counts, len(sizes) - len(outline_numbers), len(outline_numbers))


def _typical_radius(seeds: np.ndarray, foreground: np.ndarray, spacing: Spacing) -> float:
    """Estimate the objects' radius from how deep in the foreground their marks reach."""
    from scipy import ndimage

    is_seed = seeds > 0
    numbers = seeds[is_seed]
    depths = ndimage.maximum(
        distance_map(foreground, spacing)[is_seed], numbers, np.unique(numbers)
    )
    return max(_RADIUS_PER_DEPTH * float(np.median(depths)), _MIN_RADIUS)


def _without_pinholes(foreground: np.ndarray, radius: float) -> np.ndarray:
    """Fill the holes that are smaller than an object. Larger ones are gaps between objects."""
    from scipy import ndimage

    holes = ndimage.binary_fill_holes(foreground) & ~foreground
    return foreground | (holes & ~_without_specks(holes, min_size=radius**foreground.ndim))


def _path_costs(foreground: np.ndarray, brightness: np.ndarray, spacing: Spacing) -> np.ndarray:
    """Return what a step costs at each pixel: much in necks, and along dark lines."""
    from scipy import ndimage

    sides = relative_spacing(spacing, foreground.ndim)
    box = [max(round(_MAX_VALLEY_WIDTH / side), 1) for side in sides]
    valley_depth = np.clip(ndimage.grey_closing(brightness, box) - brightness, 0, 1)
    return np.exp(_VALLEY_COST * valley_depth) / (1 + distance_map(foreground, spacing))


def _marked_part(foreground: np.ndarray, is_seed: np.ndarray, spacing: Spacing) -> np.ndarray:
    """Return the part of the foreground that the seeds may grow over.

    That is all of it if nearly every object has a seed. Otherwise a seed's neighbour may well be
    unmarked, so the foreground is cut where it narrows, and only pieces with a seed are kept.
    """
    parts = connected_parts(foreground)
    unmarked_pixels = np.count_nonzero(foreground & ~np.isin(parts, parts[is_seed]))
    if unmarked_pixels <= _MIN_UNMARKED_SHARE * np.count_nonzero(foreground):
        return foreground
    pieces = split_by_shape(foreground, spacing)
    return foreground & np.isin(pieces, pieces[is_seed])


def _outlines_among(
    seeds: np.ndarray, grown: np.ndarray, foreground: np.ndarray, brightness: np.ndarray
) -> np.ndarray:
    """Return the numbers of the marks that already end at their objects' edges."""
    from scipy import ndimage

    grown_sizes = np.bincount(grown.ravel())
    outlines = []
    for number, tight_box in enumerate(ndimage.find_objects(seeds), start=1):
        if tight_box is None:
            continue
        box = tuple(slice(max(side.start - 1, 0), side.stop + 1) for side in tight_box)
        is_inside = seeds[box] == number
        widths = [side.stop - side.start for side in tight_box]
        if np.count_nonzero(is_inside) >= _MIN_FILLED_SHARE * grown_sizes[number]:
            outlines.append(number)
        elif max(widths) > MAX_DOT_WIDTH and min(widths) > 1:  # not on one slice of a volume
            is_beside = ndimage.binary_dilation(is_inside) & ~is_inside
            background_share = np.mean(~foreground[box][is_beside])
            drop = brightness[box][is_inside].mean() - brightness[box][is_beside].mean()
            if background_share >= _MIN_BACKGROUND_SHARE or drop >= _MIN_DROP:
                outlines.append(number)
    return np.array(outlines, int)


def _beyond_outlines(
    foreground: np.ndarray, is_outline: np.ndarray, radius: float, spacing: Spacing
) -> np.ndarray:
    """Return the foreground without the outlined objects, and without thin fringes round them."""
    rest = foreground & ~is_outline
    fringe_width = radius / 3
    is_thick = _within(fringe_width, distance_map(rest, spacing) > fringe_width, spacing)
    return rest & (is_thick | ~_within(2 * fringe_width, is_outline, spacing))


def _pieces_up_to(max_size: float, foreground: np.ndarray, spacing: Spacing) -> np.ndarray:
    """Cut the foreground where it narrows, and number the pieces of at most `max_size` pixels."""
    pieces = split_by_shape(foreground, spacing)
    return pieces * (np.bincount(pieces.ravel()) <= max_size)[pieces]


def _without_specks(pixels: np.ndarray, min_size: float) -> np.ndarray:
    """Return a boolean array without its connected parts of fewer than `min_size` pixels."""
    parts = connected_parts(pixels)
    return pixels & (np.bincount(parts.ravel()) >= min_size)[parts]


def _within(distance: float, pixels: np.ndarray, spacing: Spacing) -> np.ndarray:
    """Return True wherever a True pixel of `pixels` is at most `distance` away."""
    if not pixels.any():
        return pixels
    return distance_map(~pixels, spacing) <= distance
