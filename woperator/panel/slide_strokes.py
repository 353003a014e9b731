"""All strokes on a slide, held as tiles so that unpainted parts take no room.

Strokes are read and written on a grid of square *cells*. Their side, the *step*, is a power of two
of full-size pixels. Each tile is held at the finest step at which it was painted.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce

import numpy as np

from ..io.projects import MAX_STEP, PatchedStrokes, StrokePatch
from .regions import Region

TILE_SIDE = MAX_STEP  # full-size pixels


@dataclass(frozen=True, eq=False)
class Tile:
    """A square of labels, of which at least one is painted. It is never changed."""

    labels: np.ndarray  # with `TILE_SIDE` // step cells on a side

    @property
    def step(self) -> int:
        """The full-size pixels on a side of each cell."""
        return TILE_SIDE // len(self.labels)

    @cached_property
    def digest(self) -> bytes:
        """A hash of the labels."""
        return hashlib.sha256(self.labels.tobytes()).digest()

    @cached_property
    def painted_labels(self) -> frozenset[int]:
        """The labels that occur, without 0."""
        return frozenset(np.unique(self.labels[self.labels != 0]).tolist())


@dataclass(frozen=True, eq=False)
class SlideStrokes:
    """The strokes on a slide. Painting gives new ones, so a background job can keep these."""

    #: The slide's pages, rows and columns; None if they are not known.
    shape: tuple[int, ...] | None
    #: The painted tiles, by the full-size pixels that each covers.
    tiles: Mapping[Region, Tile] = field(default_factory=dict)

    @staticmethod
    def from_patches(stored: PatchedStrokes) -> "SlideStrokes":
        """Return the strokes that a project file holds."""
        strokes = SlideStrokes(stored.shape)
        for patch in stored.patches:
            strokes = strokes.painted(patch, changed=patch.labels != 0)
        return strokes

    @cached_property
    def painted_labels(self) -> frozenset[int]:
        """The labels that are painted anywhere, without 0."""
        return frozenset().union(*(tile.painted_labels for tile in self.tiles.values()))

    @property
    def dtype(self) -> np.dtype:
        """A small integer type that holds all the labels."""
        labels = self.painted_labels | {0}
        return np.result_type(np.min_scalar_type(min(labels)), np.min_scalar_type(max(labels)))

    def read(self, cells: Region, step: int) -> np.ndarray:
        """Return the labels of a region of cells.

        A cell that covers finer strokes has their highest label, so that thin strokes stay in view.
        """
        labels = np.zeros(cells.shape, self.dtype)
        for place, tile in self.tiles.items():
            tile_cells = place.scaled_down(step, step)
            shared = tile_cells.overlap(cells)
            if shared is not None:
                tile_labels = _resampled(tile.labels, TILE_SIDE // step)
                labels[shared.within(cells)] = tile_labels[shared.within(tile_cells)]
        return labels

    def painted(self, patch: StrokePatch, changed: np.ndarray) -> "SlideStrokes":
        """Return these strokes with the labels of a patch wherever `changed` is true. 0 erases."""
        if not changed.any():
            return self
        step = patch.step
        rows, columns = changed.shape
        top, left = patch.top // step, patch.left // step
        cells = Region(patch.page, top, left, top + rows, left + columns)
        tiles = dict(self.tiles)
        for place in cells.around(changed).scaled_up(step).grid_squares(TILE_SIDE):
            tile_cells = place.scaled_down(step, step)
            shared = tile_cells.overlap(cells)
            assert shared is not None
            in_patch = shared.within(cells)
            if not changed[in_patch].any():
                continue
            new_labels = np.zeros(tile_cells.shape, patch.labels.dtype)
            is_changed = np.zeros(tile_cells.shape, bool)
            new_labels[shared.within(tile_cells)] = patch.labels[in_patch]
            is_changed[shared.within(tile_cells)] = changed[in_patch]
            labels = _painted_over(tiles.pop(place, None), new_labels, is_changed)
            if labels.any():
                tiles[place] = Tile(labels)
        return replace(self, tiles=tiles)

    def extent(self) -> Region:
        """Return the rectangle of full-size pixels around strokes that are all on one page."""
        extents = []
        for place, tile in self.tiles.items():
            cells = place.scaled_down(tile.step, tile.step)
            extents.append(cells.around(tile.labels != 0).scaled_up(tile.step))
        return reduce(Region.joined, extents)

    def as_patches(self) -> PatchedStrokes:
        """Return the strokes for a project file, with a patch for each tile."""
        patches = [
            StrokePatch(place.page, place.top, place.left, tile.step, tile.labels)
            for place, tile in sorted(self.tiles.items())
        ]
        return PatchedStrokes(self.shape, patches)

    def fit_on(self, shape: tuple[int, ...]) -> bool:
        """Tell whether these can be the strokes of a slide with so many pages, rows and columns."""
        if self.shape is not None:
            return self.shape == shape
        pages, rows, columns = shape
        return all(
            place.page < pages and place.top < rows and place.left < columns for place in self.tiles
        )


def step_for(pixels: float) -> int:
    """Return the largest step that is not above so many full-size pixels, give or take a little.

    The allowance is for pyramids whose levels have rounded sizes.

    >>> step_for(0.3), step_for(3), step_for(3.99), step_for(1e6)
    (1, 2, 4, 512)
    """
    step = 1
    while step < MAX_STEP and 2 * step <= 1.1 * pixels:
        step *= 2
    return step


def _painted_over(tile: Tile | None, labels: np.ndarray, is_changed: np.ndarray) -> np.ndarray:
    """Return a tile's labels with `labels` where they are changed, on the finer of both grids."""
    if tile is None:
        return labels * is_changed
    side = max(len(tile.labels), len(labels))
    return np.where(
        _resampled(is_changed, side), _resampled(labels, side), _resampled(tile.labels, side)
    )


def _resampled(square: np.ndarray, side: int) -> np.ndarray:
    """Give a square array another side: repeat its cells, or take the highest of each group."""
    if side >= len(square):
        factor = side // len(square)
        return square.repeat(factor, axis=0).repeat(factor, axis=1)
    factor = len(square) // side
    fewer_rows = square.reshape(side, factor, -1).max(axis=1)
    return np.asarray(fewer_rows.reshape(side, side, factor).max(axis=2))
