"""Cutting crops from the examples' tiles: at random and augmented, or on a grid and unchanged."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import combinations, product
from typing import NamedTuple, TypeVar

import numpy as np

from ..image.classes import MAX_CLASSES, UNLABELLED
from ..operators.filters.steps import MAX_LEVEL
from . import settings
from .augmentations import UNUSED, Crops, augment
from .collage import make_collages
from .example_tiles import ExampleTile, classes_of_codes
from .fingerprint import Fingerprint
from .plan import Plan, template_for
from .plan_templates import Augmentation, StagePlan
from .resampling import count_votes, resample
from .symmetries import FLIPS, SYMMETRY_AUGMENTATIONS, axes_of, exchanges_axes, turned

_Item = TypeVar("_Item")

_PIXELS_PER_JOB = 1 << 17
_MAX_OFF_CENTRE = 0.8  # how far a crop's chosen pixel lies from its centre, in half sides
_MAX_OVERHANG = 8  # pixels, by which a crop may reach beyond its tile
_UNCOVERED_SHARE = 0.01  # of a crop's side; so little left over is not worth another grid crop


class CropJob(NamedTuple):
    """A batch of crops that is yet to be made."""

    size: int  # how many crops
    make: Callable[[], Crops]  # can be called again, and in any thread, with the same result


class CropPlacement(NamedTuple):
    """Where a crop lies in a tile."""

    tile: ExampleTile
    centre: np.ndarray  # (z, y, x), from the outer corner of the tile's first pixel
    turn: int = 0  # the flip or right-angle rotation that is applied last; see `symmetries`
    axes: np.ndarray = np.eye(3)  # each row is a step along an axis of the crop, before the turn
    overlap: tuple[int, ...] = (0, 0, 0)  # pixels at the start of each axis to leave unlabelled


class _Site(NamedTuple):
    """The pixels of one tile that have one code, which is to say one class and one group."""

    tile: ExampleTile
    code: int


class _GridSpan(NamedTuple):
    """Where a grid crop starts along one axis, and how many pixels it shares with the last."""

    start: int
    overlap: int


class CropSampler:
    """Draws crops from all tiles, each placed, turned and augmented anew as a plan says.

    Only the pixels of the given `groups` (see `holding_out`) are labelled in the crops.
    """

    def __init__(
        self,
        tiles: list[ExampleTile],
        fingerprint: Fingerprint,
        groups: tuple[int, ...],
        plan: Plan,
    ) -> None:
        self._tiles = tiles
        self._fingerprint = fingerprint
        self._groups = groups
        self._plan = plan
        self._classes = classes_of_codes(groups)
        self._sites = [
            _Site(tile, code)
            for tile in tiles
            for code in tile.positions
            if code // MAX_CLASSES in groups
        ]
        self._cumulative_chances = np.cumsum(_chances_of_sites(self._sites))

    def jobs(self, stage: StagePlan, level: int, rng: np.random.Generator) -> list[CropJob]:
        """Return the jobs that make a stage's crops, at full size or at `level` 1 at half size."""
        if stage.pseudo_label_weight:  # it is to learn the images just as they will be seen
            return grid_jobs(
                self._tiles,
                self._fingerprint,
                self._groups,
                stage.crop_shape,
                max_crops=stage.crops,
                with_passthrough=False,
            )
        # Evenly spaced draws leave out no tile that is due a crop.
        quantiles = (np.arange(stage.crops) + rng.random()) / stage.crops
        drawn = np.searchsorted(self._cumulative_chances, quantiles)
        last_site = len(self._sites) - 1
        sites = [self._sites[min(index, last_site)] for index in rng.permutation(drawn)]
        crop_pixels = math.prod(stage.crop_shape) >> (2 * level)
        batches = _in_batches(sites, crop_pixels, self._fingerprint.ndim)
        seeds = rng.integers(1 << 62, size=len(batches))
        return [
            CropJob(len(batch), partial(self._make_crops, batch, stage, level, seed))
            for batch, seed in zip(batches, seeds, strict=True)
        ]

    def _make_crops(self, sites: list[_Site], stage: StagePlan, level: int, seed: int) -> Crops:
        """Cut a crop round a random pixel of each site, at `level`, and augment the batch."""
        rng = np.random.default_rng(seed)
        augmentations = self._plan.augmentations
        if stage.plain_crops:
            kept = *SYMMETRY_AUGMENTATIONS, *template_for(self._fingerprint).plain_augmentations
            augmentations = {name: augmentations[name] for name in kept if name in augmentations}
        placements = [self._place(site, stage.crop_shape, augmentations, rng) for site in sites]
        crops = cut_crops(
            placements,
            shape=stage.crop_shape,
            level=level,
            classes=self._classes,
            fingerprint=self._fingerprint,
            halo=stage.crop_halo,
        )
        unchanged = settings.ORIGINAL_EXPOSURE_SHARE if self._plan.absolute else 0
        augment(crops, augmentations, rng, original_exposure_share=unchanged)
        make_collages(crops, augmentations.get("collage", UNUSED), rng)
        return crops

    def _place(
        self,
        site: _Site,
        shape: tuple[int, ...],
        augmentations: Mapping[str, Augmentation],
        rng: np.random.Generator,
    ) -> CropPlacement:
        """Place a crop of `shape` over a random pixel of `site`, turned, rotated and zoomed."""
        draw_amount = partial(_draw_amount, augmentations, rng)
        turns = self._plan.turns
        is_turned = draw_amount("turn") != 0
        random_turn = turns[int(rng.random() * len(turns))]
        turn = random_turn if is_turned else 0
        for name, flip in FLIPS.items():
            if draw_amount(name):
                turn ^= flip

        # Slices that lie far apart, or are separate pictures, are not interpolated.
        has_cubic_voxels = self._fingerprint.pyramid.z_level_offset == 0
        free_axes = (0, 1, 2) if has_cubic_voxels else (1, 2)
        may_rotate_freely = is_turned and any(map(exchanges_axes, turns))
        axes = np.eye(3)
        for plane in combinations(free_axes, 2):
            degrees = draw_amount("rotation" if may_rotate_freely else "tilt")
            axes = axes @ _rotation_matrix(plane, degrees)
        log_zoom = draw_amount("zoom")
        log_scales = np.zeros(3)
        for axis in free_axes:
            log_scales[axis] = log_zoom + draw_amount("stretch")
        scales = np.exp(log_scales)

        centre = _draw_centre(site, _shape_before_turn(shape, turn), scales, rng)
        return CropPlacement(site.tile, centre, turn, axes * scales)


