"""Scoring an operator against ideal images."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..model.cascade import AnyModel
from ..model.tables import COLOURS
from ..pixels.examples import Example, Source
from ..pixels.raster import bands
from ..support.errors import InputError
from ..support.parallel import Mapper
from ..support.progress import Progress, tracked
from .running import Runner


class ClassScores(NamedTuple):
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
        The fraction of pixels that are wrong.
    precision, recall, f1, iou : float
        For the operator's foreground. All are 1 if neither output nor ideal has any. For
        classes, the means over those that the output or the ideal has.
    pixels, images : int
    per_image : tuple of (str, Evaluation)
        Each image's name and its own scores, in the order given.
    per_class : tuple
        For each class, its ``value``, ``precision``, ``recall``, ``f1`` and ``iou``. Empty for a
        black and white operator.
    mean_iou : float or None
        For classes, the same as `iou`.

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

    @property
    def mean_iou(self) -> float | None:
        return self.iou if self.per_class else None


def confusion(
    output: np.ndarray, ideal: np.ndarray, mask: np.ndarray | None, size: int = 2
) -> np.ndarray:
    """The number of counted pixels by ``[output's value, ideal's value]``."""
    counts = np.zeros((size, size), np.int64)
    for rows in bands(ideal.shape):
        if ideal.dtype != bool:
            cells = output[rows] * np.uint8(size) + ideal[rows]
            cells = cells.ravel() if mask is None else cells[mask[rows]]
            counts += np.bincount(cells, minlength=size * size).reshape(size, size)
            continue
        got, wanted, total = output[rows], ideal[rows], ideal[rows].size
        if mask is not None:
            got, wanted, total = (
                got & mask[rows],
                wanted & mask[rows],
                int(np.count_nonzero(mask[rows])),
            )
        both, on, due = (np.count_nonzero(part) for part in (got & wanted, got, wanted))
        counts += [[total - on - due + both, due - both], [on - both, both]]
    return counts


def evaluation_of(named: Sequence[tuple[str, np.ndarray]], model: AnyModel) -> Evaluation:
    """The scores that the `confusion` counts of some named images add up to."""
    each = tuple((name, _evaluation(counts, model)) for name, counts in named)
    total = np.sum([counts for _, counts in named], axis=0)
    if not total.any():
        raise InputError("no pixel counts: the masks and the unlabelled pixels leave none")
    return replace(_evaluation(total, model), images=len(named), per_image=each)


def score(
    model: AnyModel, sources: Sequence[Source], mapper: Mapper, threads: int, progress: Progress
) -> Evaluation:
    """Score all sources, with `threads` threads for each."""
    outcomes = mapper(partial(_score_source, model, threads), sources)
    named = [
        page for pages in tracked(outcomes, len(sources), "Scoring", progress) for page in pages
    ]
    return evaluation_of(named, model)


def scored_output(
    runner: Runner, example: Example, threads: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """The output, in the terms of the ideal image, and its `confusion`."""
    output = runner.run(example.raster, example.dpi, example.name, form="index", threads=threads)
    size = 2 if runner.model.classes is None else len(runner.model.classes.values)
    return output, confusion(output, example.ideal, example.mask, size)


def _score_source(model: AnyModel, threads: int, source: Source) -> list[tuple[str, np.ndarray]]:
    runner = Runner(model)
    return [(example.name, scored_output(runner, example, threads)[1]) for example in source()]


def _evaluation(counts: np.ndarray, model: AnyModel) -> Evaluation:
    pixels = int(counts.sum())
    error = (pixels - int(np.trace(counts))) / max(pixels, 1)
    if model.classes is None:
        return Evaluation(error, *_rates(counts, COLOURS.index(model.foreground)), pixels, 1)
    each = tuple(ClassScores(v, *_rates(counts, i)) for i, v in enumerate(model.classes.values))
    met = (counts + counts.T).any(axis=0) | (pixels == 0)
    precision, recall, f1, iou = np.array([own[1:] for own in each])[met].mean(axis=0).tolist()
    return Evaluation(error, precision, recall, f1, iou, pixels, 1, (), each)


def _rates(counts: np.ndarray, index: int) -> tuple[float, float, float, float]:
    """The precision, recall, F1 and IoU of one class."""
    found = int(counts[index, index])
    false, missed = int(counts[index].sum()) - found, int(counts[:, index].sum()) - found
    wrong = missed + false

    def rate(part: int, whole: int) -> float:
        return part / whole if whole else float(wrong == 0)

    return (
        rate(found, found + false),
        rate(found, found + missed),
        rate(2 * found, 2 * found + wrong),
        rate(found, found + wrong),
    )
