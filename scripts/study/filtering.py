"""Filtering a pair through each solver's window, and the error on the pixels not sampled."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

import woperator
from woperator.kernels import bitsets
from woperator.sampling.counts import PatternCounts

from .sampled_pairs import Page, SampledPair

PREVIEW_SIDE = 512  # pixels; of a larger page only the middle is kept for the picture


@dataclass(frozen=True)
class SolverFilter:
    """The operator on one solver's window, and how it did."""

    window: list[tuple[int, int]]  # (dy, dx)
    error: float | None  # the share of the unsampled pixels that are wrong; None if there are none
    preview: np.ndarray  # the filtered `FilteredPair.preview`


@dataclass(frozen=True)
class FilteredPair:
    name: str
    candidates: np.ndarray  # rows of (dy, dx)
    sampled_pixels: int
    unsampled_pixels: int
    input_error: float | None  # on the same pixels as the filters' errors
    filters: dict[str, SolverFilter]  # by solver
    preview: Page  # the first page, or its middle
    is_cropped: bool  # whether the pair has more than the preview shows


def filter_pair(
    name: str, pair: SampledPair, counts: PatternCounts, subsets: Mapping[str, Sequence[int]]
) -> FilteredPair:
    """Learn a table from `counts` on each solver's subset, and apply it to every page."""
    samples = _as_samples(pair, counts)
    operators = {
        solver: woperator.Operator.from_samples(samples, subset)
        for solver, subset in subsets.items()
    }

    unsampled_pixels = 0
    input_mistakes = 0
    mistakes = dict.fromkeys(operators, 0)
    for page_index, page in enumerate(pair.pages()):
        outputs = {solver: operator.apply(page.image) for solver, operator in operators.items()}
        unsampled_pixels += int(np.count_nonzero(page.unsampled))
        input_mistakes += _count_mistakes(page.image, page)
        for solver, output in outputs.items():
            mistakes[solver] += _count_mistakes(output, page)
        if page_index == 0:
            layers = (page.image, page.ideal, page.sampled, page.unsampled)
            preview = Page(*map(_middle, layers))
            output_previews = {solver: _middle(output) for solver, output in outputs.items()}
        is_cropped = page_index > 0 or max(page.image.shape) > PREVIEW_SIDE

    filters = {
        solver: SolverFilter(
            window=operator.window,
            error=_share(mistakes[solver], unsampled_pixels),
            preview=output_previews[solver],
        )
        for solver, operator in operators.items()
    }
    return FilteredPair(
        name=name,
        candidates=pair.candidates,
        sampled_pixels=counts.total,
        unsampled_pixels=unsampled_pixels,
        input_error=_share(input_mistakes, unsampled_pixels),
        filters=filters,
        preview=preview,
        is_cropped=is_cropped,
    )


def _as_samples(pair: SampledPair, counts: PatternCounts) -> woperator.Samples:
    """Wrap the very counts that were searched, with the border that they were counted with."""
    conventions = pair.surveyed.blank_model
    return woperator.Samples(
        points=[(dy, dx) for dy, dx in pair.candidates.tolist()],
        patterns=bitsets.unpack(counts.patterns, counts.n),
        counts=counts.by_label,
        border=conventions.border,
        foreground=conventions.foreground,
    )


def _count_mistakes(image: np.ndarray, page: Page) -> int:
    """Count the unsampled pixels at which `image` differs from the page's ideal."""
    return int(np.count_nonzero((image != page.ideal) & page.unsampled))


def _share(part: int, whole: int) -> float | None:
    return part / whole if whole else None


def _middle(image: np.ndarray) -> np.ndarray:
    """Copy the middle of `image`, at most `PREVIEW_SIDE` pixels each way."""
    top, left = (max(side - PREVIEW_SIDE, 0) // 2 for side in image.shape)
    return image[top : top + PREVIEW_SIDE, left : left + PREVIEW_SIDE].copy()
