"""The paper's operator as a rival to boosting: it wins on exact operators and on little data."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..entropy.penalized import Entropy
from ..image.classes import UNLABELLED
from ..operators.design.rule import error_of, ranked, with_table
from ..operators.model.table_model import TableModel
from ..sampling.counts import PatternCounts, add_up
from ..sampling.patterns import count_at, count_patterns
from ..sampling.window import on_plane, squared_distances, window_points, with_origin
from ..solvers.minimize import solve
from ..solvers.search_options import SearchOptions
from ..support.parallel import thread_map
from . import settings
from .example_tiles import Piece
from .holding_out import GROUPS, IMAGES, REGIONS, TRAINING
from .symmetries import turned

_SEARCHED_PIXELS = 200_000
_MOST_POINTS = 20


class OneTable(NamedTuple):
    model: TableModel
    held_out_error: float | None
    held_out_pixels: int
    is_exact: bool

    @property
    def is_final(self) -> bool:
        """Whether stages could not be shown to be better."""
        return self.is_exact or self.held_out_pixels < settings.FEWEST_TO_JUDGE

    def is_as_good_as(self, error: float | None) -> bool:
        """On few pixels a lead can be luck, and then the simpler operator is the better bet.

        One deviation is lead enough, since `error` is the trial's, and the model will be better.
        """
        own = self.held_out_error or 0
        return error is None or own <= error + math.sqrt((error + own) / self.held_out_pixels)


def best_single_table(
    model: TableModel,
    pieces: list[Piece],
    window: np.ndarray | None,
    turns: tuple[int, ...],
    seed: int,
    threads: int | None,
) -> OneTable:
    """Design among the user's candidates; or else 5x5 ones, or 9x9 if that makes it exact."""
    windows = [window_points("5x5"), window_points("9x9")] if window is None else [window]
    found = list(
        thread_map(lambda w: _design(model, pieces, turns, w, seed), windows, threads=threads)
    )
    return next((table for table in found if table.is_exact), found[0])


def _parts(
    pieces: list[Piece], groups: tuple[int, ...], turns: tuple[int, ...]
) -> Iterator[list[np.ndarray]]:
    """Each piece's input, its ideal image, and where that is to be learned."""
    for piece in pieces:
        if piece.counts[0, list(groups)].any():
            labels = piece.labels(groups)
            arrays = piece.shades()[0] > 0.5, labels == 1, labels != UNLABELLED
            for turn in turns:
                yield [np.ascontiguousarray(turned(array, turn)[0]) for array in arrays]


def _design(
    model: TableModel,
    pieces: list[Piece],
    turns: tuple[int, ...],
    candidates: np.ndarray,
    seed: int,
) -> OneTable:
    # The window is searched on a sample, and then its table is fitted on every pixel.
    rng, counts = (
        np.random.default_rng(seed),
        np.sum([piece.counts for piece in pieces], axis=(0, 3)),
    )
    share = _SEARCHED_PIXELS / max(len(turns) * counts[0].sum(), 1)
    beyond: dict[str, Any] = {"border": model.border, "background": model.background}

    def drawn(learnable: np.ndarray) -> np.ndarray:
        places = np.flatnonzero(learnable)
        return places[rng.random(len(places), np.float32) < share]

    if not counts[0].any():  # every pixel passes through
        nothing = np.zeros((1, 1), bool)
        points = with_origin(candidates[:0])
        empty = count_patterns(nothing, nothing, nothing, points, **beyond)
        return OneTable(with_table(model, empty, (), on_plane(points)), 0.0, 0, True)
    parts = _parts(pieces, GROUPS, turns)
    sample = add_up(count_at(a, b, drawn(where), candidates, **beyond) for a, b, where in parts)
    cost = Entropy(sample, squared_distances(candidates))
    subset = solve(cost, SearchOptions("auto", max_size=_MOST_POINTS), effort=0).subset
    chosen = candidates[ranked(sample, subset, candidates)] if subset else candidates[:0]
    points, features = with_origin(chosen), range(len(chosen))

    def count(groups: tuple[int, ...], own: tuple[int, ...] = turns) -> PatternCounts:
        return add_up(
            count_patterns(a, b, where, points, **beyond)
            for a, b, where in _parts(pieces, groups, own)
        )

    everything, placed = count(GROUPS), on_plane(points)
    fitted = with_table(model, everything, features, placed)
    entropy, singles = Entropy(everything).parts(features)
    is_exact = entropy == 0 and singles <= settings.MOST_SINGLES
    group = IMAGES if counts[0, IMAGES] else REGIONS
    if not counts[0, TRAINING] or not counts[0, group]:
        return OneTable(fitted, None, 0, is_exact)
    trial, held_out = with_table(model, count((TRAINING,)), features, placed), count((group,), (0,))
    wrong, pixels = (
        error_of(trial, held_out, features, placed) * held_out.total,
        int(counts[:, group].sum()),
    )
    return OneTable(fitted, round(wrong) / pixels, pixels, is_exact)
