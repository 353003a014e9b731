"""Applying any model to one picture or volume in memory."""

from functools import partial
from typing import Literal

import numpy as np

from ..model.cascade import AnyModel, Cascade
from ..model.tables import SCORE_SCALE, Model
from ..pixels.canonical import canonical, missing_pixels
from ..pixels.orientation import Turn
from ..pixels.raster import Raster
from ..pixels.thresholds import binarize
from ..planes.shades import (
    Shades,
    box_levels,
    scale_of,
    with_channels,
    without_unused_alpha,
)
from ..planes.threshold import Threshold, plane_of
from ..support.errors import InputError
from .likeness import Dpi, warn_if_unlike, warn_of_pixels, warn_of_shades, warn_of_voxel
from .network import run_network
from .one_table import OneTable
from .program import Box, Reader

#: What is wanted of each pixel: its output; the index of its class; the probability of white or of
#: each class, as float32; or those from 0 to 255.
Form = Literal["output", "index", "scores", "shades"]

_UPRIGHT = Turn()


class Runner:
    """A model laid out for this process and processor."""

    def __init__(self, model: AnyModel) -> None:
        self.model = model
        if isinstance(model, Model) and model.only_table:
            self._table = OneTable(model)
        elif isinstance(model, Model):
            from ..format1.engine import Engine

            self._engine = Engine(model)

    def run(
        self,
        raster: Raster,
        dpi: Dpi | None = None,
        name: str = "the image",
        *,
        form: Form = "output",
        threads: int | None = None,
    ) -> np.ndarray:
        """With a warning if the image does not seem to fit the model.

        A model of pictures takes each slice of a volume on its own.
        """
        model, recipe = self.model, self.model.recipe
        if model.ndim > len(raster.grid):
            raise InputError(f"{name} is one picture, but the model is for volumes")
        if model.ndim < len(raster.grid) and not self._takes_stacked(raster):
            run = partial(self.run, dpi=dpi, name=name, form=form, threads=threads)
            return np.stack(list(map(run, raster.split())))
        if raster.turn != _UPRIGHT:
            output = self.run(raster.turned(), dpi, name, form=form, threads=threads)
            return np.ascontiguousarray(raster.turn.back.of(output))
        warn_of_voxel(model, raster.voxel, name)
        dpi = dpi if model.ndim == 2 else None
        if isinstance(recipe, Shades):
            raster = without_unused_alpha(with_channels(recipe, raster, name))
            missing_pixels(raster, name)
            warn_if_unlike(model, warn_of_shades(recipe, raster, name), dpi, name)
            return self.run_shades(raster, form, threads)
        if isinstance(recipe, Threshold) and recipe.shades is not None:
            plane = plane_of(recipe, raster, name)
            warn_of_shades(recipe.shades, raster, name)
            warn_if_unlike(model, plane, dpi, name)
            return self.run_plane(plane, form, threads)

        pixels = canonical(raster, name)
        warn_if_unlike(model, pixels, dpi, name)
        warn_of_pixels(model, pixels, name)
        if isinstance(model, Model) and model.version == 1 and not self._takes(pixels):
            return self._run_format_1(pixels, form, threads)
        plane = binarize(pixels, recipe.rule)
        if (missing := raster.missing) is not None:
            plane[missing] = model.background
        return self.run_plane(raster.on_grid(plane), form, threads)

    def run_plane(self, plane: np.ndarray, form: Form, threads: int | None) -> np.ndarray:
        """For a model of black and white input."""
        if isinstance(self.model, Cascade):
            return _run_cascade(self.model, binary_reader(plane), plane.shape, form, threads)
        if not self.model.only_table:
            return self._run_format_1(plane, form, threads)
        if form in ("output", "index"):
            return self._table.run(plane, threads)
        return from_sums(self._table.sums(plane, threads), form)

    def run_shades(self, raster: Raster, form: Form, threads: int | None) -> np.ndarray:
        model = self.model
        assert isinstance(model, Cascade) and isinstance(model.recipe, Shades)
        shades, scale = model.recipe, scale_of(model.recipe, raster)
        read = partial(box_levels, shades, raster, scale)
        return _run_cascade(model, read, raster.grid, form, threads)

    def _takes_stacked(self, raster: Raster) -> bool:
        """Whether slices give the same together as apart: no pixel decides how others are read."""
        recipe, values = self.model.recipe, raster.values
        if not isinstance(self.model, Cascade) or raster.alpha is not None:
            return False
        if isinstance(recipe, Shades):
            return values.dtype.kind != "f" or recipe.kind == "float"
        return values.dtype == bool and values.ndim == 2

    def _takes(self, pixels: np.ndarray) -> bool:
        return pixels.dtype == bool and isinstance(self.model.recipe, Threshold)

    def _run_format_1(self, pixels: np.ndarray, form: Form, threads: int | None) -> np.ndarray:
        from ..format1.contrasts import calibrate, encode, prepare

        recipe = self.model.recipe
        if self.model.only_table:
            return self.run_plane(encode(recipe, pixels)[0], form, threads)
        prepared, sums = prepare(recipe, pixels, threads=threads), form in ("scores", "shades")
        found = self._engine.run(prepared, calibrate(recipe, prepared), sums=sums, threads=threads)
        return from_sums(found, form) if sums else found


