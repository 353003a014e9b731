"""Applying any model to one picture or volume in memory."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...image.binarization import Threshold
from ...image.orientation import Orientation
from ...image.raster import Raster, bands
from ...image.rescaling import Rescaling
from ...image.source import Box
from ...objects.distances import Spacing
from ...support.errors import InputError
from ..engine.chain import TableChain
from ..engine.planner import run_network
from ..model.cascade import Cascade, Model
from ..model.table_model import SCORE_SCALE, TableModel
from ..tasks.finders import ObjectFinder, Objects, PixelSizes, Selection
from ..tasks.probabilities import as_bytes, logistic
from ..tasks.ratings import Rating
from ..tasks.task import Form, Task
from .mismatch import warn_of_mismatch
from .model_input import AnyInput, ModelInput, preprocessor_for, select_channels
from .object_sizes import DOUBTED_CONFIDENCE, check_object_sizes
from .zoom import Dpi, Zoom, zoom_for

if TYPE_CHECKING:
    from ..format1.boosted_stages import Format1Engine

_UPRIGHT = Orientation()
_AS_TRAINED = Selection()
_MAX_RESAMPLED_LOGIT = 12  # a certain pixel would otherwise outweigh all its neighbours


class RatedResult(NamedTuple):
    """What a model makes of one picture or volume, and how good it takes that to be."""

    logits: np.ndarray  # the prediction in that form
    output: np.ndarray  # in the task's `compared_form`
    objects: Objects | None  # if any were selected, or the task numbers them
    rating: Rating
    confidence: float


@dataclass(frozen=True, eq=False)
class Runner:
    """A model, with its tables laid out for this process and processor when first needed."""

    model: Model

    def __reduce__(self) -> tuple[type, tuple[Model]]:
        return Runner, (self.model,)

    def run(
        self,
        raster: Raster,
        dpi: Dpi | None = None,
        name: str = "the image",
        *,
        form: Form = "output",
        threads: int | None = None,
    ) -> np.ndarray:
        """Predict a whole image, with a warning if it does not seem to suit the model.

        The prediction has the shape of the raster's `grid`, and perhaps then an axis of classes.
        A model of pictures takes each slice of a volume on its own.
        """
        model = self.model
        if model.ndim > len(raster.grid):
            raise InputError(f"{name} is one picture, but the model is for volumes")
        wants_objects = form == "output" and model.task.numbers_objects
        if model.ndim < len(raster.grid) and (wants_objects or not self._takes_stacked(raster)):
            slices = raster.split()
            return np.stack(
                [self.run(one, dpi, name, form=form, threads=threads) for one in slices]
            )
        if wants_objects:
            return self.find_objects(raster, dpi, name, threads=threads).labels
        if raster.turn != _UPRIGHT:
            prediction = self.run(raster.turned(), dpi, name, form=form, threads=threads)
            return np.ascontiguousarray(raster.turn.back.of(prediction))

        raster = select_channels(model, raster, name, is_whole=True)
        model_input = ModelInput.of(model, raster, preprocessor_for(model, raster, name))
        warn_of_mismatch(model, model_input, name, dpi=dpi, voxel=raster.voxel)
        zoom = zoom_for(model, dpi, raster.voxel, name)
        if zoom is None:
            return self.predict(model_input, form, threads)
        rescaling = Rescaling.by(raster.grid, zoom)
        logits = self.predict(model_input.rescaled(rescaling), "logits", threads)
        prediction = model.task.empty(raster.grid, form)
        for band in bands(raster.grid):
            box = (band, *rescaling.back.whole[1:])
            prediction[box] = rescaled_back(model, rescaling, logits.__getitem__, box, form)
        return prediction

    def find_objects(
        self,
        raster: Raster,
        dpi: Dpi | None = None,
        name: str = "the image",
        *,
        selection: Selection = _AS_TRAINED,
        threads: int | None = None,
    ) -> Objects:
        """Predict a whole picture or volume, and number the selected objects in it."""
        finder, zoom = self._finder_and_zoom(raster, dpi, name, selection)
        if not self.model.task.numbers_objects:
            return finder.objects_in(self.run(raster, dpi, name, form=finder.form, threads=threads))
        logits = self.run(raster, dpi, name, form="logits", threads=threads)
        objects = finder.objects_in(self.model.task.from_logits(logits, finder.form))
        rate = partial(rating_of, self.model, logits, objects.labels)
        check_object_sizes(self.model, _sizes_of(objects), zoom, name, rate)
        return objects

    def rated(
        self,
        raster: Raster,
        dpi: Dpi | None = None,
        name: str = "the image",
        *,
        selection: Selection | None = None,
        threads: int | None = None,
    ) -> RatedResult:
        """Predict a whole picture or volume, number any selected objects, and rate the output."""
        model, task = self.model, self.model.task
        logits = self.run(raster, dpi, name, form="logits", threads=threads)
        finder, zoom = self._finder_and_zoom(raster, dpi, name, selection or _AS_TRAINED)
        output = task.from_logits(logits, finder.form)
        if not task.numbers_objects:
            objects = None if selection is None else finder.objects_in(output)
            rating = rating_of(model, logits, output)
            return RatedResult(logits, output, objects, rating, rating.expected_dice)
        objects = finder.objects_in(output)
        rating = rating_of(model, logits, objects.labels)
        confidence = confidence_in_objects(model, rating, _sizes_of(objects), zoom, name)
        return RatedResult(logits, objects.labels, objects, rating, confidence)

    def predict(self, model_input: AnyInput, form: Form, threads: int | None) -> np.ndarray:
        """Run the model on preprocessed input, as if that were the whole image."""
        model = self.model
        if isinstance(model, Cascade):
            return _run_cascade(model, model_input, form, threads)
        pixels = model_input.pixels
        if form == "unseen":
            return self._chain.unseen(pixels, threads)
        wants_sums = form in ("scores", "shades", "logits") or model.task.cutoff is not None
        if model.is_designed:
            run_chain = self._chain.scores if wants_sums else self._chain.output
            prediction = run_chain(pixels, threads)
        else:
            prediction = self._run_format_1(pixels, wants_sums, threads)
        return from_sums(prediction, model.task, form) if wants_sums else prediction

    def _finder_and_zoom(
        self, raster: Raster, dpi: Dpi | None, name: str, selection: Selection
    ) -> tuple[ObjectFinder, Zoom]:
        """Return how to find the selected objects in an image, and how the model rescales it."""
        voxel = raster.voxel
        if voxel is not None:
            voxel = voxel._replace(sides=raster.turn.of_sides(voxel.sides))
        zoom = zoom_for(self.model, dpi, voxel, name)
        spacing = pixel_spacing(dpi) if raster.slices is None else raster.spacing
        return finder_for(self.model, selection, spacing, zoom, raster.turn), zoom

    def _takes_stacked(self, raster: Raster) -> bool:
        """Tell whether slices can be run together: no pixel decides how others are read."""
        if not isinstance(self.model, Cascade):
            return False
        return preprocessor_for(self.model, raster, "").is_fitted

    def _run_format_1(self, pixels: np.ndarray, sums: bool, threads: int | None) -> np.ndarray:
        """Return the output of boosted stages of format 1, or else their int16 sums."""
        from ..format1.contrasts import calibrate, prepare

        preprocessing = self.model.preprocessing
        prepared = prepare(preprocessing, pixels, threads=threads)
        contrast = calibrate(preprocessing, prepared)
        return self._boosted_stages.run(prepared, contrast, sums=sums, threads=threads)

    @cached_property
    def _chain(self) -> TableChain:
        assert isinstance(self.model, TableModel)
        return TableChain(self.model)

    @cached_property
    def _boosted_stages(self) -> "Format1Engine":
        from ..format1.boosted_stages import Format1Engine

        assert isinstance(self.model, TableModel)
        return Format1Engine(self.model)


def finder_for(
    model: Model, selection: Selection, spacing: Spacing, zoom: Zoom, turn: Orientation = _UPRIGHT
) -> ObjectFinder:
    """Return how the model finds objects in an image of this `spacing`, stored with this `turn`."""
    of_model = None if model.voxel is None else turn.back.of_sides(model.voxel.sides)
    if zoom is not None and model.ndim == 3:
        zoom = turn.back.of_sides(zoom)
    return model.task.finder(selection, PixelSizes(spacing, of_model, zoom))


def rating_of(model: Model, logits: np.ndarray, output: np.ndarray) -> Rating:
    """Rate an output, in the task's `compared_form`, by its logits."""
    ratings = [
        model.task.rate(np.moveaxis(logits[band], -1, 0), output[band])
        for band in bands(output.shape)
    ]
    return Rating.total(ratings)


