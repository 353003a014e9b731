"""A first look at the examples, which settles what must be known before anything is learned."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from statistics import median
from typing import Any, Literal

import numpy as np

from ...image.binarization import Threshold, warn_of_threshold
from ...image.canonical import canonical
from ...image.classes import Classes
from ...image.conventions import BORDERS, COLOURS
from ...image.examples import Example, ExampleReader
from ...image.levels import WHITE, luminance
from ...image.normalization import Normalization, sampled, without_unused_alpha
from ...image.raster import Channels, Raster
from ...image.thresholds import binarize, check_threshold, has_shaded_areas, is_nearly_binary
from ...image.voxels import Voxel, option_for_volumes
from ...support.errors import check_choice, option, warn
from ...support.parallel import Mapper
from ...support.progress import Progress, tracked
from ...support.version import __version__
from ..model.table_model import TableModel, TableStage
from ..running.mismatch import fading, looks_reversed, skewness, white_share
from ..running.zoom import is_stated
from ..tasks.evaluation import confusion
from .drawn_slices import DrawnSlices, sparsely_drawn
from .value_ranges import PixelSample, fit_normalization, has_hidden_shades

#: What an input's values are like. "nearly binary" is black and white, but not purely, as after
#: JPEG. "two-tone" has two tones that are not black and white. "grey" is any other, colour too.
InputKind = Literal["binary", "nearly binary", "two-tone", "grey"]

# A picture of two tones is nearly binary if it has 8 bits and no shaded areas, and passes these.
_NEAR_BLACK_OR_WHITE = WHITE / 16  # in 16-bit levels
_MIN_SHARE_NEAR_BLACK_OR_WHITE = 0.6
_MIN_BRIGHTEST_BYTE = 224


@dataclass(frozen=True)
class Conventions:
    """How the user wants the examples to be read."""

    border: str = "background"
    foreground: str | None = None  # None to take the rarer colour
    threshold: str | float | None = None  # "otsu" or a fraction of white; None if not chosen
    classes: Classes | None = None  # None if the ideal images are black and white
    channels_are_chosen: bool = False  # whether the inputs have just the channels that were chosen

    def __post_init__(self) -> None:
        check_choice("border", self.border, BORDERS)
        if self.foreground is not None:
            check_choice("foreground", self.foreground, COLOURS)
        check_threshold(self.threshold)


@dataclass(frozen=True)
class ExampleSummary:
    """One example, in a few numbers."""

    name: str
    shape: tuple[int, ...]  # of its ideal image
    kind: InputKind
    #: The pixels within its mask, of shape (2, classes): by thresholded input and by ideal class.
    input_confusion: np.ndarray
    input_white: float  # the share of the thresholded input that is white
    input_skewness: float  # of its brightness
    input_fading: float  # of a volume's contrast through its slices; 1 for none
    ideal_white: float  # the share of the ideal image that is not 0
    dpi: tuple[float, float] | None
    sample: PixelSample
    voxel: Voxel | None  # of a volume, or of the stack that a picture is a slice of
    sparse_slices: DrawnSlices | None  # if its ideal image seems drawn on only some slices
    has_target: bool  # whether intensities are to be learned, and not classes


@dataclass(frozen=True)
class Survey:
    """The sources of the examples, with a summary of each page, and what follows from those."""

    sources: Sequence[ExampleReader]
    pages: list[list[ExampleSummary]]  # for each source
    conventions: Conventions

    @property
    def summaries(self) -> list[ExampleSummary]:
        """The summary of every page of every source, in order."""
        return [summary for pages in self.pages for summary in pages]

    @property
    def input_confusion(self) -> np.ndarray:
        """The counted pixels of all examples, by ``[thresholded input, ideal class]``."""
        return np.sum([summary.input_confusion for summary in self.summaries], axis=0)

    @property
    def is_grey(self) -> bool:
        """Whether any input has shades, or tones other than black and white."""
        return any(summary.kind in ("two-tone", "grey") for summary in self.summaries)

    @property
    def has_targets(self) -> bool:
        """Whether intensities are to be learned, and not classes."""
        return self.pages[0][0].has_target

    @property
    def ndim(self) -> int:
        """The number of spatial axes: 2 for pictures, and 3 for volumes."""
        first_page = self.pages[0][0]
        return len(first_page.shape)

    @property
    def voxel(self) -> Voxel | None:
        """The voxel of median anisotropy; None for pictures, or if no volume states a spacing."""
        if self.ndim != 3:
            return None
        voxels = [summary.voxel for summary in self.summaries if summary.voxel]
        voxels.sort(key=lambda voxel: (_anisotropy(voxel), voxel))
        return voxels[len(voxels) // 2] if voxels else None

    def normalization(self, *, one_channel: bool = False) -> Normalization:
        """Fit a normalization to the inputs' values. With `one_channel`, it reads them as grey."""
        samples = [summary.sample for summary in self.summaries]
        are_chosen = self.conventions.channels_are_chosen
        return fit_normalization(samples, one_channel=one_channel, channels_are_chosen=are_chosen)

    @cached_property
    def blank_model(self) -> TableModel:
        """A model for thresholded inputs that has everything but its tables."""
        return TableModel(
            stages=(TableStage(bias=0, tables=()),),
            preprocessing=self._threshold(),
            border=self.conventions.border,
            foreground=self._foreground(),
            passthrough=self._colours_never_changed(),
            info=self._record(),
            version=2 if self.ndim == 2 else 3,
            ndim=self.ndim,
            voxel=self.voxel,
        )

    def warn_of_threshold(self) -> None:
        """Warn that inputs which are not binary get Otsu's threshold, unless the user chose one."""
        not_binary = [summary for summary in self.summaries if summary.kind != "binary"]
        if not not_binary or self.conventions.threshold is not None:
            return
        grey = [summary for summary in not_binary if summary.kind == "grey"]
        named = grey[0] if grey else not_binary[0]
        warn_of_threshold(named.name, "otsu", nearly_binary=not grey)

    def warn_of_spacing(self) -> None:
        """Warn of stacks that are learned from slice by slice, and of unsuitable voxels.

        Voxels are unsuitable if they differ between volumes, or are long along rows or columns.
        """
        with_spacing = [summary for summary in self.summaries if summary.voxel]
        if self.ndim == 2 and with_spacing:
            stack = with_spacing[0]
            warn(
                f"{stack.name} is a stack with a spacing of {stack.voxel}, but each slice "
                f"is learned from alone; to look across slices, train with {option_for_volumes()}",
                topic="slices",
            )
        voxel = self.voxel
        if voxel is None:
            return
        for volume in with_spacing:
            if volume.voxel and not volume.voxel.is_like(voxel):
                warn(
                    f"the spacings differ: {volume.name} has {volume.voxel}, but the model is made "
                    f"for {voxel}; resample the volumes, or give them one with {option('spacing')}",
                    topic="spacing",
                )
                break
        sides_within_slice = voxel.sides[1:]
        if max(sides_within_slice) >= 2 * min(voxel.sides):
            warn(
                f"with a spacing of {voxel}, the rows or the columns lie furthest apart, and "
                "windows allow only for slices that do; make that axis the first",
                topic="thick-axis",
            )

    def _threshold(self) -> Threshold:
        """Return how inputs are thresholded. A fraction of grey needs the examples' scale too."""
        rule = check_threshold(self.conventions.threshold)
        is_fraction = not isinstance(rule, str)
        if is_fraction and self.is_grey:
            return Threshold(rule, self.normalization(one_channel=True))
        return Threshold(rule)

    def _foreground(self) -> str:
        """Return the user's foreground colour, or else the rarer one in the ideal images.

        Where those hold classes, only the input has a background, so its rarer colour is taken.
        """
        if self.conventions.foreground:
            return self.conventions.foreground
        if self.conventions.classes:
            pixels_by_input_colour = self.input_confusion.sum(axis=1)
            return COLOURS[int(pixels_by_input_colour.argmin())]
        ideal_white = np.average(
            [summary.ideal_white for summary in self.summaries],
            weights=[math.prod(summary.shape) for summary in self.summaries],
        )
        return "white" if ideal_white <= 0.5 else "black"

    def _colours_never_changed(self) -> tuple[str, ...]:
        """Name the input colours that the ideal images always keep. With classes there are none."""
        if self.conventions.classes:
            return ()
        input_confusion = self.input_confusion
        return tuple(
            colour for value, colour in enumerate(COLOURS) if input_confusion[value, 1 - value] == 0
        )

    def _record(self) -> dict[str, Any]:
        """Return the entries of a model's `info` that say what the inputs were like."""
        white_shares = [round(summary.input_white, 4) for summary in self.summaries]
        skews = [round(summary.input_skewness, 2) for summary in self.summaries]
        stated_dpis = [
            math.sqrt(math.prod(summary.dpi))
            for summary in self.summaries
            if summary.dpi and is_stated(summary.dpi)
        ]
        dpis: list[float] = []
        for summary in self.summaries:
            if summary.dpi:
                dpis.extend(map(float, summary.dpi))
        record = {
            "woperator": __version__,
            "images": len(white_shares),
            "input_white": [min(white_shares), max(white_shares)],
            "input_skewness": [min(skews), max(skews)],
            "input_dpi": [min(dpis), max(dpis)] if dpis else None,
            "usual_dpi": median(stated_dpis) if stated_dpis else None,
            "grey_input": self.is_grey,
        }
        if self.ndim == 3 and self.is_grey:
            fadings = [round(summary.input_fading, 2) for summary in self.summaries]
            record["input_fading"] = [min(fadings), max(fadings)]
        return record


