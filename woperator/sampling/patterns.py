"""From images to the patterns seen through a window."""

from collections.abc import Iterable

import numpy as np

from ..kernels.bitsets import word_count
from ..kernels.jit import kernel
from ..kernels.scalars import ahead, lowest_bit, raw
from ..kernels.tiles import (
    Tile,
    as_source,
    byte_codes,
    fill,
    new_tile,
    offsets_in,
    place,
    wide_codes,
)
from ..kernels.vectors import LANES, load, store, to_bits
from .counts import PatternCounts, add_up
from .window import on_plane, padded, reach

_TALLIED_POINTS = 18  # up to here every possible pattern has a counter
_BAND_BYTES = 1 << 24


def count_patterns(
    image: np.ndarray,
    ideal: np.ndarray,
    mask: np.ndarray | None,
    points: np.ndarray,
    *,
    border: str,
    background: bool,
) -> PatternCounts:
    """Count what the `points` see of a binary picture or volume, by the ideal's value there."""
    if image.ndim == 3:
        every = np.arange(ideal[0].size)
        places = (every if mask is None else np.flatnonzero(mask[z]) for z in range(len(image)))
        return _count_by_slices(image[None], ideal, places, on_plane(points), border, background)
    if len(points) <= _TALLIED_POINTS:
        return _count_by_tally(image, ideal, mask, on_plane(points), border, background)
    height, width = image.shape
    rows = max(1, _BAND_BYTES // (8 * width * (word_count(len(points)) + 2)))

    image, ideal = np.ascontiguousarray(image), np.ascontiguousarray(ideal)

    def count_band(top: int) -> PatternCounts:
        band = slice(top, top + rows)
        places = np.arange(ideal[band].size) if mask is None else np.flatnonzero(mask[band])
        return count_at(
            image, ideal, places + top * width, points, border=border, background=background
        )

    return add_up(map(count_band, range(0, height, rows)))


def count_at(
    image: np.ndarray,
    ideal: np.ndarray,
    places: np.ndarray,
    points: np.ndarray,
    *,
    border: str,
    background: bool,
) -> PatternCounts:
    """Count only the pixels with ascending flat `places`."""
    return count_across(
        image[None], ideal, places, on_plane(points), border=border, background=background
    )


def count_across(
    images: np.ndarray,
    ideal: np.ndarray,
    places: np.ndarray,
    points: np.ndarray,
    *,
    border: str,
    background: bool,
) -> PatternCounts:
    """Like `count_at`, for a stack of images. Each point starts with the index of its image."""
    if ideal.ndim == 2:
        return _count_on_planes(images, ideal, places, points, border, background)
    size = ideal[0].size
    starts = np.searchsorted(places, size * np.arange(1, len(ideal)))
    by_slice = np.split(places % size, starts)
    return _count_by_slices(images, ideal, by_slice, points, border, background)


def _count_by_slices(
    volumes: np.ndarray,
    ideal: np.ndarray,
    places: Iterable[np.ndarray],
    points: np.ndarray,
    border: str,
    background: bool,
) -> PatternCounts:
    """Count at the flat `places` of each slice. The slices round it serve as its planes."""
    sources, dz = points[:, 0], points[:, 1]
    deep = int(np.abs(dz).max(initial=0))
    widths = [(deep, deep), (0, 0), (0, 0), (0, 0)]
    slices = padded(volumes.swapaxes(0, 1), widths, border, background)
    on_planes = np.column_stack([(dz + deep) * len(volumes) + sources, points[:, 2:]])

    def count_slice(z: int, within: np.ndarray) -> PatternCounts:
        planes = slices[z : z + 2 * deep + 1].reshape(-1, *ideal.shape[1:])
        return _count_on_planes(planes, ideal[z], within, on_planes, border, background)

    return add_up(count_slice(z, within) for z, within in enumerate(places))


def _count_on_planes(
    planes: np.ndarray,
    ideal: np.ndarray,
    places: np.ndarray,
    points: np.ndarray,
    border: str,
    background: bool,
) -> PatternCounts:
    patterns = gather_patterns(planes, places, points, border=border, background=background)
    return PatternCounts(
        len(points), patterns, np.where(ideal.ravel()[places], 1 << 32, 1)
    ).merged()


def gather_patterns(
    planes: np.ndarray, places: np.ndarray, points: np.ndarray, *, border: str, background: bool
) -> np.ndarray:
    """The patterns at ``(plane, dy, dx)`` `points`, for the pixels with ascending flat `places`."""
    patterns = np.zeros((len(places), word_count(len(points))), np.int64)
    tile = new_tile(
        len(planes), planes.shape[1:], reach(points), border, background, whole_rows=True
    )
    codes = np.empty((-(-len(points) // 8), LANES), np.uint8)
    _gather(
        tile, as_source(planes), places, offsets_in(tile, points), codes, patterns.view(np.uint8)
    )
    return patterns


@kernel
def _gather(
    tile: Tile,
    source: np.ndarray,
    places: np.ndarray,
    offsets: np.ndarray,
    codes: np.ndarray,
    patterns: np.ndarray,
) -> None:
    planes, _, width = source.shape
    top = -tile.height
    block = block_end = 0  # the places that `codes` holds
    for row, at in enumerate(places):
        if at >= block_end:
            y, x = divmod(at, width)
            if y >= top + tile.height:
                top = y
                for plane in range(planes):
                    fill(tile, plane, source[plane], top, 0)
            here = ahead(raw(tile.pixels), place(tile, y - top, x))
            for byte in range(len(codes)):
                end = min(8 * byte + 8, len(offsets))
                store(raw(codes), byte * LANES, byte_codes(here, raw(offsets), 8 * byte, end))
            block, block_end = at, at + min(LANES, width - x)
        pattern, column = raw(patterns[row]), ahead(raw(codes), at - block)
        for byte in range(len(codes)):
            pattern[byte] = column[byte * LANES]


def _count_by_tally(
    image: np.ndarray,
    ideal: np.ndarray,
    mask: np.ndarray | None,
    points: np.ndarray,
    border: str,
    background: bool,
) -> PatternCounts:
    tile = new_tile(3, image.shape, reach(points), border, background)
    offsets = offsets_in(tile, np.vstack([(1, 0, 0), points]))  # the label is the lowest bit
    tally = np.zeros(2 << len(points), np.uint32)
    counted = as_source(np.empty((0, 0), bool) if mask is None else mask)
    codes = np.empty(LANES, np.uint32)
    _tally(tile, as_source(image), as_source(ideal), counted, offsets, codes, tally)
    weights = tally.view(np.int64)
    seen = np.flatnonzero(weights)
    return PatternCounts(len(points), seen[:, None].copy(), weights[seen])


@kernel
def _tally(
    tile: Tile,
    image: np.ndarray,
    ideal: np.ndarray,
    mask: np.ndarray,
    offsets: np.ndarray,
    codes: np.ndarray,
    tally: np.ndarray,
) -> None:
    height, width = image.shape
    for top in range(0, height, tile.height):
        for left in range(0, width, tile.width):
            for plane in range(3 if mask.size else 2):
                fill(tile, plane, (image, ideal, mask)[plane], top, left)
            columns = min(tile.width, width - left)
            for y in range(min(tile.height, height - top)):
                for x in range(0, columns, LANES):
                    here = ahead(raw(tile.pixels), place(tile, y, x))
                    counted = to_bits(load(here, 2 * tile.pixels[0].size)) if mask.size else -1
                    if columns - x < LANES:
                        counted &= (1 << (columns - x)) - 1
                    store(raw(codes), 0, wide_codes(here, raw(offsets), len(offsets)))
                    if counted == -1:
                        for lane in range(LANES):
                            raw(tally)[raw(codes)[lane]] += 1
                    while counted not in (0, -1):
                        raw(tally)[raw(codes)[lowest_bit(counted)]] += 1
                        counted &= counted - 1
