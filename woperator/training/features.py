"""The features that a stage may read. A model keeps only those that its tables use.

Each function adds steps to a `Graph`, and returns their indices. At *level* ``n`` an image is
halved ``n`` times. The features of ink on paper are in `mark_features`.
"""

from collections.abc import Callable
from functools import partial

from ..operators.filters.steps import MAX_LEVEL
from . import settings
from .graph import INPUT, Graph

#: The steps that a stage may read, each with a prior weight: how often it is tried at first.
Features = dict[int, float]

#: Scores are clipped to this many log-odds before they are blurred.
SCORE_CLIP = 3

# With more channels or classes than these, each gets fewer features.
_FEW_CHANNELS = 8
_FEW_CLASSES = 5
_STATISTICS_LEVEL = 2  # that local means and deviations are taken of
_BLANK_PARTS = 32  # a coarse pixel is left out if one of this many parts of it is blank


def binary_features(graph: Graph, level: int) -> Features:
    """Return the one feature of black and white at `level`: the image itself.

    Its blurs and ridges would be short cuts. They show how dense the ink is, and how it is spaced,
    so a model would take any stripes for text.
    """
    return {graph.grey(level): 12 if level == 0 else 4}


def intensity_features(graph: Graph, level: int, contrast: float) -> Features:
    """Return the features of locally standardized grey or colour, at `level`.

    They are the image, its blurs, shapes and textures, and its colours. `contrast` is the
    examples' usual difference in intensity between the classes.
    """
    image, divide_by_deviation = standardized(graph, graph.grey, level, contrast)
    features = {image: 2.0, graph.blurred(image): 2}
    if level > 0:
        features[graph.blurred(image, spacings=(1, 2))] = 1
    shapes = shape_filters(graph, image, level)
    textures = _texture_filters(graph, level)
    features |= dict.fromkeys([*shapes, *map(divide_by_deviation, textures)], 0.7)
    if graph.channels > 1:
        channels, _ = standardized(graph, partial(graph.resized, INPUT), level, contrast)
        chroma = graph.difference(channels, image)
        colours = [channels, graph.blurred(chroma)]
        if graph.channels <= _FEW_CHANNELS:
            colours.append(chroma)
        features |= dict.fromkeys(colours, 3 / graph.channels)
    return features


def absolute_features(graph: Graph, level: int) -> Features:
    """Return the features of grey and colour at `level` that are not standardized."""
    grey = graph.grey(level)
    channels = graph.resized(INPUT, level)
    features = {grey: 1.0, graph.blurred(grey): 2}
    if graph.channels > 1:
        chroma = graph.difference(channels, grey)
        colours = [graph.blurred(channels)]
        if graph.channels <= _FEW_CHANNELS:
            colours += [graph.blurred(chroma), chroma]
        features |= dict.fromkeys(colours, 3 / graph.channels)
    return features


def score_features(
    graph: Graph, scores: int, outputs: int, *, with_context: bool, with_far_context: bool = True
) -> Features:
    """Return the features of earlier stages' `scores`, a step with `outputs` channels.

    They are each class's margin over the best other class. `with_context` adds a blur of those,
    and `with_far_context` then also a wider blur and curvatures, if the classes are few.
    """
    margins = scores if outputs == 1 else graph.add("lead", scores)
    if not with_context:
        return {margins: 5 / outputs}
    blurred = graph.blurred(graph.clipped(margins, low=-SCORE_CLIP, high=SCORE_CLIP))
    features = {margins: 4 / outputs, blurred: 1 / outputs}
    if outputs <= _FEW_CLASSES and with_far_context:
        features[graph.blurred(blurred, spacings=(2,))] = 1 / outputs
        features[graph.add("curvatures", blurred, size=1)] = 0.4 / outputs
    return features