def confidence_in_objects(
    model: Model, rating: Rating, sizes: np.ndarray, zoom: Zoom, name: str
) -> float:
    """Return an object model's confidence in an image. It is low if the `sizes` are implausible."""
    is_implausible = check_object_sizes(model, sizes, zoom, name, lambda: rating)
    return min(rating.expected_dice, DOUBTED_CONFIDENCE if is_implausible else 1)


def rescaled_back(
    model: Model, rescaling: Rescaling, read: Callable[[Box], np.ndarray], box: Box, form: Form
) -> np.ndarray:
    """Return the prediction in a box of an image's own grid, from that of its rescaled copy.

    `read` gives any box of the copy's prediction, in the form "logits".
    """

    def read_scores(rescaled_box: Box) -> np.ndarray:
        scores = np.moveaxis(read(rescaled_box), -1, 0)
        if len(scores) > 1:
            scores = scores - scores.max(axis=0)
        return scores.clip(-_MAX_RESAMPLED_LOGIT, _MAX_RESAMPLED_LOGIT)

    return model.task.decode(rescaling.back.resample(read_scores, box), form)


def _sizes_of(objects: Objects) -> np.ndarray:
    """Return each object's number of pixels."""
    labels = objects.labels
    return np.bincount(labels[labels > 0])[1:]


