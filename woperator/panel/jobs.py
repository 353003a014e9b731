"""The two things that take time: learning from strokes, and predicting a picture."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..api.learning import train
from ..api.operator import Operator
from ..files.images.page import Page
from ..files.pairs.sources import Pair
from ..pixels.classes import MAX_CLASSES
from ..support.errors import InputError, collected_warnings, warn
from ..support.progress import Progress
from .pictures import Picture, corner, places, warn_if_read_otherwise
from .strokes import Strokes, check_values


class TooFewStrokes(InputError):
    """There is nothing to tell apart yet, as is usual when painting begins."""


@dataclass(frozen=True, eq=False)
class Prediction:
    """Two arrays of a picture's shape."""

    labels: np.ndarray  # the classes; or 1 for white and 0 for black
    unsure: np.ndarray  # uint8: 0 where one class is certain, 255 where the best two tie


def learn(painted: Sequence[Strokes], threads: int | None, progress: Progress) -> Operator:
    pairs, classes = [], set()
    for strokes in painted:
        if strokes.pages:
            warn_if_read_otherwise(strokes.picture)
        for number, labels in strokes.pages.items():
            progress("Reading", None, "")
            page = strokes.picture.page(number)
            if (labels := labels[corner(page)]).any():
                check_values(labels, f"the strokes on {page.name}")
                classes.update(np.unique(labels[labels != 0]).tolist())
                pairs.append(Pair(page.raster, labels, name=page.name))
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
    return train(pairs, unlabelled=0, threads=threads, progress=progress)


def predict(
    operator: Operator, picture: Picture, threads: int | None, progress: Progress
) -> Prediction:
    every = list(places(picture.shape))
    classes = operator.classes or (0, 1)
    kind = np.result_type(*map(np.min_scalar_type, (classes[0], classes[-1])))
    found = Prediction(np.zeros(picture.shape, kind), np.zeros(picture.shape, np.uint8))
    for number, place in enumerate(every):
        remark = f"page {number + 1:,} of {len(every):,}" if len(every) > 1 else ""
        progress("Predicting", number / len(every) if remark else None, remark)
        page = picture.page(number)
        labels, scores = _run(operator, page, threads)
        found.labels[place][corner(page)] = labels
        found.unsure[place][corner(page)] = doubt(scores)
    return found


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


def _run(operator: Operator, page: Page, threads: int | None) -> tuple[np.ndarray, np.ndarray]:
    """An operator calls whatever is in memory "the image", so its messages get the page's name."""
    image: Any = page.raster
    try:
        with collected_warnings() as raised:
            found = operator.apply(image, threads=threads), operator.scores(image, threads=threads)
    except InputError as error:
        raise InputError(f"{page.name}: {error}") from None
    for warning in raised:
        warn(f"{page.name}: {warning}", topic=warning._topic)
    return found
