"""Outputs of numbered objects."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...image.examples import Encoder
from ...image.output_legend import OutputLegend, PixelKind
from ...image.raster import Raster
from ...objects.distances import Spacing
from ...objects.matching import match
from ...objects.object_labels import ObjectEncoder
from ...objects.splitting import ElevationMap, Splitting, split_layers
from ...support.errors import InputError, option, warn
from .class_task import ClassTask
from .evaluation import Evaluation, ImageCounts, confusion, evaluation_of_class
from .finders import ObjectFinder, Objects, PixelSizes, Selection, Watershed
from .probabilities import log_odds_against
from .ratings import Rating, foreground_sums, outline_sums
from .task import Agreement, Form, IdealScan


@dataclass(frozen=True)
class ObjectTask(ClassTask):
    """Each object has a number. A network's classes are the background and the objects' layers.

    The objects are then found by splitting the probabilities of those layers.
    """

    splitting: Splitting

    numbers_objects = True
    compared_form = "output"

    @property
    def title(self) -> str:
        return "numbered objects"

    def encoder(self, scan: IdealScan, unlabelled: int | None, info: Mapping[str, Any]) -> Encoder:
        has_black_blobs = info.get("ideal_foreground") == "black"
        return ObjectEncoder(unlabelled, "black" if has_black_blobs else "white")

    def with_cutoff(self, cutoff: float) -> "ObjectTask":
        """Move the splitting's threshold, and lower its least confidence as far as that falls."""
        splitting = self.splitting
        fall = max(splitting.threshold - cutoff, 0)
        min_confidence = max(splitting.min_confidence - fall, 0)
        splitting = replace(splitting, threshold=cutoff, min_confidence=min_confidence)
        return replace(self, splitting=splitting)

    @property
    def share_names(self) -> list[str]:
        return ["background", "objects"]

    def rate(self, scores: np.ndarray, output: np.ndarray) -> Rating:
        """Rate the objects' pixels against the background, and their outlines."""
        foreground = foreground_sums(log_odds_against(scores, index=0), output > 0)
        in_objects = int(foreground[0])
        pixels = np.array([output.size - in_objects, in_objects])
        return Rating(pixels, foreground, outline_sums(scores, output))

    def compare(self, output: np.ndarray, ideal: np.ndarray, mask: np.ndarray | None) -> Agreement:
        return Agreement(confusion(output > 0, ideal > 0, mask), match(ideal, output, mask))

    def evaluation(self, counts: ImageCounts) -> Evaluation:
        """Give the objects' scores, and score their pixels against the background."""
        return evaluation_of_class(counts, 1)

    def pixel_kind(self, *, scores: bool) -> PixelKind:
        return super().pixel_kind(scores=True) if scores else "objects"

    def legend(self, *, scores: bool) -> OutputLegend:
        return (
            super().legend(scores=True) if scores else OutputLegend(np.dtype(np.int32), labels=())
        )

    def picture(self, prediction: np.ndarray, source: Raster, form: Form, kind: PixelKind) -> Any:
        return prediction if form == "output" else super().picture(prediction, source, form, kind)

    def selection(
        self, wanted: int | str | None, *, split: bool, min_size: int | None
    ) -> Selection:
        if wanted is not None:
            raise InputError(f"{option('class')} is for a model of classes, not one of objects")
        if split:
            warn(f"{option('split')} changes nothing: the model splits objects as it has learned")
        return Selection(min_size=min_size)

    def finder(self, selection: Selection, sizes: PixelSizes) -> ObjectFinder:
        """Split at the examples' spacing, since the splitting was chosen at that."""
        splitting, of_model = self.splitting, sizes.of_model
        if sizes.zoom is not None:
            splitting, of_model = splitting.before_rescaling(sizes.zoom, of_model)
        if selection.min_size is not None:
            splitting = replace(splitting, min_size=selection.min_size)
        terrain = partial(_layers_terrain, splitting, of_model)
        return ObjectFinder(
            form="scores",
            objects_in=partial(_split_objects, splitting, of_model),
            watershed=Watershed(splitting, of_model, indices=(1,), terrain=terrain),
        )

    def class_columns(self, indices: np.ndarray | None) -> dict[str, np.ndarray]:
        return {}


def _layers_terrain(
    splitting: Splitting, spacing: Spacing, scores: np.ndarray, _: int
) -> ElevationMap:
    """Return the elevation map of the layers' probabilities, which run along the last axis."""
    return ElevationMap.from_scores(scores, splitting, spacing)


def _split_objects(splitting: Splitting, spacing: Spacing, scores: np.ndarray) -> Objects:
    """Find the objects in the layers' probabilities, which run along the last axis."""
    return Objects(split_layers(scores, splitting, spacing))
