"""Recording in a binary model which two values its ideal images had."""

from dataclasses import replace

from ..image.binary_labels import BinaryEncoder
from ..operators.model.cascade import Model

_STANDARD_VALUES = ([0, 1], [0, 255])  # of black and white; these need no record


def with_ideal_values(model: Model, encoder: BinaryEncoder) -> Model:
    """Return the model with the two values of its ideal images in ``info["ideal_values"]``.

    `evaluate` needs them to read other ideal images in the same way. The model is returned as it is
    unless the `encoder` saw exactly two values, other than 0 and 1 or 0 and 255.
    """
    values = sorted(encoder.white)
    if len(values) != 2 or values in _STANDARD_VALUES:
        return model
    return replace(model, info={**model.info, "ideal_values": values})
