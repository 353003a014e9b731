"""Plain names for the planes that a stage reads."""

from ..operators.model.cascade import Network, Stage

_CURVATURES = ("dark ridges", "bright ridges", "edges")
_NAMES = {
    "input": "brightness",
    "stage": "earlier scores",
    "distance": "roughness",
    "deviation": "contrast",
    "darkness": "darkness against the paper",
}


def measure_names(network: Network, stage: Stage) -> list[str]:
    return [_name(network, plane.step, plane.channel) for plane in stage.planes]


def _name(network: Network, index: int, channel: int) -> str:
    """That of the last step on its way that says more than how smooth or how large it is."""
    step = network.steps[index]
    while step.operation not in (*_NAMES, "curvatures", "difference"):
        step = network.steps[step.inputs[0]]
    if step.operation in _NAMES:
        return _NAMES[step.operation]
    source = _name(network, step.inputs[0], channel)
    if step.operation == "curvatures" and source != _NAMES["stage"]:
        return _CURVATURES[channel % 3]
    if source == _NAMES["stage"]:
        return source
    taken = network.steps[step.inputs[1]]
    while taken.operation == "shrink":
        taken = network.steps[taken.inputs[0]]
    return "colour" if taken.operation == "mean" else "local contrast"
