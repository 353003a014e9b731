"""The measures that a stage may read. A model keeps only those that its tables use."""

from collections.abc import Iterable

from ...planes.steps import MAX_LEVEL, Step

INPUT = 0

#: Steps, each with how often its planes are tried at first.
Offer = dict[int, float]


class Menu:
    """A growing list of steps. A method returns the index of one, which it adds if need be."""

    def __init__(self, channels: int) -> None:
        self.steps, self.channels = [Step("input")], channels
        self.grey = INPUT if channels == 1 else self.add("mean", INPUT)

    def add(
        self, operation: str, *inputs: int, size: int = 0, numbers: Iterable[float] = ()
    ) -> int:
        step = Step(operation, inputs, size, tuple(map(float, numbers)))
        if step not in self.steps:
            self.steps.append(step)
        return self.steps.index(step)

    def moved(self, step: int, levels: int) -> int:
        """A step so many levels coarser, or finer if that is negative."""
        for _ in range(abs(levels)):
            step = self.add("shrink" if levels > 0 else "grow", step)
        return step

    def blurred(self, step: int, *distances: int) -> int:
        for distance in distances:
            step = self.add("blur", step, size=distance)
        return step

    def minus(self, left: int, right: int) -> int:
        return self.add("difference", left, right)

    def over(self, top: int, bottom: int, floor: float) -> int:
        return self.add("ratio", top, bottom, numbers=[floor])

    def roughness(self, image: int) -> int:
        return self.add("distance", image, self.blurred(image, 1))

    def shapes(self, image: int, level: int) -> list[int]:
        """Edges, ridges, spots and roughness. A change of brightness leaves them as they are.

        At full size, where planes are dearest, the wider of two scales is left to the level above.
        """
        near = self.blurred(image, 1)
        steps = [self.minus(image, near), self.add("curvatures", near, size=1)]
        if level > 0:
            far = self.blurred(near, 2)
            steps += [self.minus(near, far), self.add("curvatures", far, size=2)]
            steps.append(self.blurred(self.roughness(image), 1))
        return steps

    def of_binary(self, level: int) -> Offer:
        image = self.moved(INPUT, level)
        near, far = self.blurred(image, 1), self.blurred(image, 1, 2)
        if level == 0:
            return {image: 12, near: 1, far: 1}
        return {image: 4, near: 2, far: 1} | dict.fromkeys(self.shapes(image, level), 0.5)

    def of_shades(self, level: int) -> Offer:
        """Brightness, as it is and beside that of a long way round; shapes; finer textures."""
        image = self.moved(self.grey, level)
        around = self.blurred(self.moved(self.grey, MAX_LEVEL), 1, 2, 4)
        relative = self.minus(image, self.moved(around, level - MAX_LEVEL))
        offer = {relative: 2.0, self.blurred(relative, 1): 2, self.blurred(image, 1): 2, image: 1}
        if level > 0:
            offer[self.blurred(relative, 1, 2)] = 1
        finer = range(max(level - 3, 1), level)
        textures = [self.moved(self.roughness(self.moved(self.grey, n)), level - n) for n in finer]
        offer |= dict.fromkeys(self.shapes(relative, level) + textures, 0.7)
        return offer | self._of_channels(level, weight=1)

    def _of_channels(self, level: int, weight: float) -> Offer:
        """Each channel, and how it departs from their mean: there, and from its surroundings."""
        if self.channels == 1:
            return {}
        image, share = self.moved(INPUT, level), 3 * weight / self.channels
        tint = self.minus(image, self.moved(self.grey, level))
        near = self.blurred(image, 1)
        steps = [tint, self.blurred(tint, 1), image, near, self.minus(near, self.blurred(near, 2))]
        return dict.fromkeys(steps, share)

    def paper(self, source: int) -> int:
        """At level 2, the brightness of the ground that dark strokes lie on.

        It is eroded, or else the dark side of a margin's edge would look like a line.
        """
        return self.add("erosion", self.add("closing", self.moved(source, 2), size=5), size=1)

    def wide_paper(self, source: int) -> int:
        """At level 4, the same for marks of up to 200 pixels across."""
        return self.add("closing", self.moved(source, MAX_LEVEL), size=6)

    def darkness(self, image: int, paper: int, black: float) -> int:
        return self.add("darkness", image, paper, numbers=[black])

    def peaks(self, source: int, black: float, *, rules: bool = True) -> int:
        """At level 2, the darkest spot: never of a border, and of long lines only with `rules`."""
        darkest = self.add("least", self.moved(source, 1))
        paper = self.add("closing", darkest, size=5)
        if not rules:
            paper = self.add("minimum", paper, self.add("line closing", darkest, size=24))
        return self.add("clip", self.darkness(darkest, paper, black), numbers=(0, 1))

    def ink(self, source: int, black: float) -> int:
        """At level 4, how dark marks are a long way round: peaks, weighted by their fourth powers.

        A few lines of ink then outweigh half a page of what shows through from the back.
        """
        weights = peaks = self.peaks(source, black, rules=False)
        for _ in range(2):
            weights = self.add("product", weights, weights)
        top, bottom = (
            self.blurred(self.add("total", self.moved(step, 2), size=48), 1, 2)
            for step in (self.add("product", weights, peaks), weights)
        )
        return self.over(top, bottom, 1e-9)

    def of_marks(
        self, source: int, level: int, *, black: float, faintest: float, solid: bool
    ) -> Offer:
        """The darkness of marks beside that of others, far and near, or at least of `faintest`."""
        base = min(level, 2)

        def darkness(paper: int, own_level: int) -> int:
            image, ground = self.moved(source, base), self.moved(paper, base - own_level)
            return self.moved(self.darkness(image, ground, black), level - base)

        dark, ink = darkness(self.paper(source), 2), self.ink(source, black)
        ink = self.moved(ink, level - MAX_LEVEL)
        image = self.over(dark, ink, faintest)
        nearby = self.blurred(self.add("dilation", self.peaks(source, black), size=1), 1)
        nearby = self.moved(nearby, level - 2)
        offer = {
            image: 4.0,
            self.blurred(image, 1): 2,
            self.over(dark, nearby, faintest / 2): 2,
        }
        if level > 0:
            offer[self.over(nearby, ink, faintest)] = 1
        if solid:
            offer[self.over(darkness(self.wide_paper(source), MAX_LEVEL), ink, faintest)] = 3
        offer |= dict.fromkeys(self.shapes(image, level)[: 1 if level == 0 else 3], 0.5)
        if self.channels > 1:
            grey = self.moved(self.grey, level)
            offer[self.blurred(self.over(self.moved(INPUT, level), grey, black), 1)] = 0.5
        return offer

    def of_scores(self, scores: int, outputs: int, level: int, *, wide: bool) -> Offer:
        """What the stages so far say, at this pixel and round about."""
        leads = scores if outputs == 1 else self.add("lead", scores)
        if not wide:
            return {leads: 5 / outputs}
        near = self.blurred(self.add("clip", leads, numbers=(-3, 3)), 1)
        offer = {leads: 4 / outputs, near: 1 / outputs}
        if outputs <= 4:
            offer[self.blurred(near, 2)] = 1 / outputs
        if outputs == 1 and level > 0:
            offer[self.add("curvatures", near, size=1)] = 0.4
        return offer
