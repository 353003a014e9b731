"""Matching the objects that a model found with the true ones, by intersection over union (IoU)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class ObjectScores:
    """How found objects agree with the true ones. The scores of several images add up with +."""

    true: int = 0  # the number of true objects
    found: int = 0  # the number of found objects
    matched: int = 0  # pairs of a true and a found object whose IoU is above one half
    merged: int = 0  # true objects without a match, which lie in one found object with another
    split: int = 0  # true objects without a match, in which several found objects lie
    total_iou: float = 0.0  # the sum of the matches' IoUs
    extra: int = 0  # found objects without a match, which no merge or split accounts for

    def __add__(self, other: "ObjectScores") -> "ObjectScores":
        return ObjectScores(
            true=self.true + other.true,
            found=self.found + other.found,
            matched=self.matched + other.matched,
            merged=self.merged + other.merged,
            split=self.split + other.split,
            total_iou=self.total_iou + other.total_iou,
            extra=self.extra + other.extra,
        )

    @property
    def missed(self) -> int:
        """Return the number of true objects that were neither matched, merged nor split."""
        return self.true - self.matched - self.merged - self.split

    @property
    def ap50(self) -> float:
        """Return matched / (true + found - matched), or 1 if there are no objects at all."""
        distinct_objects = self.true + self.found - self.matched
        return self.matched / distinct_objects if distinct_objects else 1.0

    @property
    def panoptic_quality(self) -> float:
        """Return the matches' total IoU over the mean of true and found, or 1 if both are 0."""
        all_objects = self.true + self.found
        return 2 * self.total_iou / all_objects if all_objects else 1.0

    def as_dict(self) -> dict[str, float]:
        """Return the scores by name, as a model's record and the JSON output have them."""
        counts = ("true", "found", "matched", "missed", "merged", "split", "extra")
        return {key: getattr(self, key) for key in (*counts, "ap50", "panoptic_quality")}


class Overlaps(NamedTuple):
    """How many pixels have each pair of a true and a found label, the background's 0 included.

    The four arrays are the columns of a table. A pair may have many rows, so the tables of an
    image's blocks can be concatenated.
    """

    true: np.ndarray  # the true label
    found: np.ndarray  # the found label
    pixels: np.ndarray  # how many pixels have both
    counted: np.ndarray  # bool; whether these pixels are within the mask


class Matching(NamedTuple):
    """The labels of the objects, grouped by what became of them. `ObjectScores` has the terms."""

    matched: np.ndarray  # true labels
    merged: np.ndarray  # true labels
    split: np.ndarray  # true labels
    missed: np.ndarray  # true labels
    unmatched: np.ndarray  # the labels of found objects that count and have no match
    extra: np.ndarray  # those of them that neither merge true objects nor are pieces of a split one
    ious: np.ndarray  # the IoU of each of `matched`

    @property
    def scores(self) -> ObjectScores:
        """Return the number of objects in each group, with the matches' total IoU."""
        return ObjectScores(
            true=len(self.matched) + len(self.merged) + len(self.split) + len(self.missed),
            found=len(self.matched) + len(self.unmatched),
            matched=len(self.matched),
            merged=len(self.merged),
            split=len(self.split),
            total_iou=math.fsum(self.ious),
            extra=len(self.extra),
        )


def match(true: np.ndarray, found: np.ndarray, mask: np.ndarray | None = None) -> Matching:
    """Match the objects of two label images of one shape, where their IoU is above one half.

    Labels go from 0, the background, to 2**31 - 1. `mask` is True at the pixels that count.
    """
    return match_overlaps(overlaps_of(true, found, mask))


