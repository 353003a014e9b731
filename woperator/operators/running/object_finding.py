"""The numbered objects that any model finds in an image, and their table."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ...image.channels import by_name
from ...image.classes import Classes
from ...image.conventions import COLOURS
from ...image.normalization import Normalization
from ...image.raster import Raster
from ...image.scale import Scale
from ...objects.distances import Spacing
from ...objects.properties import Calibration, ObjectTable, measure_labels
from ...objects.splitting import (
    Splitting,
    connected_parts,
    renumbered,
    split_by_shape,
    split_layers,
)
from ...support.errors import InputError, check_count, option, warn
from ..model.cascade import Model
from .mismatch import Dpi
from .runner import Runner

_SCREEN_DPI = (72, 96)  # which programs state when they know nothing
_NO_UNITS = ("", "pixel", "pixels", "px")


@dataclass(frozen=True)
class Selection:
    """Which objects are wanted. By default, those that an object model was trained to find."""

    indices: tuple[int, ...] = ()  # of the classes, or of black and white, whose parts they are
    split: bool = False
    min_size: int | None = None


class Objects(NamedTuple):
    labels: np.ndarray  # int32: 0, and 1 to n
    indices: np.ndarray | None = None  # the class of each, if they are parts of classes


def selection_for(
    model: Model, wanted: int | str | None, split: bool, min_size: int | None
) -> Selection:
    """From the options of `measure`. `wanted` is a class's value or its name."""
    check_count("min_size", min_size, least=0)
    if not isinstance(split, bool | np.bool_):
        raise InputError(f"split must be True or False; got {split!r}")
    if model.objects is not None:
        if wanted is not None:
            raise InputError(f"{option('class')} is for a model of classes, not one of objects")
        if split:
            warn(f"{option('split')} changes nothing: the model splits objects as it has learned")
        return Selection(min_size=min_size)
    if wanted is not None:
        return Selection((_index_of(wanted, model.classes),), split, min_size)
    if model.classes is None:
        return Selection((COLOURS.index(model.foreground),), split, min_size)
    values = model.classes.values
    if 0 not in values and len(values) > 1:
        warn(
            "the model has no class 0 to take for the background, so the parts of all its classes "
            f"are objects; choose one with {option('class')}"
        )
    return Selection(tuple(i for i, value in enumerate(values) if value != 0), split, min_size)


def find_objects(
    runner: Runner,
    raster: Raster,
    dpi: Dpi | None = None,
    name: str = "the image",
    *,
    selection: Selection = Selection(),
    threads: int | None = None,
) -> Objects:
    splitting, spacing = runner.model.objects, spacing_of(runner.model)
    spacing = spacing and raster.turn.back.of_sides(spacing)
    if splitting is None:
        output = runner.run(raster, dpi, name, form="index", threads=threads)
        is_flat = raster.slices is None
        return objects_of(
            output, selection, flat_spacing(dpi) if is_flat else raster.spacing or spacing
        )
    if selection.min_size is not None:
        splitting = replace(splitting, min_size=selection.min_size)
    scores = runner.run(raster, dpi, name, form="scores", threads=threads)
    return Objects(split_layers(scores, splitting, spacing))


def spacing_of(model: Model) -> Spacing:
    """That at which an object model's splitting was chosen."""
    return None if model.voxel is None else model.voxel.sides


def flat_spacing(dpi: Dpi | None) -> Spacing:
    return None if dpi is None else (1 / dpi[1], 1 / dpi[0])


def number_lazily(scores: Any, splitting: Splitting, spacing: Spacing) -> Any:
    """From a Dask array of an object model's scores. The numbering takes the image as a whole."""
    ndim = scores.ndim - 1
    labels = scores.rechunk(-1).map_blocks(
        split_layers, splitting, spacing, drop_axis=ndim, meta=np.empty((0,) * ndim, np.int32)
    )
    return labels.rechunk(scores.chunks[:-1])


def objects_of(output: np.ndarray, selection: Selection, spacing: Spacing = None) -> Objects:
    """From the index of each pixel's class. The objects are numbered class by class."""
    labels = np.zeros(output.shape, np.int32)
    indices: list[int] = []
    for index in selection.indices:
        own = output == index
        parts = split_by_shape(own, spacing) if selection.split else connected_parts(own)
        parts = renumbered(parts, selection.min_size) if selection.min_size else parts
        np.add(parts, len(indices), out=labels, where=parts > 0)
        indices += [index] * int(parts.max())
    return Objects(labels, np.array(indices, int))


def table_for(
    model: Model,
    objects: Objects,
    raster: Raster,
    calibration: Calibration | None = None,
    image: str = "",
    page: int = 1,
) -> ObjectTable:
    """The rows of one page or volume, whose number counts from 1."""
    if raster.slices is not None:
        voxel = raster.voxel
        calibration = Calibration(*voxel) if voxel and voxel.unit not in _NO_UNITS else None
    values = raster.on_grid(intensities(model, raster, image))
    table = measure_labels(objects.labels, values, calibration)
    return rows_for(model, table, objects.indices, image, page)


def rows_for(
    model: Model, table: ObjectTable, indices: np.ndarray | None, image: str, page: int
) -> ObjectTable:
    """Measures, after the columns that tell whose they are. `indices` are as in `Objects`."""
    count = len(table["label"])
    where = {"image": np.full(count, image, object), "page": np.full(count, page)}
    where["label"] = table["label"]
    if (classes := model.classes) is not None and indices is not None:
        where["class"] = np.array(classes.values)[indices]
        if classes.names or classes.style == "colour":
            names = [classes.given_name(value) or classes.name(value) for value in classes.values]
            where["class_name"] = np.array(names, object)[indices]
    return where | table


def calibration_of(scale: Scale | None, dpi: Dpi | None) -> Calibration | None:
    """The size of a page's pixels, if its file states one."""
    if scale is not None and scale.pixel is not None and scale.unit not in ("inch", *_NO_UNITS):
        return Calibration(scale.pixel[::-1], scale.unit)
    if dpi is None or round(dpi[0]) in _SCREEN_DPI:
        return None
    return Calibration((1 / dpi[1], 1 / dpi[0]), "inch")


def intensities(model: Model, raster: Raster, name: str) -> np.ndarray:
    """As they are stored. Channels that the model knows by name come in its order."""
    if isinstance(model.preprocessing, Normalization) and sorted(raster.names or ()) == sorted(
        model.preprocessing.names
    ):
        raster = by_name(raster, model.preprocessing.names, name)
    values = raster.without_palette().values
    is_grey = raster.palette is not None and (values == values[..., :1]).all()
    return values[..., 0] if is_grey else values


def _index_of(wanted: int | str, classes: Classes | None) -> int:
    if classes is None:
        known, listed = {"black": 0, "white": 1, "0": 0, "1": 1, "255": 1}, "black, white"
    else:
        spellings = classes.given_name, classes.name, str
        known = {
            s(v).casefold(): i for s in spellings for i, v in enumerate(classes.values) if s(v)
        }
        listed = ", ".join(map(classes.title, classes.values))
    if not isinstance(wanted, str | Integral) or (key := str(wanted).casefold()) not in known:
        raise InputError(f"{option('class')} must be one of the model's: {listed}; got {wanted!r}")
    return known[key]
