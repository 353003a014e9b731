"""The features of *marks*: ink on paper, or the like, measured against the paper and other ink.

Each function adds steps to a `Graph`, and returns their indices. At *level* ``n`` an image is
halved ``n`` times.
"""

from dataclasses import dataclass

from ..operators.filters.steps import MAX_LEVEL
from .features import Features, roughness, shape_filters
from .graph import INPUT, Graph

_PAPER_LEVEL = 2  # at which the paper and the darkest spots are found
# The radii of morphological closings, in pixels of their levels.
_PAPER_RADIUS = 5  # fills marks of up to 40 pixels across
_WIDE_PAPER_RADIUS = 6  # at the coarsest level, it fills marks of up to 200
_RULED_LINE_RADIUS = 24
_INK_LEVEL_RADIUS = 48  # of the square that the ink's darkness is averaged over, at level 4


@dataclass(frozen=True)
class MarkProfile:
    """What the examples tell about their marks."""

    invert_from: float | None  # if marks are bright: the value that intensities are subtracted from
    darkest_paper: float  # paper is never taken to be darker than this intensity
    faintest_ink: float = 0.0  # a floor on the ink's darkness, so that fainter marks stay fainter
    has_wide_marks: bool = False  # whether some are too wide to tell from the paper nearby


def mark_features(graph: Graph, level: int, marks: MarkProfile) -> Features:
    """Return the features of marks at `level`: their darkness, relative to ink far and near."""
    floor = marks.faintest_ink
    dark = darkness(graph, marks, level)
    far_ink = graph.resized(ink_level(graph, marks), levels=level - MAX_LEVEL)
    image = graph.ratio(dark, far_ink, floor=floor)
    coarse_near_ink = graph.blurred(graph.add("dilation", _peak_darkness(graph, marks), size=1))
    near_ink = graph.resized(coarse_near_ink, levels=level - _PAPER_LEVEL)
    features = {
        image: 4.0,
        graph.blurred(image): 2,
        graph.ratio(dark, near_ink, floor=floor / 2): 2,
    }
    if level > 0:
        features[graph.ratio(near_ink, far_ink, floor=floor)] = 1
        rough = graph.resized(roughness(graph, darkness(graph, marks, level=1)), levels=1)
        crispness = graph.ratio(graph.blurred(rough), coarse_near_ink, floor=floor / 4)
        features[graph.resized(crispness, levels=level - _PAPER_LEVEL)] = 1.5
    if marks.has_wide_marks:
        features[graph.ratio(darkness(graph, marks, level, wide=True), far_ink, floor=floor)] = 3
    shape_count = 1 if level == 0 else 3
    features |= dict.fromkeys(shape_filters(graph, image, level)[:shape_count], 0.5)
    if graph.channels > 1:
        channels = graph.resized(INPUT, level)
        colour = graph.ratio(channels, graph.grey(level), floor=marks.darkest_paper)
        features[graph.blurred(colour)] = 0.5
    return features


def darkness(graph: Graph, marks: MarkProfile, level: int, *, wide: bool = False) -> int:
    """Return the step of how much darker than the paper each pixel is, as a share of the paper.

    The paper is a closing that fills marks of up to 40 pixels across, or if `wide` of up to 200.
    """
    if wide:
        paper_level = MAX_LEVEL
        coarse = _grey_with_dark_marks(graph, marks, paper_level)
        paper = graph.add("closing", coarse, size=_WIDE_PAPER_RADIUS)
    else:
        paper_level = _PAPER_LEVEL
        coarse = _grey_with_dark_marks(graph, marks, paper_level)
        paper = graph.add("closing", coarse, size=_PAPER_RADIUS)
        # Without this, the dark side of a margin's edge would look like a line.
        paper = graph.add("erosion", paper, size=1)
    image_level = min(level, _PAPER_LEVEL)
    image = _grey_with_dark_marks(graph, marks, image_level)
    paper = graph.resized(paper, levels=image_level - paper_level)
    dark = graph.add("darkness", image, paper, numbers=[marks.darkest_paper])
    return graph.resized(dark, levels=level - image_level)


def ink_level(graph: Graph, marks: MarkProfile) -> int:
    """Return a step at level 4 of how dark the marks are, a long way round each pixel.

    It is the mean of the darkest spots, weighted by their fourth powers. A few lines of ink then
    outweigh half a page of what shows through from the back.
    """

    def wide_total(step: int) -> int:
        coarse = graph.resized(step, levels=MAX_LEVEL - _PAPER_LEVEL)
        return graph.blurred(graph.add("total", coarse, size=_INK_LEVEL_RADIUS), spacings=(1, 2))

    peaks = _peak_darkness(graph, marks, with_ruled_lines=False)
    squares = graph.product(peaks, peaks)
    weights = graph.product(squares, squares)
    weighted_peaks = graph.product(weights, peaks)
    return graph.ratio(wide_total(weighted_peaks), wide_total(weights), floor=1e-9)


def _grey_with_dark_marks(graph: Graph, marks: MarkProfile, level: int) -> int:
    """Return the step of the grey image at `level`, inverted if its marks are bright."""
    grey = graph.grey(level)
    if marks.invert_from is None:
        return grey
    return graph.linear(grey, gain=-1, offset=marks.invert_from)


def _peak_darkness(graph: Graph, marks: MarkProfile, *, with_ruled_lines: bool = True) -> int:
    """Return a step at level 2 of the darkness, from 0 to 1, of each pixel's darkest spot.

    A dark border never counts, and long straight lines only `with_ruled_lines`.
    """
    darkest = graph.add("least", _grey_with_dark_marks(graph, marks, level=1))
    paper = graph.add("closing", darkest, size=_PAPER_RADIUS)
    if not with_ruled_lines:
        ruled_paper = graph.add("line closing", darkest, size=_RULED_LINE_RADIUS)
        paper = graph.add("minimum", paper, ruled_paper)
    dark = graph.add("darkness", darkest, paper, numbers=[marks.darkest_paper])
    return graph.clipped(dark, low=0, high=1)
