"""Which of the objects that were found are the true ones."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class ObjectScores:
    """How numbered objects agree with the true ones. Those of several images add up."""

    true: int = 0
    found: int = 0
    matched: int = 0  # pairs of a true and a found object whose IoU is above one half
    merged: int = 0  # true objects without a match, which lie in one found object with another
    split: int = 0  # true objects without a match, in which several found objects lie
    total_iou: float = 0.0  # of the matches

    def __add__(self, other: "ObjectScores") -> "ObjectScores":
        return ObjectScores(**{key: own + vars(other)[key] for key, own in vars(self).items()})

    @property
    def missed(self) -> int:
        """True objects without a match that were neither merged nor split."""
        return self.true - self.matched - self.merged - self.split

    @property
    def ap50(self) -> float:
        """It is 1 if there is no object to find and none was found; so is the panoptic quality."""
        either = self.true + self.found - self.matched
        return self.matched / either if either else 1.0

    @property
    def panoptic_quality(self) -> float:
        both = self.true + self.found
        return 2 * self.total_iou / both if both else 1.0

    def as_dict(self) -> dict[str, float]:
        keys = ("true", "found", "matched", "missed", "merged", "split", "ap50", "panoptic_quality")
        return {key: getattr(self, key) for key in keys}


class Overlaps(NamedTuple):
    """How many pixels have each pair of labels, 0 included. A pair may be listed many times."""

    true: np.ndarray
    found: np.ndarray
    pixels: np.ndarray
    counted: np.ndarray  # bool; whether these pixels are within the mask


class Matching(NamedTuple):
    """The labels of the objects, by what became of them."""

    matched: np.ndarray  # true objects, as are the next three
    merged: np.ndarray
    split: np.ndarray
    missed: np.ndarray
    extra: np.ndarray  # found objects that count and have no match
    ious: np.ndarray  # of the matched

    @property
    def scores(self) -> ObjectScores:
        matched, merged, split, missed, extra, _ = map(len, self)
        true = matched + merged + split + missed
        return ObjectScores(true, matched + extra, matched, merged, split, math.fsum(self.ious))


def match(true: np.ndarray, found: np.ndarray, mask: np.ndarray | None = None) -> Matching:
    """Compare two arrays of labels from 0 to 2**31 - 1, of which 0 is the background."""
    return match_overlaps(overlaps_of(true, found, mask))


def overlaps_of(true: np.ndarray, found: np.ndarray, mask: np.ndarray | None = None) -> Overlaps:
    """Those of an image's blocks can be joined end to end."""
    true, found = true.ravel(), found.ravel()
    counted = np.ones(len(true), bool) if mask is None else mask.ravel()
    changes = (true[1:] != true[:-1]) | (found[1:] != found[:-1]) | (counted[1:] != counted[:-1])
    starts = np.flatnonzero(np.append(True, changes))
    runs = np.diff(starts, append=len(true))
    return _added_up(Overlaps(true[starts], found[starts], runs, counted[starts]))


def match_overlaps(overlaps: Overlaps) -> Matching:
    """Only counted pixels enter an IoU.

    A found object without a match is left out if most of its pixels do not count.
    """
    true, found, pixels, counted = _added_up(overlaps)
    true_labels, true = np.unique(true, return_inverse=True)
    found_labels, found = np.unique(found, return_inverse=True)
    whole_sizes = np.bincount(found, pixels)
    pixels = pixels * counted
    true_sizes, found_sizes = np.bincount(true, pixels), np.bincount(found, pixels)
    both = (true_labels[true] > 0) & (found_labels[found] > 0) & counted
    true, found, pixels = true[both], found[both], pixels[both]

    def among(places: np.ndarray, labels: np.ndarray) -> np.ndarray:
        return np.bincount(places, minlength=len(labels))

    unions = true_sizes[true] + found_sizes[found] - pixels
    is_match = 2 * pixels > unions
    lies_in, holds = 2 * pixels > true_sizes[true], 2 * pixels > found_sizes[found]
    shares = lies_in & (among(found[lies_in], found_labels)[found] > 1)

    matched = among(true[is_match], true_labels) > 0
    merged = (among(true[shares], true_labels) > 0) & ~matched
    split = (among(true[holds], true_labels) > 1) & ~matched & ~merged
    missed = (true_labels > 0) & (true_sizes > 0) & ~(matched | merged | split)
    extra = (found_labels > 0) & (2 * found_sizes >= whole_sizes)
    extra[found[is_match]] = False
    fates = (true_labels[fate] for fate in (matched, merged, split, missed))
    return Matching(*fates, found_labels[extra], (pixels / unions)[is_match])  # type: ignore[call-arg]


def _added_up(overlaps: Overlaps) -> Overlaps:
    true, found, pixels, counted = overlaps
    keys = true.astype(np.int64) << 32 | found.astype(np.int64) << 1 | counted
    _, first, places = np.unique(keys, return_index=True, return_inverse=True)
    total = np.bincount(places, pixels).astype(np.int64)
    return Overlaps(true[first], found[first], total, counted[first])
