"""Building a network step by step, and cutting it down to what its output needs."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from ..operators.filters.steps import Step
from ..operators.model.cascade import Network, Pyramid, Stage

INPUT = 0


class Graph:
    """A growing list of steps. A method returns the index of one, which it adds if need be."""

    def __init__(self, channels: int, pyramid: Pyramid, reflect: bool = False) -> None:
        self.channels, self._pyramid, self._reflect = channels, pyramid, reflect
        self._steps, self._stages = {Step("input"): INPUT}, list[Stage]()

    @property
    def network(self) -> Network:
        return Network(tuple(self._steps), tuple(self._stages), self._reflect, self._pyramid)

    def add(
        self, operation: str, *inputs: int, size: int = 0, numbers: Iterable[float] = ()
    ) -> int:
        step = Step(operation, inputs, size, tuple(map(float, numbers)))
        return self._steps.setdefault(step, len(self._steps))

    def add_stage(self, stage: Stage, start: int) -> int:
        """With only the planes that its tables read."""
        tests = stage.tests.copy()
        read = tests["points"][..., 0]
        used = np.unique(read[read >= 0])
        read[read >= 0] = np.searchsorted(used, read[read >= 0])
        planes = tuple(stage.planes[plane] for plane in used)
        self._stages.append(replace(stage, planes=planes, tests=tests))
        sources = dict.fromkeys(plane.step for plane in planes)
        return self.add("stage", start, *sources, size=len(self._stages) - 1)

    def pruned(self, last: int) -> Network:
        """Only the steps that `last` depends on."""
        network = self.network
        renumbered = {old: new for new, old in enumerate(network.halos([last]))}
        steps, stages = [], list[Stage]()
        for step in (network.steps[index] for index in renumbered):
            if step.operation == "stage":
                stage = network.stages[step.size]
                planes = tuple(p._replace(step=renumbered[p.step]) for p in stage.planes)
                step = step._replace(size=len(stages))
                stages.append(replace(stage, planes=planes))
            steps.append(step._replace(inputs=tuple(renumbered[i] for i in step.inputs)))
        return replace(network, steps=tuple(steps), stages=tuple(stages))

    def moved(self, step: int, levels: int) -> int:
        """A step so many levels coarser, or finer if that is negative."""
        for _ in range(abs(levels)):
            step = self.add("shrink" if levels > 0 else "grow", step)
        return step

    def grey(self, level: int) -> int:
        """The mean of the channels. Coarse levels read the full size only by shrinking it."""
        first = self.moved(INPUT, min(level, 1))
        return self.moved(
            first if self.channels == 1 else self.add("mean", first), max(level - 1, 0)
        )

    def blurred(self, step: int, *distances: int) -> int:
        for distance in distances:
            step = self.add("blur", step, size=distance)
        return step

    def minus(self, left: int, right: int) -> int:
        return self.add("difference", left, right)

    def plus(self, step: int, numbers: Iterable[float]) -> int:
        """With a number added to each channel."""
        return self.minus(step, self.add("constant", step, numbers=(-own for own in numbers)))

    def averaged(self, *steps: int) -> int:
        total = reduce(lambda a, b: self.minus(a, self.add("linear", b, numbers=(-1, 0))), steps)
        return self.add("linear", total, numbers=(1 / len(steps), 0))

    def guided(self, step: int, guide: int, variance: float) -> int:
        """The guided filter of He, Sun and Tang: a blur that keeps the edges of the `guide`."""
        times = partial(self.add, "product")

        def mean(own: int) -> int:
            return self.blurred(own, 1, 2)

        def covariance(own: int) -> int:
            return self.minus(mean(times(own, guide)), times(mean(own), mean(guide)))

        slope = self.over(covariance(step), self.plus(covariance(guide), [variance]), variance)
        below = self.minus(times(slope, mean(guide)), mean(step))
        return self.minus(times(mean(slope), guide), mean(below))

    def over(self, top: int, bottom: int, floor: float) -> int:
        return self.add("ratio", top, bottom, numbers=[floor])
