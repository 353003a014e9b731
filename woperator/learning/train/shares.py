"""How common each class is. Strokes do not tell: people paint a rare class as much as any."""

import numpy as np

from ...applying.running import indices
from . import settings
from .batches import Measured


def shifts_to_shares(crops: list[Measured], step: int, grey: int) -> np.ndarray:
    """For each class, what to add to its score in a `step`.

    Strokes span a thin or small thing, but keep away from the edge of a wide one. Left alone, the
    first would grow into the second. So a class loses by how little it covers, but never much of
    its own strokes. It loses more, or less, if that brings its outline on to edges in `grey`.
    """
    scores = np.hstack([arrays[step].reshape(len(arrays[step]), -1) for arrays, _ in crops])
    painted = np.hstack([shares.reshape(len(shares), -1) > 0.5 for _, shares in crops])
    scores = np.vstack([0 * scores, scores]) if len(scores) == 1 else scores
    counts = 1 + np.bincount(scores.argmax(axis=0), minlength=len(scores))
    shifts = settings.SHARE_WEIGHT * np.log(counts / counts.max())
    lowest = np.full(len(scores), -np.inf)
    for label in np.flatnonzero(painted.any(axis=1)):
        own = scores[:, painted[label]]
        lead = np.quantile(own[label] - own[counts.argmax()], settings.STROKES_AT_RISK)
        lowest[label] = -max(lead, 0)
    usual = np.maximum(shifts.clip(-settings.LARGEST_SHIFT), lowest)
    tried = np.maximum(np.outer(settings.SHIFT_FACTORS, usual), lowest)
    shades = np.concatenate([arrays[grey][0] for arrays, _ in crops])
    labels = (indices(scores + own[:, None].astype(np.float32)) for own in tried)
    contrasts = np.array([_contrast(own.reshape(shades.shape), shades) for own in labels])
    return tried[np.argmax(contrasts >= settings.KEPT_CONTRAST * contrasts.max())]


def _contrast(labels: np.ndarray, shades: np.ndarray) -> float:
    """The mean step in shade between neighbours of two classes."""
    steps = [np.diff(shades, axis=axis)[np.diff(labels, axis=axis) != 0] for axis in (1, 2)]
    return float(np.abs(np.concatenate(steps)).sum() / max(sum(map(len, steps)), 1))
