"""The examples as training holds them: their labelled parts, cut into tiles of bounded size.

Each pixel of a tile has a *code* of one byte: its class, plus `MAX_CLASSES` times its group (see
`holding_out`), plus `PASSTHROUGH_BIT` if the model copies its input there. A pixel that does not
count has the code `UNLABELLED`.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from ..image.classes import MAX_CLASSES, UNLABELLED
from ..image.examples import Example
from ..image.source import Box
from ..operators.design.survey import Survey
from ..operators.engine.program import grow_box
from ..operators.filters.steps import MAX_LEVEL
from ..support.errors import InputError
from ..support.progress import Progress, tracked
from . import holding_out, settings
from .array_spool import ArraySpool
from .holding_out import ALL_GROUPS, HELD_OUT_IMAGES, HELD_OUT_REGIONS, TRAINING

#: Reads a box of one example. It returns the model's input, as float32 with the channels first,
#: and a mask of the missing pixels or None.
BoxReader = Callable[[Box], tuple[np.ndarray, np.ndarray | None]]

PASSTHROUGH_BIT = 64
#: The pixels that are added round each slice of a stored image, for interpolation.
PADDING = 2

_CODES = 256
_MAX_STORED_VALUE = 65535
_RANGE_IF_FLAT = 1e-12
_PIXELS_PER_POSITION = 32  # of a code, for each position that is remembered
_MAX_POSITIONS = 256  # that are remembered of each code
_TOO_FEW_POSITIONS = 8  # to tell a code's mean intensity
_STATISTICS_PIXELS = 1 << 13  # about so many give a tile's median and deviation
_PAGE_RUNS = 4  # that the pages of too few files are cut into, to hold one run out
#: In a volume, the side of a tile and its halo are divided by these, along (z, y, x).
_VOLUME_SIDE_DIVISORS = (10, 4, 4)
_VOLUME_HALO_DIVISORS = (8, 4, 4)


@dataclass(frozen=True, eq=False)
class ExampleTile:
    """A box of one example, with a halo of context in which no pixel is labelled."""

    example_index: int
    box: Box  # within the example, with the halo
    #: Returns the input as uint16, (channels, slices, rows, columns), with `PADDING`. The channels
    #: of any target follow the input's.
    stored_image: Callable[[], np.ndarray]
    #: Returns each pixel's code as uint8, (slices, rows, columns).
    codes: Callable[[], np.ndarray]
    #: For each channel, the intensity of a stored 0 and that of a step of 1: (channels, 2).
    scales: np.ndarray
    #: For each channel of the input, the median intensity.
    median: np.ndarray
    #: For each of those, how far the classes' means lie apart, or the deviation if that is more.
    contrast: np.ndarray
    #: The deviation that noise would need, to make neighbours in a row differ as they do.
    grain: float
    #: The labelled pixels that there are to learn from, and those that pass through unchanged.
    #: Both have the shape (groups, classes).
    counts: np.ndarray
    passthrough_counts: np.ndarray
    #: For each code that there is to learn from, the flat indices of some random pixels of it.
    positions: dict[int, np.ndarray]

    @property
    def shape(self) -> tuple[int, ...]:
        """Return the tile's slices, rows and columns."""
        return tuple(side.stop - side.start for side in self.box)

    @property
    def extremes(self) -> np.ndarray:
        """Return bounds on each stored channel's intensities, as rows of (least, greatest)."""
        offset, step = self.scales.T
        return np.column_stack([offset, offset + _MAX_STORED_VALUE * step])

    def intensities(self) -> np.ndarray:
        """Return the model's input as float32, shape (channels, slices, rows, columns)."""
        return self._stored_channels(slice(len(self.median)))

    def target(self) -> np.ndarray:
        """Return any intensities that are to be learned, with the same axes as the input."""
        return self._stored_channels(slice(len(self.median), None))

    def _stored_channels(self, channels: slice) -> np.ndarray:
        offset, step = self.scales[channels].T[..., None, None, None]
        return self.stored_image()[channels, :, PADDING:-PADDING, PADDING:-PADDING] * step + offset

    def labels(
        self, groups: tuple[int, ...] = ALL_GROUPS, *, with_passthrough: bool = False
    ) -> np.ndarray:
        """Return each pixel's class as uint8, or `UNLABELLED` if it is in none of the `groups`.

        Pixels that pass through unchanged are unlabelled too, unless `with_passthrough`.
        """
        return classes_of_codes(groups, with_passthrough=with_passthrough)[self.codes()]

    def has_pixels_in(self, *groups: int) -> bool:
        """Return whether any of the `groups` has a pixel here that does not pass through."""
        return bool(self.counts[list(groups)].any())


class _TileBoxes(NamedTuple):
    """Where a tile lies in its example."""

    core: Box
    with_halo: Box


