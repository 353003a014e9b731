"""What a stage of restoration may read: the terms of its linear mix, and its tables' features.

All are at full size. An *estimate* is the step of the restored image so far.
"""

from .features import Features, roughness
from .fingerprint import Fingerprint
from .graph import INPUT, Graph
from .linear_mix import Term

_MAX_TAPS = 150  # of one term, over all its channels
_BACKGROUND_RADII = (3, 10)  # of the closings and openings, which remove what is narrower
_SEARCH_RADIUS = 4  # of the non-local means
#: The differences at which two patches count as half alike, as shares of the input's grain.
_PATCH_TOLERANCES = (0.1, 0.2, 0.4, 0.8)
_PATCH_PIXELS = 9


def mix_terms(graph: Graph, fingerprint: Fingerprint, *, estimate: int | None) -> list[Term]:
    """Return the terms that a stage's mix may have, after any earlier stages' `estimate`."""
    narrow_blur = graph.blurred(INPUT, spacings=(1, 2))
    wide_blur = graph.blurred(narrow_blur, spacings=(4,))
    terms = [
        Term(INPUT, _affordable_radius(3 if estimate is None else 1, graph.channels), cost=2),
        Term(narrow_blur),
        Term(wide_blur),
    ]
    if estimate is None:
        terms.append(Term(graph.blurred(wide_blur, spacings=(8,))))
        return terms + _rank_terms(graph, floor=fingerprint.contrast / 4 + fingerprint.grain)
    if fingerprint.saturation.has_limit:
        terms.append(Term(estimate))
        estimate = saturated(graph, fingerprint, estimate)
    terms += [Term(estimate, radius=2, cost=2), Term(graph.blurred(estimate, spacings=(1, 2)))]
    guide = estimate if fingerprint.outputs == 1 else graph.add("mean", estimate)
    for tolerance in _PATCH_TOLERANCES:
        gain = 1 / (_PATCH_PIXELS * (tolerance * fingerprint.grain) ** 2)
        mean = graph.add("nonlocal mean", INPUT, guide, size=_SEARCH_RADIUS, numbers=[gain])
        terms.append(Term(mean, cost=10))
    return terms


def saturated(graph: Graph, fingerprint: Fingerprint, estimate: int) -> int:
    """Return an `estimate` clipped to the limits at which the targets saturate, if they do."""
    low, high = saturation = fingerprint.saturation
    return graph.clipped(estimate, low=low, high=high) if saturation.has_limit else estimate


def restoration_features(graph: Graph, fingerprint: Fingerprint, mix: int) -> Features:
    """Return the features of the input, and of the `mix` that a stage starts from."""
    outputs = fingerprint.outputs
    estimate = saturated(graph, fingerprint, mix)
    grey = estimate if outputs == 1 else graph.add("mean", estimate)
    narrow_blur = graph.blurred(grey)
    wide_blur = graph.blurred(narrow_blur, spacings=(2,))
    detail = graph.difference(estimate, graph.blurred(estimate))
    input_blur = graph.blurred(INPUT)
    input_detail = graph.difference(INPUT, graph.blurred(input_blur, spacings=(2,)))
    features = {
        detail: 3 / outputs,
        graph.difference(estimate, graph.blurred(estimate, spacings=(1, 2))): 3 / outputs,
        graph.difference(narrow_blur, wide_blur): 1.0,
        graph.add("curvatures", narrow_blur, size=1): 0.7,
        graph.blurred(roughness(graph, grey)): 1.0,
        graph.blurred(roughness(graph, graph.grey(0))): 1.0,
        input_detail: 1 / graph.channels,
        mix: 2 / outputs,
        INPUT: 1 / graph.channels,
    }
    if outputs == graph.channels:
        residual = graph.difference(INPUT, estimate)
        features |= {residual: 2 / outputs, graph.blurred(residual): 2 / outputs}
    return features


def _rank_terms(graph: Graph, *, floor: float) -> list[Term]:
    """Return the terms of rank filters: against specks, and for a bright or a dark background.

    The input is also divided by its bright background, which is taken to be at least `floor`.
    """
    terms = [
        Term(graph.add("median", INPUT), _affordable_radius(1, graph.channels), cost=10),
        Term(graph.add("erosion", INPUT, size=1), cost=10),
        Term(graph.add("dilation", INPUT, size=1), cost=10),
    ]
    for radius in _BACKGROUND_RADII:
        closing = graph.add("closing", INPUT, size=radius)
        opening = graph.add("dilation", graph.add("erosion", INPUT, size=radius), size=radius)
        as_share = graph.ratio(INPUT, closing, floor=floor)
        terms += [Term(step, cost=20) for step in (closing, opening, as_share)]
    return terms


def _affordable_radius(wanted: int, channels: int) -> int:
    """Return the `wanted` radius of a term, or less if it has too many `channels` for that."""
    radii = range(wanted + 1)
    return max(radius for radius in radii if channels * (2 * radius + 1) ** 2 <= _MAX_TAPS)
