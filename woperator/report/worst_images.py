"""Scoring pairs while keeping pictures of the worst few, in bounded memory."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..image.examples import Example, ExampleReader
from ..objects.matching import Matching
from ..operators.model.cascade import Model
from ..operators.running.metrics import evaluation_of, scored_output
from ..operators.running.model_input import select_channels
from ..operators.running.runner import Runner
from ..operators.tasks.evaluation import Evaluation, ImageCounts
from ..support.errors import collected_warnings
from ..support.parallel import Mapper
from ..support.progress import Progress, tracked
from .comparison import Comparison, ShownSlice
from .object_colours import fates_of, is_wrong_fate
from .output_display import display_for
from .overlays import displayable
from .score_cells import ranking_error

MOST_PICTURED = 6
#: The side of a square with as many pixels as the picture of a black and white image may have.
BINARY_SIDE = 1400
#: That side for a grey or colour image, which takes far more bytes.
SHADED_SIDE = 640

_BLOCK_SIDE = 32  # errors are located to within this many pixels
_SPOT_SIDE = 96  # of the square with the most errors, whose centre is the worst spot


class _PairScores(NamedTuple):
    """The outcome of scoring one pair, which may have many pages."""

    counts: list[ImageCounts]  # of each page
    worst: dict[int, Comparison]  # by the index of the page


def compare(
    model: Model,
    sources: Sequence[ExampleReader],
    mapper: Mapper,
    threads: int | None,
    progress: Progress,
) -> tuple[Evaluation, dict[int, Comparison]]:
    """Score a model on pairs, and return the scores with pictures of the worst images.

    The pictures are keyed by their index in the scores' ``per_image``, and the worst comes first.
    `mapper` spreads the pairs over workers, each of which uses `threads` threads.
    """
    outcomes = mapper(partial(_score_pair, Runner(model), threads), sources)
    counts: list[ImageCounts] = []
    worst: dict[int, Comparison] = {}
    for pair_scores in tracked(outcomes, len(sources), "Scoring", progress):
        for page, comparison in pair_scores.worst.items():
            worst[len(counts) + page] = comparison
        worst = _keep_worst(worst)
        counts += pair_scores.counts
    return evaluation_of(counts, model), worst


def _score_pair(runner: Runner, threads: int | None, source: ExampleReader) -> _PairScores:
    """Run a model on each page of one pair, count its errors, and picture the worst pages."""
    counts: list[ImageCounts] = []
    worst: dict[int, Comparison] = {}
    for page, example in enumerate(source()):
        output, page_counts, matching = scored_output(runner, example, threads)
        counts.append(page_counts)
        error = ranking_error(runner.model.task.evaluation(page_counts))
        worst[page] = _make_comparison(runner.model, example, output, error, matching)
        worst = _keep_worst(worst)
    return _PairScores(counts, worst)


def _keep_worst(comparisons: dict[int, Comparison]) -> dict[int, Comparison]:
    """Return the `MOST_PICTURED` comparisons with the highest error, the worst first."""
    ranked = sorted(comparisons, key=lambda index: (-comparisons[index].error, index))
    return {index: comparisons[index] for index in ranked[:MOST_PICTURED]}


def _make_comparison(
    model: Model, example: Example, output: np.ndarray, error: float, matching: Matching | None
) -> Comparison:
    """Cut an example and its output down to the slice and the part that have the most errors.

    `error` is that of the whole example, and `matching` that of its objects, if it has any.
    """
    fates = None if matching is None else fates_of(matching, example.ideal, output)
    if fates is None:
        is_wrong = display_for(model).errors_in(output, example.ideal)
    else:
        is_wrong = is_wrong_fate(fates)
    if example.mask is not None:
        is_wrong &= example.mask

    raster = example.raster
    z = None
    shown_slice = None
    if raster.slices is not None:
        z = _worst_slice(is_wrong, example.ideal)
        shown_slice = ShownSlice(number=z + 1, total=len(is_wrong))
        raster = raster.split()[z]
        is_wrong = is_wrong[z]

    image = displayable(raster)
    with collected_warnings():  # applying the model has given them
        as_read = select_channels(model, raster, example.name, is_whole=False)
    side = BINARY_SIDE if image.dtype == bool else SHADED_SIDE
    height, width = _crop_shape(is_wrong.shape, side)
    top, left = _densest_box(is_wrong, height, width)
    crop = np.s_[top : top + height, left : left + width]

    def cropped(array: np.ndarray) -> np.ndarray:
        page = array if z is None else array[z]
        return page[crop].copy()  # a copy, so that the whole page can be freed

    return Comparison(
        error=error,
        page_shape=is_wrong.shape,
        corner=(top, left),
        worst_spot=_worst_spot(is_wrong[crop]),
        image=image[crop].copy(),
        raster=as_read.part(crop).rearranged(np.copy),
        output=cropped(output),
        ideal=cropped(example.ideal),
        mask=None if example.mask is None else cropped(example.mask),
        fates=None if fates is None else cropped(fates),
        slice=shown_slice,
    )


def _worst_slice(is_wrong: np.ndarray, ideal: np.ndarray) -> int:
    """Return the slice of a volume with the most errors; or, if it has none, the most labels."""
    errors = np.count_nonzero(is_wrong, axis=(1, 2))
    if errors.any():
        return int(errors.argmax())
    return int(np.count_nonzero(ideal.reshape(len(ideal), -1), axis=1).argmax())


def _crop_shape(page_shape: tuple[int, ...], side: int) -> tuple[int, int]:
    """Return the height and width of a crop of at most `side` × `side` pixels that fits a page.

    It is square, unless the page is too narrow or too low for that.
    """
    page_height, page_width = page_shape
    max_pixels = side**2
    height = min(page_height, max(side, max_pixels // page_width))
    width = min(page_width, max_pixels // height)
    return height, width


def _worst_spot(is_wrong: np.ndarray) -> tuple[int, int]:
    """Return the row and column at the centre of the small square with the most wrong pixels."""
    height, width = (min(_SPOT_SIDE, side) for side in is_wrong.shape)
    top, left = _densest_box(is_wrong, height, width)
    return top + height // 2, left + width // 2


def _densest_box(is_wrong: np.ndarray, height: int, width: int) -> tuple[int, int]:
    """Return the top and left of a box of this size that holds about the most wrong pixels.

    Of equally good boxes it takes the most central, so that the errors lie in the box's middle.
    """
    block_errors = _errors_per_block(is_wrong)
    summed_area = np.pad(block_errors.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
    blocks_down = max(height // _BLOCK_SIDE, 1)
    blocks_across = max(width // _BLOCK_SIDE, 1)
    strip_errors = summed_area[blocks_down:] - summed_area[:-blocks_down]
    box_errors = strip_errors[:, blocks_across:] - strip_errors[:, :-blocks_across]

    best_corners = np.argwhere(box_errors == box_errors.max())  # in blocks
    distances_to_mean = np.abs(best_corners - best_corners.mean(axis=0)).sum(axis=1)
    corner = best_corners[distances_to_mean.argmin()] * _BLOCK_SIDE
    last_corner_that_fits = np.subtract(is_wrong.shape, (height, width))
    top, left = np.minimum(corner, last_corner_that_fits).tolist()
    return top, left


def _errors_per_block(is_wrong: np.ndarray) -> np.ndarray:
    """Count the True pixels in each square block of a 2-D image, as (block rows, block columns)."""
    height, width = is_wrong.shape
    block_lefts = np.arange(0, width, _BLOCK_SIDE)
    block_rows = []
    for top in range(0, height, _BLOCK_SIDE):
        errors_per_column = is_wrong[top : top + _BLOCK_SIDE].sum(axis=0)
        block_rows.append(np.add.reduceat(errors_per_column, block_lefts))
    return np.array(block_rows)
