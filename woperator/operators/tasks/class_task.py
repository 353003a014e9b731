"""Outputs in which each pixel has one of several classes."""

import colorsys
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ...image.class_labels import encoder_for_classes
from ...image.classes import Classes
from ...image.examples import Encoder
from ...image.label_keys import label_statistics
from ...image.output_legend import LegendEntry, OutputLegend, PixelKind
from ...image.raster import Channels, Raster, tall
from ...support.errors import InputError, option, warn
from .evaluation import ClassScores, Evaluation, ImageCounts, confusion, rates_of_class
from .finders import ObjectFinder, PixelSizes, Selection, finder_of_parts, index_named
from .probabilities import (
    as_bytes,
    best_classes,
    log_odds_against,
    log_odds_of,
    probability_of,
    score_per_class,
    softmax,
)
from .ratings import Rating, class_sums
from .task import Agreement, Form, IdealScan, Task

_WHITE = 0xFFFFFF
_HUE_STEP = 0.382  # of a turn: the golden angle, which keeps any number of hues well apart


@dataclass(frozen=True)
class ClassTask(Task):
    """Each pixel has a class. A network gives a score for each; or for two, only the second's."""

    classes: Classes
    #: The probability above which a pixel is not background. By default the likeliest class wins.
    cutoff: float | None = field(default=None, kw_only=True)

    @property
    def title(self) -> str:
        count = len(self.classes.values)
        return "1 class" if count == 1 else f"{count} classes"

    @property
    def score_count(self) -> int:
        count = len(self.classes.values)
        return count if count > 2 else 1

    def encoder(self, scan: IdealScan, unlabelled: int | None, info: Mapping[str, Any]) -> Encoder:
        return encoder_for_classes(
            self.classes, scan(partial(label_statistics, classes=self.classes)), unlabelled
        )

    def _empty(self, shape: tuple[int, ...], form: Form) -> np.ndarray:
        if form in ("scores", "shades"):
            dtype = np.float32 if form == "scores" else np.uint8
            return np.empty((*shape, len(self.classes.values)), dtype)
        return np.empty(shape, np.uint8 if form == "index" else self.classes.table.dtype)

    def _decode(self, scores: np.ndarray, form: Form) -> np.ndarray:
        if form == "scores":
            return self._probabilities(scores)
        if form == "shades":
            return as_bytes(self._probabilities(scores))
        if self.cutoff is not None:
            scores = self._cut_off(scores, self.cutoff)
        if form == "index":
            return best_classes(scores, np.arange(len(self.classes.values), dtype=np.uint8))
        return best_classes(scores, self.classes.table)

    def with_cutoff(self, cutoff: float) -> Task:
        if self._background is None:
            raise InputError(
                f"{option('cutoff')} needs a background, which is class 0 or the first of two; "
                f"this model's classes are {', '.join(self.share_names)}"
            )
        return replace(self, cutoff=cutoff)

    @property
    def share_names(self) -> list[str]:
        names = [self._name_of(value) for value in self.classes.values]
        are_distinct = len(set(names)) == len(names)
        return names if are_distinct else list(map(self.classes.title, self.classes.values))

    def rate(self, scores: np.ndarray, output: np.ndarray) -> Rating:
        """Pool all classes but the background."""
        indices = range(len(self.classes.values))
        pixels = np.array([np.count_nonzero(output == index) for index in indices])
        if len(indices) == 1:
            return Rating(pixels, np.array([output.size, 0.0, 0.0]))
        is_foreground = np.array([index != self._background for index in indices])
        return Rating(pixels, class_sums(score_per_class(scores), output, is_foreground))

    def compare(self, output: np.ndarray, ideal: np.ndarray, mask: np.ndarray | None) -> Agreement:
        return Agreement(confusion(output, ideal, mask, len(self.classes.values)))

    def evaluation(self, counts: ImageCounts) -> Evaluation:
        """Score each class, and take the means over those that the output or the ideal has."""
        per_class = tuple(
            ClassScores(value, *rates_of_class(counts.pixels, index))
            for index, value in enumerate(self.classes.values)
        )
        is_present = (counts.pixels + counts.pixels.T).any(axis=0) | (counts.total == 0)
        rates = np.array([scores[1:] for scores in per_class])
        precision, recall, f1, iou = rates[is_present].mean(axis=0).tolist()
        return Evaluation(
            counts.error, precision, recall, f1, iou, counts.total, images=1, per_class=per_class
        )

    def pixel_kind(self, *, scores: bool) -> PixelKind:
        classes = self.classes
        if scores:
            return "channels" if len(classes.values) > 1 else "shades"
        if classes.style != "grey":
            return "colours"
        if classes.table.dtype not in (np.uint8, np.uint16):
            raise InputError(
                f"the model's classes run from {classes.values[0]} to {classes.values[-1]}, and an "
                "output file holds 0 to 65535; apply it from Python"
            )
        return "shades" if classes.table.dtype == np.uint8 else "deep shades"

    def legend(self, *, scores: bool) -> OutputLegend:
        classes = self.classes
        entries = tuple(
            LegendEntry(value, self._name_of(value), colour)
            for value, colour in zip(classes.values, self._colours(), strict=True)
        )
        if scores:  # a black channel would not show
            channels = tuple(entry._replace(colour=entry.colour or _WHITE) for entry in entries)
            return OutputLegend(np.dtype(np.uint8), channels=channels)
        return OutputLegend(classes.table.dtype, entries, are_colours=classes.style == "colour")

    def picture(self, prediction: np.ndarray, source: Raster, form: Form, kind: PixelKind) -> Any:
        """Show classes as the ideal images did, and scores as channels or else as the highest."""
        if form != "output" and kind != "channels":
            return prediction.max(axis=-1)
        rows = prediction if source.slices is None else tall(prediction)
        raster = self.classes.picture(rows) if form == "output" else Channels(rows)
        return replace(raster, slices=source.slices)

    def selection(
        self, wanted: int | str | None, *, split: bool, min_size: int | None
    ) -> Selection:
        values = self.classes.values
        if wanted is not None:
            return Selection((self._index_of(wanted),), split, min_size)
        if 0 not in values and len(values) > 1:
            warn(
                "the model has no class 0 to take for the background, so the parts of all its "
                f"classes are objects; choose one with {option('class')}"
            )
        indices = tuple(index for index, value in enumerate(values) if value != 0)
        return Selection(indices, split, min_size)

    def finder(self, selection: Selection, sizes: PixelSizes) -> ObjectFinder:
        return finder_of_parts(selection, sizes.of_image or sizes.of_model)

    def class_columns(self, indices: np.ndarray | None) -> dict[str, np.ndarray]:
        if indices is None:
            return {}
        columns = {"class": np.array(self.classes.values)[indices]}
        if self.classes.names or self.classes.style == "colour":
            names = [self._name_of(value) for value in self.classes.values]
            columns["class_name"] = np.array(names, object)[indices]
        return columns

    @property
    def _background(self) -> int | None:
        """The index of class 0, or else of the first of two classes; or None."""
        values = self.classes.values
        if len(values) > 1 and 0 in values:
            return values.index(0)
        return 0 if len(values) == 2 else None

    def _cut_off(self, scores: np.ndarray, cutoff: float) -> np.ndarray:
        """Return scores by which the background wins, unless the rest has over `cutoff`."""
        background = self._background
        assert background is not None
        is_foreground = log_odds_against(scores, background) > log_odds_of(cutoff)
        scores = score_per_class(scores).copy()
        scores[background] = np.where(is_foreground, -np.inf, np.inf)
        return scores

    def _probabilities(self, scores: np.ndarray) -> np.ndarray:
        """Turn scores of shape (scores, *grid) into probabilities of shape (*grid, classes).

        A single score is the log-odds of the second of two classes.
        """
        if len(scores) > 1:
            return softmax(scores)
        second = probability_of(scores[0])
        if len(self.classes.values) == 1:
            return np.ones_like(second)[..., None]
        return np.stack([1 - second, second], axis=-1)

    def _name_of(self, value: int) -> str:
        return self.classes.given_name(value) or self.classes.name(value)

    def _colours(self) -> tuple[int, ...]:
        """Return the ideal images' colours, if they had any; or else hues, and black for 0."""
        classes = self.classes
        stated = classes.values if classes.style == "colour" else classes.colours
        hues = tuple(_hue(index) if value else 0 for index, value in enumerate(classes.values))
        return stated or hues

    def _index_of(self, wanted: int | str) -> int:
        """Find a class by its value, its colour or the name that the user gave it."""
        classes, index_of_name = self.classes, {}
        for spell in (classes.given_name, classes.name, str):
            for index, value in enumerate(classes.values):
                if spell(value):
                    index_of_name[spell(value).casefold()] = index
        return index_named(wanted, index_of_name, ", ".join(map(classes.title, classes.values)))


def _hue(index: int) -> int:
    """Return a bright colour for the class of this index, as 0xRRGGBB."""
    fractions = colorsys.hsv_to_rgb(_HUE_STEP * index % 1, 0.75, 0.95)
    red, green, blue = (round(255 * fraction) for fraction in fractions)
    return red << 16 | green << 8 | blue