def survey(
    sources: Sequence[ExampleReader], conventions: Conventions, mapper: Mapper, progress: Progress
) -> Survey:
    """Read and summarize every example. Warn of reversed polarity, and of doubtful labels."""
    pages_by_source = mapper(partial(_summarize_source, conventions), sources)
    pages = list(tracked(pages_by_source, len(sources), "Reading", progress))
    surveyed = Survey(sources, pages, conventions)
    _warn_of_reversed_polarity(surveyed.summaries, check_ideals=conventions.classes is None)
    _warn_of_one_class(surveyed)
    _warn_of_undrawn_slices(surveyed.summaries)
    return surveyed


def _anisotropy(voxel: Voxel) -> float:
    """Return the distance between slices over that between columns."""
    between_slices, _, between_columns = voxel.sides
    return between_slices / between_columns


def _summarize_source(conventions: Conventions, source: ExampleReader) -> list[ExampleSummary]:
    """Read a source's pages one at a time, and return a summary of each."""
    return [_summarize(conventions, example) for example in source()]


def _summarize(conventions: Conventions, example: Example) -> ExampleSummary:
    """Measure one example. Of channels that are not colours, only the first is thresholded."""
    raster = example.raster
    ideal = example.ideal
    has_channels = isinstance(raster, Channels)
    picture = Raster(raster.values[..., 0]) if has_channels else raster
    pixels = canonical(picture, example.name)
    rule = check_threshold(conventions.threshold)
    class_count = 2 if conventions.classes is None else max(len(conventions.classes.values), 2)

    kind = "grey" if has_channels or has_hidden_shades(raster.values) else _input_kind(pixels)
    counts = confusion(raster.on_grid(binarize(pixels, rule)), ideal, example.mask, class_count)
    is_colour = pixels.ndim == 3
    brightness = luminance(sampled(Raster(pixels)).values)
    return ExampleSummary(
        name=example.name,
        shape=ideal.shape,
        kind=kind,
        input_confusion=counts[:2],  # a thresholded input has only two values
        input_white=white_share(pixels, rule),
        input_skewness=skewness(brightness),
        input_fading=1.0 if raster.slices is None else fading(brightness),
        ideal_white=float(np.count_nonzero(ideal) / ideal.size),
        dpi=example.dpi,
        sample=PixelSample.of(example.name, without_unused_alpha(raster), is_colour=is_colour),
        voxel=raster.voxel,
        sparse_slices=sparsely_drawn(example),
        has_target=example.target is not None,
    )