def classes_of_codes(groups: tuple[int, ...], *, with_passthrough: bool = False) -> np.ndarray:
    """Return a uint8 look-up table from each of the 256 codes to its class.

    It gives `UNLABELLED` outside the `groups`; and also for pixels that pass through unchanged,
    unless `with_passthrough`.
    """
    high_bits, classes = np.divmod(np.arange(_CODES, dtype=np.uint8), MAX_CLASSES)
    wanted = list(groups)
    if with_passthrough:
        wanted += [group + PASSTHROUGH_BIT // MAX_CLASSES for group in groups]
    return np.where(np.isin(high_bits, wanted), classes, np.uint8(UNLABELLED))


def read_tiles(
    survey: Survey,
    reader_for: Callable[[Example], BoxReader],
    *,
    classes: int,
    passthrough: tuple[bool, bool],
    min_halo: int,
    rng: np.random.Generator,
    progress: Progress,
) -> list[ExampleTile]:
    """Read the surveyed examples again, cut them into tiles, and choose the held-out pixels.

    `passthrough` says whether black and whether white input is copied to the output; such pixels
    teach nothing. Each tile has at least `min_halo` pixels of context, where the image has them.
    """
    held_out_examples = _held_out_examples(survey)
    halo = max(min_halo, settings.TILE_HALO)
    spool = ArraySpool()
    tiles = []
    sources = tracked(survey.sources, len(survey.sources), "Reading", progress)
    examples = (example for source in sources for example in source())
    for index, example in enumerate(examples):
        read = reader_for(example)
        shape = (1, *example.ideal.shape)[-3:]
        counted = np.broadcast_to(True if example.mask is None else example.mask, shape)
        for boxes in _tile_boxes(counted, halo):
            image, missing = read(boxes.with_halo[-example.ideal.ndim :])
            codes = _labels_in(boxes, example.ideal.reshape(shape), counted, missing)
            image = image.reshape(-1, *codes.shape)
            _add_groups(codes, rng, is_held_out=index in held_out_examples)
            for colour in np.flatnonzero(passthrough):
                codes |= (image[0] == colour) * np.uint8(PASSTHROUGH_BIT)
            target = None
            if example.target is not None:
                target = example.target.reshape(-1, *shape)[:, *boxes.with_halo]
            tiles.append(
                _make_tile(index, boxes.with_halo, image, target, codes, classes, spool, rng)
            )
    if not any(tile.counts.any() or tile.passthrough_counts.any() for tile in tiles):
        raise InputError("no pixel counts: the masks and the unlabelled pixels leave none")
    return tiles


def _held_out_examples(survey: Survey) -> set[int]:
    """Return the indices of the examples that are held out whole.

    A file's pages are alike, so they go together. With too few files, runs of pages do instead.
    """
    counts = np.array([summary.input_confusion.sum(axis=0) for summary in survey.summaries])
    run_lengths = [len(pages) for pages in survey.pages]
    if len(run_lengths) < holding_out.MIN_IMAGES:
        run_lengths = [len(run) for run in np.array_split(counts, min(len(counts), _PAGE_RUNS))]
    starts = np.cumsum([0, *run_lengths])
    held_out_runs = holding_out.held_out_images(np.add.reduceat(counts, starts[:-1]))
    return {index for run in held_out_runs for index in range(starts[run], starts[run + 1])}


def _tile_boxes(counted: np.ndarray, halo: int) -> Iterator[_TileBoxes]:
    """Yield the boxes of tiles that cover the True pixels of `counted`, (slices, rows, columns)."""
    if not counted.any():
        return
    if len(counted) == 1:
        max_sides = [settings.TILE_SIDE] * 3
        halos = [halo] * 3
    else:
        max_sides = [settings.TILE_SIDE // divisor for divisor in _VOLUME_SIDE_DIVISORS]
        halos = [halo // divisor for divisor in _VOLUME_HALO_DIVISORS]
    spans = [_even_spans(counted, axis, max_side) for axis, max_side in enumerate(max_sides)]
    period = 1 << MAX_LEVEL
    for core in product(*spans):
        if counted[core].any():
            outer = grow_box(core, halos, counted.shape)
            # A tile starts on the grid of the coarse levels.
            aligned = tuple(slice(side.start // period * period, side.stop) for side in outer)
            yield _TileBoxes(core, with_halo=aligned)


def _even_spans(counted: np.ndarray, axis: int, max_length: int) -> list[slice]:
    """Cut the extent of the True pixels along `axis` into equal spans of at most `max_length`."""
    used = np.flatnonzero(counted.any(axis=tuple({0, 1, 2} - {axis})))
    start = used[0]
    stop = used[-1] + 1
    edges = np.linspace(start, stop, math.ceil((stop - start) / max_length) + 1)
    return [slice(*ends) for ends in pairwise(edges.round().astype(int).tolist())]


def _labels_in(
    boxes: _TileBoxes, ideal: np.ndarray, counted: np.ndarray, missing: np.ndarray | None
) -> np.ndarray:
    """Return a tile's classes as uint8: `UNLABELLED` in its halo, and where pixels do not count.

    `ideal` and `counted` cover the whole example, and `missing` only the tile with its halo.
    """
    labels = np.full(counted[boxes.with_halo].shape, UNLABELLED, np.uint8)
    core_in_tile = tuple(
        slice(core.start - outer.start, core.stop - outer.start)
        for core, outer in zip(boxes.core, boxes.with_halo, strict=True)
    )
    np.copyto(labels[core_in_tile], ideal[boxes.core], where=counted[boxes.core])
    if missing is not None:
        labels[missing.reshape(labels.shape)] = UNLABELLED
    return labels


def _add_groups(codes: np.ndarray, rng: np.random.Generator, *, is_held_out: bool) -> None:
    """Add each pixel's group to `codes`, which so far are classes. `UNLABELLED` stays as it is.

    Unless the whole image `is_held_out`, random regions are held out, and the rest is for training.
    """
    if is_held_out:
        codes |= np.uint8(MAX_CLASSES * HELD_OUT_IMAGES)
    else:
        in_regions = holding_out.held_out_regions(codes, rng)
        groups = np.where(in_regions, np.uint8(HELD_OUT_REGIONS), np.uint8(TRAINING))
        codes |= np.uint8(MAX_CLASSES) * groups


def _make_tile(
    example_index: int,
    box: Box,
    image: np.ndarray,
    target: np.ndarray | None,
    codes: np.ndarray,
    classes: int,
    spool: ArraySpool,
    rng: np.random.Generator,
) -> ExampleTile:
    """Put an image and its codes in the `spool`, and return them as a tile with its statistics.

    `image` and any `target` are float32, (channels, slices, rows, columns), and `codes` has their
    last three axes.
    """
    stored = image if target is None else np.concatenate([image, target])
    stored_image, scales = _as_padded_uint16(stored)
    code_counts = np.bincount(codes.ravel(), minlength=_CODES)
    positions = {}
    for code in np.flatnonzero(code_counts[:PASSTHROUGH_BIT]).tolist():
        indices = np.flatnonzero(codes == code)
        wanted = min(len(indices) // _PIXELS_PER_POSITION + 2, _MAX_POSITIONS)
        positions[code] = indices[rng.integers(len(indices), size=wanted)]

    pixels = image.reshape(len(image), -1)
    odd_stride = (pixels.shape[1] // _STATISTICS_PIXELS) | 1
    sample = pixels[:, ::odd_stride]
    next_pixels = pixels.take(np.arange(0, pixels.shape[1], odd_stride) + 1, axis=1, mode="clip")
    code_means = [
        pixels[:, indices].mean(axis=1)
        for indices in positions.values()
        if len(indices) > _TOO_FEW_POSITIONS
    ]
    range_of_means = np.ptp(code_means, axis=0) if code_means else 0

    by_group = code_counts[: 2 * PASSTHROUGH_BIT].reshape(2, -1, MAX_CLASSES)
    counts, passthrough_counts = by_group[:, : len(ALL_GROUPS), :classes]
    return ExampleTile(
        example_index=example_index,
        box=box,
        stored_image=spool.store(stored_image),
        codes=spool.store(codes),
        scales=scales,
        median=np.median(sample, axis=1),
        contrast=np.maximum(range_of_means, sample.std(axis=1)),
        grain=float(np.sqrt(np.mean(np.square(sample - next_pixels)) / 2)),
        counts=counts,
        passthrough_counts=passthrough_counts,
        positions=positions,
    )


def _as_padded_uint16(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Quantize each channel of `image` to 16 bits, and repeat the edge of each slice as padding.

    Return that, and for each channel the intensity of a stored 0 and that of a step of 1.
    """
    pixels = image.reshape(len(image), -1)
    ranges = np.ptp(pixels, axis=1)
    steps = np.where(ranges > 0, ranges, _RANGE_IF_FLAT) / _MAX_STORED_VALUE
    scales = np.column_stack([pixels.min(axis=1), steps]).astype(np.float32)
    channels, slices, rows, columns = image.shape
    stored = np.empty((channels, slices, rows + 2 * PADDING, columns + 2 * PADDING), np.uint16)
    padding = [(0, 0), (PADDING, PADDING), (PADDING, PADDING)]
    for channel, (offset, step) in enumerate(scales):
        stored[channel] = np.pad(np.rint((image[channel] - offset) / step), padding, mode="edge")
    return stored, scales
