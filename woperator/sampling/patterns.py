"""Counting the patterns that a window sees in binary images, by the label of each pixel.

A pixel's label is the ideal image's value there. Throughout, `border` says what a window sees
beyond the image: the constant `background` if it is "background", or else "reflect" or "nearest".
"""

from collections.abc import Iterable

import numpy as np

from ..kernels.bitsets import word_count
from ..kernels.jit import kernel
from ..kernels.scalars import advance, data_pointer, lowest_bit
from ..kernels.tiles import (
    BinaryTile,
    as_source,
    byte_codes,
    fill_tile,
    new_tile,
    offset_in_tile,
    offsets_in,
    wide_codes,
)
from ..kernels.vectors import LANES, load, store, to_bits
from ..support.integers import ceil_div
from .counts import COUNT_BITS, PatternCounts, add_up
from .window import padded, reach, with_plane_index

_MAX_HISTOGRAM_POINTS = 18  # up to here, every possible pattern gets a counter
_BAND_BYTES = 1 << 24  # the working memory for one band of an image's rows
_WORD_BYTES = 8
_POINTS_PER_BYTE = 8

# The packed weight of one sample.
_LABEL_0_WEIGHT = 1
_LABEL_1_WEIGHT = 1 << COUNT_BITS

# The planes of a histogram's tile are the image, the ideal image and the mask.
_IDEAL_PLANE = 1
_MASK_PLANE = 2
_HISTOGRAM_PLANES = 3
_ALL_LANES = -1  # a word with the bit of every lane set


def count_patterns(
    image: np.ndarray,
    ideal: np.ndarray,
    mask: np.ndarray | None,
    points: np.ndarray,
    *,
    border: str,
    background: bool,
) -> PatternCounts:
    """Count the patterns that a window sees in a binary picture or volume, by the ideal's value.

    `image`, `ideal` and `mask` are boolean arrays of one shape. Only pixels where `mask` is true
    are counted, or all if it is None. `points` is the window: (n, 2) offsets ``(dy, dx)``, or
    (n, 3) offsets ``(dz, dy, dx)`` for a volume.
    """
    if image.ndim == 3:
        whole_slice = np.arange(ideal[0].size)
        pixels_by_slice = (
            whole_slice if mask is None else np.flatnonzero(mask[z]) for z in range(len(image))
        )
        return _count_by_slices(
            image[None], ideal, pixels_by_slice, with_plane_index(points), border, background
        )
    if len(points) <= _MAX_HISTOGRAM_POINTS:
        return _count_by_histogram(image, ideal, mask, with_plane_index(points), border, background)
    return _count_by_bands(image, ideal, mask, points, border, background)