def _chances_of_sites(sites: list[_Site]) -> np.ndarray:
    """Return each site's chance of getting a crop: mostly by its pixels, partly evenly by class."""
    weights = np.zeros(len(sites))
    labels = np.zeros(len(sites), int)
    for index, (tile, code) in enumerate(sites):
        group, label = divmod(code, MAX_CLASSES)
        # A large image has more to teach than a small one, but not in proportion.
        weights[index] = tile.counts[group, label] / math.sqrt(tile.counts.sum())
        labels[index] = label
    class_weights = np.bincount(labels, weights)
    by_pixels = weights / class_weights.sum()
    by_class = weights / class_weights[labels] / np.count_nonzero(class_weights)
    return (1 - settings.BALANCED_CROP_SHARE) * by_pixels + settings.BALANCED_CROP_SHARE * by_class


def _draw_amount(
    augmentations: Mapping[str, Augmentation], rng: np.random.Generator, name: str
) -> float:
    """Return a random amount of either sign for the named augmentation, or 0 if it is not applied.

    Both random numbers are always drawn, so that pilot models differ in nothing but their plans.
    """
    chance, extent = augmentations.get(name, UNUSED)
    amount = rng.uniform(-extent, extent)
    return amount if rng.random() < chance else 0.0


def _rotation_matrix(plane: tuple[int, ...], degrees: float) -> np.ndarray:
    """Return the 3 by 3 matrix of a rotation within the `plane` of two axes."""
    cos = math.cos(math.radians(degrees))
    sin = math.sin(math.radians(degrees))
    matrix = np.eye(3)
    matrix[np.ix_(plane, plane)] = [[cos, sin], [-sin, cos]]
    return matrix


