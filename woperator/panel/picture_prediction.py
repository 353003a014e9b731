"""Predicting a picture's labels, uncertainty and objects, a page or a volume at a time."""

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from ..api.operator import Operator
from ..io.images.page import Page
from ..operators.tasks.finders import Selection
from ..support.progress import Progress
from .pictures import Picture, page_index

MAX_UNCERTAINTY = 255  # where the two likeliest classes tie

_BINARY_LABELS = (0, 1)  # black and white, or outside and inside objects


class PicturePrediction:
    """A model's results for a picture, as arrays of its shape that start as zeros.

    One thread at a time fills them, while the interface may show the pages that are done.
    """

    def __init__(
        self, operator: Operator, picture: Picture, selection: Selection | None = None
    ) -> None:
        """Allocate the arrays. `selection` says which objects to find; None finds none."""
        self.operator = operator
        self.picture = picture
        self.selection = selection
        self.classes = operator.classes or _BINARY_LABELS
        label_dtype = np.result_type(
            np.min_scalar_type(self.classes[0]), np.min_scalar_type(self.classes[-1])
        )
        #: The class of each pixel.
        self.labels = np.zeros(picture.shape, label_dtype)
        #: From 0 where the class is certain, to 255 where the two likeliest tie.
        self.uncertainty = np.zeros(picture.shape, np.uint8)
        #: The objects, numbered from 1 in each page or volume.
        self.objects = None if selection is None else np.zeros(picture.shape, np.int32)
        #: For each page, a row for each object in it: its number, and its centre's coordinates.
        self.object_centres: dict[int, np.ndarray] = {}
        #: For each page, whether it has been predicted.
        self.done = np.zeros(picture.page_count, bool)
        #: The number of objects in each page. A volume's is stored at its first page.
        self.object_counts = np.zeros(picture.page_count, int)
        self._pixels_per_class: np.ndarray = np.zeros(len(self.classes), np.int64)

    def missing_pages(self, nearest_to: int) -> list[int]:
        """Return the numbers of the pages still to predict, the nearest to a given page first."""
        numbers = np.flatnonzero(~self.done)
        order = np.argsort(np.abs(numbers - nearest_to), kind="stable")
        return list(numbers[order].tolist())

    def class_shares(self) -> dict[int, float]:
        """Return each label's share, from 0 to 1, of the pixels that have been predicted."""
        counts = self._pixels_per_class
        shares = counts / max(counts.sum(), 1)
        return dict(zip(self.classes, shares.tolist(), strict=True))

    def fill(self, page_numbers: Sequence[int], threads: int | None, progress: Progress) -> None:
        """Predict those of these pages that are not done, in order, and store the results.

        A 3-D model predicts the whole volume that each page is a slice of.
        """
        page_count = len(self.done)
        missing = [number for number in page_numbers if not self.done[number]]
        for group in self.picture.page_groups(missing, self.operator.ndim):
            if page_count > 1:
                done_count = np.count_nonzero(self.done)
                remark = f"{done_count:,} of {page_count:,} slices done"
                progress("Predicting", done_count / page_count, remark)
            else:
                progress("Predicting", None, "")
            self._fill_group(group, threads)

    def _fill_group(self, page_numbers: list[int], threads: int | None) -> None:
        """Predict one page, or the slices of one volume, store the results and mark them done."""
        page = self.picture.read_group(page_numbers, self.operator.ndim)
        labels, scores = labels_and_scores(self.operator, page, threads)
        self._store(self.labels, page_numbers, self._as_slices(labels))
        self._store(self.uncertainty, page_numbers, map(uncertainty_of, self._as_slices(scores)))
        counts = [np.count_nonzero(labels == label) for label in self.classes]
        # A new array, not `+=`: the interface's thread may be reading the old one.
        self._pixels_per_class = self._pixels_per_class + counts
        if self.objects is not None and self.selection is not None:
            objects = self.operator._runner.find_objects(
                page.raster,
                page.dpi,
                page.name,
                selection=self.selection,
                threads=threads,
            )
            self._store(self.objects, page_numbers, self._as_slices(objects.labels))
            for number, numbered in zip(page_numbers, self._as_slices(objects.labels), strict=True):
                self.object_centres[number] = centres_of(numbered)
            self.object_counts[page_numbers[0]] = objects.labels.max()
        self.done[page_numbers] = True

    def _as_slices(self, output: np.ndarray) -> Iterable[np.ndarray]:
        """Return the model's output as a sequence of slices. A 2-D model's is a single one."""
        return [output] if self.operator.ndim == 2 else output

    def _store(
        self, target: np.ndarray, page_numbers: list[int], slices: Iterable[np.ndarray]
    ) -> None:
        """Copy each (rows, columns) slice into the top left corner of its page in `target`."""
        for number, values in zip(page_numbers, slices, strict=True):
            rows, columns = values.shape
            target[page_index(number, self.picture.shape)][:rows, :columns] = values


def labels_and_scores(
    operator: Operator, page: Page, threads: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Run a model on a page or a volume, and return each pixel's label and its probabilities.

    For a model of objects, return whether each pixel is inside one, and the probability of that.
    """
    run = partial(operator._runner.run, page.raster, page.dpi, page.name, threads=threads)
    splitting = operator._model.objects
    if splitting is None:
        return run(form="output"), run(form="scores")
    background_probability = run(form="scores")[..., 0]
    inside_probability = 1 - background_probability
    return inside_probability > splitting.threshold, inside_probability


def centres_of(numbered: np.ndarray) -> np.ndarray:
    """Return a row of (number, centre's row, centre's column) for each object of one slice.

    >>> centres_of(np.array([[0, 3, 3], [1, 0, 0]])).tolist()
    [[1.0, 1.0, 0.0], [3.0, 0.0, 1.5]]
    """
    rows, columns = np.nonzero(numbered)
    numbers = numbered[rows, columns]
    sizes = np.bincount(numbers)
    present = np.flatnonzero(sizes)
    means = [np.bincount(numbers, along)[present] / sizes[present] for along in (rows, columns)]
    return np.column_stack([present, *means])


def uncertainty_of(scores: np.ndarray) -> np.ndarray:
    """Return 255 × (1 − the lead of the likeliest class over the next), as (rows, columns) uint8.

    `scores` are probabilities: (rows, columns, classes), or (rows, columns) for one of two classes.

    >>> uncertainty_of(np.array([[[1.0, 0, 0], [0.5, 0, 0.5], [0.1, 0.7, 0.2]]])).tolist()
    [[0, 255, 128]]
    """
    by_class = [scores, 1 - scores] if scores.ndim == 2 else np.moveaxis(scores, -1, 0)
    highest = np.zeros(scores.shape[:2], np.float32)
    second_highest = np.zeros(scores.shape[:2], np.float32)
    for probability in by_class:
        np.maximum(second_highest, np.minimum(highest, probability), out=second_highest)
        np.maximum(highest, probability, out=highest)
    return np.rint(MAX_UNCERTAINTY * (1 - highest + second_highest)).astype(np.uint8)
