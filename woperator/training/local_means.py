"""Giving a restored image the local means of its input, since people measure what they denoise.

Tables draw an area towards the intensities that the examples had. Where the noise has no mean of
its own, that is undone: whatever the model removed is blurred widely, and added back.
"""

from collections.abc import Callable

import numpy as np

from .batches import CropFeatures
from .graph import INPUT, Graph

_SPACINGS = (1, 2, 4, 8)  # of the blur, whose deviation is about 9 pixels
_PIXELS_IN_BLUR = 1070  # it divides the variance of white noise by this
#: The squared error may rise by so many times the variance that white noise has after the blur,
_TOLERATED_NOISE = 1.5
#: and by this share of itself; but in all by no more than the second share.
_TOLERATED_SHARE = 0.002
_MAX_TOLERATED_SHARE = 0.25


def with_local_means(
    graph: Graph, estimate: int, samples_of: Callable[[list[int]], list[CropFeatures]]
) -> int:
    """Return the step of an `estimate` with the input's local means, if the targets have those.

    Otherwise return `estimate`. `samples_of` computes steps on some crops.
    """
    wide_input = graph.blurred(INPUT, _SPACINGS)
    wide_estimate = graph.blurred(estimate, _SPACINGS)
    steps = [INPUT, estimate, wide_input, wide_estimate]
    samples = samples_of(steps)
    inputs, estimates, input_means, estimate_means, targets = _labelled_values(samples, steps)
    if inputs.shape != targets.shape or not inputs.size or not np.ptp(input_means):
        return estimate

    # What the local means should be: those of the estimate, and what it still lacks.
    errors = targets - estimates
    centred = input_means - input_means.mean()
    target_means = estimate_means + errors
    gain = np.mean(centred * target_means) / np.mean(centred**2)
    offset = target_means.mean() - gain * input_means.mean()

    error_before = np.mean(errors**2)
    error_after = np.mean((target_means - gain * input_means - offset) ** 2)
    noise = np.var(gain * inputs - estimates)
    tolerated = _TOLERATED_NOISE * noise / _PIXELS_IN_BLUR + _TOLERATED_SHARE * error_before
    if error_after - error_before >= min(tolerated, _MAX_TOLERATED_SHARE * error_before):
        return estimate
    added = graph.difference(estimate, graph.linear(INPUT, gain=gain, offset=offset))
    return graph.difference(estimate, graph.blurred(added, _SPACINGS))


def _labelled_values(samples: list[CropFeatures], steps: list[int]) -> list[np.ndarray]:
    """Return some steps and then the targets at the labelled pixels, as (channels, pixels)."""
    parts = []
    for arrays, labels in samples:
        assert labels.intensities is not None
        is_labelled = labels.class_shares.any(axis=0)
        wanted = [*(arrays[step] for step in steps), labels.intensities]
        parts.append([array[:, is_labelled] for array in wanted])
    return [np.concatenate(pieces, axis=1, dtype=float) for pieces in zip(*parts, strict=True)]