def _shape_before_turn(shape: Sequence[int], turn: int) -> np.ndarray:
    """Return the three sides that an array must have, to be of `shape` once it is turned."""
    return np.array(shape)[np.argsort(axes_of(turn))]


def _draw_centre(
    site: _Site, sides: np.ndarray, scales: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return a random (z, y, x) centre for a crop that covers a pixel of `site`, within its tile.

    The crop has `sides` pixels, each of which spans `scales` pixels of the tile. Without zoom or
    rotation, its pixels fall exactly on the tile's.
    """
    tile = site.tile
    half_extent = sides * scales / 2
    positions = tile.positions[site.code]
    pixel = np.unravel_index(positions[rng.integers(len(positions))], tile.shape)
    centre = np.add(pixel, 0.5) + half_extent * rng.uniform(-_MAX_OFF_CENTRE, _MAX_OFF_CENTRE, 3)
    # A little beyond the image, so that coarse levels meet it on ever another grid.
    overhang = np.minimum(sides // 16, _MAX_OVERHANG) * rng.uniform(-1, 1, 3)
    lowest, highest = np.sort([half_extent, tile.shape - half_extent], axis=0) + overhang
    corner = np.rint(centre.clip(lowest, highest) - sides / 2)
    return corner + sides / 2


def grid_jobs(
    tiles: list[ExampleTile],
    fingerprint: Fingerprint,
    groups: tuple[int, ...],
    shape: tuple[int, ...],
    *,
    max_crops: int,
    with_passthrough: bool,
) -> list[CropJob]:
    """Return jobs that cut unaugmented full-size crops of `shape`, on a grid over the tiles.

    Only pixels of the `groups` are labelled, each in one crop even where crops overlap; and those
    that pass through unchanged only `with_passthrough`. Of the crops that have labels, at most
    `max_crops` are taken, spread evenly.
    """
    periods = 1 << np.array(fingerprint.pyramid.halvings(MAX_LEVEL))
    placements: list[CropPlacement] = []
    for tile in tiles:
        if tile.has_pixels_in(*groups):
            placements += _grid_placements(tile, groups, shape, periods)
    evenly_spread = np.unique((np.arange(max_crops) + 0.5) * len(placements) // max_crops)
    placements = [placements[index] for index in evenly_spread.astype(int)]
    classes = classes_of_codes(groups, with_passthrough=with_passthrough)
    cut = partial(cut_crops, shape=shape, level=0, classes=classes, fingerprint=fingerprint, halo=0)
    batches = _in_batches(placements, math.prod(shape), fingerprint.ndim)
    return [CropJob(len(batch), partial(cut, batch)) for batch in batches]


def _grid_placements(
    tile: ExampleTile, groups: tuple[int, ...], shape: tuple[int, ...], periods: np.ndarray
) -> Iterator[CropPlacement]:
    """Yield those crops of `shape`, on a grid over `tile`, that have labels of the `groups`.

    Along each axis they start at multiples of its period, and so on the grid of the coarse levels.
    """
    labelled = tile.labels(groups) != UNLABELLED
    for spans in product(*map(_grid_spans, tile.shape, shape, periods)):
        starts = np.array([span.start for span in spans])
        overlaps = tuple(span.overlap for span in spans)
        new_pixels = tuple(map(slice, starts + overlaps, starts + shape))
        if labelled[new_pixels].any():
            yield CropPlacement(tile, centre=starts + np.divide(shape, 2), overlap=overlaps)


def _grid_spans(length: int, side: int, period: int) -> list[_GridSpan]:
    """Spread crops of `side` pixels evenly over `length`, starting at multiples of `period`."""
    count = max(math.ceil(length / side - _UNCOVERED_SHARE), 1)
    even_starts = np.linspace(0, max(length - side, 0), count)
    starts = np.ceil(even_starts / period).astype(int) * period
    overlaps = np.append(0, side - np.diff(starts)).clip(min=0)
    return list(map(_GridSpan, starts, overlaps))


def _in_batches(items: list[_Item], crop_pixels: int, ndim: int) -> list[list[_Item]]:
    """Split `items`, one for each crop, into the batches that are made together.

    Small crops of pictures are batched, as the slices of one array. A volume's are made singly.
    """
    size = max(_PIXELS_PER_JOB // crop_pixels, 1) if ndim == 2 else 1
    return [items[first : first + size] for first in range(0, len(items), size)]


def cut_crops(
    placements: list[CropPlacement],
    *,
    shape: tuple[int, ...],
    level: int,
    classes: np.ndarray,
    fingerprint: Fingerprint,
    halo: int,
) -> Crops:
    """Resample the image and the labels of a crop at each placement, and return them as a batch.

    `shape` is a crop's at full size, and `level` is 0 for that size or 1 for half. `classes` maps
    the tiles' codes to classes. Where a crop cuts through its tile, `halo` full-size pixels along
    the cut are left unlabelled.
    """
    pyramid = fingerprint.pyramid
    shape_at_level = pyramid.shape_at(shape, level)
    pixel_sizes = 1 << np.array(pyramid.halvings(level))
    halos = pyramid.slices_in(halo, 0), halo >> level, halo >> level
    class_count = len(fingerprint.class_counts)
    stored_channels = fingerprint.channels + fingerprint.target_channels
    image = np.empty((stored_channels, len(placements), *shape_at_level), np.float32)
    votes = np.empty((class_count, len(placements), *shape_at_level), np.uint8)
    for index, placement in enumerate(placements):
        tile = placement.tile
        sides = _shape_before_turn(shape_at_level, placement.turn)
        steps = placement.axes * pixel_sizes
        first_pixel = placement.centre - 0.5 - ((sides - 1) / 2) @ steps
        grid = np.vstack([first_pixel, steps])
        crop_image = np.empty((stored_channels, *sides), np.float32)
        resample(
            tile.stored_image(),
            tile.scales,
            grid,
            level=level,
            outside=fingerprint.outside,
            out=crop_image,
        )
        crop_votes = np.zeros((class_count, *sides), np.uint8)
        count_votes(tile.codes(), classes, grid, out=crop_votes)
        half_extent = sides * np.linalg.norm(steps, axis=0) / 2
        _unlabel_edges(crop_votes, placement, half_extent, halos)
        image[:, index] = turned(crop_image, placement.turn)
        votes[:, index] = turned(crop_votes, placement.turn)
    median = _per_crop([placement.tile.median for placement in placements])
    contrast = _per_crop([placement.tile.contrast for placement in placements])
    inputs, targets = np.split(image, [fingerprint.channels])
    return Crops(
        inputs,
        votes,
        level,
        median,
        contrast,
        fingerprint,
        targets=targets if len(targets) else None,
    )


def _unlabel_edges(
    votes: np.ndarray, placement: CropPlacement, half_extent: np.ndarray, halos: tuple[int, ...]
) -> None:
    """Zero a crop's `votes` in its overlap, and in a halo along each edge that cuts its tile.

    `votes` is (classes, slices, rows, columns). For each axis, `half_extent` is half of the crop's
    length in the tile's pixels, and `halos` has the halo in the crop's, which is capped at a third.
    """
    for axis, halo in enumerate(halos):
        along_axis = votes.swapaxes(0, axis + 1)
        width = min(halo, len(along_axis) // 3)
        centre = placement.centre[axis]
        along_axis[: placement.overlap[axis]] = 0
        if centre > half_extent[axis] + 0.5:
            along_axis[:width] = 0
        if centre + half_extent[axis] + 0.5 < placement.tile.shape[axis]:
            along_axis[len(along_axis) - width :] = 0


def _per_crop(values: list[np.ndarray]) -> np.ndarray:
    """Stack each crop's values by channel, as float32 of shape (channels, crops, 1, 1, 1)."""
    return np.array(values, np.float32).T[..., None, None, None]
