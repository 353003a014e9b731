"""How common each class is. Strokes do not tell: people paint a rare class as much as any."""

import numpy as np

from ..operators.tasks.probabilities import best_classes
from . import settings
from .batches import Measured


def shifts_to_shares(crops: list[Measured], step: int) -> np.ndarray:
    """For each class, what to add to its score in a `step`.

    Strokes span a thin or small thing, but keep away from the edge of a wide one. Left alone, the
    first would grow into the second. So a rare class loses by how little it covers; but never more
    than a thin rim, nor much of its own strokes.
    """
    scores = np.concatenate([arrays[step] for arrays, _ in crops], axis=1)
    painted = np.concatenate([shares > 0.5 for _, shares in crops], axis=1)
    scores = np.concatenate([0 * scores, scores]) if len(scores) == 1 else scores
    labels = best_classes(scores)
    counts = 1 + np.bincount(labels.ravel(), minlength=len(scores))
    shifts = settings.SHARE_WEIGHT * np.log(counts / counts.max())
    for label, leads in enumerate(scores - scores[counts.argmax()]):
        found = labels == label
        outline = sum(np.count_nonzero(np.diff(found, axis=axis)) for axis in (1, 2))
        rim = min(settings.RIM_AT_RISK * outline / counts[label], 1)
        for where, share in ((found, rim), (painted[label], settings.STROKES_AT_RISK)):
            if where.any():
                shifts[label] = max(shifts[label], -max(np.quantile(leads[where], share), 0))
    return shifts
