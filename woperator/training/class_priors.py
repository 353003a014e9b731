"""How common each class is. Strokes do not tell: people paint a rare class as much as any."""

import numpy as np

from ..operators.tasks.probabilities import best_classes, score_per_class
from . import settings
from .batches import CropFeatures


def class_prior_offsets(samples: list[CropFeatures], step: int) -> np.ndarray:
    """Return, for each class, the log-odds (0 or less) to add to its scores in `step`.

    Strokes span a thin or small thing, but keep away from the edge of a wide one. Left alone, the
    first would grow into the second. So a class is lowered by how little of the `samples` it is
    predicted to cover; but it never loses more than a thin boundary layer, nor much of its strokes.
    """
    scores = np.concatenate([sample.arrays[step] for sample in samples], axis=1)
    is_painted = np.concatenate([sample.labels.class_shares > 0.5 for sample in samples], axis=1)
    scores = score_per_class(scores)
    predicted = best_classes(scores)
    areas = 1 + np.bincount(predicted.ravel(), minlength=len(scores))
    offsets = settings.CLASS_PRIOR_WEIGHT * np.log(areas / areas.max())
    margins_over_commonest = scores - scores[areas.argmax()]
    for label, margins in enumerate(margins_over_commonest):
        is_predicted = predicted == label
        outline = sum(np.count_nonzero(np.diff(is_predicted, axis=axis)) for axis in (1, 2))
        boundary_share = min(settings.MAX_BOUNDARY_LOST * outline / areas[label], 1)
        offsets[label] = max(
            offsets[label],
            -_affordable_drop(margins[is_predicted], lost_share=boundary_share),
            -_affordable_drop(margins[is_painted[label]], lost_share=settings.MAX_STROKES_LOST),
        )
    return offsets


def _affordable_drop(margins: np.ndarray, *, lost_share: float) -> float:
    """Return how far `margins` may be lowered before the share `lost_share` of them is negative."""
    if not len(margins):
        return np.inf
    return max(np.quantile(margins, lost_share), 0)
