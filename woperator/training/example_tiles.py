"""The examples as training holds them: all that is labelled, in memory or in a temporary file."""

import math
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise, product
from typing import IO

import numpy as np

from ..image.classes import MAX_CLASSES, UNLABELLED
from ..image.examples import Example
from ..operators.design.survey import Survey
from ..operators.engine.program import Box, grown
from ..operators.filters.steps import MAX_LEVEL
from ..support.errors import InputError
from ..support.progress import Progress, tracked
from . import settings
from .holding_out import GROUPS, IMAGES, REGIONS, held_out_images, held_out_regions

#: Gives an example's input: for a box, float32 with its channels first, and where it is missing.
Opener = Callable[[Example], Callable[[Box], tuple[np.ndarray, np.ndarray | None]]]

#: A pixel's *code* is its class, plus `MAX_CLASSES` times its group; plus this if it passes.
PASSING = 64
#: Pixels round each slice of a stored image, for interpolation.
PADDING = 2
_TOP = 65535
_PLACES = 256  # that are remembered of each code


@dataclass(frozen=True, eq=False)
class Piece:
    """A part of an example, with a rim of context in which nothing counts."""

    number: int  # of the example
    box: Box  # within it
    image: Callable[[], np.ndarray]  # uint16 (channels, slices, rows, columns), padded
    codes: Callable[[], np.ndarray]  # uint8 (slices, rows, columns), or UNLABELLED
    scales: np.ndarray  # for each channel, the shade of 0 and that of a step
    middle: np.ndarray  # for each channel, the median shade
    contrast: np.ndarray  # and how far the classes lie apart, or else the spread
    counts: np.ndarray  # by whether they pass through, group and class
    places: dict[int, np.ndarray]  # for each code, the flat indices of some of its pixels

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(side.stop - side.start for side in self.box)

    def shades(self) -> np.ndarray:
        low, step = self.scales.T[..., None, None, None]
        return self.image()[..., PADDING:-PADDING, PADDING:-PADDING] * step + low

    def labels(self, groups: tuple[int, ...] = GROUPS, *, passing: bool = False) -> np.ndarray:
        return classes_of_codes(groups, passing=passing)[self.codes()]


