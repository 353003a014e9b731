"""The features that a stage may read. A model keeps only those that its tables use."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ..operators.filters.steps import MAX_LEVEL
from . import settings
from .graph import INPUT, Graph

#: Steps, each with how often its planes are tried at first.
Features = dict[int, float]

_FEW_CHANNELS, _FEW_CLASSES = 8, 5  # more get fewer features each


@dataclass(frozen=True)
class Marks:
    """Ink on paper, or the like, which is best measured against the paper and other ink."""

    negative: float | None  # if marks are bright: the value that they are subtracted from
    black: float  # paper is never taken to be darker than this
    faintest: float = 0.0  # marks that are fainter still count as fainter: the floor on contrast
    solid: bool = False  # whether some are too wide to tell from paper nearby


def of_binary(graph: Graph, level: int) -> Features:
    image = graph.grey(level)
    near, far = graph.blurred(image, 1), graph.blurred(image, 1, 2)
    if level == 0:
        return {image: 12, near: 1, far: 1}
    derived = _shapes(graph, image, level) + _textures(graph, level, 0)
    return {image: 4, near: 2, far: 1} | dict.fromkeys(derived, 0.5)


def of_shades(graph: Graph, level: int, contrast: float) -> Features:
    image, scaled = standardized(graph, graph.grey, level, contrast)
    features = {image: 2.0, graph.blurred(image, 1): 2}
    if level > 0:
        features[graph.blurred(image, 1, 2)] = 1
    derived = [*_shapes(graph, image, level), *map(scaled, _textures(graph, level, 1))]
    features |= dict.fromkeys(derived, 0.7)
    if graph.channels > 1:
        own, _ = standardized(graph, partial(graph.moved, INPUT), level, contrast)
        tint = graph.minus(own, image)
        steps = [own, graph.blurred(tint, 1), tint][: 3 if graph.channels <= _FEW_CHANNELS else 2]
        features |= dict.fromkeys(steps, 3 / graph.channels)
    return features


def standardized(
    graph: Graph, at: Callable[[int], int], level: int, contrast: float
) -> tuple[int, Callable[[int], int]]:
    """A step `at` a level, against the mean and the spread of a long way round; and that division.

    A spread far below the examples' `contrast` is not magnified, so an empty field stays empty.
    """
    fine, down = graph.grey(2), level - MAX_LEVEL
    mean = partial(_wide_mean, graph, contrast=contrast)
    squares = mean(graph.add("product", fine, fine))
    spread = graph.moved(graph.add("deviation", squares, mean(fine)), down)
    scaled = partial(graph.over, bottom=spread, floor=settings.LEAST_SPREAD * contrast)
    return scaled(graph.minus(at(level), graph.moved(mean(at(2)), down))), scaled


def of_brightness(graph: Graph, level: int) -> Features:
    """Shades and colours as they are."""
    grey, image = graph.grey(level), graph.moved(INPUT, level)
    features = {grey: 1.0, graph.blurred(grey, 1): 2}
    if graph.channels > 1:
        tint = graph.minus(image, grey)
        steps = [graph.blurred(image, 1), graph.blurred(tint, 1), tint]
        features |= dict.fromkeys(
            steps[: 3 if graph.channels <= _FEW_CHANNELS else 1], 3 / graph.channels
        )
    return features


def _wide_mean(graph: Graph, step: int, contrast: float) -> int:
    """At level 4, of a step at level 2: over as much of a wide square as lies in the image.

    A frame or a blank margin is no part of the image, so what is near a flat place hardly counts.
    """
    rough, flat = graph.moved(_roughness(graph, graph.grey(1)), 1), settings.FLAT * contrast + 1e-12
    rough = graph.add("erosion", rough, size=2)  # a frame's edge is rough, but goes with it
    near_flat = graph.moved(graph.add("clip", rough, numbers=(0, flat)), MAX_LEVEL - 2)
    weights = graph.add("linear", near_flat, numbers=(32 / flat, -31))  # 0 if 1/32 is flat
    weights = graph.add("clip", weights, numbers=(settings.WEIGHT_OF_FLAT, 1))
    coarse = graph.add("product", graph.moved(step, MAX_LEVEL - 2), weights)
    total, area = (graph.add("total", own, size=settings.SURROUNDINGS) for own in (coarse, weights))
    return graph.blurred(graph.over(total, area, settings.WEIGHT_OF_FLAT), 1)


def of_marks(graph: Graph, level: int, marks: Marks) -> Features:
    """The darkness of marks beside that of others, far and near, or at least of the faintest."""
    dark, faintest = darkness(graph, marks, level), marks.faintest
    ink = graph.moved(ink_level(graph, marks), level - MAX_LEVEL)
    image = graph.over(dark, ink, faintest)
    nearby = graph.blurred(graph.add("dilation", _peaks(graph, marks), size=1), 1)
    nearby = graph.moved(nearby, level - 2)
    features = {image: 4.0, graph.blurred(image, 1): 2, graph.over(dark, nearby, faintest / 2): 2}
    if level > 0:
        features[graph.over(nearby, ink, faintest)] = 1
        rough = graph.blurred(graph.moved(_roughness(graph, darkness(graph, marks, 1)), 1), 1)
        crisp = graph.over(
            rough,
            graph.blurred(graph.add("dilation", _peaks(graph, marks), size=1), 1),
            faintest / 4,
        )
        features[graph.moved(crisp, level - 2)] = 1.5
    if marks.solid:
        features[graph.over(darkness(graph, marks, level, wide=True), ink, faintest)] = 3
    features |= dict.fromkeys(_shapes(graph, image, level)[: 1 if level == 0 else 3], 0.5)
    if graph.channels > 1:
        colour = graph.over(graph.moved(INPUT, level), graph.grey(level), marks.black)
        features[graph.blurred(colour, 1)] = 0.5
    return features


def of_scores(graph: Graph, scores: int, outputs: int, *, wide: bool, far: bool = True) -> Features:
    """What the stages so far say, at this pixel and round about."""
    leads = scores if outputs == 1 else graph.add("lead", scores)
    if not wide:
        return {leads: 5 / outputs}
    near = graph.blurred(graph.add("clip", leads, numbers=(-3, 3)), 1)
    features = {leads: 4 / outputs, near: 1 / outputs}
    if outputs <= _FEW_CLASSES and far:
        features[graph.blurred(near, 2)] = 1 / outputs
        features[graph.add("curvatures", near, size=1)] = 0.4 / outputs
    return features


def darkness(graph: Graph, marks: Marks, level: int, *, wide: bool = False) -> int:
    """Against the paper: beside marks of up to 40 pixels across, or if `wide` of up to 200."""
    base, own = min(level, 2), MAX_LEVEL if wide else 2
    paper = graph.add("closing", _with_dark_marks(graph, marks, own), size=6 if wide else 5)
    if not wide:  # or else the dark side of a margin's edge would look like a line
        paper = graph.add("erosion", paper, size=1)
    image, paper = _with_dark_marks(graph, marks, base), graph.moved(paper, base - own)
    return graph.moved(graph.add("darkness", image, paper, numbers=[marks.black]), level - base)


def ink_level(graph: Graph, marks: Marks) -> int:
    """At level 4, how dark marks are a long way round: peaks, weighted by their fourth powers.

    A few lines of ink then outweigh half a page of what shows through from the back.
    """
    weights = peaks = _peaks(graph, marks, rules=False)
    for _ in range(2):
        weights = graph.add("product", weights, weights)
    top, bottom = (
        graph.blurred(graph.add("total", graph.moved(step, 2), size=48), 1, 2)
        for step in (graph.add("product", weights, peaks), weights)
    )
    return graph.over(top, bottom, 1e-9)


def _with_dark_marks(graph: Graph, marks: Marks, level: int) -> int:
    grey = graph.grey(level)
    return (
        grey if marks.negative is None else graph.add("linear", grey, numbers=(-1, marks.negative))
    )


def _peaks(graph: Graph, marks: Marks, *, rules: bool = True) -> int:
    """At level 2, the darkest spot: never of a border, and of long lines only with `rules`."""
    darkest = graph.add("least", _with_dark_marks(graph, marks, 1))
    paper = graph.add("closing", darkest, size=5)
    if not rules:
        paper = graph.add("minimum", paper, graph.add("line closing", darkest, size=24))
    dark = graph.add("darkness", darkest, paper, numbers=[marks.black])
    return graph.add("clip", dark, numbers=(0, 1))


def _roughness(graph: Graph, image: int) -> int:
    return graph.add("distance", image, graph.blurred(image, 1))


def _shapes(graph: Graph, image: int, level: int) -> list[int]:
    """Edges, ridges, spots and roughness. A change of brightness leaves them as they are.

    At full size, where planes are dearest, the wider of two scales is left to the level above.
    """
    near = graph.blurred(image, 1)
    steps = [graph.minus(image, near), graph.add("curvatures", near, size=1)]
    if level > 0:
        far = graph.blurred(near, 2)
        ridges = [graph.add("curvatures", far, size=2)] * (level < MAX_LEVEL)  # for their reach
        steps += [graph.minus(near, far), *ridges, graph.blurred(_roughness(graph, image), 1)]
    return steps


def _textures(graph: Graph, level: int, finest: int) -> list[int]:
    """The roughness, ridges and edges at finer levels."""
    finer = range(max(level - 3, finest), level)
    steps = [graph.moved(_roughness(graph, graph.grey(n)), level - n) for n in finer]
    steps += [
        graph.moved(graph.add("curvatures", graph.blurred(graph.grey(n), 1), size=1), level - n)
        for n in finer[-2:]
    ]
    return steps
