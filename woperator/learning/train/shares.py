"""How common each class is. Strokes do not tell: people paint a rare class as much as any."""

import numpy as np

_STEPS = 20
_BOLDNESS = 2  # unpainted edges get even scores, which draws the estimate towards even shares
_LARGEST_SHIFT = 1.2  # in log-odds; a class that was painted must not vanish


def share_shifts(scores: np.ndarray, painted: np.ndarray) -> np.ndarray:
    """What to add to each output, so that it suits the classes' shares in the whole images.

    `scores` are by output and pixel, and `painted` counts the labelled pixels of each class. The
    shares are those that explain the scores best, by expectation-maximization.
    """
    logits = np.concatenate([np.zeros_like(scores), scores]) if len(scores) == 1 else scores
    powers = np.exp(logits - logits.max(axis=0), dtype=float)
    before = (painted + 0.5) / (painted + 0.5).sum()
    factors = np.ones(len(before))
    for _ in range(_STEPS):
        chances = powers * factors[:, None]
        factors = ((chances / chances.sum(axis=0)).mean(axis=1) + 1e-9) / before
    shifts = (_BOLDNESS * np.log(factors / factors.max())).clip(-_LARGEST_SHIFT)
    return shifts[1:] - shifts[0] if len(scores) == 1 else shifts