def standardized(
    graph: Graph, image_at: Callable[[int], int], level: int, contrast: float
) -> tuple[int, Callable[[int], int]]:
    """Return an image at `level`, less its local mean and over the grey image's local deviation.

    `image_at` gives the image's step at any level. The second result is a function that divides
    any step at `level` by that deviation. A deviation far below the examples' `contrast` is not
    magnified, so an empty field stays empty.
    """
    grey = graph.grey(_STATISTICS_LEVEL)
    mean_square = _local_mean(graph, graph.product(grey, grey), contrast)
    deviation = graph.add("deviation", mean_square, _local_mean(graph, grey, contrast))
    deviation = graph.resized(deviation, levels=level - MAX_LEVEL)
    divide = partial(graph.ratio, denominator=deviation, floor=settings.MIN_DEVIATION * contrast)
    image = image_at(level)
    mean = _local_mean(graph, image_at(_STATISTICS_LEVEL), contrast)
    centred = graph.difference(image, graph.resized(mean, levels=level - MAX_LEVEL))
    return divide(centred), divide


def roughness(graph: Graph, image: int) -> int:
    """Return the step of the absolute difference between the step `image` and its blur."""
    return graph.add("distance", image, graph.blurred(image))


def shape_filters(graph: Graph, image: int, level: int) -> list[int]:
    """Return steps that show the edges, ridges, spots and roughness of `image`, a step at `level`.

    Adding to the brightness leaves them as they are. At full size, where planes cost the most, the
    wider of two scales is left to the level above.
    """
    narrow_blur = graph.blurred(image)
    steps = [graph.difference(image, narrow_blur), graph.add("curvatures", narrow_blur, size=1)]
    if level == 0:
        return steps
    wide_blur = graph.blurred(narrow_blur, spacings=(2,))
    wide_ridges = []
    if level < MAX_LEVEL:  # there they would reach too far
        wide_ridges.append(graph.add("curvatures", wide_blur, size=2))
    band_pass = graph.difference(narrow_blur, wide_blur)
    return [*steps, band_pass, *wide_ridges, graph.blurred(roughness(graph, image))]


def _texture_filters(graph: Graph, level: int) -> list[int]:
    """Return the grey image's roughness at three finer levels, and its curvatures at two.

    All are shrunk to `level`. None is taken at full size, where it would cost too much.
    """
    finer_levels = range(max(level - 3, 1), level)
    steps = []
    for finer in finer_levels:
        steps.append(graph.resized(roughness(graph, graph.grey(finer)), levels=level - finer))
    for finer in finer_levels[-2:]:
        curvatures = graph.add("curvatures", graph.blurred(graph.grey(finer)), size=1)
        steps.append(graph.resized(curvatures, levels=level - finer))
    return steps


def _local_mean(graph: Graph, step: int, contrast: float) -> int:
    """Return, at level 4, the mean of a `step` of level 2 over a wide square within the image.

    A frame or a blank margin is no part of the image, so what is near a flat place hardly counts.
    What is flat is judged against the examples' `contrast`.
    """
    weights = _weights_away_from_blanks(graph, contrast)
    weighted = graph.product(graph.resized(step, levels=MAX_LEVEL - _STATISTICS_LEVEL), weights)
    total = graph.add("total", weighted, size=settings.STANDARDIZING_RADIUS)
    total_weight = graph.add("total", weights, size=settings.STANDARDIZING_RADIUS)
    return graph.blurred(graph.ratio(total, total_weight, floor=settings.BLANK_WEIGHT))


def _weights_away_from_blanks(graph: Graph, contrast: float) -> int:
    """Return a step at level 4 that is nearly 0 near flat places in the image, and 1 elsewhere."""
    flat_limit = settings.BLANK_ROUGHNESS * contrast + 1e-12
    rough = graph.resized(roughness(graph, graph.grey(level=1)), levels=1)
    rough = graph.add("erosion", rough, size=2)  # a frame's edge is rough, but goes with the frame
    rough = graph.clipped(rough, low=0, high=flat_limit)
    rough = graph.resized(rough, levels=MAX_LEVEL - _STATISTICS_LEVEL)
    weights = graph.linear(rough, gain=_BLANK_PARTS / flat_limit, offset=1 - _BLANK_PARTS)
    return graph.clipped(weights, low=settings.BLANK_WEIGHT, high=1)