def _input_kind(pixels: np.ndarray) -> InputKind:
    """Tell whether canonical pixels are binary, nearly so, of two other tones, or grey."""
    if pixels.dtype == bool:
        return "binary"
    if not is_nearly_binary(pixels):
        return "grey"
    # Two tones that are not black and white are measurements, such as cells on a dark ground.
    levels = luminance(sampled(Raster(pixels)).values)
    is_near_black_or_white = np.minimum(levels, WHITE - levels) < _NEAR_BLACK_OR_WHITE
    is_black_and_white = (
        is_near_black_or_white.mean() > _MIN_SHARE_NEAR_BLACK_OR_WHITE
        and pixels.dtype == np.uint8
        and pixels.max() >= _MIN_BRIGHTEST_BYTE
        and not has_shaded_areas(pixels)  # as a scan of bright paper has
    )
    return "nearly binary" if is_black_and_white else "two-tone"


def _warn_of_one_class(surveyed: Survey) -> None:
    """Warn if all counted pixels of the ideal images have the same colour or class."""
    pixels_by_class = surveyed.input_confusion.sum(axis=0)
    if np.count_nonzero(pixels_by_class) != 1 or surveyed.has_targets:
        return
    index = int(pixels_by_class.argmax())
    classes = surveyed.conventions.classes
    label = COLOURS[index] if classes is None else f"class {classes.name(classes.values[index])}"
    warn(
        f"the counted pixels hold one class: all are {label} in the ideal images, so there is "
        "nothing to tell apart. Check the labels and the mask",
        topic="one-class",
    )


