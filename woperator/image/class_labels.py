"""Finding the classes in label images as people save them, smoothed edges and all."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..support.errors import InputError, option, warn
from .classes import MAX_CLASSES, UNLABELLED, Classes, as_rgb
from .examples import EncodedIdeal
from .label_keys import CLEAR, GREY, Census, distinct, keys_of
from .raster import Raster

_LARGEST_NUMBER = 32  # keys up to here are numbers, which nobody smooths
_NEAR = 16  # a stray value this near a class, in each channel, is of that class
_MOST_STRAYS = 0.25


@dataclass(frozen=True)
class ClassEncoder:
    """How the label images of a set are read."""

    classes: Classes
    unlabelled: int | None = None
    strays: Mapping[int, int] = field(default_factory=dict)  # the index that each is read as

    def encode(self, raster: Raster, name: str) -> EncodedIdeal:
        """Return the index of each pixel's class, as uint8, and where it has one."""
        keys, places = distinct(keys_of(raster, name, self.classes))
        known = {**self.strays, CLEAR: UNLABELLED}
        known |= {value: index for index, value in enumerate(self.classes.values)}
        if self.unlabelled is not None:
            known[self.unlabelled] = UNLABELLED
        index_of_key = np.array([known.get(key, UNLABELLED) for key in keys.tolist()], np.uint8)
        indices = raster.on_grid(index_of_key[places])
        return EncodedIdeal.where(indices, indices != UNLABELLED)


def fit_class_encoder(images: Sequence[Census], unlabelled: int | None) -> ClassEncoder:
    """The classes of a set of label images."""
    style, colours, images = _in_one_style(images)
    keys, counts = _added(images, unlabelled)
    if not len(keys):
        raise InputError(
            f"{images[0].name} has no labelled pixel, and nor has any other ideal image"
        )
    values = _class_keys(keys, counts, style)
    if len(values) > MAX_CLASSES:
        worst = max(images, key=lambda image: len(image.keys))
        raise InputError(
            f"{worst.name} is not a label image of up to {MAX_CLASSES} classes: it has "
            f"{len(worst.keys):,} values, of {len(keys):,} in the set. If each object has its own "
            f"number, leave out {option('classes')}"
        )
    classes = Classes(tuple(values), style, tuple(colours[v] for v in values) if colours else ())
    return _with_strays(classes, images, unlabelled, strict=False)


def encoder_for_classes(
    classes: Classes, images: Sequence[Census], unlabelled: int | None
) -> ClassEncoder:
    """How to read label images of known classes. Values that cannot be strays are an error."""
    return _with_strays(classes, images, unlabelled, strict=True)


def _in_one_style(images: Sequence[Census]) -> tuple[str, dict[int, int], list[Census]]:
    """A palette's indices are the values if all images agree on their colours."""
    entries = {entry for image in images for entry in (image.indices or {}).items()}
    coloured = [image.keys for image in images if image.is_colour]
    is_grey = all((keys % GREY == 0).all() and (keys <= 0xFFFFFF).all() for keys in coloured)
    agree = len(dict(entries)) == len({colour for _, colour in entries}) == len(entries)
    if all(image.indices is not None for image in images) and agree:
        index_of = {colour: index for index, colour in entries}
        renamed = [
            image._replace(keys=np.array([index_of[key] for key in image.keys.tolist()], int))
            for image in images
        ]
        return "palette", dict(entries), renamed
    if is_grey:
        return "grey", {}, [i._replace(keys=i.keys // GREY) if i.is_colour else i for i in images]
    return "colour", {}, [i if i.is_colour else i._replace(keys=i.keys * GREY) for i in images]


def _added(images: Sequence[Census], unlabelled: int | None) -> tuple[np.ndarray, np.ndarray]:
    keys, places = np.unique(np.concatenate([i.keys for i in images]), return_inverse=True)
    counts = np.zeros((len(keys), 3), np.int64)
    np.add.at(counts, places, np.concatenate([image.counts for image in images]))
    return keys[keys != unlabelled], counts[keys != unlabelled]


def _are_numbers(keys: np.ndarray, style: str) -> bool:
    if style == "palette":
        return len(keys) <= MAX_CLASSES
    return style == "grey" and bool(np.abs(keys).max() <= _LARGEST_NUMBER)


def _are_blends(counts: np.ndarray) -> np.ndarray:
    """Smoothing makes values that lie between others, and that fill no area."""
    pixels, amid, between = counts.T
    return (between > 0.5 * pixels) & (amid < 0.05 * pixels)


def _class_keys(keys: np.ndarray, counts: np.ndarray, style: str) -> list[int]:
    pixels, amid, _ = counts.T
    if _are_numbers(keys, style):
        return keys.tolist()
    if len(keys) <= MAX_CLASSES:
        return (keys[~_are_blends(counts)] if not _are_blends(counts).all() else keys).tolist()
    if np.count_nonzero(amid > 0.3 * pixels) > 2 * MAX_CLASSES:
        return keys.tolist()
    # Lossy compression scatters each class round its value, so take the peaks.
    peaks: list[int] = []
    for place in np.argsort(-pixels, kind="stable"):
        solid = amid[place] >= max(0.1 * pixels[place], 4)
        if solid and _nearest(keys[place : place + 1], peaks, style)[0] < 0:
            peaks.append(int(keys[place]))
    return sorted(peaks) or keys.tolist()


def _with_strays(
    classes: Classes, images: Sequence[Census], unlabelled: int | None, *, strict: bool
) -> ClassEncoder:
    strays: dict[int, int] = {}
    for image in images:
        other = ~np.isin(image.keys, classes.values) & (image.keys != unlabelled)
        if not other.any():
            continue
        keys, counts = image.keys[other], image.counts[other]
        anchors = [*classes.values, *([] if unlabelled is None else [unlabelled])]
        nearest = _nearest(keys, anchors, classes.style)
        if _are_numbers(image.keys, classes.style):
            nearest[:] = -1
        foreign = (nearest < 0) & ~_are_blends(counts)
        left_out = counts[nearest < 0, 0].sum() / image.counts[:, 0].sum()
        if strict and len(image.keys) <= MAX_CLASSES + 1 and foreign.any():
            known = ", ".join(map(classes.name, classes.values))
            raise InputError(
                f"{image.name} has the value {classes.name(int(keys[foreign][0]))}, which is "
                f"not one of the model's classes ({known}); "
                f"if it marks pixels that do not count, name it with {option('unlabelled')}"
            )
        if left_out > _MOST_STRAYS:
            raise InputError(
                f"{image.name} is not a label image: it has {len(image.keys):,} values, as a "
                "photograph does. Is it the right image?"
            )
        nearest[(nearest < 0) | (nearest == len(classes.values))] = UNLABELLED
        strays |= dict(zip(keys.tolist(), nearest.tolist(), strict=True))
        warn(
            f"{image.name} has stray values in {counts[:, 0].sum():,} pixels (JPEG or smoothed "
            "edges?); those near a class's value were taken for it, and the others left out",
            topic="strays",
        )
    return ClassEncoder(classes, unlabelled, strays)


def _nearest(keys: np.ndarray, anchors: Sequence[int], style: str) -> np.ndarray:
    """For each key, the place of the anchor that it is near, or -1."""
    if not anchors or style == "palette":
        return np.full(len(keys), -1)
    own, others = (
        as_rgb(np.array(part)).astype(int) if style == "colour" else np.array(part)[:, None]
        for part in (keys, anchors)
    )
    distances = np.array([np.abs(own - other).max(axis=1) for other in others])
    return np.where(distances.min(axis=0) <= _NEAR, distances.argmin(axis=0), -1)
