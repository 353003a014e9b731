"""How common each class is. Strokes do not tell: people paint a rare class as much as any."""

import numpy as np

from . import settings
from .batches import Measured


def shifts_to_shares(crops: list[Measured], step: int) -> np.ndarray:
    """For each class, what to add to its score in a `step`.

    Strokes span a thin or small thing, but keep away from the edge of a wide one. Left alone, the
    first would grow into the second. So a rare class loses by how little it covers, but never much
    of its own strokes.
    """
    scores = np.hstack([arrays[step].reshape(len(arrays[step]), -1) for arrays, _ in crops])
    painted = np.hstack([shares.reshape(len(shares), -1) > 0.5 for _, shares in crops])
    scores = np.vstack([0 * scores, scores]) if len(scores) == 1 else scores
    counts = 1 + np.bincount(scores.argmax(axis=0), minlength=len(scores))
    shifts = (settings.SHARE_WEIGHT * np.log(counts / counts.max())).clip(-settings.LARGEST_SHIFT)
    for label in np.flatnonzero(painted.any(axis=1)):
        own = scores[:, painted[label]]
        lead = np.quantile(own[label] - own[counts.argmax()], settings.STROKES_AT_RISK)
        shifts[label] = max(shifts[label], -max(lead, 0))
    return shifts
