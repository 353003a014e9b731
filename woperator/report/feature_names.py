"""Plain names for the feature planes that a stage of a cascade reads."""

from ..operators.model.cascade import Network, Stage

_EARLIER_SCORES = "earlier scores"
_NAME_OF_OPERATION = {
    "input": "brightness",
    "stage": _EARLIER_SCORES,
    "add filtered": _EARLIER_SCORES,
    "distance": "roughness",
    "deviation": "contrast",
    "darkness": "darkness against the paper",
}
#: The channels that a "curvatures" step makes of each channel of its input.
_CURVATURE_NAMES = ("dark ridges", "bright ridges", "edges")
#: The operations that decide a feature's name. The rest, such as a blur, keep that of their input.
_NAMING_OPERATIONS = (*_NAME_OF_OPERATION, "curvatures", "difference")


def plane_names(network: Network, stage: Stage) -> list[str]:
    """Return a name, such as "brightness" or "edges", for each plane that a stage reads."""
    return [_feature_name(network, plane.step, plane.channel) for plane in stage.planes]


def _feature_name(network: Network, step_index: int, channel: int) -> str:
    """Name one channel of a step's output, after the latest operation that gave it a meaning.

    Steps that only smooth or resize are traced back to their first input.
    """
    step = network.steps[step_index]
    while step.operation not in _NAMING_OPERATIONS:
        step = network.steps[step.inputs[0]]
    if step.operation in _NAME_OF_OPERATION:
        return _NAME_OF_OPERATION[step.operation]
    if _feature_name(network, step.inputs[0], channel) == _EARLIER_SCORES:
        return _EARLIER_SCORES
    if step.operation == "curvatures":
        return _CURVATURE_NAMES[channel % len(_CURVATURE_NAMES)]

    # It is a difference: from the mean of the channels, or else from the surroundings.
    subtracted = network.steps[step.inputs[1]]
    while subtracted.operation == "shrink":
        subtracted = network.steps[subtracted.inputs[0]]
    return "colour" if subtracted.operation == "mean" else "local contrast"