def overlaps_of(true: np.ndarray, found: np.ndarray, mask: np.ndarray | None = None) -> Overlaps:
    """Count the pixels that have each pair of labels in two label images of one shape.

    Pixels outside the boolean `mask` get separate rows, which are marked as not counted.
    """
    true = true.ravel()
    found = found.ravel()
    counted = np.ones(len(true), bool) if mask is None else mask.ravel()
    # There are far fewer runs of equal pixels to sort than there are pixels.
    changes = (true[1:] != true[:-1]) | (found[1:] != found[:-1]) | (counted[1:] != counted[:-1])
    run_starts = np.flatnonzero(np.append(True, changes))
    run_lengths = np.diff(run_starts, append=len(true))
    runs = Overlaps(true[run_starts], found[run_starts], run_lengths, counted[run_starts])
    return _combine_equal_rows(runs)


def match_overlaps(overlaps: Overlaps) -> Matching:
    """Sort objects into matched, merged, split, missed and extra, from a table of their overlaps.

    Only counted pixels enter an IoU. A found object without a match is left out if most of its
    pixels do not count.
    """
    overlaps = _combine_equal_rows(overlaps)
    # Objects go by their index in `true_labels` or `found_labels`.
    true_labels, true_index = np.unique(overlaps.true, return_inverse=True)
    found_labels, found_index = np.unique(overlaps.found, return_inverse=True)
    counted_pixels = overlaps.pixels * overlaps.counted
    true_sizes = np.bincount(true_index, counted_pixels)
    found_sizes = np.bincount(found_index, counted_pixels)
    unmasked_found_sizes = np.bincount(found_index, overlaps.pixels)

    # These have an entry for each pair of a true and a found object that share counted pixels.
    is_pair = (overlaps.true > 0) & (overlaps.found > 0) & overlaps.counted
    pair_true = true_index[is_pair]
    pair_found = found_index[is_pair]
    intersections = counted_pixels[is_pair]
    unions = true_sizes[pair_true] + found_sizes[pair_found] - intersections
    is_match = 2 * intersections > unions
    true_lies_in_found = 2 * intersections > true_sizes[pair_true]
    found_lies_in_true = 2 * intersections > found_sizes[pair_found]
    true_objects_held = np.bincount(pair_found[true_lies_in_found], minlength=len(found_labels))
    is_merger = true_lies_in_found & (true_objects_held[pair_found] > 1)

    def pairs_per_true_object(selected: np.ndarray) -> np.ndarray:
        return np.bincount(pair_true[selected], minlength=len(true_labels))

    is_matched = pairs_per_true_object(is_match) > 0
    is_merged = (pairs_per_true_object(is_merger) > 0) & ~is_matched
    is_split = (pairs_per_true_object(found_lies_in_true) > 1) & ~is_matched & ~is_merged
    is_missed = (true_labels > 0) & (true_sizes > 0) & ~(is_matched | is_merged | is_split)
    is_unmatched = (found_labels > 0) & (2 * found_sizes >= unmasked_found_sizes)
    is_unmatched[pair_found[is_match]] = False
    is_piece = found_lies_in_true & is_split[pair_true]
    is_extra = is_unmatched.copy()
    is_extra[pair_found[is_merger | is_piece]] = False
    return Matching(
        matched=true_labels[is_matched],
        merged=true_labels[is_merged],
        split=true_labels[is_split],
        missed=true_labels[is_missed],
        unmatched=found_labels[is_unmatched],
        extra=found_labels[is_extra],
        ious=(intersections / unions)[is_match],
    )


def _combine_equal_rows(overlaps: Overlaps) -> Overlaps:
    """Add up the pixels of rows that agree in all else, and sort by true and then found label."""
    true, found, pixels, counted = overlaps
    # A key has 31 bits for each label, and one for `counted`.
    keys = (true.astype(np.int64) << 32) | (found.astype(np.int64) << 1) | counted
    _, first_rows, key_index = np.unique(keys, return_index=True, return_inverse=True)
    totals = np.bincount(key_index, pixels).astype(np.int64)
    return Overlaps(true[first_rows], found[first_rows], totals, counted[first_rows])