def classes_of_codes(groups: tuple[int, ...], *, passing: bool = False) -> np.ndarray:
    """For each code its class; but `UNLABELLED` outside the groups, or if it passes through."""
    kinds, classes = np.divmod(np.arange(256, dtype=np.uint8), MAX_CLASSES)
    wanted = [*groups, *(group + PASSING // MAX_CLASSES for group in groups if passing)]
    return np.where(np.isin(kinds, wanted), classes, np.uint8(UNLABELLED))


class Store:
    """Keeps arrays: in memory as long as there is room, and then in a file without a name."""

    def __init__(self) -> None:
        self._room, self._lock = settings.MAX_BYTES, threading.Lock()
        self._file: IO[bytes] | None = None

    def keep(self, array: np.ndarray) -> Callable[[], np.ndarray]:
        self._room -= array.nbytes
        if self._room >= 0:
            return lambda: array
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            file, offset, dtype, shape = self._file, self._file.tell(), array.dtype, array.shape
            array.tofile(file)
        except OSError as error:
            raise InputError(
                f"the examples do not fit in memory, nor in {tempfile.gettempdir()} ({error}); "
                "name a folder with more room in the environment variable TMPDIR"
            ) from error
        return lambda: self._mapped(file, offset, dtype, shape)

    def _mapped(self, file: IO[bytes], at: int, dtype: np.dtype, shape: tuple) -> np.ndarray:
        with self._lock:  # mapping moves the file's position
            return np.asarray(np.memmap(file, dtype, "c", at, shape))


def cut_pieces(
    survey: Survey,
    opener: Opener,
    classes: int,
    passing: tuple[bool, bool],
    rim: int,
    rng: np.random.Generator,
    progress: Progress,
) -> list[Piece]:
    """Read the examples once more. Inputs that are black or white and `passing` teach nothing."""
    whole, store, pieces = _whole_images(survey), Store(), []
    sources = tracked(survey.sources, len(survey.sources), "Reading", progress)
    for number, example in enumerate(page for source in sources for page in source()):
        read, ndim = opener(example), example.ideal.ndim
        shape = (1, *example.ideal.shape)[-3:]
        counted = np.broadcast_to(True if example.mask is None else example.mask, shape)
        for core, box in _boxes(counted, max(rim, settings.PIECE_RIM)):
            image, missing = read(box[-ndim:])
            codes = np.full(counted[box].shape, UNLABELLED, np.uint8)
            inner = tuple(
                slice(a.start - b.start, a.stop - b.start) for a, b in zip(core, box, strict=True)
            )
            np.copyto(codes[inner], example.ideal.reshape(shape)[core], where=counted[core])
            if missing is not None:
                codes[missing.reshape(codes.shape)] = UNLABELLED
            image = image.reshape(-1, *codes.shape)
            group = IMAGES if number in whole else REGIONS * held_out_regions(codes, rng)
            codes |= np.uint8(MAX_CLASSES) * np.asarray(group, np.uint8)
            for value in np.flatnonzero(passing):
                codes |= (image[0] == value) * np.uint8(PASSING)
            pieces.append(_piece(number, box, image, codes, classes, store, rng))
    if not any(piece.counts.any() for piece in pieces):
        raise InputError("no pixel counts: the masks and the unlabelled pixels leave none")
    return pieces


def _whole_images(survey: Survey) -> set[int]:
    """The numbers of those held out. A file's pages are alike, so they go together if they can."""
    sizes = [len(pages) for pages in survey.pages]
    counts = np.array([summary.changes.sum(axis=0) for summary in survey.summaries])
    if len(sizes) < 3:
        sizes = [len(run) for run in np.array_split(counts, min(len(counts), 4))]
    starts = np.cumsum([0, *sizes])
    held = held_out_images(np.add.reduceat(counts, starts[:-1]))
    return {number for run in held for number in range(starts[run], starts[run + 1])}


def _boxes(counted: np.ndarray, rim: int) -> Iterator[tuple[Box, Box]]:
    """Boxes that cover the counted pixels, each without its rim and with it."""
    if not counted.any():
        return
    cuts, is_flat = [], len(counted) == 1
    for axis in range(3):
        used = np.flatnonzero(counted.any(axis=tuple({0, 1, 2} - {axis})))
        side = settings.PIECE_SIDE if is_flat else settings.PIECE_SIDE // (4 if axis else 10)
        edges = np.linspace(used[0], used[-1] + 1, math.ceil((used[-1] + 1 - used[0]) / side) + 1)
        cuts.append([slice(*ends) for ends in pairwise(edges.round().astype(int).tolist())])
    rims = (rim,) * 3 if is_flat else (rim // 8, rim // 4, rim // 4)
    for box in (box for box in product(*cuts) if counted[box].any()):
        outer = grown(box, rims, counted.shape)  # and then back to the grid of the coarse levels
        yield box, tuple(slice(side.start >> MAX_LEVEL << MAX_LEVEL, side.stop) for side in outer)


def _piece(
    number: int,
    box: Box,
    image: np.ndarray,
    codes: np.ndarray,
    classes: int,
    store: Store,
    rng: np.random.Generator,
) -> Piece:
    flat, counts = image.reshape(len(image), -1), np.bincount(codes.ravel(), minlength=256)
    low, span = flat.min(axis=1), np.ptp(flat, axis=1)
    scales = np.c_[low, np.where(span > 0, span, 1) / _TOP].astype(np.float32)
    stored = np.empty((*image.shape[:2], *np.add(image.shape[2:], 2 * PADDING)), np.uint16)
    for channel, own, (start, step) in zip(image, stored, scales, strict=True):
        own[:] = np.pad(np.rint((channel - start) / step), [(0, 0), *[(PADDING,) * 2] * 2], "edge")
    places = {}
    for code in np.flatnonzero(counts[:PASSING]).tolist():
        found = np.flatnonzero(codes == code)
        places[code] = found[rng.integers(len(found), size=min(len(found) // 32 + 2, _PLACES))]
    sample = flat[:, :: flat.shape[1] >> 13 | 1]
    means = [flat[:, own].mean(axis=1) for own in places.values() if len(own) > 8]
    contrast = np.maximum(np.ptp(means, axis=0) if means else 0, sample.std(axis=1))
    return Piece(
        number,
        box,
        store.keep(stored),
        store.keep(codes),
        scales,
        np.median(sample, axis=1),
        contrast,
        counts[: 2 * PASSING].reshape(2, -1, MAX_CLASSES)[:, : len(GROUPS), :classes],
        places,
    )
