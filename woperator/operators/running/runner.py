"""Applying any model to one picture or volume in memory."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...image.binarization import Threshold
from ...image.orientation import Orientation
from ...image.raster import Raster
from ...image.source import Box
from ...objects.distances import Spacing
from ...support.errors import InputError
from ..engine.chain import TableChain
from ..engine.planner import run_network
from ..model.cascade import Cascade, Model
from ..model.table_model import SCORE_SCALE, TableModel
from ..tasks.finders import ObjectFinder, Objects, Selection
from ..tasks.probabilities import as_bytes, logistic
from ..tasks.task import Form
from .mismatch import Dpi, warn_of_mismatch
from .model_input import ModelInput, preprocessor_for, select_channels

if TYPE_CHECKING:
    from ..format1.boosted_stages import Format1Engine

_UPRIGHT = Orientation()
_AS_TRAINED = Selection()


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
        return self.predict(model_input, form, threads)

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
        spacing = pixel_spacing(dpi) if raster.slices is None else raster.spacing
        finder = finder_for(self.model, selection, spacing, raster.turn)
        return finder.objects_in(self.run(raster, dpi, name, form=finder.form, threads=threads))

    def predict(self, model_input: ModelInput, form: Form, threads: int | None) -> np.ndarray:
        """Run the model on preprocessed input, as if that were the whole image."""
        model = self.model
        if isinstance(model, Cascade):
            return _run_cascade(model, model_input, form, threads)
        pixels = model_input.pixels
        wants_scores = form in ("scores", "shades")
        if form == "unseen":
            return self._chain.unseen(pixels, threads)
        if model.is_designed:
            run_chain = self._chain.scores if wants_scores else self._chain.output
            prediction = run_chain(pixels, threads)
        else:
            prediction = self._run_format_1(pixels, wants_scores, threads)
        return from_sums(prediction, form) if wants_scores else prediction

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
    model: Model, selection: Selection, spacing: Spacing = None, turn: Orientation = _UPRIGHT
) -> ObjectFinder:
    """Return how the model finds objects in an image of this `spacing`, stored with this `turn`."""
    of_model = None if model.voxel is None else turn.back.of_sides(model.voxel.sides)
    return model.task.finder(selection, of_image=spacing, of_model=of_model)


def pixel_spacing(dpi: Dpi | None) -> Spacing:
    """Return the distances between a picture's rows and between its columns, in inches."""
    if dpi is None:
        return None
    horizontal, vertical = dpi
    return 1 / vertical, 1 / horizontal


def from_sums(sums: np.ndarray, form: Form) -> np.ndarray:
    """Turn the int16 scores of tables into probabilities: as float32, or else as bytes."""
    if form == "scores":
        return logistic(sums.astype(np.float32) / SCORE_SCALE)
    every_sum = np.arange(1 << 16, dtype=np.uint16).view(np.int16)
    return as_bytes(from_sums(every_sum, "scores"))[sums.view(np.uint16)]


def _run_cascade(
    model: Cascade, model_input: ModelInput, form: Form, threads: int | None
) -> np.ndarray:
    """Run the network and decode its scores. To a network, a picture is a volume of one slice."""
    grid = model_input.raster.grid
    is_picture = len(grid) == 2
    shape = (1, *grid) if is_picture else grid
    prediction = model.task.empty(shape, form)
    if isinstance(model.preprocessing, Threshold):
        _ = model_input.pixels  # once, before the threads ask for it

    def read(box: Box) -> np.ndarray:
        return model_input.read(box[1:])[:, None] if is_picture else model_input.read(box)

    def write(box: Box, scores: np.ndarray) -> None:
        prediction[box] = model.task.decode(scores, form)

    run_network(model.network, read, shape, write, threads)
    return prediction[0] if is_picture else prediction
