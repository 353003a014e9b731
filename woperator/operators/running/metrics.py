"""Scoring an operator against ideal images."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...image.conventions import COLOURS
from ...image.examples import Example, ExampleReader
from ...image.raster import bands, batch_name, in_batches, stacked
from ...objects.matching import Matching, ObjectScores, match
from ...support.errors import InputError, collected_warnings
from ...support.parallel import Mapper
from ...support.progress import Progress, tracked
from ..model.cascade import Model
from .object_finding import find_objects
from .runner import Runner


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
    objects
        For an object model: how many objects are ``true``, ``found`` and ``matched`` with an IoU
        above 0.5; how many true ones were ``missed``, ``merged`` and ``split``; ``ap50`` and
        ``panoptic_quality``. The other scores are then of objects against the background. For any
        other operator it is None.
    unseen : float or None
        For a designed operator, the fraction of pixels whose pattern, in any pass, training never
        saw. There the output is a guess from similar patterns. For any other operator it is None.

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
    unseen: float | None = field(default=None, repr=False)

    @property
    def mean_iou(self) -> float | None:
        return self.iou if self.per_class else None


class ImageCounts(NamedTuple):
    """What the scores of one image are made from."""

    name: str
    pixels: np.ndarray  # their `confusion`
    objects: ObjectScores | None = None
    unseen: int | None = None  # counted pixels whose pattern training never saw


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


def evaluation_of(named: Sequence[ImageCounts], model: Model) -> Evaluation:
    """The scores that the counts of some images add up to."""
    each = tuple((own.name, _evaluation(own, model)) for own in named)
    total = np.sum([own.pixels for own in named], axis=0)
    if not total.any():
        raise InputError("no pixel counts: the masks and the unlabelled pixels leave none")
    matches = [own.objects for own in named if own.objects is not None]
    objects = sum(matches, ObjectScores()) if matches else None
    unseen = sum(own.unseen or 0 for own in named) if model.knows_seen_patterns else None
    overall = _evaluation(ImageCounts("", total, objects, unseen), model)
    return replace(overall, images=len(named), per_image=each)


def score(
    model: Model, sources: Sequence[ExampleReader], mapper: Mapper, threads: int, progress: Progress
) -> Evaluation:
    """Score all sources, with `threads` threads for each."""
    outcomes = mapper(partial(_score_source, model, threads), sources)
    named = [
        page for pages in tracked(outcomes, len(sources), "Scoring", progress) for page in pages
    ]
    return evaluation_of(named, model)


def scored_output(
    runner: Runner, example: Example, threads: int | None
) -> tuple[np.ndarray, ImageCounts, Matching | None]:
    """The output, in the terms of the ideal image, and how the two agree."""
    if runner.model.objects is not None:
        labels, _ = find_objects(runner, example.raster, example.dpi, example.name, threads=threads)
        pixels = confusion(labels > 0, example.ideal > 0, example.mask)
        matching = match(example.ideal, labels, example.mask)
        return labels, ImageCounts(example.name, pixels, matching.scores), matching
    output = runner.run(example.raster, example.dpi, example.name, form="index", threads=threads)
    return output, _counts(runner, threads, example, output), None


def _count_unseen(runner: Runner, example: Example, threads: int | None) -> int | None:
    """Count the pixels whose pattern training never saw, if the model can tell."""
    if not runner.model.knows_seen_patterns:
        return None
    with collected_warnings():  # they were given when the output was made
        unseen = runner.run(example.raster, form="unseen", threads=threads)
    return int(np.count_nonzero(unseen if example.mask is None else unseen & example.mask))


def _counts(
    runner: Runner, threads: int | None, example: Example, output: np.ndarray
) -> ImageCounts:
    classes = runner.model.classes
    size = 2 if classes is None else len(classes.values)
    pixels = confusion(output, example.ideal, example.mask, size)
    return ImageCounts(example.name, pixels, unseen=_count_unseen(runner, example, threads))


def _score_source(model: Model, threads: int, source: ExampleReader) -> list[ImageCounts]:
    runner = Runner(model)

    def score_batch(batch: list[Example]) -> list[ImageCounts]:
        if len(batch) == 1:
            return [scored_output(runner, batch.pop(), threads)[1]]
        raster, name = stacked([own.raster for own in batch]), batch_name(batch[0].name, len(batch))
        outputs = runner.run(raster, batch[0].dpi, name, form="index", threads=threads)
        return list(map(partial(_counts, runner, threads), batch, outputs))

    batches = in_batches(source(), lambda example: None if model.objects else example.raster)
    return [counts for batch in batches for counts in score_batch(batch)]


def _evaluation(counted: ImageCounts, model: Model) -> Evaluation:
    counts, objects = counted.pixels, counted.objects
    pixels = int(counts.sum())
    error = (pixels - int(np.trace(counts))) / max(pixels, 1)
    if objects is not None:
        return Evaluation(error, *_rates(counts, 1), pixels, 1, objects=objects)
    if model.classes is None:
        rates = _rates(counts, COLOURS.index(model.foreground))
        unseen = None if counted.unseen is None else counted.unseen / max(pixels, 1)
        return Evaluation(error, *rates, pixels, 1, unseen=unseen)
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
