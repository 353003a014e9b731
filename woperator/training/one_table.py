"""The paper's operator as a rival to boosting: it wins on exact operators and on little data."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..entropy.penalized import BinaryEntropy
from ..image.classes import UNLABELLED
from ..operators.design.rule import rank_features, table_error, with_table
from ..operators.model.table_model import TableModel
from ..sampling.counts import PatternCounts, add_up
from ..sampling.patterns import count_at, count_patterns
from ..sampling.window import squared_distances, window_points, with_origin, with_plane_index
from ..solvers.minimize import solve
from ..solvers.search_options import SearchOptions
from ..support.parallel import thread_map
from . import settings
from .example_tiles import ExampleTile
from .holding_out import ALL_GROUPS, HELD_OUT_IMAGES, HELD_OUT_REGIONS, TRAINING
from .symmetries import turned

_SEARCHED_PIXELS = 200_000
_MAX_POINTS = 20


class OneTable(NamedTuple):
    """An operator of a single table, and how good it is."""

    model: TableModel
    held_out_error: float | None  # None if no pixels could be held out
    held_out_pixels: int
    is_exact: bool  # whether it makes no error, without having merely memorized its pixels

    @property
    def is_final(self) -> bool:
        """Return whether boosted stages could not be shown to be better, so need not be tried."""
        return self.is_exact or self.held_out_pixels < settings.MIN_HELD_OUT_PIXELS

    def is_as_good_as(self, trial_error: float | None) -> bool:
        """Return whether the boosted trial's held-out error is unknown, or no lower but by chance.

        On few pixels a lead can be luck, and then the simpler operator is the better bet. One
        standard deviation is lead enough, since the final model will be better than the trial.
        """
        if trial_error is None:
            return True
        error = self.held_out_error or 0
        return error <= trial_error + math.sqrt((trial_error + error) / self.held_out_pixels)


def best_single_table(
    blank_model: TableModel,
    tiles: list[ExampleTile],
    *,
    window: np.ndarray | None,
    turns: tuple[int, ...],
    seed: int,
    threads: int | None,
) -> OneTable:
    """Design one table for black and white tiles, on points chosen from the user's `window`.

    Without one they are chosen from 5x5, or from 9x9 if only that makes the table exact. It learns
    from each of the `turns` of the tiles, and has the conventions of `blank_model`. Tiles in
    which every pixel passes through may be volumes.
    """
    if not any(tile.counts.any() for tile in tiles):
        return _table_of_no_points(blank_model)
    windows = [window_points("5x5"), window_points("9x9")] if window is None else [window]
    designer = _TableDesigner(blank_model, tiles, turns, seed)
    tables = list(thread_map(designer.design, windows, threads=threads))
    return next((table for table in tables if table.is_exact), tables[0])


def _table_of_no_points(blank_model: TableModel) -> OneTable:
    """Return the exact operator for examples in which every pixel passes through unchanged."""
    nothing = np.zeros((1,) * blank_model.ndim, bool)
    origin = np.zeros((1, blank_model.ndim), int)
    no_counts = count_patterns(
        nothing,
        nothing,
        nothing,
        origin,
        border=blank_model.border,
        background=blank_model.background,
    )
    model = with_table(blank_model, no_counts, (), with_plane_index(origin))
    return OneTable(model, held_out_error=0.0, held_out_pixels=0, is_exact=True)


class _BinaryPair(NamedTuple):
    """A tile as three bool pictures."""

    image: np.ndarray
    ideal: np.ndarray
    learnable: np.ndarray


@dataclass(frozen=True)
class _TableDesigner:
    """Designs single tables from the black and white `tiles`, each in all of the `turns`."""

    blank_model: TableModel
    tiles: list[ExampleTile]
    turns: tuple[int, ...]
    seed: int

    def design(self, candidates: np.ndarray) -> OneTable:
        """Choose a window among the (dy, dx) `candidates`, fit its table, and validate that."""
        chosen = self._choose_window(candidates)
        points = with_origin(chosen)
        features = range(len(chosen))
        table_points = with_plane_index(points)
        all_counts = self._count(points, ALL_GROUPS, self.turns)
        model = with_table(self.blank_model, all_counts, features, table_points)
        entropy, singleton_share = BinaryEntropy(all_counts).parts(features)
        is_exact = entropy == 0 and singleton_share <= settings.MAX_SINGLETON_SHARE

        group = HELD_OUT_IMAGES if self._has_pixels_in(HELD_OUT_IMAGES) else HELD_OUT_REGIONS
        if not self._has_pixels_in(TRAINING) or not self._has_pixels_in(group):
            return OneTable(model, held_out_error=None, held_out_pixels=0, is_exact=is_exact)
        training_counts = self._count(points, (TRAINING,), self.turns)
        trial = with_table(self.blank_model, training_counts, features, table_points)
        held_out = self._count(points, (group,), turns=(0,))
        wrong = round(table_error(trial, held_out, features, table_points) * held_out.total)
        pixels = int(sum((t.counts + t.passthrough_counts)[group].sum() for t in self.tiles))
        return OneTable(model, wrong / pixels, held_out_pixels=pixels, is_exact=is_exact)

    @property
    def _border_options(self) -> dict[str, Any]:
        """Return the keywords that tell the pattern counters what lies beyond the image."""
        return {"border": self.blank_model.border, "background": self.blank_model.background}

    def _has_pixels_in(self, group: int) -> bool:
        """Return whether any tile has a pixel of `group` that does not pass through."""
        return any(tile.has_pixels_in(group) for tile in self.tiles)

    def _choose_window(self, candidates: np.ndarray) -> np.ndarray:
        """Return the `candidates` with the least cost on a sample, the most informative first."""
        rng = np.random.default_rng(self.seed)
        pixels = len(self.turns) * sum(tile.counts.sum() for tile in self.tiles)
        sampled_share = _SEARCHED_PIXELS / pixels

        def count_sample(pair: _BinaryPair) -> PatternCounts:
            indices = np.flatnonzero(pair.learnable)
            indices = indices[rng.random(len(indices), np.float32) < sampled_share]
            return count_at(pair.image, pair.ideal, indices, candidates, **self._border_options)

        sample = add_up(map(count_sample, self._pairs(ALL_GROUPS, self.turns)))
        cost = BinaryEntropy(sample, squared_distances(candidates))
        subset = solve(cost, SearchOptions("auto", max_size=_MAX_POINTS), effort=0).subset
        if not subset:
            return candidates[:0]
        return candidates[rank_features(sample, subset, candidates)]

    def _count(
        self, points: np.ndarray, groups: tuple[int, ...], turns: tuple[int, ...]
    ) -> PatternCounts:
        """Count the patterns at `points`, over all pixels of `groups` in each of the `turns`."""
        return add_up(
            count_patterns(pair.image, pair.ideal, pair.learnable, points, **self._border_options)
            for pair in self._pairs(groups, turns)
        )

    def _pairs(self, groups: tuple[int, ...], turns: tuple[int, ...]) -> Iterator[_BinaryPair]:
        """Yield each tile that has pixels of the `groups`, in each of the `turns`."""
        for tile in self.tiles:
            if not tile.has_pixels_in(*groups):
                continue
            labels = tile.labels(groups)
            volumes = tile.intensities()[0] > 0.5, labels == 1, labels != UNLABELLED
            for turn in turns:
                pictures = (turned(volume, turn)[0] for volume in volumes)  # each has one slice
                yield _BinaryPair(*map(np.ascontiguousarray, pictures))
