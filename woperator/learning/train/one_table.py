"""The paper's operator as a rival to boosting: it wins on exact operators and on little data."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...costs.entropy import Entropy
from ...model.tables import Model
from ...patterns.counts import Counts, add_up
from ...patterns.sampling import count_at, count_patterns
from ...patterns.window import on_plane, squared_distances, window_points, with_origin
from ...pixels.classes import UNLABELLED
from ...search.minimize import solve
from ...search.options import SearchOptions
from ...support.parallel import thread_map
from ..design.window import error_of, ranked, with_table
from .copies import turned
from .holding import IMAGES, REGIONS
from .pieces import Piece

_SEARCHED_PIXELS = 200_000
_MOST_POINTS = 20
_MOST_SINGLES = 0.02  # a table with more of its pixels seen only once may just have memorized them


class _Part(NamedTuple):
    image: np.ndarray
    ideal: np.ndarray
    learnable: np.ndarray
    held: np.ndarray
    copied: bool


class OneTable(NamedTuple):
    model: Model
    held_out_error: float | None
    is_exact: bool


def best_single_table(
    model: Model,
    pieces: list[Piece],
    window: np.ndarray | None,
    *,
    turns: tuple[int, ...],
    seed: int,
    threads: int | None,
) -> OneTable:
    """Design among the user's candidates; or else 5x5 ones, or 9x9 if that makes it exact."""
    parts = [
        _Part(own.image[0] > 0.5, own.labels == 1, own.labels != UNLABELLED, own.held, turn > 0)
        for piece in pieces
        for turn in turns
        for own in [turned(piece, turn)]
    ]
    counted = np.sum([piece.counted for piece in pieces], axis=0)
    windows = [window_points("5x5"), window_points("9x9")] if window is None else [window]
    found = list(
        thread_map(lambda w: _design(model, parts, counted, w, seed), windows, threads=threads)
    )
    return next((table for table in found if table.is_exact), found[0])


def _design(
    model: Model, parts: list[_Part], counted: np.ndarray, candidates: np.ndarray, seed: int
) -> OneTable:
    # The window is searched on a sample, and then its table is fitted on every pixel.
    sample = _sample(model, parts, candidates, np.random.default_rng(seed))
    subset: tuple[int, ...] = ()
    if len(sample):
        cost = Entropy(sample, squared_distances(candidates))
        subset = solve(cost, SearchOptions("auto", max_size=_MOST_POINTS), effort=0).subset
    chosen = candidates[ranked(sample, subset, candidates)] if subset else candidates[:0]
    points, features = with_origin(chosen), range(len(chosen))

    def count(wanted: Callable[[_Part], np.ndarray | bool]) -> Counts:
        border, background = model.border, model.background
        return add_up(
            count_patterns(
                p.image,
                p.ideal,
                p.learnable & wanted(p),
                points,
                border=border,
                background=background,
            )
            for p in parts
        )

    everything, placed = count(lambda _: True), on_plane(points)
    fitted = with_table(model, everything, features, placed)
    if not len(everything):
        return OneTable(fitted, 0.0, True)
    entropy, singles = Entropy(everything).parts(features)
    is_exact = entropy == 0 and singles <= _MOST_SINGLES

    group = IMAGES if counted[IMAGES] else REGIONS
    training = count(lambda part: part.held == 0)
    held_out = count(lambda part: not part.copied and part.held == group)
    if not len(training) or not len(held_out):
        return OneTable(fitted, None, is_exact)
    wrong = error_of(with_table(model, training, features, placed), held_out, features, placed)
    return OneTable(fitted, round(wrong * held_out.total) / int(counted[group]), is_exact)


def _sample(
    model: Model, parts: list[_Part], points: np.ndarray, rng: np.random.Generator
) -> Counts:
    share = _SEARCHED_PIXELS / max(sum(np.count_nonzero(part.learnable) for part in parts), 1)

    def count(part: _Part) -> Counts:
        places = np.flatnonzero(part.learnable)
        places = places[rng.random(len(places), np.float32) < share]
        return count_at(
            part.image, part.ideal, places, points, border=model.border, background=model.background
        )

    return add_up(map(count, parts))
