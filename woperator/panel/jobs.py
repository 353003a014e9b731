"""The panel's training jobs: learning a model from strokes, and compiling the learner early."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..api.operator import Operator
from ..image.classes import MAX_CLASSES
from ..io.images.page import Page
from ..io.pairs.pair import Pair
from ..io.pairs.sets import in_classes
from ..operators.design.survey import Conventions
from ..support.cluster import workers
from ..support.errors import InputError, collected_warnings
from ..support.progress import Progress
from ..training.fitting import TrainOptions, train_model
from .picture_prediction import labels_and_scores
from .pictures import Picture, page_extent, warn_if_read_differently
from .strokes import StrokesSnapshot, check_label_range

_WARM_UP_SIDE = 128  # pixels
_WARM_UP_ROW_STEP = 16  # rows from one made-up stroke to the next


class TooFewStrokes(InputError):
    """The strokes have fewer than two classes, as is usual when painting begins."""


def learn(
    snapshots: Sequence[StrokesSnapshot],
    threads: int | None,
    progress: Progress,
    *,
    quick: bool = False,
    ndim: int = 2,
) -> Operator:
    """Train and return a model of classes from the strokes on one or more pictures.

    `quick` fits a rough model for a first preview. With `ndim` 3, each stack is one volume.
    Raise `TooFewStrokes` if fewer than two classes are painted.
    """
    pairs = []
    painted_labels: set[int] = set()
    for snapshot in snapshots:
        for page, labels in _painted_inputs(snapshot, ndim, progress):
            check_label_range(labels, f"the strokes on {page.name}")
            painted_labels.update(np.unique(labels[labels != 0]).tolist())
            pairs.append(Pair(page.raster, labels, name=page.name, ndim=ndim))
    _check_class_count(painted_labels)
    return _fit(pairs, threads, progress, quick=quick)


def warm_up(picture: Picture, threads: int | None, progress: Progress) -> None:
    """Compile what the first preview will need, by training and predicting with made-up strokes.

    They are rows in a corner of the picture's first page, labelled by quantiles of brightness.
    """
    corner = (slice(_WARM_UP_SIDE), slice(_WARM_UP_SIDE))
    raster = picture.read_page(0).raster.part(corner)
    brightness = np.atleast_3d(raster.values)[..., 0]
    ranks = brightness.argsort(axis=None).argsort().reshape(brightness.shape)
    painted_rows = slice(None, None, _WARM_UP_ROW_STEP)
    with collected_warnings():  # dropped, since they would be about the made-up strokes
        for class_count in (2, 3):  # two classes share one score, and more have one each
            strokes = np.zeros(brightness.shape, np.uint8)
            strokes[painted_rows] = 1 + class_count * ranks[painted_rows] // ranks.size
            operator = _fit([Pair(raster, strokes)], threads, progress, quick=True)
            labels_and_scores(operator, Page(raster), threads)


def _painted_inputs(
    snapshot: StrokesSnapshot, ndim: int, progress: Progress
) -> Iterator[tuple[Page, np.ndarray]]:
    """Read and yield each page that has strokes, or each such volume if `ndim` is 3.

    With it come its labels, one for each pixel, with 0 for unpainted.
    """
    picture = snapshot.picture
    if snapshot.pages:
        warn_if_read_differently(picture)
    blank = np.zeros(picture.shape[-2:], np.uint8)
    for page_numbers in picture.page_groups(snapshot.pages, ndim):
        progress("Reading", None, "")
        page = picture.read_group(page_numbers, ndim)
        slices = [snapshot.pages.get(number, blank)[page_extent(page)] for number in page_numbers]
        labels = np.stack(slices).reshape(page.raster.grid)
        if labels.any():  # the strokes may all lie beyond the edge of a smaller page
            yield page, labels


def _check_class_count(labels: set[int]) -> None:
    """Raise `TooFewStrokes` for fewer than two painted labels, and `InputError` for too many."""
    if not labels:
        raise TooFewStrokes("there are no strokes yet; paint a few, with a label for each class")
    if len(labels) == 1:
        (only_label,) = labels
        raise TooFewStrokes(
            f"all strokes have the label {only_label}; paint another class too, such as the "
            "background. Label 0 erases"
        )
    if len(labels) > MAX_CLASSES:
        raise InputError(
            f"the strokes have {len(labels):,} labels, and up to {MAX_CLASSES} classes can be "
            "learned; give all objects of one kind the same label"
        )


def _fit(pairs: list[Pair], threads: int | None, progress: Progress, *, quick: bool) -> Operator:
    """Train and return a model of classes from pairs in whose labels 0 means unpainted.

    This is ``woperator.train(pairs, unlabelled=0)``, but with the choice of a `quick` fit.
    """
    options = TrainOptions(threads=threads, quick=quick)
    with workers(scheduler=None, threads=threads) as mapper:
        encoded_pairs, encoder = in_classes(pairs, mapper, unlabelled=0)
        conventions = Conventions(classes=encoder.classes)
        return Operator(train_model(encoded_pairs, conventions, options, mapper, progress))