def binary_reader(plane: np.ndarray) -> Reader:
    return lambda box: (plane[box].view(np.uint8) != 0)[None].astype(np.float32, order="C")


def from_sums(sums: np.ndarray, form: Form) -> np.ndarray:
    """The scores or shades of a `Model`'s int16 sums."""
    if form == "scores":
        return _logistic(sums.astype(np.float32) / SCORE_SCALE)
    every_sum = np.arange(1 << 16, dtype=np.uint16).view(np.int16)
    return _as_shades(from_sums(every_sum, "scores"))[sums.view(np.uint16)]


def indices(scores: np.ndarray) -> np.ndarray:
    """The class with the highest score, as uint8; of equals, the first."""
    if len(scores) == 1:
        return (scores[0] > 0).view(np.uint8)
    best, index = scores[0].copy(), np.zeros(scores.shape[1:], np.uint8)
    for own, score in enumerate(scores[1:], 1):
        np.maximum(index, (score > best) * np.uint8(own), out=index)
        np.maximum(best, score, out=best)
    return index


def empty_output(model: AnyModel, shape: tuple[int, ...], form: Form) -> np.ndarray:
    classes = model.classes
    if form in ("scores", "shades"):
        depth = () if classes is None else (len(classes.values),)
        return np.empty((*shape, *depth), np.float32 if form == "scores" else np.uint8)
    if classes is None:
        return np.empty(shape, bool)
    return np.empty(shape, np.uint8 if form == "index" else classes.table.dtype)


def output_of(model: AnyModel, scores: np.ndarray, form: Form) -> np.ndarray:
    """From a network's last step."""
    classes = model.classes
    if form in ("scores", "shades"):
        chances = _probabilities(scores, None if classes is None else len(classes.values))
        return chances if form == "scores" else _as_shades(chances)
    if classes is None:
        return scores[0] > 0
    index = indices(scores) * np.uint8(len(classes.values) > 1)
    return index if form == "index" else classes.table.take(index)


def _run_cascade(
    model: Cascade, read: Reader, shape: tuple[int, ...], form: Form, threads: int | None
) -> np.ndarray:
    """A picture is a volume of one slice."""
    grid = (1, *shape)[-3:]
    output = empty_output(model, grid, form)

    def write(box: Box, scores: np.ndarray) -> None:
        output[box] = output_of(model, scores, form)

    if len(shape) == 3:
        run_network(model.network, read, grid, write, threads)
        return output
    run_network(model.network, lambda box: read(box[1:])[:, None], grid, write, threads)
    return output[0]


def _probabilities(scores: np.ndarray, classes: int | None) -> np.ndarray:
    if len(scores) > 1:
        powers = np.exp(scores - scores.max(axis=0))
        return np.moveaxis(powers / sum(powers), 0, -1)
    # However slight a lead is, it must show.
    white = _logistic(np.where(scores[0] > 0, np.maximum(scores[0], np.float32(1e-5)), scores[0]))
    if classes is None:
        return white
    return np.stack([1 - white, white] if classes == 2 else [np.ones_like(white)], axis=-1)


def _logistic(log_odds: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(log_odds / 2)


def _as_shades(chances: np.ndarray) -> np.ndarray:
    """Above 127 exactly where the probability is over one half."""
    return np.ceil(256 * chances - 1).clip(0, 255).astype(np.uint8)
