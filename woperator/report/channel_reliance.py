"""How much a trained model relies on each channel of its input."""

import numpy as np

from ..image.channel_choice import COLOUR_NAMES
from ..image.normalization import Normalization
from ..operators.model.cascade import Cascade, Model, Network
from .record_values import recorded_gains, stage_record

_CURVATURES_PER_CHANNEL = 3


def channel_shares(model: Model) -> dict[str, float]:
    """Return each input channel's share, by its name, of what the tests on the image have gained.

    Features of the channels' mean count as one more channel. A model of one channel has no shares.
    """
    normalization = model.preprocessing
    if not isinstance(model, Cascade) or not isinstance(normalization, Normalization):
        return {}
    count = normalization.channels
    if count == 1 or not model.task.gives_probabilities:  # a linear mix does most of restoring
        return {}
    totals = np.zeros(count + 1)
    for index, stage in enumerate(model.stages):
        gains = recorded_gains(stage_record(model, index), count=stage.tests.size)
        first_planes = stage.tests["points"][..., 0, 0].ravel()
        by_plane = np.bincount(first_planes, gains, minlength=len(stage.planes))
        for plane, gain in zip(stage.planes, by_plane, strict=False):
            channel = _input_channel(model.network, plane.step, plane.channel, mean=count)
            if channel is not None:
                totals[min(channel, count)] += gain / by_plane.sum()
    if not totals.any():
        return {}
    names = [*_channel_names(normalization), "their mean"]
    return dict(zip(names, (totals / totals.sum()).tolist(), strict=True))


def _channel_names(normalization: Normalization) -> list[str]:
    """Name each channel that a model reads: as its examples did, or by its colour or number."""
    if normalization.coloured:
        return list(COLOUR_NAMES)
    names = normalization.names or ("",) * normalization.channels
    return [
        name if name and names.count(name) == 1 else f"channel {number}"
        for number, name in enumerate(names)
    ]


def _input_channel(network: Network, index: int, channel: int, *, mean: int) -> int | None:
    """Trace a step's channel back to the input's. Return `mean` for all, and None for scores."""
    step = network.steps[index]
    while step.operation not in ("input", "mean", "stage", "constant"):
        if step.operation == "curvatures":
            channel //= _CURVATURES_PER_CHANNEL
        step = network.steps[step.inputs[0]]
    return {"input": channel, "mean": mean}.get(step.operation)
