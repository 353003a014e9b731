"""Finding the classes in label images as people save them, smoothed edges and all.

A pixel's *key* is its number or grey level, or its colour as 0xRRGGBB. JPEG and antialiasing add
*stray* keys, which are no class's. A stray key near a class's is read as that class, and any other
as unlabelled.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..support.errors import InputError, option, warn
from .classes import MAX_CLASSES, UNLABELLED, Classes, unpack_rgb
from .drawing import Drawing
from .drawn_classes import classes_of_outlines, encode_drawing
from .examples import EncodedIdeal
from .label_keys import GREY, TRANSPARENT_KEY, KeyCounts, LabelStatistics, distinct_keys, keys_of
from .raster import Raster

_MAX_LABEL_NUMBER = 32  # keys up to here are numbers, which nobody smooths
_MAX_COLOUR = 0xFFFFFF
_MAX_STRAY_DISTANCE = 16  # a stray key this near a class's, in each channel, is of that class
_MAX_LEFT_OUT_SHARE = 0.25  # of a label image's pixels, with stray keys that are near no class
_NO_MATCH = -1

# Shares of a key's pixels. Those of a blend lie between other keys, and seldom inside an area.
_BLEND_MIN_BETWEEN_SHARE = 0.5
_BLEND_MAX_INTERIOR_SHARE = 0.05
_SOLID_INTERIOR_SHARE = 0.3  # above which a key fills areas, as a numbered object does
_PEAK_MIN_INTERIOR_SHARE = 0.1  # for a key to be a class in a lossy image
_PEAK_MIN_INTERIOR_PIXELS = 4


@dataclass(frozen=True)
class ClassEncoder:
    """Reads the label images of a set as indices of classes."""

    classes: Classes
    unlabelled: int | None = None  # the key that marks pixels which do not count
    #: For each key that JPEG or smoothing made, the class index it is read as, or `UNLABELLED`.
    index_of_stray: Mapping[int, int] = field(default_factory=dict)

    def encode(self, raster: Raster, name: str) -> EncodedIdeal:
        """Return the index of each pixel's class, as uint8, and where it has one."""
        if isinstance(raster, Drawing):
            is_partial = self.unlabelled is not None
            return encode_drawing(raster, self.classes, name, is_partial=is_partial)
        keys, key_indices = distinct_keys(keys_of(raster, name, self.classes))
        index_of = {**self.index_of_stray, TRANSPARENT_KEY: UNLABELLED}
        index_of |= {value: index for index, value in enumerate(self.classes.values)}
        if self.unlabelled is not None:
            index_of[self.unlabelled] = UNLABELLED
        lookup = np.array([index_of.get(key, UNLABELLED) for key in keys.tolist()], np.uint8)
        class_indices = raster.on_grid(lookup[key_indices])
        return EncodedIdeal.where(class_indices, class_indices != UNLABELLED)


class _StyledSet(NamedTuple):
    """A set's label images, with keys that mean the same in all of them."""

    style: str  # the keys are "palette" indices, "grey" levels or "colour"s
    images: list[LabelStatistics]
    palette: dict[int, int]  # the 0xRRGGBB colour of each index; empty for other styles


def fit_class_encoder(images: Sequence[LabelStatistics], unlabelled: int | None) -> ClassEncoder:
    """Find the classes in a set of label images, and return the encoder that reads them.

    `unlabelled` is the key that marks pixels which do not count. Raise `InputError` if there is no
    class, or more than `MAX_CLASSES`. Beside label images, outlines must have the same classes.
    """
    drawn = {image.name: image.drawn_classes for image in images if image.drawn_classes is not None}
    images = [image for image in images if image.drawn_classes is None]
    if not images:
        classes = classes_of_outlines(drawn, is_partial=unlabelled is not None)
        return ClassEncoder(classes, unlabelled)
    style, images, palette = _in_one_style(images)
    keys, counts = _total_counts(images, unlabelled)
    if not len(keys):
        raise InputError(
            f"{images[0].name} has no labelled pixel, and nor has any other ideal image"
        )
    values = _class_keys(keys, counts, style)
    if len(values) > MAX_CLASSES:
        most_varied = max(images, key=lambda image: len(image.keys))
        raise InputError(
            f"{most_varied.name} is not a label image of up to {MAX_CLASSES} classes: it has "
            f"{len(most_varied.keys):,} values, of {len(keys):,} in the set. "
            f"If each object has its own number, give {option('objects')} instead of "
            f"{option('classes')}; if it is a grey or colour picture, {option('restore')}"
        )
    colours = tuple(palette[value] for value in values) if palette else ()
    classes = Classes(tuple(values), style, colours, _class_names(images, values))
    return _encoder_with_strays(classes, images, unlabelled, refuse_new_classes=False)


def encoder_for_classes(
    classes: Classes, images: Sequence[LabelStatistics], unlabelled: int | None
) -> ClassEncoder:
    """Return the encoder that reads label images whose `classes` are known, as a model's are.

    Raise `InputError` for any other value that JPEG or smoothing cannot explain, unless it is
    `unlabelled`; and if an image calls a class by another name.
    """
    _check_names(images, dict(zip(classes.values, classes.names, strict=False)), "the model")
    return _encoder_with_strays(classes, images, unlabelled, refuse_new_classes=True)


