"""The pixels held out for validation: some whole images, and regions or strokes of the rest."""

import numpy as np

from ..image.classes import UNLABELLED
from . import settings

TRAINING, REGIONS, IMAGES = GROUPS = 0, 1, 2


def are_strokes(labelled: int, pixels: int) -> bool:
    """Whether so many labelled pixels are few. In a tiny image, a few strokes cover much."""
    least, most = (share * pixels for share in settings.STROKE_SHARES)
    return labelled < min(max(least, settings.STROKE_PIXELS), most)


def held_out_images(counts: np.ndarray) -> set[int]:
    """Some of three images or more, evenly spread. `counts` are by image and class."""
    shares = counts / np.maximum(counts.sum(axis=0), 1)
    wanted = round(len(counts) * settings.HELD_OUT_IMAGES + 0.01) if len(counts) >= 3 else 0
    spread = ((np.arange(wanted) + 0.5) * len(counts) / max(wanted, 1)).astype(int).tolist()
    held: set[int] = set()
    taken = np.zeros(counts.shape[1])
    for image in dict.fromkeys([*spread, *range(len(counts))]):
        is_telling = np.count_nonzero(counts[image]) > 1
        leaves_enough = (taken + shares[image]).max() <= settings.MOST_OF_A_CLASS
        if len(held) < wanted and is_telling and leaves_enough:
            held.add(image)
            taken += shares[image]
    return held


def held_out_regions(labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A share of each class, in whole strokes or in the squares of a grid, through all slices."""
    from skimage.measure import label

    labelled = labels != UNLABELLED
    if not labelled.any():
        return labelled
    if are_strokes(int(labelled.sum()), labels.size):
        held = _some(label(labels, background=UNLABELLED), labels, rng)
        if held.any():
            return held
    places = []
    for used in (labelled.any(axis=(0, 2)), labelled.any(axis=(0, 1))):
        first, last = np.flatnonzero(used)[[0, -1]]
        side = min(-(-(last + 1 - first) // 4), settings.REGION_SIDE)
        places.append((np.arange(len(used), dtype=np.int32).clip(first, last) - first) // side)
    squares = places[0][:, None] * (places[1][-1] + 1) + places[1]
    return _some(np.broadcast_to(squares, labels.shape), labels, rng)


def _some(parts: np.ndarray, labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    labelled = labels != UNLABELLED
    classes = int(labels[labelled].max()) + 1
    cells = parts[labelled] * classes + labels[labelled]
    counts = np.bincount(cells, minlength=(parts.max() + 1) * classes).reshape(-1, classes)
    shares = counts / np.maximum(counts.sum(axis=0), 1)
    held, taken = np.zeros(len(shares), bool), np.zeros(classes)
    for part in rng.permutation(len(shares)):
        after = taken + shares[part]
        is_nearer = shares[part] @ (taken + after - 2 * settings.HELD_OUT_REGIONS) < 0
        if is_nearer and after.max() <= settings.MOST_OF_A_CLASS:
            held[part], taken = True, after
    return held[parts]
