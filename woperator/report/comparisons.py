"""Scoring pairs while keeping pictures of the worst few, in bounded memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..applying.engine import Engine
from ..applying.metrics import Evaluation, confusion, evaluation_of
from ..applying.running import run
from ..model.tables import Model
from ..pixels.examples import Example, Source
from ..support.parallel import thread_map
from ..support.progress import Progress, tracked

MOST_PICTURED = 6
#: The side of a square with as many pixels as a picture may have. Shades take far more bytes.
BINARY_SIDE, SHADED_SIDE = 1400, 640

_BLOCK = 32  # errors are located to within this many pixels
_SPOT = 96


@dataclass(frozen=True)
class Comparison:
    """An example and its output; of a large page, the part with the most errors."""

    error: float  # of the whole page
    page_shape: tuple[int, ...]
    corner: tuple[int, int]  # of this part, in the page
    worst_spot: tuple[int, int]  # in this part
    image: np.ndarray
    output: np.ndarray
    ideal: np.ndarray
    mask: np.ndarray | None


Scored = list[tuple[str, np.ndarray]]


def compare(
    model: Model, sources: Sequence[Source], threads: int | None, progress: Progress
) -> tuple[Evaluation, dict[int, Comparison]]:
    """The scores, and the worst images by their places in ``per_image``, the worst first."""
    work = partial(_compare_source, Engine(model), threads if len(sources) == 1 else 1)
    outcomes = thread_map(work, sources, threads=threads)
    named: Scored = []
    worst: dict[int, Comparison] = {}
    for pages, pictured in tracked(outcomes, len(sources), "Scoring", progress):
        worst = _worst(worst | {len(named) + page: kept for page, kept in pictured.items()})
        named += pages
    return evaluation_of(named, model.foreground), worst


def _compare_source(
    engine: Engine, threads: int | None, source: Source
) -> tuple[Scored, dict[int, Comparison]]:
    named: Scored = []
    worst: dict[int, Comparison] = {}
    for page, example in enumerate(source()):
        output = run(engine, example.image, example.dpi, example.name, threads=threads)
        counts = confusion(output, example.ideal, example.mask)
        named.append((example.name, counts))
        error = int(counts[0, 1] + counts[1, 0]) / int(counts.sum())
        worst = _worst(worst | {page: _cropped(example, output, error)})
    return named, worst


def _worst(found: dict[int, Comparison]) -> dict[int, Comparison]:
    places = sorted(found, key=lambda place: (-found[place].error, place))
    return {place: found[place] for place in places[:MOST_PICTURED]}


def _cropped(example: Example, output: np.ndarray, error: float) -> Comparison:
    wrong = np.logical_xor(output, example.ideal)
    if example.mask is not None:
        wrong &= example.mask
    side = BINARY_SIDE if example.image.dtype == bool else SHADED_SIDE
    height = min(wrong.shape[0], max(side, side**2 // wrong.shape[1]))
    width = min(wrong.shape[1], side**2 // height)
    top, left = _densest(wrong, height, width)
    part = np.s_[top : top + height, left : left + width]
    spot = min(_SPOT, height), min(_SPOT, width)
    y, x = _densest(wrong[part], *spot)
    # Copies, so that the whole page can be freed.
    return Comparison(
        error,
        wrong.shape,
        (top, left),
        (y + spot[0] // 2, x + spot[1] // 2),
        example.image[part].copy(),
        output[part].copy(),
        example.ideal[part].copy(),
        None if example.mask is None else example.mask[part].copy(),
    )


def _densest(wrong: np.ndarray, height: int, width: int) -> tuple[int, int]:
    """The corner of a box of this size with about the most errors, and with them in its middle."""
    starts = np.arange(0, wrong.shape[1], _BLOCK)
    bands = (wrong[top : top + _BLOCK].sum(axis=0) for top in range(0, len(wrong), _BLOCK))
    blocks = np.array([np.add.reduceat(band, starts) for band in bands])
    sums = np.pad(blocks.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
    rows, columns = max(height // _BLOCK, 1), max(width // _BLOCK, 1)
    strips = sums[rows:] - sums[:-rows]
    boxes = strips[:, columns:] - strips[:, :-columns]
    best = np.argwhere(boxes == boxes.max())
    middle = best[np.abs(best - best.mean(axis=0)).sum(axis=1).argmin()]
    top, left = np.minimum(middle * _BLOCK, np.subtract(wrong.shape, (height, width))).tolist()
    return top, left
