"""Scoring pairs while keeping pictures of the worst few, in bounded memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..image.canonical import canonical
from ..image.examples import Example, ExampleReader
from ..image.raster import Channels, Raster
from ..objects.matching import Matching
from ..operators.model.cascade import Model
from ..operators.running.metrics import evaluation_of, scored_output
from ..operators.running.runner import Runner
from ..operators.tasks.evaluation import Evaluation, ImageCounts
from ..support.errors import collected_warnings
from ..support.parallel import Mapper
from ..support.progress import Progress, tracked
from .object_colours import fates_of, went_wrong

MOST_PICTURED = 6
#: The side of a square with as many pixels as a picture may have. Shades take far more bytes.
BINARY_SIDE, SHADED_SIDE = 1400, 640

_BLOCK = 32  # errors are located to within this many pixels
_SPOT = 96


@dataclass(frozen=True)
class Comparison:
    """An example and its output; of a large page, the part with the most errors.

    Of a volume it is the slice with the most.
    """

    error: float  # of the whole page; for objects, what its ap50 lacks of 1
    page_shape: tuple[int, ...]
    corner: tuple[int, int]  # of this part, in the page
    worst_spot: tuple[int, int]  # in this part
    image: np.ndarray
    output: np.ndarray
    ideal: np.ndarray
    mask: np.ndarray | None
    fates: np.ndarray | None  # of objects; see `fates_of`
    slice: tuple[int, int] | None = None  # which it is, from 1, and of how many


Scored = list[ImageCounts]


def compare(
    model: Model,
    sources: Sequence[ExampleReader],
    mapper: Mapper,
    threads: int | None,
    progress: Progress,
) -> tuple[Evaluation, dict[int, Comparison]]:
    """The scores, and the worst images by their places in ``per_image``, the worst first."""
    work = partial(_compare_source, Runner(model), threads)
    outcomes = mapper(work, sources)
    named: Scored = []
    worst: dict[int, Comparison] = {}
    for pages, pictured in tracked(outcomes, len(sources), "Scoring", progress):
        worst = _worst(worst | {len(named) + page: kept for page, kept in pictured.items()})
        named += pages
    return evaluation_of(named, model), worst


def _compare_source(
    runner: Runner, threads: int | None, source: ExampleReader
) -> tuple[Scored, dict[int, Comparison]]:
    named: Scored = []
    worst: dict[int, Comparison] = {}
    for page, example in enumerate(source()):
        output, counts, matching = scored_output(runner, example, threads)
        named.append(counts)
        pixels = int(counts.pixels.sum())
        error = (pixels - int(np.trace(counts.pixels))) / max(pixels, 1)
        error = error if matching is None else 1 - matching.scores.ap50
        worst = _worst(worst | {page: _cropped(example, output, error, matching)})
    return named, worst


def _worst(found: dict[int, Comparison]) -> dict[int, Comparison]:
    places = sorted(found, key=lambda place: (-found[place].error, place))
    return {place: found[place] for place in places[:MOST_PICTURED]}


def _shown(raster: Raster) -> np.ndarray:
    """Of channels, the mean. A deep image is stretched, since it seldom fills its range."""
    if isinstance(raster, Channels):
        raster = Raster(raster.values.mean(axis=2))
    with collected_warnings():  # applying has given them
        pixels = canonical(raster)
    if pixels.dtype != np.uint16:
        return pixels
    top = max(float(np.quantile(pixels[::4, ::4], 0.999)), 1)
    return (pixels * np.float32(255 / top)).clip(0, 255).astype(np.uint8)


def _cropped(
    example: Example, output: np.ndarray, error: float, matching: Matching | None
) -> Comparison:
    raster, ideal, mask, which = example.raster, example.ideal, example.mask, None
    fates = None if matching is None else fates_of(matching, ideal, output)
    wrong = output != ideal if fates is None else went_wrong(fates)
    if mask is not None:
        wrong &= mask
    if raster.slices is not None:
        errors = np.count_nonzero(wrong, axis=(1, 2))
        z = int((errors if errors.any() else np.count_nonzero(ideal, axis=(1, 2))).argmax())
        raster, which = raster.split()[z], (z + 1, len(errors))
        output, ideal, wrong = output[z], ideal[z], wrong[z]
        mask, fates = (None if own is None else own[z] for own in (mask, fates))
    image = _shown(raster)
    side = BINARY_SIDE if image.dtype == bool else SHADED_SIDE
    height = min(wrong.shape[0], max(side, side**2 // wrong.shape[1]))
    width = min(wrong.shape[1], side**2 // height)
    top, left = _densest(wrong, height, width)
    part = np.s_[top : top + height, left : left + width]
    spot = min(_SPOT, height), min(_SPOT, width)
    y, x = _densest(wrong[part], *spot)
    # Copies, so that the whole page can be freed.
    return Comparison(
        error,
        wrong.shape,
        (top, left),
        (y + spot[0] // 2, x + spot[1] // 2),
        image[part].copy(),
        output[part].copy(),
        ideal[part].copy(),
        None if mask is None else mask[part].copy(),
        None if fates is None else fates[part].copy(),
        which,
    )


def _densest(wrong: np.ndarray, height: int, width: int) -> tuple[int, int]:
    """The corner of a box of this size with about the most errors, and with them in its middle."""
    starts = np.arange(0, wrong.shape[1], _BLOCK)
    bands = (wrong[top : top + _BLOCK].sum(axis=0) for top in range(0, len(wrong), _BLOCK))
    blocks = np.array([np.add.reduceat(band, starts) for band in bands])
    sums = np.pad(blocks.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
    rows, columns = max(height // _BLOCK, 1), max(width // _BLOCK, 1)
    strips = sums[rows:] - sums[:-rows]
    boxes = strips[:, columns:] - strips[:, :-columns]
    best = np.argwhere(boxes == boxes.max())
    middle = best[np.abs(best - best.mean(axis=0)).sum(axis=1).argmin()]
    top, left = np.minimum(middle * _BLOCK, np.subtract(wrong.shape, (height, width))).tolist()
    return top, left