def pixel_spacing(dpi: Dpi | None) -> Spacing:
    """Return the distances between a picture's rows and between its columns, in inches."""
    if dpi is None:
        return None
    horizontal, vertical = dpi
    return 1 / vertical, 1 / horizontal


def from_sums(sums: np.ndarray, task: Task, form: Form) -> np.ndarray:
    """Turn the int16 scores of tables into a prediction."""
    if form == "scores":
        return logistic(sums.astype(np.float32) / SCORE_SCALE)
    if form == "logits":
        return np.divide(sums, SCORE_SCALE, dtype=np.float32)[..., None]
    every_sum = np.arange(1 << 16, dtype=np.uint16).view(np.int16)
    if form == "shades":
        by_sum = as_bytes(from_sums(every_sum, task, "scores"))
    else:
        by_sum = task.from_logits(from_sums(every_sum, task, "logits"), form)
    return by_sum[sums.view(np.uint16)]


def _run_cascade(
    model: Cascade, model_input: AnyInput, form: Form, threads: int | None
) -> np.ndarray:
    """Run the network and decode its scores. To a network, a picture is a volume of one slice."""
    grid = model_input.grid
    is_picture = len(grid) == 2
    shape = (1, *grid) if is_picture else grid
    prediction = model.task.empty(shape, form)
    if isinstance(model.preprocessing, Threshold) and isinstance(model_input, ModelInput):
        _ = model_input.pixels  # once, before the threads ask for it

    def read(box: Box) -> np.ndarray:
        return model_input.read(box[1:])[:, None] if is_picture else model_input.read(box)

    def write(box: Box, scores: np.ndarray) -> None:
        prediction[box] = model.task.decode(scores, form)

    run_network(model.network, read, shape, write, threads)
    return prediction[0] if is_picture else prediction
