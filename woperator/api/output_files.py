"""What a model's output files hold, whether the command or the panel writes them."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..image.normalization import Normalization
from ..image.raster import Channels, Raster, tall
from ..io.images.converting import Kind
from ..io.images.page import Apart, Dpi
from ..operators.model.cascade import Model
from ..operators.running.object_finding import find_objects
from ..operators.running.predictions import Form
from ..support.errors import InputError
from .operator import Operator


def kind_of(model: Model, scores: bool) -> Kind:
    classes = model.classes
    if model.objects is not None and not scores:
        return "objects"
    if classes is None:
        return "shades" if scores else "binary"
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


def output_page(
    operator: Operator,
    raster: Raster,
    dpi: Dpi | None,
    name: str,
    *,
    form: Form,
    kind: Kind,
    threads: int | None,
) -> Raster | np.ndarray:
    if kind == "objects" and operator.ndim < len(raster.grid):
        find = partial(find_objects, operator._runner, dpi=dpi, name=name, threads=threads)
        return np.stack([find(own).labels for own in raster.split()])
    if kind == "objects":
        return find_objects(operator._runner, raster, dpi, name, threads=threads).labels
    output = operator._runner.run(raster, dpi, name, form=form, threads=threads)
    if operator._model.classes is None:
        return output
    if form != "output" and kind != "channels":
        return output.max(axis=-1)
    held = output if raster.slices is None else tall(output)
    picture = operator._model.classes.picture(held) if form == "output" else Channels(held)
    return replace(picture, slices=raster.slices)


def reads_channels_apart(model: Model) -> Apart:
    """A model of one channel takes each of a file's as a page, unless names tell which it needs."""
    if not isinstance(model.preprocessing, Normalization):
        return True
    return model.preprocessing.channels == 1 and ("unnamed" if model.preprocessing.names else True)