def _class_names(images: Sequence[LabelStatistics], values: list[int]) -> tuple[str, ...]:
    """Return the name that the images give each of the class `values`; or () if they give none.

    Raise `InputError` if they disagree.
    """
    most_named = max(images, key=lambda image: sum(map(bool, image.class_names)))
    name_of = dict(enumerate(most_named.class_names))
    _check_names(images, name_of, most_named.name)
    names = tuple(name_of.get(value, "") for value in values)
    return names if any(names) else ()


def _check_names(images: Sequence[LabelStatistics], name_of: Mapping[int, str], owner: str) -> None:
    """Raise `InputError` if an image names a class value otherwise than `owner` does."""
    for image in images:
        for value, name in enumerate(image.class_names):
            expected = name_of.get(value)
            if value and name and expected and name.casefold() != expected.casefold():
                raise InputError(
                    f"{image.name} has the channel {name!r} where {owner} has {expected!r}; "
                    "give all ideal images the same channels, in the same order"
                )


def _in_one_style(images: Sequence[LabelStatistics]) -> _StyledSet:
    """Convert the keys of all images to one style: palette indices, grey levels or colours.

    They become indices if every image has a palette, and all agree on the colour of each index.
    Otherwise they become grey levels if no image has any other colour.
    """
    palette = _shared_palette(images)
    if palette is not None:
        index_of = {colour: index for index, colour in palette.items()}
        indexed = []
        for image in images:
            indices = np.array([index_of[colour] for colour in image.keys.tolist()], int)
            indexed.append(image._replace(keys=indices))
        return _StyledSet("palette", indexed, palette)
    if all(_are_greys(image.keys) for image in images if image.is_colour):
        in_grey = [
            image._replace(keys=image.keys // GREY) if image.is_colour else image
            for image in images
        ]
        return _StyledSet("grey", in_grey, palette={})
    in_colour = [
        image if image.is_colour else image._replace(keys=image.keys * GREY) for image in images
    ]
    return _StyledSet("colour", in_colour, palette={})


def _shared_palette(images: Sequence[LabelStatistics]) -> dict[int, int] | None:
    """Return the colour of each palette index that the images use.

    Return None if an image has no palette, or if indices and colours do not match one to one.
    """
    entries: set[tuple[int, int]] = set()
    for image in images:
        if image.palette is None:
            return None
        entries.update(image.palette.items())
    palette = dict(entries)
    colours = {colour for _, colour in entries}
    is_one_to_one = len(palette) == len(colours) == len(entries)
    return palette if is_one_to_one else None


def _are_greys(colours: np.ndarray) -> bool:
    """Tell whether every 0xRRGGBB colour has equal red, green and blue."""
    return bool((colours % GREY == 0).all() and (colours <= _MAX_COLOUR).all())


def _total_counts(
    images: Sequence[LabelStatistics], unlabelled: int | None
) -> tuple[np.ndarray, KeyCounts]:
    """Return the keys of all images but `unlabelled`, ascending, and their summed pixel counts."""
    all_keys = np.concatenate([image.keys for image in images])
    keys, key_indices = np.unique(all_keys, return_inverse=True)

    def summed(counts_by_image: list[np.ndarray]) -> np.ndarray:
        totals = np.zeros(len(keys), np.int64)
        np.add.at(totals, key_indices, np.concatenate(counts_by_image))
        return totals

    counts = KeyCounts(
        pixels=summed([image.counts.pixels for image in images]),
        interior=summed([image.counts.interior for image in images]),
        between=summed([image.counts.between for image in images]),
    )
    is_labelled = keys != unlabelled
    return keys[is_labelled], counts.select(is_labelled)


def _are_label_numbers(keys: np.ndarray, style: str) -> bool:
    """Tell whether keys are a few palette indices or small numbers, which are never smoothed."""
    if style == "palette":
        return len(keys) <= MAX_CLASSES
    return style == "grey" and bool(np.abs(keys).max() <= _MAX_LABEL_NUMBER)


def _are_blends(counts: KeyCounts) -> np.ndarray:
    """Tell for each key whether smoothing made it: it lies between others, and fills no area."""
    lies_between = counts.between > _BLEND_MIN_BETWEEN_SHARE * counts.pixels
    fills_no_area = counts.interior < _BLEND_MAX_INTERIOR_SHARE * counts.pixels
    return lies_between & fills_no_area


def _class_keys(keys: np.ndarray, counts: KeyCounts, style: str) -> list[int]:
    """Return those of the ascending `keys` that are classes, rather than made by JPEG or smoothing.

    Where nothing tells them apart, all are returned, which may be too many to be classes.
    """
    if _are_label_numbers(keys, style):
        return keys.tolist()
    if len(keys) <= MAX_CLASSES:
        is_blend = _are_blends(counts)
        return keys.tolist() if is_blend.all() else keys[~is_blend].tolist()
    solid_key_count = np.count_nonzero(counts.interior > _SOLID_INTERIOR_SHARE * counts.pixels)
    if solid_key_count > 2 * MAX_CLASSES:
        return keys.tolist()
    # Lossy compression scatters each class round its value, so take the peaks.
    peaks = _histogram_peaks(keys, counts, style)
    return peaks if peaks else keys.tolist()


def _histogram_peaks(keys: np.ndarray, counts: KeyCounts, style: str) -> list[int]:
    """Return, ascending, the keys that fill some area and are not near a commoner such key."""
    peaks: list[int] = []
    commonest_first = np.argsort(-counts.pixels, kind="stable")
    for index in commonest_first:
        needed = max(_PEAK_MIN_INTERIOR_SHARE * counts.pixels[index], _PEAK_MIN_INTERIOR_PIXELS)
        if counts.interior[index] < needed:
            continue
        (nearest_peak,) = _match_nearest(keys[index : index + 1], peaks, style)
        if nearest_peak == _NO_MATCH:
            peaks.append(int(keys[index]))
    return sorted(peaks)


def _encoder_with_strays(
    classes: Classes,
    images: Sequence[LabelStatistics],
    unlabelled: int | None,
    *,
    refuse_new_classes: bool,
) -> ClassEncoder:
    """Return an encoder for `classes` that also reads every other key that the images have.

    With `refuse_new_classes`, a key that looks like a further class raises `InputError`.
    """
    index_of_stray: dict[int, int] = {}
    for image in images:
        index_of_stray |= _assign_strays(
            image, classes, unlabelled, refuse_new_classes=refuse_new_classes
        )
    return ClassEncoder(classes, unlabelled, index_of_stray)


def _assign_strays(
    image: LabelStatistics, classes: Classes, unlabelled: int | None, *, refuse_new_classes: bool
) -> dict[int, int]:
    """Map each key of an image that is no class's to a near class's index, or to `UNLABELLED`.

    Warn if there are such stray keys. Raise `InputError` if too many pixels are near no class; or,
    with `refuse_new_classes`, if an image of few keys has one that is neither near nor a blend.
    """
    is_stray = ~np.isin(image.keys, classes.values) & (image.keys != unlabelled)
    if not is_stray.any():
        return {}
    stray_keys = image.keys[is_stray]
    stray_counts = image.counts.select(is_stray)

    known_keys = list(classes.values)
    if unlabelled is not None:
        known_keys.append(unlabelled)
    matches = _match_nearest(stray_keys, known_keys, classes.style)
    if _are_label_numbers(image.keys, classes.style):
        matches[:] = _NO_MATCH  # neighbouring numbers have nothing to do with each other
    is_unmatched = matches == _NO_MATCH

    new_class_keys = stray_keys[is_unmatched & ~_are_blends(stray_counts)]
    has_few_keys = len(image.keys) <= MAX_CLASSES + 1
    if refuse_new_classes and has_few_keys and len(new_class_keys):
        class_list = ", ".join(map(classes.name, classes.values))
        raise InputError(
            f"{image.name} has the value {classes.name(int(new_class_keys[0]))}, which is "
            f"not one of the model's classes ({class_list}); "
            f"if it marks pixels that do not count, name it with {option('unlabelled')}"
        )
    left_out_share = stray_counts.pixels[is_unmatched].sum() / image.counts.pixels.sum()
    if left_out_share > _MAX_LEFT_OUT_SHARE:
        raise InputError(
            f"{image.name} is not a label image: it has {len(image.keys):,} values, as a "
            "photograph does. Is it the right image?"
        )
    warn(
        f"{image.name} has stray values in {stray_counts.pixels.sum():,} pixels (JPEG or smoothed "
        "edges?); those near a class's value were taken for it, and the others left out",
        topic="strays",
    )
    is_near_unlabelled = matches == len(classes.values)
    matches[is_unmatched | is_near_unlabelled] = UNLABELLED
    return dict(zip(stray_keys.tolist(), matches.tolist(), strict=True))


def _match_nearest(keys: np.ndarray, known_keys: Sequence[int], style: str) -> np.ndarray:
    """Return for each key the index of the nearest of `known_keys`, or `_NO_MATCH` if none is near.

    The distance is the largest difference in any channel. Palette indices are near nothing.
    """
    if not known_keys or style == "palette":
        return np.full(len(keys), _NO_MATCH)
    points = _as_points(keys, style)
    known_points = _as_points(np.array(known_keys), style)
    # One row for each known key, and one column for each key.
    distances = np.array([np.abs(points - known).max(axis=1) for known in known_points])
    is_near = distances.min(axis=0) <= _MAX_STRAY_DISTANCE
    return np.where(is_near, distances.argmin(axis=0), _NO_MATCH)


def _as_points(keys: np.ndarray, style: str) -> np.ndarray:
    """Return keys as signed coordinates: (keys, 3) of RGB for colours, and otherwise (keys, 1)."""
    return unpack_rgb(keys).astype(int) if style == "colour" else keys[:, None]
