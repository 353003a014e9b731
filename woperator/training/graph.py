"""Building a network step by step, and cutting it down to what its output needs."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..operators.filters.steps import Step
from ..operators.model.cascade import Network, Pyramid, Stage

#: The index of the step that is the input image.
INPUT = 0


class Graph:
    """A growing list of steps, each an operation on the images that earlier steps make.

    Steps are referred to by their indices. A method that returns one adds it, unless an equal step
    is there already. Nothing is computed here. At *level* ``n`` an image is halved ``n`` times.
    """

    def __init__(self, channels: int, pyramid: Pyramid, reflect: bool = False) -> None:
        self.channels = channels
        self._pyramid = pyramid
        self._reflect = reflect
        self._indices = {Step("input"): INPUT}
        self._stages: list[Stage] = []

    @property
    def network(self) -> Network:
        """Return all the steps and stages so far, as a network that can be computed."""
        return Network(tuple(self._indices), tuple(self._stages), self._reflect, self._pyramid)

    def add(
        self, operation: str, *inputs: int, size: int = 0, numbers: Iterable[float] = ()
    ) -> int:
        """Return the step that applies `operation`, one of `OPERATIONS`, to the steps `inputs`."""
        step = Step(operation, inputs, size, tuple(map(float, numbers)))
        return self._indices.setdefault(step, len(self._indices))

    def add_stage(self, stage: Stage, start: int) -> int:
        """Return a step that adds the tables of `stage` to the scores of the step `start`.

        The planes that no test reads are dropped, and the tests are renumbered to match.
        """
        tests = stage.tests.copy()
        plane_indices = tests["points"][..., 0]  # a view; -1 where a test has no second point
        is_point = plane_indices >= 0
        used = np.unique(plane_indices[is_point])
        plane_indices[is_point] = np.searchsorted(used, plane_indices[is_point])
        planes = tuple(stage.planes[index] for index in used)
        self._stages.append(replace(stage, planes=planes, tests=tests))
        plane_steps = dict.fromkeys(plane.step for plane in planes)
        return self.add("stage", start, *plane_steps, size=len(self._stages) - 1)

    def pruned(self, last: int) -> Network:
        """Return a network of only the step `last` and those that it depends on, renumbered."""
        network = self.network
        needed = network.halos([last])
        new_index = {old: new for new, old in enumerate(needed)}
        steps = []
        stages: list[Stage] = []
        for index in needed:
            step = network.steps[index]
            if step.operation == "stage":
                stage = network.stages[step.size]
                planes = tuple(plane._replace(step=new_index[plane.step]) for plane in stage.planes)
                step = step._replace(size=len(stages))
                stages.append(replace(stage, planes=planes))
            steps.append(step._replace(inputs=tuple(new_index[source] for source in step.inputs)))
        return replace(network, steps=tuple(steps), stages=tuple(stages))

    def resized(self, step: int, levels: int) -> int:
        """Return `step` halved in size `levels` times, or doubled if that is negative."""
        for _ in range(abs(levels)):
            step = self.add("shrink" if levels > 0 else "grow", step)
        return step

    def grey(self, level: int) -> int:
        """Return the step of the mean of the input's channels, at `level`.

        Coarse levels shrink the input first, so that they can be learned from crops at half size.
        """
        image = self.resized(INPUT, levels=min(level, 1))
        if self.channels > 1:
            image = self.add("mean", image)
        return self.resized(image, levels=max(level - 1, 0))

    def blurred(self, step: int, spacings: Iterable[int] = (1,)) -> int:
        """Return `step` blurred by the filter 1 4 6 4 1, once for each spacing of its taps."""
        for spacing in spacings:
            step = self.add("blur", step, size=spacing)
        return step

    def difference(self, left: int, right: int) -> int:
        """Return the step of ``left - right``."""
        return self.add("difference", left, right)

    def product(self, left: int, right: int) -> int:
        """Return the step of ``left * right``."""
        return self.add("product", left, right)

    def ratio(self, numerator: int, denominator: int, *, floor: float) -> int:
        """Return the step of ``numerator / max(denominator, floor)``."""
        return self.add("ratio", numerator, denominator, numbers=[floor])

    def linear(self, step: int, *, gain: float, offset: float = 0) -> int:
        """Return the step of ``step * gain + offset``."""
        return self.add("linear", step, numbers=(gain, offset))

    def clipped(self, step: int, *, low: float, high: float) -> int:
        """Return `step` with its values kept between `low` and `high`."""
        return self.add("clip", step, numbers=(low, high))

    def plus(self, step: int, offsets: Iterable[float]) -> int:
        """Return `step` with one of the `offsets` added to each of its channels."""
        negated = self.add("constant", step, numbers=(-offset for offset in offsets))
        return self.difference(step, negated)

    def averaged(self, *steps: int) -> int:
        """Return the step of the mean of `steps`."""
        total = steps[0]
        for step in steps[1:]:
            total = self.difference(total, self.linear(step, gain=-1))  # no operation adds
        return self.linear(total, gain=1 / len(steps))

    def guided_filter(self, step: int, guide: int, variance: float) -> int:
        """Return `step` smoothed by the guided filter of He, Sun and Tang.

        That blur keeps the edges at which the local variance of `guide` is well above `variance`.
        """

        def local_mean(image: int) -> int:
            return self.blurred(image, spacings=(1, 2))

        def covariance_with_guide(image: int) -> int:
            mean_of_product = local_mean(self.product(image, guide))
            product_of_means = self.product(local_mean(image), local_mean(guide))
            return self.difference(mean_of_product, product_of_means)

        covariance = covariance_with_guide(step)
        guide_variance = self.plus(covariance_with_guide(guide), [variance])
        slope = self.ratio(covariance, guide_variance, floor=variance)
        minus_intercept = self.difference(self.product(slope, local_mean(guide)), local_mean(step))
        return self.difference(self.product(local_mean(slope), guide), local_mean(minus_intercept))
