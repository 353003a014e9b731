"""A first look at the examples, which settles what must be known before anything is learned."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from statistics import median
from typing import Any

import numpy as np

from ...image.binarization import Threshold, warn_of_threshold
from ...image.canonical import canonical
from ...image.classes import Classes
from ...image.conventions import BORDERS, COLOURS
from ...image.examples import Example, ExampleReader
from ...image.levels import WHITE, luminance
from ...image.normalization import Normalization, sampled, without_unused_alpha
from ...image.raster import Channels, Raster
from ...image.thresholds import binarize, check_threshold, is_nearly_binary
from ...image.voxels import Voxel, option_for_volumes
from ...support.errors import check_choice, option, warn
from ...support.parallel import Mapper
from ...support.progress import Progress, tracked
from ...support.version import __version__
from ..model.table_model import TableModel, TableStage
from ..running.mismatch import looks_reversed, white_share
from ..tasks.evaluation import confusion
from .value_ranges import Glimpse, shades_of


@dataclass(frozen=True)
class Conventions:
    """How the user wants the examples to be read."""

    border: str = "background"
    foreground: str | None = None
    threshold: str | float | None = None
    classes: Classes | None = None

    def __post_init__(self) -> None:
        check_choice("border", self.border, BORDERS)
        if self.foreground is not None:
            check_choice("foreground", self.foreground, COLOURS)
        check_threshold(self.threshold)


@dataclass(frozen=True)
class Summary:
    """One example, in a few numbers."""

    name: str
    shape: tuple[int, ...]
    kind: str  # binary; smudged (black and white, but not purely); two-tone; or grey
    changes: np.ndarray  # counted pixels by [thresholded input, ideal]
    input_white: float
    ideal_white: float
    dpi: tuple[float, float] | None
    glimpse: Glimpse
    voxel: Voxel | None  # of a volume, or of the stack that a picture is a slice of


@dataclass(frozen=True)
class Survey:
    sources: Sequence[ExampleReader]
    pages: list[list[Summary]]  # for each source
    conventions: Conventions

    @property
    def summaries(self) -> list[Summary]:
        return [summary for pages in self.pages for summary in pages]

    @property
    def changes(self) -> np.ndarray:
        return np.sum([summary.changes for summary in self.summaries], axis=0)

    @property
    def is_grey(self) -> bool:
        return any(summary.kind in ("two-tone", "grey") for summary in self.summaries)

    @property
    def ndim(self) -> int:
        return len(self.pages[0][0].shape)

    @property
    def voxel(self) -> Voxel | None:
        """That of the median volume, by how far apart its slices lie."""
        known = [summary.voxel for summary in self.summaries if summary.voxel and self.ndim == 3]
        known.sort(key=lambda voxel: (voxel.sides[0] / voxel.sides[2], voxel))
        return known[len(known) // 2] if known else None

    def shades(self, *, one_channel: bool = False) -> Normalization:
        return shades_of([summary.glimpse for summary in self.summaries], one_channel=one_channel)

    @cached_property
    def blank_model(self) -> TableModel:
        """A model for thresholded inputs that has everything but its tables."""
        summaries, changes, conventions = self.summaries, self.changes, self.conventions
        white = np.average(
            [summary.ideal_white for summary in summaries],
            weights=[math.prod(summary.shape) for summary in summaries],
        )
        rule = check_threshold(conventions.threshold)
        is_fixed = self.is_grey and not isinstance(rule, str)
        passing = [
            colour
            for value, colour in enumerate(COLOURS)
            if not conventions.classes and changes[value, 1 - value] == 0
        ]
        foreground = conventions.foreground or ("white" if white <= 0.5 else "black")
        if conventions.classes:  # only the input has a background
            foreground = conventions.foreground or COLOURS[int(changes.sum(axis=1).argmin())]
        return TableModel(
            (TableStage(0, ()),),
            Threshold(rule, self.shades(one_channel=True) if is_fixed else None),
            conventions.border,
            foreground,
            tuple(passing),
            self._record(),
            version=2 if self.ndim == 2 else 3,
            ndim=self.ndim,
            voxel=self.voxel,
        )

    def warn_of_threshold(self) -> None:
        """Say how inputs that are not binary are thresholded, unless the user chose it."""
        others = [summary for summary in self.summaries if summary.kind != "binary"]
        if others and self.conventions.threshold is None:
            first = min(others, key=lambda summary: summary.kind != "grey")
            warn_of_threshold(first.name, "otsu", nearly_binary=first.kind != "grey")

    def warn_of_spacing(self) -> None:
        """Of slices that are learned from one by one, and of volumes that windows do not fit."""
        voxel, spaced = self.voxel, [summary for summary in self.summaries if summary.voxel]
        if self.ndim == 2 and spaced:
            warn(
                f"{spaced[0].name} is a stack with a spacing of {spaced[0].voxel}, but each slice "
                f"is learned from alone; to look across slices, train with {option_for_volumes()}",
                topic="slices",
            )
        if voxel is None:
            return
        if odd := next((own for own in spaced if own.voxel and not own.voxel.is_like(voxel)), None):
            warn(
                f"the spacings differ: {odd.name} has {odd.voxel}, but the model is made for "
                f"{voxel}; resample the volumes, or give them one with {option('spacing')}",
                topic="spacing",
            )
        if max(voxel.sides[1:]) >= 2 * min(voxel.sides):
            warn(
                f"with a spacing of {voxel}, the rows or the columns lie furthest apart, and "
                "windows allow only for slices that do; make that axis the first",
                topic="thick-axis",
            )

    def _record(self) -> dict[str, Any]:
        shares = [round(summary.input_white, 4) for summary in self.summaries]
        dpis = [float(dpi) for summary in self.summaries for dpi in summary.dpi or ()]
        return {
            "woperator": __version__,
            "images": len(shares),
            "input_white": [min(shares), max(shares)],
            "input_dpi": [min(dpis), max(dpis)] if dpis else None,
            "grey_input": self.is_grey,
        }


def survey(
    sources: Sequence[ExampleReader], conventions: Conventions, mapper: Mapper, progress: Progress
) -> Survey:
    outcomes = mapper(partial(_summarize_source, conventions), sources)
    found = Survey(sources, list(tracked(outcomes, len(sources), "Reading", progress)), conventions)
    _warn_of_reversals(found.summaries, ideals=conventions.classes is None)
    _warn_of_one_class(found)
    return found


def _summarize_source(conventions: Conventions, source: ExampleReader) -> list[Summary]:
    return [_summarize(conventions, example) for example in source()]


def _summarize(conventions: Conventions, example: Example) -> Summary:
    raster, ideal = example.raster, example.ideal
    has_channels = isinstance(raster, Channels)
    pixels = canonical(Raster(raster.values[..., 0]) if has_channels else raster, example.name)
    rule, classes = check_threshold(conventions.threshold), conventions.classes
    size = 2 if classes is None else max(len(classes.values), 2)
    return Summary(
        example.name,
        ideal.shape,
        "grey" if has_channels else _kind(pixels),
        confusion(raster.on_grid(binarize(pixels, rule)), ideal, example.mask, size)[:2],
        white_share(pixels, rule),
        float(np.count_nonzero(ideal) / ideal.size),
        example.dpi,
        Glimpse.of(example.name, without_unused_alpha(raster), is_colour=pixels.ndim == 3),
        raster.voxel,
    )


def _kind(pixels: np.ndarray) -> str:
    if pixels.dtype == bool:
        return "binary"
    if not is_nearly_binary(pixels):
        return "grey"
    # Two tones that are not black and white are measurements, such as cells on a dark ground.
    levels = luminance(sampled(Raster(pixels)).values)
    near_an_end = np.minimum(levels, WHITE - levels) < WHITE / 16
    return (
        "smudged"
        if near_an_end.mean() > 0.6 and pixels.dtype == np.uint8 and pixels.max() > 223
        else "two-tone"
    )


def _warn_of_one_class(found: Survey) -> None:
    counts, classes = found.changes.sum(axis=0), found.conventions.classes
    if np.count_nonzero(counts) == 1:
        index = int(counts.argmax())
        only = COLOURS[index] if classes is None else f"class {classes.name(classes.values[index])}"
        warn(
            f"the counted pixels hold one class: all are {only} in the ideal images, so there is "
            "nothing to tell apart. Check the labels and the mask",
            topic="one-class",
        )


def _warn_of_reversals(summaries: list[Summary], *, ideals: bool) -> None:
    roles = {"input": [summary.input_white for summary in summaries]}
    if ideals:
        roles["ideal image"] = [summary.ideal_white for summary in summaries]
    for role, shares in roles.items():
        # Of two pairs, the second is held against the first.
        usual = shares[0] if len(shares) == 2 else median(shares)
        odd = [i for i, share in enumerate(shares) if looks_reversed(share, usual, usual)]
        if odd:
            more = f" and {len(odd) - 1} more" if len(odd) > 1 else ""
            warn(
                f"the polarity of {summaries[odd[0]].name}{more} looks reversed: its {role} is "
                f"{shares[odd[0]]:.0%} white, where the others have about {usual:.0%}"
            )
            return
