"""The panel's training jobs: learning a model from strokes, and compiling the learner early."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..api.operator import Operator
from ..image.channel_choice import ChannelChoice, chosen_channels
from ..image.classes import MAX_CLASSES
from ..io.images.page import Page
from ..io.pairs.pair import Pair
from ..io.pairs.sets import in_classes, in_objects
from ..objects.object_labels import parts_of_numbers
from ..operators.design.survey import Conventions
from ..support.cluster import workers
from ..support.errors import InputError, collected_warnings
from ..support.progress import Progress
from ..training.fitting import TrainOptions, train_model
from ..training.objects.object_model import train_objects
from .picture_prediction import labels_and_scores
from .pictures import Picture
from .snapshots import StrokesSnapshot
from .strokes import check_label_range

BACKGROUND_LABEL = 1  # among marks of objects; any other label marks objects

_WARM_UP_SIDE = 128  # pixels
_WARM_UP_ROW_STEP = 16  # rows from one made-up stroke to the next


class TooFewStrokes(InputError):
    """The strokes have fewer than two classes, as is usual when painting begins."""


@dataclass(frozen=True)
class LearningOptions:
    """What the user wants learned from the strokes."""

    objects: bool = False  # whether the strokes mark objects and background, and not classes
    ndim: int = 2  # 2 to learn from separate slices, and 3 from volumes
    channels: ChannelChoice | None = None  # None for all


def learn(
    snapshots: Sequence[StrokesSnapshot],
    threads: int | None,
    progress: Progress,
    *,
    quick: bool = False,
    options: LearningOptions = LearningOptions(),
) -> Operator:
    """Train and return a model of classes or objects from the strokes on one or more pictures.

    `quick` fits a rough model for a first preview. Raise `TooFewStrokes` if fewer than two classes
    are painted, or not both objects and background.
    """
    pairs = []
    painted_labels: set[int] = set()
    for snapshot in snapshots:
        for page, labels in snapshot.painted_inputs(options.ndim, progress):
            check_label_range(labels, f"the strokes on {page.name}")
            painted_labels.update(np.unique(labels[labels != 0]).tolist())
            raster = chosen_channels(page.raster, options.channels, page.name)
            if options.objects:
                pair = Pair(raster, numbered_marks(labels), mask=labels != 0)
            else:
                pair = Pair(raster, labels)
            pairs.append(replace(pair, name=page.name, ndim=options.ndim))
    conventions = Conventions(channels_are_chosen=options.channels is not None)
    if options.objects:
        _check_marks(painted_labels)
        operator = _fit_objects(pairs, conventions, threads, progress, quick=quick)
    else:
        _check_class_count(painted_labels)
        operator = _fit(pairs, conventions, threads, progress, quick=quick)
    if options.channels is None:
        return operator
    return Operator(replace(operator._model, example_channels=options.channels))


def numbered_marks(labels: np.ndarray) -> np.ndarray:
    """Number the marks of objects from 1, with 0 elsewhere. Each connected part of a label is one.

    >>> numbered_marks(np.array([[2, 0, 2, 3, 1]])).tolist()
    [[1, 0, 2, 3, 0]]
    """
    parts, _ = parts_of_numbers(labels * (labels != BACKGROUND_LABEL))
    return parts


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
            operator = _fit([Pair(raster, strokes)], Conventions(), threads, progress, quick=True)
            labels_and_scores(operator, Page(raster), threads)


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


def _check_marks(labels: set[int]) -> None:
    """Raise `TooFewStrokes` unless the painted labels are of both objects and background."""
    if not labels - {BACKGROUND_LABEL}:
        raise TooFewStrokes("no object is marked yet; put a dot of label 2 in each")
    if BACKGROUND_LABEL not in labels:
        raise TooFewStrokes(
            f"no background is marked yet; paint a few strokes of label {BACKGROUND_LABEL} on it"
        )


def _fit(
    pairs: list[Pair],
    conventions: Conventions,
    threads: int | None,
    progress: Progress,
    *,
    quick: bool,
) -> Operator:
    """Train and return a model of classes from pairs in whose labels 0 means unpainted.

    This is ``woperator.train(pairs, unlabelled=0)``, but with the choice of a `quick` fit.
    """
    options = TrainOptions(threads=threads, quick=quick)
    with workers(scheduler=None, threads=threads) as mapper:
        encoded_pairs, encoder = in_classes(pairs, mapper, unlabelled=0)
        conventions = replace(conventions, classes=encoder.classes)
        return Operator(train_model(encoded_pairs, conventions, options, mapper, progress))


def _fit_objects(
    pairs: list[Pair],
    conventions: Conventions,
    threads: int | None,
    progress: Progress,
    *,
    quick: bool,
) -> Operator:
    """Train and return a model of objects from pairs of numbered marks, masked where painted.

    This is ``woperator.train(pairs, objects=True)``, but with the choice of a `quick` fit.
    """
    options = TrainOptions(threads=threads, quick=quick)
    with workers(scheduler=None, threads=threads) as mapper:
        encoded_pairs = in_objects(pairs, unlabelled=None, foreground=None)
        return Operator(train_objects(encoded_pairs, conventions, options, mapper, progress))
