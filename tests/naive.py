"""Slow, obviously right references."""

import itertools
import math
from collections import Counter

import numpy as np
from scipy import ndimage

from woperator.image.conventions import COLOURS
from woperator.operators.model.table_model import MAX_SUM


def subsets(n, include=(), max_size=None):
    """All allowed subsets, in the order in which ties are settled."""
    for size in range(n + 1 if max_size is None else min(n, max_size) + 1):
        yield from (s for s in itertools.combinations(range(n), size) if set(include) <= set(s))


def minima(cost, n, **limits):
    costs = {subset: cost(subset) for subset in subsets(n, **limits)}
    lowest = min(costs.values())
    return lowest, [subset for subset, value in costs.items() if value <= lowest + 1e-11]


def entropy(features, counts, subset):
    """Equation 1 of the paper, as it is written there."""
    zeros, ones = Counter(), Counter()
    for row, (a, b) in zip(features[:, list(subset)].tolist(), counts.tolist(), strict=True):
        zeros[tuple(row)] += a
        ones[tuple(row)] += b
    t, cost = int(counts.sum()), 0.0
    for pattern in zeros:
        seen = zeros[pattern] + ones[pattern]
        if seen == 1:
            cost += 1 / t
        for count in (zeros[pattern], ones[pattern]):
            if count:
                cost -= seen / t * count / seen * math.log2(count / seen)
    return cost


def shifted(image, dy, dx, border="background", background=False):
    """The image as the point (dy, dx) of a window sees it."""
    r = max(abs(dy), abs(dx))
    if border == "background":
        padded = np.pad(image, r, constant_values=background)
    else:
        padded = np.pad(image, r, {"reflect": "symmetric", "nearest": "edge"}[border])
    return padded[r + dy : r + dy + image.shape[0], r + dx : r + dx + image.shape[1]]


def pattern_counts(image, ideal, mask, points, border, background):
    columns = [shifted(image, dy, dx, border, background) for dy, dx in points]
    rows = np.stack([*columns, ideal], axis=-1)[np.ones_like(ideal) if mask is None else mask]
    return Counter(map(tuple, rows.astype(int).tolist()))


def sums(model, planes):
    """The last stage's sums."""
    planes = list(planes)
    for stage in model.stages:
        total = np.full(planes[0].shape, stage.bias)
        for table in stage.tables:
            code = np.zeros(planes[0].shape, int)
            for bit, (plane, dy, dx) in enumerate(table.points.tolist()):
                code += shifted(planes[plane], dy, dx, model.border, model.background) * (1 << bit)
            total += table.scores[code]
        for colour in model.passthrough:
            white = COLOURS.index(colour)
            total[planes[0] == white] = (MAX_SUM + 1) * (1 if white else -1)
        planes += [total > cut for cut in stage.cuts]
    return total


def stage_scores(stage, start, arrays, border):
    """The scores after a stage of a cascade."""
    real = np.float32

    def seen(plane, *offset):
        if plane < 0:
            return 0
        own, moves = stage.planes[plane], np.negative(offset)
        mode = (
            {"mode": border}
            if own.outside is None
            else {"mode": "grid-constant", "cval": own.outside}
        )
        value = ndimage.shift(arrays[own.step][own.channel], moves, order=0, **mode)
        x = (value - real(own.centre)) * real(own.gain)
        return np.floor(127 * x / (1 + abs(x)) + real(128)).astype(int) - 128

    total = np.zeros(start.shape, int)
    for tests, scores in zip(stage.tests, stage.scores, strict=True):
        bits = [seen(*t["points"][0]) - seen(*t["points"][1]) > t["cut"] for t in tests]
        total += scores[:, sum(bit * (1 << place) for place, bit in enumerate(bits))]
    ranked = np.sort(start, axis=0)
    lead = abs(start[0]) if len(start) == 1 else ranked[-1] - ranked[-2]
    return np.where(lead < stage.early_exit_margin, start + (total / 64).astype(real), start)