def _count_by_bands(
    image: np.ndarray,
    ideal: np.ndarray,
    mask: np.ndarray | None,
    points: np.ndarray,
    border: str,
    background: bool,
) -> PatternCounts:
    """Count the patterns of a 2-D image in bands of rows, so that the memory needed is bounded.

    `points` are ``(dy, dx)``. Only pixels where `mask` is true are counted, or all if it is None.
    """
    height, width = image.shape
    words_per_pixel = word_count(len(points)) + 2  # its pattern, its weight and its index
    band_height = max(1, _BAND_BYTES // (_WORD_BYTES * width * words_per_pixel))
    image = np.ascontiguousarray(image)
    ideal = np.ascontiguousarray(ideal)

    def count_band(top: int) -> PatternCounts:
        """Count the patterns of the band whose first row is `top`."""
        band = slice(top, top + band_height)
        in_band = np.arange(ideal[band].size) if mask is None else np.flatnonzero(mask[band])
        pixel_indices = in_band + top * width
        return count_at(image, ideal, pixel_indices, points, border=border, background=background)

    return add_up(count_band(top) for top in range(0, height, band_height))


def count_at(
    image: np.ndarray,
    ideal: np.ndarray,
    pixel_indices: np.ndarray,
    points: np.ndarray,
    *,
    border: str,
    background: bool,
) -> PatternCounts:
    """Count the patterns that a window sees at some pixels of an image, by the ideal's value.

    `image` and `ideal` are boolean pictures or volumes of one shape, and `pixel_indices` are
    ascending indices into them when flattened. `points` are ``(dy, dx)`` or ``(dz, dy, dx)``.
    """
    return count_across_sources(
        image[None],
        ideal,
        pixel_indices,
        with_plane_index(points),
        border=border,
        background=background,
    )


def count_across_sources(
    images: np.ndarray,
    ideal: np.ndarray,
    pixel_indices: np.ndarray,
    points: np.ndarray,
    *,
    border: str,
    background: bool,
) -> PatternCounts:
    """Count the patterns of a window that reads several images, at some pixels.

    `images` is a boolean stack of shape ``(sources, *ideal.shape)``, and `pixel_indices` are
    ascending indices into the flattened `ideal`, which gives the labels. `points` are
    ``(source, dy, dx)``, or ``(source, dz, dy, dx)`` for volumes.
    """
    if ideal.ndim == 2:
        return _count_on_planes(images, ideal, pixel_indices, points, border, background)
    slice_size = ideal[0].size
    slice_starts = np.searchsorted(pixel_indices, slice_size * np.arange(1, len(ideal)))
    pixels_by_slice = np.split(pixel_indices % slice_size, slice_starts)
    return _count_by_slices(images, ideal, pixels_by_slice, points, border, background)


def _count_by_slices(
    volumes: np.ndarray,
    ideal: np.ndarray,
    pixels_by_slice: Iterable[np.ndarray],
    points: np.ndarray,
    border: str,
    background: bool,
) -> PatternCounts:
    """Count the patterns of volumes one slice at a time, with its neighbours as further planes.

    `volumes` is (sources, depth, height, width), and `points` are ``(source, dz, dy, dx)``.
    `pixels_by_slice` gives, for each slice, the ascending flat indices of the pixels to count.
    """
    sources = points[:, 0]
    dz = points[:, 1]
    z_reach = int(np.abs(dz).max(initial=0))
    slices = volumes.swapaxes(0, 1)  # (depth, sources, height, width)
    pad_widths = [(z_reach, z_reach), (0, 0), (0, 0), (0, 0)]
    padded_slices = padded(slices, pad_widths, border, background)
    plane_of_point = (dz + z_reach) * len(volumes) + sources
    plane_points = np.column_stack([plane_of_point, points[:, 2:]])

    def count_slice(z: int, pixel_indices: np.ndarray) -> PatternCounts:
        """Count the patterns at some pixels of slice `z`."""
        neighbours = padded_slices[z : z + 2 * z_reach + 1]
        planes = neighbours.reshape(-1, *ideal.shape[1:])
        return _count_on_planes(planes, ideal[z], pixel_indices, plane_points, border, background)

    return add_up(count_slice(z, indices) for z, indices in enumerate(pixels_by_slice))


def _count_on_planes(
    planes: np.ndarray,
    ideal: np.ndarray,
    pixel_indices: np.ndarray,
    points: np.ndarray,
    border: str,
    background: bool,
) -> PatternCounts:
    """Gather the pattern of each chosen pixel, and add up equal patterns by their 2-D `ideal`.

    `planes` is (planes, height, width), `pixel_indices` are ascending flat indices into a plane,
    and `points` are ``(plane, dy, dx)``.
    """
    patterns = gather_patterns(planes, pixel_indices, points, border=border, background=background)
    labels = ideal.ravel()[pixel_indices]
    weights = np.where(labels, _LABEL_1_WEIGHT, _LABEL_0_WEIGHT)
    return PatternCounts(len(points), patterns, weights).merged()


def gather_patterns(
    planes: np.ndarray,
    pixel_indices: np.ndarray,
    points: np.ndarray,
    *,
    border: str,
    background: bool,
) -> np.ndarray:
    """Return the bit-packed pattern that a window sees at each chosen pixel.

    `planes` is boolean (planes, height, width), `pixel_indices` are ascending flat indices into a
    plane, and `points` are ``(plane, dy, dx)``. The result is (pixels, words) int64, with point
    ``j`` as bit ``j % 64`` of word ``j // 64``.
    """
    patterns = np.zeros((len(pixel_indices), word_count(len(points))), np.int64)
    tile = new_tile(
        len(planes), planes.shape[1:], reach(points), border, background, whole_rows=True
    )
    run_bytes = np.empty((ceil_div(len(points), _POINTS_PER_BYTE), LANES), np.uint8)
    offsets = offsets_in(tile, points)
    _gather(tile, as_source(planes), pixel_indices, offsets, run_bytes, patterns.view(np.uint8))
    return patterns


@kernel
def _gather(
    tile: BinaryTile,
    planes: np.ndarray,
    pixel_indices: np.ndarray,
    offsets: np.ndarray,
    run_bytes: np.ndarray,
    patterns: np.ndarray,
) -> None:
    """Write the bit-packed pattern of each chosen pixel to its row of `patterns`.

    Patterns are computed for a *run* of up to `LANES` neighbouring pixels at once. It starts at a
    chosen pixel, and serves all those that lie in it.

    Parameters
    ----------
    tile : Tile
        Scratch space for a band of whole rows of every plane, with a halo for the window.
    planes : (planes, height, width) uint8
        The binary images that the window reads.
    pixel_indices : (pixels,) int
        The chosen pixels, as ascending flat indices into a plane.
    offsets : (points,) int
        Where each point lies in the tile, in bytes from the pixel in plane 0.
    run_bytes : (ceil(points / 8), LANES) uint8
        Scratch space for the patterns of one run, a column for each pixel.
    patterns : (pixels, at least ceil(points / 8)) uint8
        The output. Point ``j`` is bit ``j % 8`` of byte ``j // 8``.
    """
    plane_count, _, width = planes.shape
    tile_top = -tile.height  # above the image, so that the first pixel fills the tile
    run_start = 0
    run_end = 0
    for row, pixel in enumerate(pixel_indices):
        if pixel >= run_end:
            y, x = divmod(pixel, width)
            if y >= tile_top + tile.height:
                tile_top = y
                for plane in range(plane_count):
                    fill_tile(tile, plane, planes[plane], tile_top, 0)
            run_pixels = advance(data_pointer(tile.pixels), offset_in_tile(tile, y - tile_top, x))
            for byte in range(len(run_bytes)):
                first_point = _POINTS_PER_BYTE * byte
                end_point = min(first_point + _POINTS_PER_BYTE, len(offsets))
                codes = byte_codes(run_pixels, data_pointer(offsets), first_point, end_point)
                store(data_pointer(run_bytes), byte * LANES, codes)
            run_start = pixel
            run_end = pixel + min(LANES, width - x)

        pattern = data_pointer(patterns[row])
        column = advance(data_pointer(run_bytes), pixel - run_start)
        for byte in range(len(run_bytes)):
            pattern[byte] = column[byte * LANES]


def _count_by_histogram(
    image: np.ndarray,
    ideal: np.ndarray,
    mask: np.ndarray | None,
    points: np.ndarray,
    border: str,
    background: bool,
) -> PatternCounts:
    """Count the patterns of a small window in a 2-D image, with a counter for every possible one.

    `points` are ``(0, dy, dx)``. Only pixels where `mask` is true are counted, or all if it is
    None. The patterns come out in ascending order.
    """
    tile = new_tile(_HISTOGRAM_PLANES, image.shape, reach(points), border, background)
    # The label is read as one more point, so it becomes the lowest bit of a counter's index.
    label_point = (_IDEAL_PLANE, 0, 0)
    offsets = offsets_in(tile, np.vstack([label_point, points]))
    histogram = np.zeros(2 ** len(offsets), np.uint32)
    if mask is None:
        mask = np.empty((0, 0), bool)
    codes = np.empty(LANES, np.uint32)
    _fill_histogram(
        tile, as_source(image), as_source(ideal), as_source(mask), offsets, codes, histogram
    )
    # A pattern's two 32-bit counters are neighbours, so together they are its packed weight.
    weights = histogram.view(np.int64)
    seen_patterns = np.flatnonzero(weights)
    return PatternCounts(len(points), seen_patterns[:, None].copy(), weights[seen_patterns])


@kernel
def _fill_histogram(
    tile: BinaryTile,
    image: np.ndarray,
    ideal: np.ndarray,
    mask: np.ndarray,
    offsets: np.ndarray,
    codes: np.ndarray,
    histogram: np.ndarray,
) -> None:
    """Add 1 to ``histogram[2 * pattern + label]`` for every pixel that counts.

    It goes through the image tile by tile, and along each row `LANES` pixels at a time.

    Parameters
    ----------
    tile : Tile
        Scratch space with three planes, for pieces of `image`, `ideal` and `mask`.
    image, ideal : (height, width) uint8
        The binary image that the window reads, and the label of each pixel.
    mask : (height, width) uint8
        Not 0 where a pixel counts. If it is empty, all pixels do.
    offsets : (1 + points,) int
        Where the label and then each point lie in the tile, in bytes from the pixel in plane 0.
    codes : (LANES,) uint32
        Scratch space for the histogram indices of neighbouring pixels.
    histogram : (2 ** (1 + points),) uint32
        The counters, which are added to.
    """
    height, width = image.shape
    planes = (image, ideal, mask)
    has_mask = mask.size > 0
    plane_count = 3 if has_mask else 2
    mask_offset = _MASK_PLANE * tile.pixels[0].size
    for top in range(0, height, tile.height):
        for left in range(0, width, tile.width):
            for plane in range(plane_count):
                fill_tile(tile, plane, planes[plane], top, left)
            columns = min(tile.width, width - left)
            for y in range(min(tile.height, height - top)):
                for x in range(0, columns, LANES):
                    pixels = advance(data_pointer(tile.pixels), offset_in_tile(tile, y, x))
                    # Bit i says whether the pixel at x + i is to be counted.
                    lanes = to_bits(load(pixels, mask_offset)) if has_mask else _ALL_LANES
                    if columns - x < LANES:
                        lanes &= (1 << (columns - x)) - 1
                    store(
                        data_pointer(codes),
                        0,
                        wide_codes(pixels, data_pointer(offsets), len(offsets)),
                    )
                    if lanes == _ALL_LANES:
                        for lane in range(LANES):
                            data_pointer(histogram)[data_pointer(codes)[lane]] += 1
                    else:
                        while lanes != 0:
                            lane = lowest_bit(lanes)
                            data_pointer(histogram)[data_pointer(codes)[lane]] += 1
                            lanes &= lanes - 1  # clears that bit
