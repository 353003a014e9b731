"""Sharing out a foreground among numbered seeds, by the cheapest path from each pixel."""

import numpy as np

from .distances import Spacing, relative_spacing
from .splitting import connected_parts


def nearest_seeds(
    seeds: np.ndarray, foreground: np.ndarray, costs: np.ndarray, spacing: Spacing = None
) -> np.ndarray:
    """Give each pixel of the foreground the number of its geodesically nearest seed, as int32.

    A path stays within the boolean `foreground`, and costs its length times the positive `costs`
    of the pixels on it. `seeds` has numbers from 1, and 0 elsewhere; so has the result, where no
    path leads. Unlike in a watershed, a seed that is off its object's centre keeps its share.
    """
    from scipy import ndimage

    parts = connected_parts(foreground | (seeds > 0))
    labels = np.zeros(seeds.shape, np.int32)
    for part, box in enumerate(ndimage.find_objects(parts), start=1):
        is_in_part = parts[box] == part
        seeds_in_part = seeds[box] * is_in_part
        numbers = np.unique(seeds_in_part[seeds_in_part > 0])
        if len(numbers) == 1:
            labels[box][is_in_part] = numbers[0]
        elif len(numbers) > 1:
            walled_costs = np.where(is_in_part, costs[box], np.inf)
            labels[box] += _numbers_at_path_starts(seeds_in_part, walled_costs, spacing)
    return labels


def _numbers_at_path_starts(seeds: np.ndarray, costs: np.ndarray, spacing: Spacing) -> np.ndarray:
    """Return the number of the seed at which each pixel's cheapest path starts, or 0 if none."""
    from skimage.graph import MCP_Geometric

    search = MCP_Geometric(costs.astype(float), sampling=relative_spacing(spacing, seeds.ndim))
    _, last_steps = search.find_costs(np.argwhere(seeds))
    last_steps = last_steps.ravel()  # indices into the offsets; negative at starts and in walls
    strides = np.cumprod((1, *seeds.shape[:0:-1]))[::-1]
    flat_offsets = np.asarray(search.offsets, np.int64) @ strides
    origins = np.arange(seeds.size)
    has_step = last_steps >= 0
    origins[has_step] -= flat_offsets[last_steps[has_step]]
    while (origins[origins] != origins).any():  # each round doubles the steps that are retraced
        origins = origins[origins]
    return seeds.ravel()[origins].reshape(seeds.shape).astype(np.int32)
