"""The stream of examples: crops of all the pieces, each placed, turned and disturbed anew."""

import math
from collections.abc import Callable
from functools import partial
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from ..image.classes import MAX_CLASSES, UNLABELLED
from ..operators.filters.steps import MAX_LEVEL
from . import settings
from .augmentations import Crops, augment
from .example_tiles import Piece, classes_of_codes
from .fingerprint import Fingerprint
from .plan import Plan, kind_of
from .resampling import count_votes, resample
from .settings import StagePlan
from .symmetries import FLIPS, SYMMETRIC, axes_of, turned

#: Makes some crops. It can be called again, and in any thread, with the same result.
Job = Callable[[], Crops]

_JOB_PIXELS = 1 << 17


class View(NamedTuple):
    """Where a crop lies in a piece."""

    piece: Piece
    centre: np.ndarray  # (z, y, x), from the outer corner of the first pixel
    turn: int = 0
    axes: np.ndarray = np.eye(3)  # a step along each axis of the crop, before it is turned
    skipped: tuple[int, ...] = (0, 0, 0)  # lines at the start of each axis that are unlabelled


class Stream:
    def __init__(
        self, pieces: list[Piece], data: Fingerprint, groups: tuple[int, ...], plan: Plan
    ) -> None:
        """Only pixels of those `groups` are labelled in the crops."""
        self._data, self._plan, self._classes = data, plan, classes_of_codes(groups)
        self._tiles = partial(tiles, pieces, data, groups)
        self._sites = [
            (piece, code)
            for piece in pieces
            for code in piece.places
            if code // MAX_CLASSES in groups
        ]
        # A large image has more to teach than a small one, but not in proportion.
        sizes = {piece: math.sqrt(piece.counts[0].sum()) for piece in pieces}
        counts = [p.counts[0][divmod(code, MAX_CLASSES)] / sizes[p] for p, code in self._sites]
        labels = np.array([code % MAX_CLASSES for _, code in self._sites], int)
        totals = np.bincount(labels, counts)
        even = counts / totals[labels] / np.count_nonzero(totals)
        balanced = settings.BALANCED_CROPS
        self._running = np.cumsum((1 - balanced) * (counts / totals.sum()) + balanced * even)

    def jobs(self, stage: StagePlan, level: int, rng: np.random.Generator) -> list[tuple[int, Job]]:
        """For the crops of a stage, made at `level`; each with its number of crops."""
        if stage.anchor:  # it is to learn the images just as they will be seen
            return self._tiles(stage.crop, stage.crops, passing=False)
        # Evenly spaced draws leave out no piece that is due a crop.
        drawn = np.searchsorted(
            self._running, (np.arange(stage.crops) + rng.random()) / stage.crops
        )
        sites = [self._sites[min(site, len(self._sites) - 1)] for site in rng.permutation(drawn)]
        parts = _in_jobs(sites, math.prod(stage.crop) >> 2 * level, self._data)
        seeds = rng.integers(1 << 62, size=len(parts))
        return [
            (len(part), partial(self._crops, part, stage, level, seed))
            for part, seed in zip(parts, seeds, strict=True)
        ]

    def _crops(self, sites: list, stage: StagePlan, level: int, seed: int) -> Crops:
        rng, wanted = np.random.default_rng(seed), self._plan.augmentations
        if stage.plain:
            kept = *SYMMETRIC, *kind_of(self._data).when_plain
            wanted = {name: own for name, own in wanted.items() if name in kept}
        views = [self._view(piece, code, stage.crop, wanted, rng) for piece, code in sites]
        crops = render(views, stage.crop, level, self._classes, self._data, stage.rim)
        return augment(crops, wanted, rng, settings.AS_EXPOSED * self._plan.absolute)

    def _view(
        self, piece: Piece, code: int, shape: tuple, wanted: dict, rng: np.random.Generator
    ) -> View:
        # Every draw is made, used or not, so that pilots differ in nothing but their plans.
        def amount(name: str) -> float:
            chance, extent = wanted.get(name, (0, 0))
            return rng.uniform(-extent, extent) * (rng.random() < chance)

        turns, is_turned = self._plan.turns, bool(amount("turn"))
        turn = turns[int(rng.random() * len(turns))] * is_turned
        for name, flip in FLIPS.items():
            turn ^= flip * bool(amount(name))
        is_round = is_turned and any(axes_of(own) != (0, 1, 2) for own in turns)
        # Slices that lie far apart, or are separate pictures, are not interpolated.
        axes, moving = np.eye(3), range(self._data.pyramid.lag != 0, 3)
        for plane in combinations(moving, 2):
            angle, rotation = math.radians(amount("rotation" if is_round else "tilt")), np.eye(3)
            cos, sin = math.cos(angle), math.sin(angle)
            rotation[np.ix_(plane, plane)] = (cos, sin), (-sin, cos)
            axes = axes @ rotation
        zoom = amount("zoom")
        scales = np.exp([zoom + amount("stretch") if axis in moving else 0 for axis in range(3)])

        sides = np.array(shape)[np.argsort(axes_of(turn))]
        half, places = sides * scales / 2, piece.places[code]
        place = np.unravel_index(places[rng.integers(len(places))], piece.shape)
        centre = np.add(place, 0.5) + half * rng.uniform(-0.8, 0.8, 3)
        # A little beyond the image, so that coarse levels meet it on ever another grid.
        slack = np.minimum(sides // 16, 8) * rng.uniform(-1, 1, 3)
        centre = centre.clip(*np.sort([half, piece.shape - half], axis=0) + slack)
        return View(piece, np.rint(centre - sides / 2) + sides / 2, turn, axes * scales)


def tiles(
    pieces: list[Piece],
    data: Fingerprint,
    groups: tuple[int, ...],
    shape: tuple[int, ...],
    most: int,
    *,
    passing: bool,
) -> list[tuple[int, Job]]:
    """For undisturbed crops on an even grid: at `most` so many that have pixels of the groups.

    Where they overlap, only one of them has a pixel's label.
    """
    views = []
    for piece in (piece for piece in pieces if piece.counts[0, list(groups)].any()):
        counts = (
            math.ceil(n / side - 0.01) or 1 for n, side in zip(piece.shape, shape, strict=True)
        )
        ends = np.maximum(np.subtract(piece.shape, shape), 0)
        periods = 1 << np.array(data.pyramid.halvings(MAX_LEVEL))
        labelled = piece.labels(groups) != UNLABELLED
        axes = []
        for end, count, period, side in zip(ends, counts, periods, shape, strict=True):
            # They start on the grid of the coarse levels.
            firsts = np.ceil(np.linspace(0, end, count) / period).astype(int) * period
            overlaps = np.append(0, side - np.diff(firsts)).clip(0)
            axes.append(np.c_[firsts, overlaps])
        for first, skipped in map(np.transpose, product(*axes)):
            if labelled[tuple(map(slice, first + skipped, first + shape))].any():
                views.append(View(piece, first + np.divide(shape, 2), skipped=tuple(skipped)))
    views = [views[i] for i in np.unique((np.arange(most) + 0.5) * len(views) // most).astype(int)]
    classes = classes_of_codes(groups, passing=passing)
    make = partial(render, shape=shape, level=0, classes=classes, data=data, rim=0)
    return [(len(part), partial(make, part)) for part in _in_jobs(views, math.prod(shape), data)]


def _in_jobs(items: list, pixels: int, data: Fingerprint) -> list[list]:
    """Small crops of pictures are made together, as the slices of one array."""
    each = max(_JOB_PIXELS // pixels, 1) if data.ndim == 2 else 1
    return [items[first : first + each] for first in range(0, len(items), each)]


def render(
    views: list[View], shape: tuple, level: int, classes: np.ndarray, data: Fingerprint, rim: int
) -> Crops:
    """Crops of a `shape` at full size. Where they cut through a piece, a `rim` is unlabelled."""
    sides = data.pyramid.shape_at(shape, level)
    image = np.empty((data.channels, len(views), *sides), np.float32)
    votes = np.empty((len(data.counts), len(views), *sides), np.uint8)
    for index, (piece, centre, turn, axes, skipped) in enumerate(views):
        own = np.array(sides)[np.argsort(axes_of(turn))]
        steps = axes * (1 << np.array(data.pyramid.halvings(level)))
        grid = np.vstack([centre - 0.5 - (own - 1) / 2 @ steps, steps])
        shades, counts = np.empty((len(image), *own), "f"), np.zeros((len(votes), *own), np.uint8)
        resample(piece.image(), piece.scales, grid, level, data.outside, shades)
        count_votes(piece.codes(), classes, grid, counts)
        halves = own * np.linalg.norm(steps, axis=0) / 2
        for axis, width in enumerate((data.pyramid.slices_in(rim, 0), rim >> level, rim >> level)):
            lines, width = counts.swapaxes(0, axis + 1), min(width, own[axis] // 3)
            lines[: max(width * (centre[axis] > halves[axis] + 0.5), skipped[axis])] = 0
            lines[
                len(lines) - width * (centre[axis] + halves[axis] + 0.5 < piece.shape[axis]) :
            ] = 0
        image[:, index], votes[:, index] = turned(shades, turn), turned(counts, turn)
    middle, contrast = (
        np.array([getattr(view.piece, name) for view in views], "f").T[..., None, None, None]
        for name in ("middle", "contrast")
    )
    return Crops(image, votes, level, middle, contrast, data)
