"""Outputs of black and white."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...image.binary_labels import BinaryEncoder, few_values
from ...image.conventions import COLOURS
from ...image.output_legend import LegendEntry, OutputLegend, PixelKind
from ...image.raster import Raster
from ...support.errors import InputError, option
from .evaluation import Evaluation, ImageCounts, confusion, evaluation_of_class
from .finders import ObjectFinder, PixelSizes, Selection, finder_of_parts, index_named
from .probabilities import as_bytes, log_odds_of, probability_of
from .ratings import Rating, foreground_sums
from .task import Agreement, Form, IdealScan, Task

_BLACK = LegendEntry(value=0, name="black", colour=0x000000)
_WHITE = LegendEntry(value=255, name="white", colour=0xFFFFFF)
_INDEX_OF_NAME = {"black": 0, "white": 1, "0": 0, "1": 1, "255": 1}


@dataclass(frozen=True)
class BinaryTask(Task):
    """Each pixel is black or white. A network gives one score, the log-odds of white."""

    foreground: str = "white"  # the colour that precision, recall and objects are about
    cutoff: float | None = None  # the probability above which a pixel has that colour

    @property
    def title(self) -> str:
        return f"{self.foreground} foreground"

    def encoder(
        self, scan: IdealScan, unlabelled: int | None, info: Mapping[str, Any]
    ) -> BinaryEncoder:
        if unlabelled is not None:
            raise InputError(
                f"{option('unlabelled')} is for a model of classes, and this one is black and "
                "white; use a mask instead"
            )
        values = info.get("ideal_values")  # the record may hold anything
        is_usable = isinstance(values, list) and all(type(value) is float for value in values)
        encoder = fit_binary_encoder(scan, tuple(values or ()) if is_usable else ())
        return replace(encoder, foreground=self.foreground)

    def _empty(self, shape: tuple[int, ...], form: Form) -> np.ndarray:
        dtypes: dict[str, type] = {"scores": np.float32, "shades": np.uint8}
        return np.empty(shape, dtypes.get(form, bool))

    def _decode(self, scores: np.ndarray, form: Form) -> np.ndarray:
        if form == "scores":
            return probability_of(scores[0])
        if form == "shades":
            return as_bytes(probability_of(scores[0]))
        if self.cutoff is None:
            return scores[0] > 0
        is_white_foreground = self.foreground == "white"
        return scores[0] > log_odds_of(self.cutoff if is_white_foreground else 1 - self.cutoff)

    def with_cutoff(self, cutoff: float) -> "BinaryTask":
        return replace(self, cutoff=cutoff)

    @property
    def share_names(self) -> list[str]:
        return list(COLOURS)

    def rate(self, scores: np.ndarray, output: np.ndarray) -> Rating:
        white = np.count_nonzero(output)
        if self.foreground == "white":
            foreground = foreground_sums(scores[0], output)
        else:
            foreground = foreground_sums(-scores[0], ~output)
        return Rating(np.array([output.size - white, white]), foreground)

    def compare(self, output: np.ndarray, ideal: np.ndarray, mask: np.ndarray | None) -> Agreement:
        return Agreement(confusion(output, ideal, mask))

    def evaluation(self, counts: ImageCounts) -> Evaluation:
        return evaluation_of_class(counts, COLOURS.index(self.foreground))

    def pixel_kind(self, *, scores: bool) -> PixelKind:
        return "shades" if scores else "binary"

    def legend(self, *, scores: bool) -> OutputLegend:
        if scores:
            return OutputLegend(np.dtype(np.uint8), channels=(_WHITE,))
        return OutputLegend(np.dtype(np.uint8), labels=(_BLACK, _WHITE))

    def selection(
        self, wanted: int | str | None, *, split: bool, min_size: int | None
    ) -> Selection:
        name = self.foreground if wanted is None else wanted
        return Selection((index_named(name, _INDEX_OF_NAME, "black, white"),), split, min_size)

    def finder(self, selection: Selection, sizes: PixelSizes) -> ObjectFinder:
        return finder_of_parts(selection, sizes.of_image or sizes.of_model)


def fit_binary_encoder(scan: IdealScan, known_values: tuple[float, ...] = ()) -> BinaryEncoder:
    """Settle which values are white throughout a set of ideal images.

    `known_values` are those of an image that belongs to the set, but is not at hand.
    """
    values_by_image = scan(_values_of_page)
    return BinaryEncoder.of_set(
        [known_values, *values_by_image] if known_values else values_by_image
    )


def _values_of_page(raster: Raster, _: str) -> tuple[float, ...]:
    return few_values(raster)
