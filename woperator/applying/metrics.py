"""Scoring an operator against ideal images."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..model.tables import Model
from ..pixels.examples import Example, Source
from ..pixels.raster import bands
from ..support.parallel import Mapper
from ..support.progress import Progress, tracked
from .engine import Engine
from .running import run


@dataclass(frozen=True)
class Evaluation:
    """How an operator's output agrees with the ideal images, over the pixels that count.

    Attributes
    ----------
    error : float
        The fraction of pixels that are wrong.
    precision, recall, f1, iou : float
        For the operator's foreground. All are 1 if neither output nor ideal has any.
    pixels, images : int
    per_image : tuple of (str, Evaluation)
        Each image's name and its own scores, in the order given.

    Examples
    --------
    >>> import woperator
    >>> op = woperator.design([([[1, 0, 0, 1, 1, 0, 0]], [[0, 1, 0, 0, 1, 1, 0]])], "1x3")
    >>> scores = woperator.evaluate(op, [([[1, 0, 0, 0]], [[0, 1, 1, 0]])])
    >>> scores.error, scores.precision, scores.recall
    (0.25, 1.0, 0.5)
    """

    error: float
    precision: float
    recall: float
    f1: float
    iou: float
    pixels: int
    images: int
    per_image: tuple[tuple[str, "Evaluation"], ...] = field(default=(), repr=False)


def confusion(output: np.ndarray, ideal: np.ndarray, mask: np.ndarray | None) -> np.ndarray:
    """The number of counted pixels by ``[output's value, ideal's value]``."""
    counts = np.zeros((2, 2), np.int64)
    for rows in bands(ideal.shape):
        got, wanted, total = output[rows], ideal[rows], ideal[rows].size
        if mask is not None:
            got, wanted, total = (
                got & mask[rows],
                wanted & mask[rows],
                int(np.count_nonzero(mask[rows])),
            )
        both, on, due = (np.count_nonzero(part) for part in (got & wanted, got, wanted))
        counts += [[total - on - due + both, due - both], [on - both, both]]
    return counts


def evaluation_of(named: Sequence[tuple[str, np.ndarray]], foreground: str) -> Evaluation:
    """The scores that the `confusion` counts of some named images add up to."""
    each = tuple((name, Evaluation(*_rates(counts, foreground), 1)) for name, counts in named)
    total = np.sum([counts for _, counts in named], axis=0)
    return Evaluation(*_rates(total, foreground), len(named), each)


def score(
    model: Model, sources: Sequence[Source], mapper: Mapper, threads: int, progress: Progress
) -> Evaluation:
    """Score all sources, with `threads` threads for each."""
    outcomes = mapper(partial(_score_source, model, threads), sources)
    named = [
        page for pages in tracked(outcomes, len(sources), "Scoring", progress) for page in pages
    ]
    return evaluation_of(named, model.foreground)


def _score_source(model: Model, threads: int, source: Source) -> list[tuple[str, np.ndarray]]:
    engine = Engine(model)
    return [(example.name, _score(engine, example, threads)) for example in source()]


def _score(engine: Engine, example: Example, threads: int) -> np.ndarray:
    output = run(engine, example.image, example.dpi, example.name, threads=threads)
    return confusion(output, example.ideal, example.mask)


def _rates(counts: np.ndarray, foreground: str) -> tuple[float, float, float, float, float, int]:
    (_, missed), (false, found) = (counts if foreground == "white" else counts[::-1, ::-1]).tolist()
    wrong, pixels = missed + false, int(counts.sum())

    def rate(part: int, whole: int) -> float:
        return part / whole if whole else float(wrong == 0)

    return (
        wrong / pixels,
        rate(found, found + false),
        rate(found, found + missed),
        rate(2 * found, 2 * found + wrong),
        rate(found, found + wrong),
        pixels,
    )
