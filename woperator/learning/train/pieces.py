"""The examples as training holds them: a bounded random choice of pieces, some held out."""

import heapq
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...applying.network import Box, grown
from ...pixels.classes import UNLABELLED
from ...pixels.examples import Example
from ...support.progress import Progress, tracked
from ..survey import Survey
from .holding import IMAGES, REGIONS, held_out_images, held_out_regions

#: Gives an example's input: for a box, float32 (channels, rows, columns) and where it is missing.
Opener = Callable[[Example], Callable[[Box], tuple[np.ndarray, np.ndarray | None]]]

_SIDE, _RIM = 1280, 96


@dataclass(frozen=True)
class Piece:
    """A part of an example, with a rim of context in which nothing counts."""

    image: np.ndarray  # float32 (channels, rows, columns)
    labels: np.ndarray  # uint8; UNLABELLED where nothing is to be learned
    held: np.ndarray  # uint8; 0, or the group in which a pixel is held out
    counted: np.ndarray  # by group, how many pixels count, passed through or not
    copied: bool = False  # learned from, but never scored
    late: bool = False  # not learned from until there is a stage at full size

    @property
    def shape(self) -> tuple[int, ...]:
        return self.labels.shape

    def cropped(self, box: Box) -> "Piece":
        labels, held = self.labels[box], self.held[box]
        counted = np.bincount(held[labels != UNLABELLED], minlength=IMAGES + 1)
        return replace(
            self, image=self.image[:, box[0], box[1]], labels=labels, held=held, counted=counted
        )


def cut_pieces(
    survey: Survey,
    opener: Opener,
    *,
    passing: tuple[bool, bool],
    rim: int,
    most_pixels: int,
    rng: np.random.Generator,
    progress: Progress,
) -> list[Piece]:
    """Read the examples once more. Inputs that are black or white and `passing` teach nothing."""
    whole_images = held_out_images(np.array([s.changes.sum(axis=0) for s in survey.summaries]))
    kept: list[tuple[float, int, Piece]] = []
    size = serial = 0
    cutoff = 0.0
    sources = tracked(survey.sources, len(survey.sources), "Reading", progress)
    for number, example in enumerate(page for source in sources for page in source()):
        read = opener(example)
        for core in _cores(example):
            # Pieces with more than one class go first: without them there may be no rare class.
            labels = (
                example.ideal[core]
                if example.mask is None
                else example.ideal[core][example.mask[core]]
            )
            if (priority := rng.random() + 0.5 * (labels.min() != labels.max())) <= cutoff:
                continue
            box = grown(core, max(rim, _RIM), example.ideal.shape)
            image, missing = read(box)
            labels = _labels(example, core, box, missing)
            if number in whole_images:
                held = np.full(labels.shape, IMAGES, np.uint8)
            else:
                held = held_out_regions(labels, rng) * np.uint8(REGIONS)
            counted = np.bincount(held[labels != UNLABELLED], minlength=IMAGES + 1)
            for value in np.flatnonzero(passing):
                labels[image[0] == value] = UNLABELLED
            heapq.heappush(
                kept, (priority, serial := serial + 1, Piece(image, labels, held, counted))
            )
            size += labels.size
            while size > most_pixels and len(kept) > 2:
                cutoff, _, dropped = heapq.heappop(kept)
                size -= dropped.labels.size
    return [piece for _, _, piece in sorted(kept, key=lambda entry: entry[1])]


def class_counts(pieces: list[Piece], classes: int) -> np.ndarray:
    """The learnable pixels of the originals, by group and class."""
    counts = np.zeros((IMAGES + 1, classes), np.int64)
    for piece in pieces:
        for label in range(0 if piece.copied else classes):
            counts[:, label] += np.bincount(
                piece.held[piece.labels == label], minlength=len(counts)
            )
    return counts


def random_box(piece: Piece, side: int, rng: np.random.Generator) -> Box:
    """A square, as far as the piece allows, near a labelled pixel of a random class."""
    step = 1 + 2 * (piece.labels.size > 1 << 21)
    labels = piece.labels[::step, ::step]
    present = np.flatnonzero(np.bincount(labels.ravel(), minlength=256)[:UNLABELLED])
    places = np.flatnonzero(labels == rng.choice(present)) if len(present) else np.zeros(1, int)
    centre = step * np.array(np.unravel_index(rng.choice(places), labels.shape))
    corner = centre - rng.integers(side // 8, side - side // 8, 2)
    top, left = corner.clip(0, np.maximum(np.subtract(piece.shape, side), 0)).tolist()
    return slice(top, top + side), slice(left, left + side)


def _labels(example: Example, core: Box, box: Box, missing: np.ndarray | None) -> np.ndarray:
    labels = np.full(example.ideal[box].shape, UNLABELLED, np.uint8)
    inner = tuple(
        slice(a.start - b.start, a.stop - b.start) for a, b in zip(core, box, strict=True)
    )
    counted = True if example.mask is None else example.mask[core]
    np.copyto(labels[inner], example.ideal[core], where=counted)
    if missing is not None:
        labels[missing] = UNLABELLED
    return labels


def _cores(example: Example) -> Iterator[Box]:
    """Rectangles that cover the counted pixels."""
    cuts = []
    for axis, length in enumerate(example.ideal.shape):
        first, end = 0, length
        if example.mask is not None:
            used = np.flatnonzero(example.mask.any(axis=1 - axis))
            if not len(used):
                return
            first, end = used[0], used[-1] + 1
        parts = math.ceil((end - first) / _SIDE)
        cuts.append(np.linspace(first, end, parts + 1).round().astype(int).tolist())
    for rows in map(slice, cuts[0], cuts[0][1:]):
        for columns in map(slice, cuts[1], cuts[1][1:]):
            if example.mask is None or example.mask[rows, columns].any():
                yield rows, columns
