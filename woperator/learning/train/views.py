"""Whether the examples are marks on paper, which are best measured against paper and each other."""

from dataclasses import dataclass

import numpy as np

from ...applying.network import compute
from ...model.cascade import Network
from ...pixels.classes import UNLABELLED
from .menu import INPUT, Menu
from .pieces import Piece

_MOST_MARKED = 0.4  # of the labelled pixels
_MOST_WRONG = 0.5  # of the marks, that the best cut of their darkness may get wrong
_SAMPLED_PIECES, _SAMPLED_PIXELS = 24, 20_000


@dataclass(frozen=True)
class Marks:
    label: int
    negative: float | None  # if marks are bright: the value that they are subtracted from
    black: float  # paper is never taken to be darker than this
    faintest: float = 0.0  # marks that are fainter still count as fainter: the floor on contrast
    solid: bool = False  # whether some are too wide to tell from paper nearby

    def as_dark(self, image: np.ndarray) -> np.ndarray:
        """The image with dark marks; and back again."""
        return image if self.negative is None else np.float32(self.negative) - image

    def source(self, menu: Menu, grey: int) -> int:
        if self.negative is None:
            return grey
        return menu.add("linear", grey, numbers=(-1, self.negative))


def find_marks(pieces: list[Piece], counts: np.ndarray, high: float) -> Marks | None:
    """`counts` are by class, and `high` is the top of the examples' range."""
    label = int(counts.argmin())
    if len(counts) != 2 or not 0 < counts[label] <= _MOST_MARKED * counts.sum():
        return None
    pieces = [piece for piece in pieces if (piece.labels == label).any()]
    pieces = pieces[:: -(-len(pieces) // _SAMPLED_PIECES)]
    leads = [
        piece.image[:, piece.labels == label].mean() - np.median(piece.image[:, ::5, ::5])
        for piece in pieces
    ]
    negative = 1.25 * high if np.median(leads) > 0 else None
    marks = Marks(label, negative, 0.2 * high)
    samples = [_measured(piece, marks) for piece in pieces]
    marked, grey, near, wide, ink = np.concatenate(samples, axis=1)
    plain, narrow, solid = (_least_errors(v, marked > 0) for v in (-grey, near / ink, wide / ink))
    # Bright things on a dark ground are mostly told by their brightness itself.
    if min(narrow, solid) > _MOST_WRONG or (negative is not None and narrow > 0.8 * plain):
        return None
    faintest = min(np.median(own[4][own[0] > 0]) for own in samples if own[0].any())
    hollow = (marked > 0) & (near < 0.25 * wide) & (wide > 0.5 * ink)
    is_solid = np.count_nonzero(hollow) > 0.01 * np.count_nonzero(marked)
    return Marks(label, negative, marks.black, 0.7 * float(faintest), bool(is_solid))


def _measured(piece: Piece, marks: Marks) -> np.ndarray:
    """For some labelled pixels: whether marked, their shade, two darknesses, and the ink's."""
    menu = Menu(len(piece.image))
    source = marks.source(menu, menu.grey)
    steps = [
        source,
        menu.darkness(source, menu.moved(menu.paper(source), -2), marks.black),
        menu.darkness(source, menu.moved(menu.wide_paper(source), -4), marks.black),
        menu.moved(menu.ink(source, marks.black), -4),
    ]
    arrays = compute(Network(tuple(menu.steps), ()), steps, {INPUT: piece.image}, piece.shape)
    places = np.flatnonzero(piece.labels != UNLABELLED)
    places = places[:: len(places) // _SAMPLED_PIXELS | 1]
    values = [arrays[step].ravel()[places] for step in steps]
    values[-1] = np.maximum(values[-1], 0.02)
    return np.array([piece.labels.ravel()[places] == marks.label, *values])


def _least_errors(values: np.ndarray, marked: np.ndarray) -> float:
    """Of the best rule "marked above a cut", as a share of the marks."""
    gains = np.cumsum(np.where(marked[np.argsort(-values, kind="stable")], 1, -1))
    return 1 - max(gains.max(), 0) / max(int(np.count_nonzero(marked)), 1)
