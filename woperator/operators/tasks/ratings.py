"""How good an output is by the model's own probabilities, without the right answer.

If the probabilities were true, so much of the foreground would be wrong, and so much missed. The
Dice score that follows is the output's *confidence*.
"""

from typing import NamedTuple

import numpy as np

from .probabilities import logistic, softmax

#: A pixel whose best score leads by so many log-odds counts as certain. Stages leave such pixels
#: alone, so their probabilities are rough; and on a blank page they would outweigh all else.
_CERTAIN_LEAD = 3.0
_FORGIVEN_PIXELS = 20  # so that an output which is rightly empty has a confidence near 1


class Rating(NamedTuple):
    """Sums over the pixels of an output. Those of an image's blocks can be added with `total`."""

    pixels: np.ndarray  # how many there are of each kind, such as of each class
    #: Three numbers of pixels: the foreground's, and the expected extra and missed ones.
    foreground: np.ndarray
    #: Of objects, two lengths: of all outlines, and of those that are expected to cut a core.
    outlines: np.ndarray = np.zeros(2)

    @staticmethod
    def total(ratings: "list[Rating]") -> "Rating":
        """Add up the ratings of the parts of an image."""
        return Rating(*(np.sum(sums, axis=0) for sums in zip(*ratings, strict=True)))

    @property
    def expected_dice(self) -> float:
        """The Dice score of the foreground, from 0 to 1, if the probabilities were true."""
        found, extra, missed = self.foreground
        right = 2 * (found - extra) + _FORGIVEN_PIXELS
        return float(right / (right + extra + missed))

    @property
    def cut_share(self) -> float:
        """The share of the objects' outlines that runs through what the model takes for a core."""
        length, through_cores = self.outlines
        return float(through_cores / max(length, 1))


def foreground_sums(log_odds: np.ndarray, is_found: np.ndarray) -> np.ndarray:
    """Return a `Rating`'s sums for a foreground that `is_found`, given its log-odds."""
    is_doubtful = np.where(is_found, log_odds < _CERTAIN_LEAD, log_odds > -_CERTAIN_LEAD)
    probabilities = logistic(log_odds[is_doubtful])
    is_doubtful_found = is_found[is_doubtful]
    extra = (1 - probabilities[is_doubtful_found]).sum(dtype=float)
    missed = probabilities[~is_doubtful_found].sum(dtype=float)
    return np.array([np.count_nonzero(is_found), extra, missed])


def class_sums(scores: np.ndarray, indices: np.ndarray, is_foreground: np.ndarray) -> np.ndarray:
    """Return a `Rating`'s sums for all the classes whose entry in `is_foreground` is true.

    `scores` has one for each class along its first axis, and `indices` each pixel's class.
    """
    chosen_scores = np.take_along_axis(scores, indices[None], axis=0)
    rivals = np.sum(scores > chosen_scores - np.float32(_CERTAIN_LEAD), axis=0, dtype=np.uint8)
    is_doubtful = rivals > 1  # the chosen class is its own rival
    probabilities = softmax(scores[:, is_doubtful])
    doubtful_indices = indices[is_doubtful]
    of_chosen = np.take_along_axis(probabilities, doubtful_indices[:, None], axis=1)[:, 0]
    is_found = is_foreground[doubtful_indices]
    right = of_chosen[is_found].sum(dtype=float)
    extra = np.count_nonzero(is_found) - right
    missed = probabilities[:, is_foreground].sum(dtype=float) - right
    return np.array([np.count_nonzero(is_foreground[indices]), extra, missed])


def outline_sums(scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return a `Rating`'s sums for the outlines of objects, within their slices.

    `scores` has those of the background and of the layers along its first axis, the core last.
    """
    length = through_cores = 0.0
    for before, after in (np.s_[..., :-1], np.s_[..., 1:]), (np.s_[..., :-1, :], np.s_[..., 1:, :]):
        outline = np.nonzero(labels[before] != labels[after])
        is_cut = (labels[before][outline] > 0) & (labels[after][outline] > 0)
        cuts = tuple(positions[is_cut] for positions in outline)
        length += len(is_cut)
        through_cores += softmax(np.moveaxis(scores[after], 0, -1)[cuts].T)[:, -1].sum(dtype=float)
    return np.array([length, through_cores])
