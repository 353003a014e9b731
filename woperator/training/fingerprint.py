"""A summary of the examples: all that the plan and the features depend on."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..image.binarization import Threshold
from ..image.classes import UNLABELLED, Classes
from ..image.normalization import Normalization
from ..operators.engine.program import compute
from ..operators.filters.steps import MAX_LEVEL
from ..operators.model.cascade import Pyramid
from ..operators.model.table_model import TableModel
from . import settings
from .example_tiles import Piece
from .features import Marks, darkness, ink_level
from .graph import INPUT, Graph
from .holding_out import are_strokes

_SAMPLED_PIECES, _SAMPLED_PIXELS = 24, 20_000


@dataclass(frozen=True)
class Fingerprint:
    kind: str  # of input: "binary", "marks" or "shades"
    channels: int
    pyramid: Pyramid
    shape: tuple[int, ...]  # the slices, rows and columns of a typical piece
    counts: np.ndarray  # by class, the pixels that there are to learn from
    background: int  # the class of an empty field
    labelled: int  # pixels, with those that pass through
    strokes: bool  # whether few of the pixels are labelled
    contrast: float
    white: float  # the shade of a blank margin
    marks: Marks | None
    passing: tuple[bool, bool]  # whether black and white input is left as it is
    outside: float | None  # the value of a binary input beyond the image
    reflect: bool

    @property
    def ndim(self) -> int:
        return 2 if self.pyramid.lag is None else 3

    @property
    def outputs(self) -> int:
        return 1 if len(self.counts) == 2 else len(self.counts)


def take_fingerprint(
    pieces: list[Piece],
    preprocessing: Normalization | Threshold,
    pyramid: Pyramid,
    blank: TableModel,
    classes: Classes | None,
    passing: tuple[bool, bool],
    pixels: int,
) -> Fingerprint:
    """`blank` has the conventions. `pixels` are all those of the examples, labelled or not."""
    counts = np.sum([piece.counts for piece in pieces], axis=(0, 2))
    shape = np.quantile([piece.shape for piece in pieces], 0.6, axis=0, method="higher")
    marks, strokes = None, not any(passing) and are_strokes(int(counts.sum()), pixels)
    if isinstance(preprocessing, Normalization) and preprocessing.low >= 0 and pyramid.lag is None:
        marks = _find_marks(pieces, counts[0], preprocessing.high, strokes)
    is_binary = isinstance(preprocessing, Threshold)
    return Fingerprint(
        "binary" if is_binary else "shades" if marks is None else "marks",
        len(pieces[0].scales),
        pyramid,
        tuple(shape.tolist()),
        counts[0],
        _background(blank, classes, counts[0]),
        int(counts.sum()),
        strokes,
        float(np.median([piece.contrast.mean() for piece in pieces])),
        min(1.0, 2 * preprocessing.high) if isinstance(preprocessing, Normalization) else 1.0,
        marks,
        passing,
        float(blank.background) if is_binary and blank.border == "background" else None,
        blank.border == "reflect",
    )


def _background(blank: TableModel, classes: Classes | None, counts: np.ndarray) -> int:
    """The colour that is not the foreground; or the class 0, or without one the commonest."""
    if classes is None:
        return int(blank.background)
    return 0 if classes.values[0] == 0 else int(counts.argmax())


def _find_marks(
    pieces: list[Piece], counts: np.ndarray, high: float, strokes: bool
) -> Marks | None:
    """Two classes are marks on a ground if one cut of their darkness finds most of the rarer."""
    label = int(counts.argmin())
    if len(counts) != 2 or not 0 < counts[label] <= settings.MOST_MARKED * counts.sum():
        return None
    pieces = [piece for piece in pieces if piece.counts[0, :, label].any()]
    pieces = pieces[:: -(-len(pieces) // _SAMPLED_PIECES)]
    leads = [p.shades()[:, p.labels() == label].mean() - p.middle.mean() for p in pieces]
    marks = Marks(1.25 * high if np.median(leads) > 0 else None, 0.2 * high)
    shapes = [_like_strokes(p, label, marks) if strokes else p.labels() == label for p in pieces]
    is_common = strokes and np.mean([own.mean() for own in shapes]) > settings.MOST_MARKED
    if is_common or _elongation(shapes) < settings.LEAST_ELONGATION:
        return None
    samples = [_measured(piece, label, marks) for piece in pieces]
    marked, grey, near, wide, ink = np.concatenate(samples, axis=1)
    plain, narrow, solid = (_least_errors(v, marked > 0) for v in (grey, near / ink, wide / ink))
    # Bright things on a dark ground are mostly told by their brightness itself.
    is_plain = marks.negative is not None and narrow > 0.8 * plain
    if min(narrow, solid) > settings.MOST_MARKS_MISSED or is_plain:
        return None
    faintest = min(np.median(own[4][own[0] > 0]) for own in samples if own[0].any())
    hollow = (marked > 0) & (near < 0.25 * wide) & (wide > 0.5 * ink)
    is_solid = np.count_nonzero(hollow) > 0.01 * np.count_nonzero(marked)
    return replace(marks, faintest=0.7 * float(faintest), solid=bool(is_solid))


def _like_strokes(piece: Piece, label: int, marks: Marks) -> np.ndarray:
    """Where it is half as dark as under the class's strokes, whose own shapes tell nothing."""
    graph = Graph(len(piece.scales), Pyramid())
    step = graph.blurred(darkness(graph, marks, 0), 1)
    dark = compute(graph.network, [step], {INPUT: piece.shades()}, piece.shape)[step][0]
    return dark > np.median(dark[piece.labels() == label]) / 2


def _elongation(shapes: Iterable[np.ndarray]) -> float:
    """That of their blobs, each weighted by its area."""
    from scipy import ndimage

    squares = area = 0
    for (marked,) in shapes:
        blobs = ndimage.label(marked, np.ones((3, 3)))[0]
        outlines = np.bincount(blobs[marked & ~ndimage.binary_erosion(marked, border_value=1)])
        squares, area = squares + int(outlines @ outlines), area + int(marked.sum())
    return squares / max(area, 1)


def _measured(piece: Piece, label: int, marks: Marks) -> np.ndarray:
    """For some labelled pixels: whether marked, their shade, two darknesses, and the ink's."""
    graph, labels = Graph(len(piece.scales), Pyramid()), piece.labels().ravel()
    steps = [graph.grey(0), darkness(graph, marks, 0), darkness(graph, marks, 0, wide=True)]
    steps.append(graph.moved(ink_level(graph, marks), -MAX_LEVEL))
    arrays = compute(graph.network, steps, {INPUT: piece.shades()}, piece.shape)
    places = np.flatnonzero(labels != UNLABELLED)
    places = places[:: len(places) // _SAMPLED_PIXELS | 1]
    values = [arrays[step].ravel()[places] for step in steps]
    values[-1] = np.maximum(values[-1], 0.02)
    return np.array([labels[places] == label, *values])


def _least_errors(values: np.ndarray, marked: np.ndarray) -> float:
    """Of the best rule "marked above a cut", as a share of the marks."""
    gains = np.cumsum(np.where(marked[np.argsort(-values, kind="stable")], 1, -1))
    return 1 - max(gains.max(), 0) / max(int(np.count_nonzero(marked)), 1)