def _warn_of_undrawn_slices(summaries: list[ExampleSummary]) -> None:
    """Warn, once, of volumes whose blank slices seem to be unlabelled rather than background."""
    for summary in summaries:
        if summary.sparse_slices is not None:
            drawn, total = summary.sparse_slices
            warn(
                f"{summary.name} has labels on only {drawn} of {total} slices, and the blank ones "
                "are learned as background. If they were not labelled, fill them with an unused "
                f"value and train with that as {option('unlabelled')}, or give a mask that is "
                "white on the labelled slices",
                topic="undrawn-slices",
            )
            return


def _warn_of_reversed_polarity(summaries: list[ExampleSummary], *, check_ideals: bool) -> None:
    """Warn, once, of examples that seem to have black and white swapped, compared with the rest.

    The inputs are judged first, and then, with `check_ideals`, the ideal images.
    """
    white_shares_by_role = {"input": [summary.input_white for summary in summaries]}
    if check_ideals:
        white_shares_by_role["ideal image"] = [summary.ideal_white for summary in summaries]
    for role, shares in white_shares_by_role.items():
        # Of two pairs, the second is compared with the first.
        typical = shares[0] if len(shares) == 2 else median(shares)
        suspects = [
            index
            for index, share in enumerate(shares)
            if looks_reversed(share, low=typical, high=typical)
        ]
        if not suspects:
            continue
        first = suspects[0]
        names = summaries[first].name
        if len(suspects) > 1:
            names += f" and {len(suspects) - 1} more"
        warn(
            f"the polarity of {names} looks reversed: its {role} is "
            f"{shares[first]:.0%} white, where the others have about {typical:.0%}"
        )
        return
