"""Which pixels are held out: some whole images, and regions or strokes of the others.

Whole images tell the error on new ones. But one odd image would also say that nothing is worth
learning, and regions of the other images outvote it.
"""

import numpy as np

from ...pixels.classes import UNLABELLED

REGIONS, IMAGES = 1, 2  # the groups; 0 is not held out

_LONGEST_REGION = 256
_MOST_OF_A_CLASS = 0.6  # that may be held out
STROKE_SHARE = 0.15  # of an image; labels that cover less are taken for strokes


def held_out_images(counts: np.ndarray) -> set[int]:
    """A quarter of three images or more, evenly spread. `counts` are by image and class."""
    shares = counts / np.maximum(counts.sum(axis=0), 1)
    wanted = max(round(len(counts) / 4 + 0.01), 1) if len(counts) >= 3 else 0
    spread = ((np.arange(wanted) + 0.5) * len(counts) / max(wanted, 1)).astype(int).tolist()
    held: list[int] = []
    for image in dict.fromkeys([*spread, *range(len(counts))]):
        is_telling = np.count_nonzero(counts[image]) > 1
        leaves_enough = shares[[*held, image]].sum(axis=0).max() <= _MOST_OF_A_CLASS
        if len(held) < wanted and is_telling and leaves_enough:
            held.append(image)
    return set(held)


def weighed(by_group: np.ndarray) -> np.ndarray:
    """The mean along the first axis, which has the regions and then, if any, the images."""
    return np.average(by_group, axis=0, weights=(3, 1)[: len(by_group)])


def are_strokes(labels: np.ndarray) -> bool:
    return int(np.count_nonzero(labels != UNLABELLED)) < STROKE_SHARE * labels.size


def held_out_regions(labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """About a fifth of each class, in whole strokes or in the squares of a grid."""
    labelled = labels != UNLABELLED
    if not labelled.any():
        return labelled
    parts = _strokes(labels) if are_strokes(labels) else None
    held = None if parts is None else _fifth(parts, labels, rng)
    if held is None or not held.any():
        held = _fifth(_squares(labelled), labels, rng)
    return held


def _strokes(labels: np.ndarray) -> np.ndarray:
    from skimage.measure import label

    return label(labels, background=UNLABELLED, connectivity=2)


def _squares(labelled: np.ndarray) -> np.ndarray:
    places = []
    for axis, length in enumerate(labelled.shape):
        first, last = np.flatnonzero(labelled.any(axis=1 - axis))[[0, -1]]
        side = min(-(-(last + 1 - first) // 4), _LONGEST_REGION)
        places.append((np.arange(length, dtype=np.int32).clip(first, last) - first) // side)
    return places[0][:, None] * (places[1][-1] + 1) + places[1]


def _fifth(parts: np.ndarray, labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    labelled = labels != UNLABELLED
    classes = int(labels[labelled].max()) + 1
    cells = parts[labelled] * classes + labels[labelled]
    counts = np.bincount(cells, minlength=(parts.max() + 1) * classes).reshape(-1, classes)
    shares = counts / np.maximum(counts.sum(axis=0), 1)
    held, taken = np.zeros(len(shares), bool), np.zeros(classes)
    for part in rng.permutation(len(shares)):
        after = taken + shares[part]
        if after.max() <= _MOST_OF_A_CLASS and np.sum((after - 0.2) ** 2) < np.sum(
            (taken - 0.2) ** 2
        ):
            held[part], taken = True, after
    return held[parts]
