"""Cutting a network down to what its output needs."""

from dataclasses import replace

import numpy as np

from ...model.cascade import Network, Stage


def pruned(network: Network, last: int) -> Network:
    """Only the planes that tables read, and only the steps that `last` depends on."""
    stages = [_with_used_planes(stage) for stage in network.stages]
    steps = list(network.steps)
    for index, step in enumerate(steps):
        if step.operation == "stage":
            sources = dict.fromkeys(plane.step for plane in stages[step.size].planes)
            steps[index] = step._replace(inputs=(step.inputs[0], *sources))
    needed = Network(tuple(steps), tuple(stages)).halos([last])
    renumbered = {old: new for new, old in enumerate(needed)}

    kept_steps, kept_stages = [], []
    for step in (steps[index] for index in needed):
        if step.operation == "stage":
            planes = (p._replace(step=renumbered[p.step]) for p in stages[step.size].planes)
            kept_stages.append(replace(stages[step.size], planes=tuple(planes)))
            step = step._replace(size=len(kept_stages) - 1)
        kept_steps.append(step._replace(inputs=tuple(renumbered[i] for i in step.inputs)))
    return Network(tuple(kept_steps), tuple(kept_stages), network.reflect)


def _with_used_planes(stage: Stage) -> Stage:
    tests = stage.tests.copy()
    planes = tests["points"][..., 0]
    used = np.unique(planes[planes >= 0])
    planes[planes >= 0] = np.searchsorted(used, planes[planes >= 0])
    return replace(stage, planes=tuple(stage.planes[plane] for plane in used), tests=tests)
