"""Telling whether the examples show *marks*: thin shapes that stand out from a ground, like ink."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..image.classes import UNLABELLED
from ..operators.engine.program import compute
from ..operators.filters.steps import MAX_LEVEL
from ..operators.model.cascade import Pyramid
from ..support.integers import ceil_div
from . import settings
from .example_tiles import ExampleTile
from .graph import INPUT, Graph
from .mark_features import MarkProfile, darkness, ink_level

_SAMPLED_TILES = 24
_SAMPLED_PIXELS = 20_000  # of each tile
# These two are multiples of the examples' highest usual intensity.
_INVERT_FROM = 1.25
_DARKEST_PAPER = 0.2
_MIN_INK_LEVEL = 0.02
_FAINTEST_INK = 0.7  # times the ink level of the palest tile
_BRIGHT_MARK_ERRORS = 0.8  # of those by plain intensity, that darkness must not exceed
_MIN_HOLLOW_SHARE = 0.01  # of the marked pixels, for the marks to count as wide


class _PixelMeasures(NamedTuple):
    """Some labelled pixels, with one value for each in every array."""

    is_marked: np.ndarray
    grey: np.ndarray
    darkness: np.ndarray  # against the paper nearby
    wide_darkness: np.ndarray  # against the paper further away
    ink_level: np.ndarray  # the darkness of the marks a long way round


def detect_marks(
    tiles: list[ExampleTile], class_counts: np.ndarray, *, high: float, has_strokes: bool
) -> MarkProfile | None:
    """Return the profile of the examples' marks, or None if they do not show marks on a ground.

    They do if there are two classes, the rarer is made of long shapes, and one threshold on
    darkness finds most of it. `class_counts` has each class's labelled pixels, and `high` is the
    intensity that nearly all of the examples lie below.
    """
    mark_class = int(class_counts.argmin())
    is_rare = 0 < class_counts[mark_class] <= settings.MAX_MARKED_SHARE * class_counts.sum()
    if len(class_counts) != 2 or not is_rare:
        return None
    tiles = [tile for tile in tiles if tile.counts[:, mark_class].any()]
    tiles = tiles[:: ceil_div(len(tiles), _SAMPLED_TILES)]
    are_bright = _is_brighter_than_median(tiles, mark_class)
    marks = MarkProfile(
        invert_from=_INVERT_FROM * high if are_bright else None,
        darkest_paper=_DARKEST_PAPER * high,
    )
    if has_strokes:
        masks = [_as_dark_as_strokes(tile, mark_class, marks) for tile in tiles]
        if np.mean([mask.mean() for mask in masks]) > settings.MAX_MARKED_SHARE:
            return None
    else:
        masks = [tile.labels() == mark_class for tile in tiles]
    if _elongation(masks) < settings.MIN_ELONGATION:
        return None

    by_tile = [_measure_pixels(tile, mark_class, marks) for tile in tiles]
    pixels = _PixelMeasures(*map(np.concatenate, zip(*by_tile, strict=True)))
    if not _darkness_finds_marks(pixels, are_bright=are_bright):
        return None
    palest_ink = min(
        np.median(measures.ink_level[measures.is_marked])
        for measures in by_tile
        if measures.is_marked.any()
    )
    return replace(
        marks,
        faintest_ink=_FAINTEST_INK * float(palest_ink),
        has_wide_marks=_has_wide_marks(pixels),
    )


def _is_brighter_than_median(tiles: list[ExampleTile], label: int) -> bool:
    """Return whether, in the median tile, the class `label` is brighter than the tile's median."""
    differences = [
        tile.intensities()[:, tile.labels() == label].mean() - tile.median.mean() for tile in tiles
    ]
    return bool(np.median(differences) > 0)


