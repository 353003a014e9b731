"""The paper's operator as a rival to boosting: it wins on exact operators and on little data."""

from typing import NamedTuple

import numpy as np

from ...costs.entropy import Entropy
from ...model.tables import Model
from ...patterns.counts import Counts, add_up
from ...patterns.sampling import count_at, count_patterns
from ...patterns.window import on_plane, squared_distances, window_points, with_origin
from ...search.minimize import solve
from ...search.options import SearchOptions
from ...support.parallel import thread_map
from ..design.window import error_of, ranked, with_table
from .pieces import Piece

_SEARCHED_PIXELS = 200_000
_MOST_POINTS = 20
_MOST_SINGLES = 0.02  # a table with more of its pixels seen only once may just have memorized them


class OneTable(NamedTuple):
    model: Model
    held_out_error: float | None
    is_exact: bool


def best_single_table(
    model: Model, pieces: list[Piece], window: np.ndarray | None, seed: int, threads: int | None
) -> OneTable:
    """Design among the user's candidates; or else 5x5 ones, or 9x9 if that makes it exact."""
    windows = [window_points("5x5"), window_points("9x9")] if window is None else [window]
    found = list(thread_map(lambda w: _design(model, pieces, w, seed), windows, threads=threads))
    return next((table for table in found if table.is_exact), found[0])


def _design(model: Model, pieces: list[Piece], candidates: np.ndarray, seed: int) -> OneTable:
    # The window is searched on a sample, and then its table is fitted on every pixel.
    sample = _sample(model, pieces, candidates, np.random.default_rng(seed))
    subset: tuple[int, ...] = ()
    if len(sample):
        cost = Entropy(sample, squared_distances(candidates))
        subset = solve(cost, SearchOptions("auto", max_size=_MOST_POINTS), effort=0).subset
    chosen = candidates[ranked(sample, subset, candidates)] if subset else candidates[:0]
    points, features = with_origin(chosen), range(len(chosen))

    by_part = {
        part: add_up(
            count_patterns(
                p.planes[0],
                p.ideal,
                p.learnable,
                points,
                border=model.border,
                background=model.background,
            )
            for p in pieces
            if (p.fold, p.copied) == part
        )
        for part in sorted({(piece.fold, piece.copied) for piece in pieces})
    }
    everything, placed = add_up(by_part.values()), on_plane(points)
    fitted = with_table(model, everything, features, placed)
    if not len(everything):
        return OneTable(fitted, 0.0, True)
    entropy, singles = Entropy(everything).parts(features)
    is_exact = entropy == 0 and singles <= _MOST_SINGLES

    if not all(by_part.get((fold, False)) for fold in (0, 1)):  # a fold has nothing to score
        return OneTable(fitted, None, is_exact)
    wrong = 0.0
    for fold in (0, 1):
        training = add_up(counts for (own, _), counts in by_part.items() if own != fold)
        held_out = by_part[fold, False]
        rival = with_table(model, training, features, placed)
        wrong += error_of(rival, held_out, features, placed) * held_out.total
    counted = sum(piece.counted for piece in pieces if not piece.copied)
    return OneTable(fitted, round(wrong) / counted, is_exact)


def _sample(
    model: Model, pieces: list[Piece], points: np.ndarray, rng: np.random.Generator
) -> Counts:
    share = _SEARCHED_PIXELS / max(sum(np.count_nonzero(piece.learnable) for piece in pieces), 1)

    def count(piece: Piece) -> Counts:
        places = np.flatnonzero(piece.learnable)
        places = places[rng.random(len(places), np.float32) < share]
        return count_at(
            piece.planes[0],
            piece.ideal,
            places,
            points,
            border=model.border,
            background=model.background,
        )

    return add_up(map(count, pieces))
