"""The two things that take time: learning from strokes, and predicting a picture."""

import math
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from ..api.operator import Operator
from ..image.classes import MAX_CLASSES
from ..io.images.page import Page
from ..io.pairs.pair import Pair
from ..io.pairs.sets import in_classes
from ..operators.design.survey import Conventions
from ..operators.running.object_finding import find_objects
from ..operators.tasks.finders import Selection
from ..support.cluster import workers
from ..support.errors import InputError, collected_warnings
from ..support.progress import Progress
from ..training.fitting import TrainOptions, train_model
from .pictures import Picture, corner, place_of, warn_if_read_otherwise
from .strokes import Strokes, check_values

_WARM_UP_SIDE = 128  # pixels


class TooFewStrokes(InputError):
    """There is nothing to tell apart yet, as is usual when painting begins."""


class Prediction:
    """Arrays of a picture's shape, which one thread at a time fills, by pages or by volumes."""

    def __init__(
        self, operator: Operator, picture: Picture, selection: Selection | None = None
    ) -> None:
        self.operator, self.picture, self.selection = operator, picture, selection
        self.classes = operator.classes or (0, 1)  # or black and white; or outside objects and in
        kind = np.result_type(*map(np.min_scalar_type, (self.classes[0], self.classes[-1])))
        self.labels = np.zeros(picture.shape, kind)
        self.unsure = np.zeros(picture.shape, np.uint8)  # 0 if certain, 255 if the best two tie
        self.objects = None if selection is None else np.zeros(picture.shape, np.int32)
        self.done = np.zeros(math.prod(picture.shape[:-2]), bool)  # for each page
        self.object_counts = np.zeros(len(self.done), int)  # of a volume, at its first page
        self._counts: np.ndarray = np.zeros(len(self.classes), np.int64)

    def missing(self, nearest: int) -> list[int]:
        """The pages that are not done, by their distance from one."""
        pages = np.flatnonzero(~self.done)
        return list(pages[np.argsort(np.abs(pages - nearest), kind="stable")].tolist())

    def shares(self) -> dict[int, float]:
        """Each class's share of the pages that are done."""
        counts = self._counts
        return dict(zip(self.classes, (counts / max(counts.sum(), 1)).tolist(), strict=True))

    def fill(self, pages: Sequence[int], threads: int | None, progress: Progress) -> None:
        count, ndim = len(self.done), self.operator.ndim
        for numbers in self.picture.groups((own for own in pages if not self.done[own]), ndim):
            done = np.count_nonzero(self.done)
            remark = f"{done:,} of {count:,} slices done" if count > 1 else ""
            progress("Predicting", done / count if remark else None, remark)
            page = self.picture.joined(numbers, ndim)
            labels, scores = _run(self.operator, page, threads)
            self._put(self.labels, numbers, [labels] if ndim == 2 else labels)
            self._put(self.unsure, numbers, map(doubt, [scores] if ndim == 2 else scores))
            self._counts = self._counts + [np.count_nonzero(labels == own) for own in self.classes]
            if self.objects is not None and self.selection is not None:
                found = find_objects(
                    self.operator._runner,
                    page.raster,
                    page.dpi,
                    page.name,
                    selection=self.selection,
                    threads=threads,
                ).labels
                self._put(self.objects, numbers, [found] if ndim == 2 else found)
                self.object_counts[numbers[0]] = found.max()
            self.done[numbers] = True

    def _put(self, array: np.ndarray, numbers: list[int], slices: Iterable[np.ndarray]) -> None:
        for number, own in zip(numbers, slices, strict=True):
            array[place_of(number, self.picture.shape)][: len(own), : own.shape[1]] = own


def learn(
    painted: Sequence[Strokes],
    threads: int | None,
    progress: Progress,
    *,
    quick: bool = False,
    ndim: int = 2,
) -> Operator:
    pairs, classes = [], set()
    for strokes in painted:
        if strokes.pages:
            warn_if_read_otherwise(strokes.picture)
        blank = np.zeros(strokes.picture.shape[-2:], np.uint8)
        for numbers in strokes.picture.groups(strokes.pages, ndim):
            progress("Reading", None, "")
            page = strokes.picture.joined(numbers, ndim)
            slices = [strokes.pages.get(number, blank)[corner(page)] for number in numbers]
            if (labels := np.stack(slices).reshape(page.raster.grid)).any():
                check_values(labels, f"the strokes on {page.name}")
                classes.update(np.unique(labels[labels != 0]).tolist())
                pairs.append(Pair(page.raster, labels, name=page.name, ndim=ndim))
    if not classes:
        raise TooFewStrokes("there are no strokes yet; paint a few, with a label for each class")
    if len(classes) == 1:
        raise TooFewStrokes(
            f"all strokes have the label {classes.pop()}; paint another class too, such as the "
            "background. Label 0 erases"
        )
    if len(classes) > MAX_CLASSES:
        raise InputError(
            f"the strokes have {len(classes):,} labels, and up to {MAX_CLASSES} classes can be "
            "learned; give all objects of one kind the same label"
        )
    return _fit(pairs, threads, progress, quick=quick)


def warm_up(picture: Picture, threads: int | None, progress: Progress) -> None:
    """Compile what the first preview will need, on a corner of a picture with made-up strokes."""
    raster = picture.page(0).raster.part((slice(_WARM_UP_SIDE), slice(_WARM_UP_SIDE)))
    shades = np.atleast_3d(raster.values)[..., 0]
    ranks = shades.argsort(axis=None).argsort().reshape(shades.shape)
    with collected_warnings():  # they would be about those strokes
        for classes in (2, 3):  # two share one score, and more have one each
            strokes = np.zeros(shades.shape, np.uint8)
            strokes[::16] = 1 + classes * ranks[::16] // ranks.size
            operator = _fit([Pair(raster, strokes)], threads, progress, quick=True)
            _run(operator, Page(raster), threads)


def doubt(scores: np.ndarray) -> np.ndarray:
    """One less the lead of the likeliest class over the next, from 0 to 255.

    >>> doubt(np.array([[[1.0, 0, 0], [0.5, 0, 0.5], [0.1, 0.7, 0.2]]])).tolist()
    [[0, 255, 128]]
    """
    chances = [scores, 1 - scores] if scores.ndim == 2 else np.moveaxis(scores, -1, 0)
    best, second = np.zeros((2, *scores.shape[:2]), np.float32)
    for chance in chances:
        np.maximum(second, np.minimum(best, chance), out=second)
        np.maximum(best, chance, out=best)
    return np.rint(255 * (1 - best + second)).astype(np.uint8)


def _fit(pairs: list[Pair], threads: int | None, progress: Progress, *, quick: bool) -> Operator:
    """As ``train(pairs, unlabelled=0)``, which offers no quick fit."""
    options = TrainOptions(threads=threads, quick=quick)
    with workers(None, threads) as mapper:
        sources, labelling = in_classes(pairs, mapper, 0)
        conventions = Conventions(classes=labelling.classes)
        return Operator(train_model(sources, conventions, options, mapper, progress))


def _run(operator: Operator, page: Page, threads: int | None) -> tuple[np.ndarray, np.ndarray]:
    """The labels and the scores. Of an object model, those of its foreground."""
    run = partial(operator._runner.run, page.raster, page.dpi, page.name, threads=threads)
    if (splitting := operator._model.objects) is None:
        return run(form="output"), run(form="scores")
    inside = 1 - run(form="scores")[..., 0]
    return inside > splitting.threshold, inside