def _as_dark_as_strokes(tile: ExampleTile, mark_class: int, marks: MarkProfile) -> np.ndarray:
    """Return a mask of where the tile is over half as dark as under the strokes of `mark_class`.

    It stands for the marks, since the shapes of painted strokes tell nothing about them.
    """
    graph = Graph(channels=len(tile.scales), pyramid=Pyramid())
    step = graph.blurred(darkness(graph, marks, level=0))
    (dark,) = compute(graph.network, [step], {INPUT: tile.intensities()}, tile.shape)[step]
    return dark > np.median(dark[tile.labels() == mark_class]) / 2


def _elongation(masks: Iterable[np.ndarray]) -> float:
    """Return the mean of outline squared over area for the blobs of `masks`, weighted by area.

    Each mask is bool, shape (1, rows, columns).
    """
    from scipy import ndimage

    squared_outlines = 0
    area = 0
    for (mask,) in masks:
        blobs, _ = ndimage.label(mask, np.ones((3, 3)))
        on_outline = mask & ~ndimage.binary_erosion(mask, border_value=1)
        outlines = np.bincount(blobs[on_outline])
        squared_outlines += int(outlines @ outlines)
        area += int(mask.sum())
    return squared_outlines / max(area, 1)


def _measure_pixels(tile: ExampleTile, mark_class: int, marks: MarkProfile) -> _PixelMeasures:
    """Return the intensity and the darkness of an even sample of a tile's labelled pixels."""
    graph = Graph(channels=len(tile.scales), pyramid=Pyramid())
    steps = [
        graph.grey(level=0),
        darkness(graph, marks, level=0),
        darkness(graph, marks, level=0, wide=True),
        graph.resized(ink_level(graph, marks), levels=-MAX_LEVEL),
    ]
    arrays = compute(graph.network, steps, {INPUT: tile.intensities()}, tile.shape)
    labels = tile.labels().ravel()
    indices = np.flatnonzero(labels != UNLABELLED)
    odd_stride = (len(indices) // _SAMPLED_PIXELS) | 1
    indices = indices[::odd_stride]
    grey, dark, wide_dark, ink = (arrays[step].ravel()[indices] for step in steps)
    return _PixelMeasures(
        is_marked=labels[indices] == mark_class,
        grey=grey,
        darkness=dark,
        wide_darkness=wide_dark,
        ink_level=np.maximum(ink, _MIN_INK_LEVEL),
    )


def _darkness_finds_marks(pixels: _PixelMeasures, *, are_bright: bool) -> bool:
    """Return whether one threshold on darkness, relative to the ink, finds most of the marks."""
    errors = _threshold_errors(pixels.darkness / pixels.ink_level, pixels.is_marked)
    wide_errors = _threshold_errors(pixels.wide_darkness / pixels.ink_level, pixels.is_marked)
    if min(errors, wide_errors) > settings.MAX_MARK_ERRORS:
        return False
    if not are_bright:
        return True
    # Bright things on a dark ground are mostly told by their brightness itself.
    return bool(errors <= _BRIGHT_MARK_ERRORS * _threshold_errors(pixels.grey, pixels.is_marked))


def _has_wide_marks(pixels: _PixelMeasures) -> bool:
    """Return whether enough marked pixels look dark only against paper that is far away."""
    is_pale_nearby = pixels.darkness < 0.25 * pixels.wide_darkness
    is_dark_from_afar = pixels.wide_darkness > 0.5 * pixels.ink_level
    hollow = np.count_nonzero(pixels.is_marked & is_pale_nearby & is_dark_from_afar)
    return bool(hollow > _MIN_HOLLOW_SHARE * np.count_nonzero(pixels.is_marked))


def _threshold_errors(values: np.ndarray, is_marked: np.ndarray) -> float:
    """Return the errors of the best rule "marked above a threshold", as a share of the marks."""
    descending = np.argsort(-values, kind="stable")
    hits_less_false_alarms = np.cumsum(np.where(is_marked[descending], 1, -1))
    return 1 - max(hits_less_false_alarms.max(), 0) / max(int(np.count_nonzero(is_marked)), 1)
