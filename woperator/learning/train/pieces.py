"""The examples as training holds them: a bounded random choice of pieces, in two folds."""

import heapq
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ...model.tables import COLOURS, Model
from ...pixels.examples import Example
from ...planes.recipes import Calibration, Contrasts, calibrate, encode_rows, prepare
from ...support.progress import Progress, tracked
from ..survey import Survey
from .grey import with_grain

Transform = Callable[[np.ndarray], np.ndarray]

_FLIPS: list[Transform] = [np.asarray, np.fliplr, np.flipud, lambda a: np.rot90(a, 2)]
_TURNS: list[Transform] = [np.rot90, lambda a: np.rot90(a, 3)]
_MIRRORS: list[Transform] = [lambda a: a.swapaxes(0, 1), lambda a: np.rot90(a, 2).swapaxes(0, 1)]
SYMMETRIES: dict[str, list[Transform]] = {
    "none": _FLIPS[:1],
    "flip-x": _FLIPS[:2],
    "flip-y": _FLIPS[::2],
    "flips": _FLIPS,
    "rotations": _FLIPS[::3] + _TURNS,
    "all": _FLIPS + _TURNS + _MIRRORS,
}

MAX_BYTES = 640 << 20
_BYTES_BESIDE_PLANES = 8  # for each pixel: the ideal, the mask and the sums of three stages
_SIDE, _HALO = 1024, 48
_LEAST_SHARE = 0.15  # of either label in each fold, for whole images to be held out


@dataclass(frozen=True)
class Piece:
    """A part of an example, with a rim of context in which nothing counts."""

    planes: np.ndarray
    ideal: np.ndarray
    learnable: np.ndarray  # the pixels that count and do not pass through
    counted: int  # how many count, passed through or not
    fold: int
    copied: bool  # mirrored, turned or grainy: learned from, but never scored


def cut_pieces(
    survey: Survey,
    model: Model,
    symmetry: str,
    reach: int,
    rng: np.random.Generator,
    progress: Progress,
) -> list[Piece]:
    """Read the examples once more, and keep as many pieces as fit in `MAX_BYTES`.

    Their rims are at least `reach` wide.
    """
    folds = _folds_by_image(survey, model)
    is_page = isinstance(model.recipe, Contrasts) and model.recipe.flatten > 0
    variants = list(product(SYMMETRIES[symmetry], (False, True) if is_page else (False,)))
    loads = np.zeros((2, 2))  # by fold and label, where regions are held out
    kept: list[tuple[float, int, Piece]] = []
    size = serial = 0
    cutoff = 0.0
    sources = tracked(survey.sources, len(survey.sources), "Reading", progress)
    for number, example in enumerate(page for source in sources for page in source()):
        example = replace(example, image=prepare(model.recipe, example.image))
        calibration = calibrate(model.recipe, example.image)
        for core in _cores(example, small=folds is None):
            fold = _lighter_fold(example, core, loads) if folds is None else folds[number]
            for copy, (transform, grainy) in enumerate(variants):
                if (priority := rng.random() + (copy == 0)) > cutoff:  # copies give way
                    grain = rng if grainy else None
                    piece = _cut(
                        example,
                        core,
                        max(reach, _HALO),
                        model,
                        calibration,
                        transform,
                        grain,
                        fold,
                        copy > 0,
                    )
                    heapq.heappush(kept, (priority, serial := serial + 1, piece))
                    size += _size(piece)
                while size > MAX_BYTES and len(kept) > 2:
                    cutoff, _, dropped = heapq.heappop(kept)
                    size -= _size(dropped)
    return [piece for _, _, piece in sorted(kept, key=lambda entry: entry[1])]


def _size(piece: Piece) -> int:
    return piece.planes.size + _BYTES_BESIDE_PLANES * piece.ideal.size


def _folds_by_image(survey: Survey, model: Model) -> list[int] | None:
    """A fold for each page; None if pages cannot be shared out so that both folds can learn."""
    changing = [colour not in model.passthrough for colour in COLOURS]
    labels = np.array([summary.changes[changing].sum(axis=0) for summary in survey.summaries])
    shares = labels / np.maximum(labels.sum(axis=0), 1)
    loads, folds = np.zeros((2, 2)), [0] * len(shares)
    for page in np.argsort(-shares.sum(axis=1), kind="stable"):
        folds[page] = int((loads @ shares[page]).argmin())
        loads[folds[page]] += shares[page]
    return folds if loads[:, labels.any(axis=0)].min(initial=1) >= _LEAST_SHARE else None


def _lighter_fold(example: Example, core: tuple[slice, slice], loads: np.ndarray) -> int:
    """The fold that has less of this region's labels so far."""
    ideal = example.ideal[core] if example.mask is None else example.ideal[core][example.mask[core]]
    white = np.count_nonzero(ideal)
    labels = np.array([ideal.size - white, white])
    totals = loads.sum(axis=0) + labels + 1
    fold = int((loads / totals @ (labels / totals)).argmin())
    loads[fold] += labels
    return fold


def _cores(example: Example, *, small: bool) -> Iterator[tuple[slice, slice]]:
    """Rectangles that cover the counted pixels; at least four a side if `small`."""
    cuts = []
    for axis, length in enumerate(example.ideal.shape):
        first, end = 0, length
        if example.mask is not None:
            used = np.flatnonzero(example.mask.any(axis=1 - axis))
            first, end = used[0], used[-1] + 1
        parts = max(math.ceil((end - first) / _SIDE), 4 if small else 1)
        cuts.append(np.unique(np.linspace(first, end, parts + 1).round().astype(int)).tolist())
    for rows in map(slice, cuts[0], cuts[0][1:]):
        for columns in map(slice, cuts[1], cuts[1][1:]):
            if example.mask is None or example.mask[rows, columns].any():
                yield rows, columns


def _cut(
    example: Example,
    core: tuple[slice, slice],
    halo: int,
    model: Model,
    calibration: Calibration,
    transform: Transform,
    grain: np.random.Generator | None,
    fold: int,
    copied: bool,
) -> Piece:
    whole = _grown(core, halo, example.ideal.shape)
    context = _grown(whole, model.recipe.margin, example.ideal.shape)
    rows, columns = _within(whole, context)
    pixels = example.image[context]
    pixels = pixels if grain is None else with_grain(pixels, calibration, grain)
    planes = encode_rows(model.recipe, pixels, calibration, rows.start, rows.stop)
    planes = np.array([transform(plane[:, columns]) for plane in planes], order="C")

    counted = np.zeros(example.ideal[whole].shape, bool)
    counted[_within(core, whole)] = True if example.mask is None else example.mask[core]
    learnable = transform(counted).copy()
    for value, colour in enumerate(COLOURS):
        if colour in model.passthrough:
            learnable &= planes[0] != bool(value)
    ideal = transform(example.ideal[whole]).copy()
    return Piece(planes, ideal, learnable, int(np.count_nonzero(counted)), fold, copied)


def _grown(box: tuple[slice, ...], by: int, shape: tuple[int, ...]) -> tuple[slice, ...]:
    return tuple(
        slice(max(side.start - by, 0), min(side.stop + by, length))
        for side, length in zip(box, shape, strict=True)
    )


def _within(inner: tuple[slice, ...], outer: tuple[slice, ...]) -> tuple[slice, ...]:
    return tuple(
        slice(side.start - frame.start, side.stop - frame.start)
        for side, frame in zip(inner, outer, strict=True)
    )
