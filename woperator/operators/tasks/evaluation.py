"""The scores of an output, and the counts that they are worked out from."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...image.raster import bands
from ...objects.matching import ObjectScores


class ClassScores(NamedTuple):
    """The rates of one class, against all the others."""

    value: int
    precision: float
    recall: float
    f1: float
    iou: float


@dataclass(frozen=True)
class Evaluation:
    """How an operator's output agrees with the ideal images, over the pixels that count.

    Attributes
    ----------
    error : float
        The fraction of pixels that are wrong. For restored images, `rmse` as a fraction of white.
    precision, recall, f1, iou : float
        For the operator's foreground. All are 1 if neither output nor ideal has any. For
        classes, the means over those that the output or the ideal has. For restored images, NaN.
    pixels, images : int
    per_image : tuple of (str, Evaluation)
        Each image's name and its own scores, in the order given.
    per_class : tuple
        For each class, its ``value``, ``precision``, ``recall``, ``f1`` and ``iou``. Empty for a
        black and white operator.
    mean_iou : float or None
        For classes, the same as `iou`.
    objects
        For an object model: how many objects are ``true``, ``found`` and ``matched`` with an IoU
        above 0.5; how many true ones were ``missed``, ``merged`` and ``split``, and how many found
        ones are ``extra``; ``ap50`` and ``panoptic_quality``. The other scores are then of objects
        against the background. For any other operator it is None.
    unseen : float or None
        For a designed operator, the fraction of pixels whose pattern, in any pass, training never
        saw. There the output is a guess from similar patterns. For any other operator it is None.
    psnr, rmse, ssim : float or None
        For an operator that restores: the peak signal-to-noise ratio in dB, the root of the mean
        squared error in the images' own values, and the mean structural similarity. For any other
        operator they are None.

    Examples
    --------
    >>> import woperator
    >>> op = woperator.design([([[1, 0, 0, 1, 1, 0, 0]], [[0, 1, 0, 0, 1, 1, 0]])], "1x3")
    >>> scores = woperator.evaluate(op, [([[1, 0, 0, 0]], [[0, 1, 1, 0]])])
    >>> scores.error, scores.precision, scores.recall
    (0.25, 1.0, 0.5)
    """

    error: float
    precision: float
    recall: float
    f1: float
    iou: float
    pixels: int
    images: int
    per_image: tuple[tuple[str, "Evaluation"], ...] = field(default=(), repr=False)
    per_class: tuple[ClassScores, ...] = field(default=(), repr=False)
    objects: ObjectScores | None = field(default=None, repr=False)
    unseen: float | None = field(default=None, repr=False, compare=False)
    psnr: float | None = field(default=None, repr=False)
    rmse: float | None = field(default=None, repr=False)
    ssim: float | None = field(default=None, repr=False)

    @property
    def mean_iou(self) -> float | None:
        return self.iou if self.per_class else None


class ImageCounts(NamedTuple):
    """What the scores of one image are made from."""

    name: str
    pixels: np.ndarray  # sums over the counted pixels; of classes, their `confusion`
    objects: ObjectScores | None = None
    unseen: int | None = None  # counted pixels whose pattern training never saw

    @property
    def total(self) -> int:
        """The number of counted pixels."""
        return int(self.pixels.sum())

    @property
    def error(self) -> float:
        """The share of the counted pixels that are wrong."""
        return (self.total - int(np.trace(self.pixels))) / max(self.total, 1)


def confusion(
    output: np.ndarray, ideal: np.ndarray, mask: np.ndarray | None, classes: int = 2
) -> np.ndarray:
    """Count the pixels where `mask` is True, by ``[output's class, ideal's class]``.

    The two images are bool, or hold uint8 indices of so many `classes`.
    """
    counts = np.zeros((classes, classes), np.int64)
    for rows in bands(ideal.shape):
        counted = None if mask is None else mask[rows]
        if ideal.dtype == bool:
            counts += _binary_confusion(output[rows], ideal[rows], counted)
            continue
        cells = output[rows] * np.uint8(classes) + ideal[rows]
        cells = cells.ravel() if counted is None else cells[counted]
        counts += np.bincount(cells, minlength=classes**2).reshape(classes, classes)
    return counts


def _binary_confusion(
    output: np.ndarray, ideal: np.ndarray, mask: np.ndarray | None
) -> list[list[int]]:
    """Return the 2×2 `confusion` of bool images, from three quick counts of white pixels."""
    total = ideal.size
    if mask is not None:
        output, ideal = output & mask, ideal & mask
        total = int(np.count_nonzero(mask))
    in_both = int(np.count_nonzero(output & ideal))
    only_output = int(np.count_nonzero(output)) - in_both
    only_ideal = int(np.count_nonzero(ideal)) - in_both
    return [[total - in_both - only_output - only_ideal, only_ideal], [only_output, in_both]]


def evaluation_of_class(counts: ImageCounts, index: int) -> Evaluation:
    """Score one image, with the precision and the other rates of the class of this index."""
    return Evaluation(
        counts.error,
        *rates_of_class(counts.pixels, index),
        pixels=counts.total,
        images=1,
        objects=counts.objects,
        unseen=None if counts.unseen is None else counts.unseen / max(counts.total, 1),
    )


def rates_of_class(counts: np.ndarray, index: int) -> tuple[float, float, float, float]:
    """Return the precision, recall, F1 and IoU of one class, from a matrix of `confusion`."""
    right = int(counts[index, index])
    extra = int(counts[index].sum()) - right
    missed = int(counts[:, index].sum()) - right

    def rate(part: int, whole: int) -> float:
        return part / whole if whole else float(extra + missed == 0)

    return (
        rate(right, right + extra),
        rate(right, right + missed),
        rate(2 * right, 2 * right + extra + missed),
        rate(right, right + extra + missed),
    )
