"""Cutting a box of an image into tiles that are small enough to compute in one go."""

import math
from collections.abc import Collection, Iterator
from itertools import product

import numpy as np

from ...image.source import Box
from ...support.integers import ceil_div, round_up
from ...support.parallel import thread_count
from ..filters.steps import MAX_LEVEL
from ..model.cascade import Network
from .program import schedule

_TILE_PIXELS = 1 << 20  # at the finest level that is computed
_PASS_SHARE = 4  # a picture's tiles are so much smaller in a pass whose halos are narrow
_TILE_WIDTH = 2560  # long rows run fastest
_VOLUME_FACTOR = 4  # a volume's tiles are so much larger, since they lose more to their halos
_COARSE_VOLUME_FACTOR = 0.75  # but not at coarse levels, where a pixel has more features
_LEAD_UP_FACTOR = 3  # few fine steps lead to coarse ones, so there is room for larger tiles


def tiles_for(
    network: Network,
    wanted: Collection[int],
    known: Collection[int],
    shape: tuple[int, ...],
    threads: int | None,
) -> list[Box]:
    """Return the boxes in which to compute the `wanted` steps, given the `known` ones.

    `shape` has the slices, rows and columns to cover.
    """
    if math.prod(shape) <= _TILE_PIXELS // 8 and shape[2] <= _TILE_WIDTH:
        return [tuple(slice(0, length) for length in shape)]
    steps = schedule(network, frozenset(wanted), frozenset(known))
    finest = min(network.levels[step] for step in steps)
    is_last_pass = len(network.steps) - 1 in wanted
    pixels = _TILE_PIXELS if finest > 0 or is_last_pass else _LEAD_UP_FACTOR * _TILE_PIXELS
    has_coarse_stage = any(
        network.steps[step].operation == "stage" and network.levels[step] > 0 for step in steps
    )
    has_wide_halos = is_last_pass and (has_coarse_stage or not known)
    if network.pyramid.z_level_offset is None and not has_wide_halos:
        pixels //= _PASS_SHARE
    counts = _tile_counts(network, shape, finest, pixels)
    is_worth_sharing = 2 * math.prod(network.pyramid.shape_at(shape, finest)) > pixels
    if counts == [1, 1, 1] and is_worth_sharing and thread_count(threads) > 1:
        counts[1] = 2
    return list(_boxes(network, shape, counts))


def _tile_counts(network: Network, shape: tuple[int, ...], level: int, pixels: int) -> list[int]:
    """Choose the number of tiles along each axis, so that each has about `pixels` at `level`."""
    depth, height, width = network.pyramid.shape_at(shape, level)
    across = ceil_div(width, _TILE_WIDTH)
    if network.pyramid.z_level_offset is None:  # small pictures go several at a time
        slices_at_once = max(pixels // 8 // (height * width), 1)
        down = ceil_div(height * (width // across), pixels)
        return [ceil_div(depth, slices_at_once), down, across]

    # A volume's tiles have long rows, and reach about as far across the slices as down them.
    lengths = np.array([depth * network.pyramid.slice_spacing(level), height, width / 2])
    most = pixels * (_VOLUME_FACTOR if level < 2 else _COARSE_VOLUME_FACTOR)
    counts = [1, 1, across]
    while depth * height * width > most * math.prod(counts):
        counts[np.argmax(lengths / counts)] += 1
    return counts


def _boxes(network: Network, shape: tuple[int, ...], counts: list[int]) -> Iterator[Box]:
    """Cut each axis into about so many parts, which start on the grid of the coarsest level."""
    sides = []
    halvings = network.pyramid.halvings(MAX_LEVEL)
    for length, count, times in zip(shape, counts, halvings, strict=True):
        step = round_up(ceil_div(length, count), 2**times)
        sides.append([slice(start, min(start + step, length)) for start in range(0, length, step)])
    return product(*sides)
