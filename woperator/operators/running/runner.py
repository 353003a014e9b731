"""Applying any model to one picture or volume in memory."""

from functools import partial

import numpy as np

from ...image.binarization import Threshold, plane_of
from ...image.canonical import canonical, missing_pixels
from ...image.normalization import (
    Normalization,
    box_levels,
    scale_of,
    with_channels,
    without_unused_alpha,
)
from ...image.orientation import Orientation
from ...image.raster import Raster
from ...image.thresholds import binarize
from ...support.errors import InputError
from ..engine.chain import TableChain
from ..engine.network import run_network
from ..engine.program import Box, Reader
from ..model.cascade import Cascade, Model
from ..model.table_model import TableModel
from .mismatch import Dpi, warn_if_unlike, warn_of_pixels, warn_of_shades, warn_of_voxel
from .predictions import Form, empty_output, from_sums, output_of

_UPRIGHT = Orientation()


class Runner:
    """A model laid out for this process and processor."""

    def __init__(self, model: Model) -> None:
        self.model = model
        if isinstance(model, TableModel) and model.passes:
            self._chain = TableChain(model)
        elif isinstance(model, TableModel):
            from ..format1.boosted_stages import Engine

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
        model, preprocessing = self.model, self.model.preprocessing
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
        if isinstance(preprocessing, Normalization):
            raster = without_unused_alpha(with_channels(preprocessing, raster, name))
            missing_pixels(raster, name)
            warn_if_unlike(model, warn_of_shades(preprocessing, raster, name), dpi, name)
            return self.run_shades(raster, form, threads)
        if isinstance(preprocessing, Threshold) and preprocessing.shades is not None:
            plane = plane_of(preprocessing, raster, name)
            warn_of_shades(preprocessing.shades, raster, name)
            warn_if_unlike(model, plane, dpi, name)
            return self.run_plane(plane, form, threads)

        pixels = canonical(raster, name)
        warn_if_unlike(model, pixels, dpi, name)
        warn_of_pixels(model, pixels, name)
        if isinstance(model, TableModel) and model.version == 1 and not self._takes(pixels):
            return self._run_format_1(pixels, form, threads)
        plane = binarize(pixels, preprocessing.rule)
        if (missing := raster.missing) is not None:
            plane[missing] = model.background
        return self.run_plane(raster.on_grid(plane), form, threads)

    def run_plane(self, plane: np.ndarray, form: Form, threads: int | None) -> np.ndarray:
        """For a model of black and white input."""
        if isinstance(self.model, Cascade):
            return _run_cascade(self.model, binary_reader(plane), plane.shape, form, threads)
        if not self.model.passes:
            return self._run_format_1(plane, form, threads)
        if form in ("output", "index"):
            return self._chain.output(plane, threads)
        if form == "unseen":
            return self._chain.unseen(plane, threads)
        return from_sums(self._chain.scores(plane, threads), form)

    def run_shades(self, raster: Raster, form: Form, threads: int | None) -> np.ndarray:
        model = self.model
        assert isinstance(model, Cascade) and isinstance(model.preprocessing, Normalization)
        shades, scale = model.preprocessing, scale_of(model.preprocessing, raster)
        read = partial(box_levels, shades, raster, scale)
        return _run_cascade(model, read, raster.grid, form, threads)

    def _takes_stacked(self, raster: Raster) -> bool:
        """Whether slices give the same together as apart: no pixel decides how others are read."""
        preprocessing, values = self.model.preprocessing, raster.values
        if not isinstance(self.model, Cascade) or raster.alpha is not None:
            return False
        if isinstance(preprocessing, Normalization):
            return values.dtype.kind != "f" or preprocessing.kind == "float"
        return values.dtype == bool and values.ndim == 2

    def _takes(self, pixels: np.ndarray) -> bool:
        return pixels.dtype == bool and isinstance(self.model.preprocessing, Threshold)

    def _run_format_1(self, pixels: np.ndarray, form: Form, threads: int | None) -> np.ndarray:
        from ..format1.contrasts import calibrate, encode, prepare

        preprocessing = self.model.preprocessing
        if self.model.passes:
            return self.run_plane(encode(preprocessing, pixels)[0], form, threads)
        prepared, sums = (
            prepare(preprocessing, pixels, threads=threads),
            form in ("scores", "shades"),
        )
        found = self._engine.run(
            prepared, calibrate(preprocessing, prepared), sums=sums, threads=threads
        )
        return from_sums(found, form) if sums else found


def binary_reader(plane: np.ndarray) -> Reader:
    return lambda box: (plane[box].view(np.uint8) != 0)[None].astype(np.float32, order="C")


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
