"""The table of an image's objects: what is measured of them, and whose rows they are."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...image.channels import select_channels_by_name
from ...image.normalization import Normalization
from ...image.preprocessing import GlobalStep, Preprocessor, Step
from ...image.raster import Raster, index_counts
from ...image.scale import Scale
from ...image.voxels import SkewedVoxel, Voxel
from ...objects.channel_columns import with_named_columns
from ...objects.properties import Calibration, ObjectTable, measure_labels
from ...support.errors import InputError, check_count
from ..model.cascade import Model
from ..tasks.finders import Objects, Selection
from .zoom import Dpi, is_stated

_NO_UNITS = ("", "pixel", "pixels", "px")


def selection_for(
    model: Model, wanted: int | str | None, split: bool, min_size: int | None
) -> Selection:
    """Check the options of `measure`, and return which objects they select.

    Those are the parts of the class whose value or name is `wanted`, or by default of the
    foreground or of every class but 0. They are cut apart if `split`, and have at least `min_size`
    pixels. An object model has its own objects, and takes only `min_size`.
    """
    check_count("min_size", min_size, least=0)
    if not isinstance(split, bool | np.bool_):
        raise InputError(f"split must be True or False; got {split!r}")
    return model.task.selection(wanted, split=split, min_size=min_size)


def table_for(
    model: Model,
    objects: Objects,
    raster: Raster,
    calibration: Calibration | None = None,
    image: str = "",
    page: int = 1,
) -> ObjectTable:
    """Measure the objects of one page or volume, whose number counts from 1.

    `calibration` is a page's; a volume has its own voxels. `image` is the file's name.
    """
    if raster.slices is not None:
        calibration = voxel_calibration(raster.voxel)
    raster = measured_channels(model, raster, image)
    intensities = raster.on_grid(intensity_preprocessor(raster).transform(raster))
    measures = measure_labels(objects.labels, intensities, calibration)
    measures = with_named_columns(measures, raster.names)
    return with_identity(model, measures, objects.indices, image, page)


def with_identity(
    model: Model, measures: ObjectTable, indices: np.ndarray | None, image: str, page: int
) -> ObjectTable:
    """Put in front of the measures the columns that tell whose they are.

    Those are the image, the page, the label and the class. `indices` are those of the classes.
    """
    count = len(measures["label"])
    return {
        "image": np.full(count, image, object),
        "page": np.full(count, page),
        "label": measures["label"],
        **model.task.class_columns(indices),
        **measures,
    }


def calibration_of(scale: Scale | None, dpi: Dpi | None) -> Calibration | None:
    """Return the height and width of a page's pixels, if its file states them."""
    if scale is not None and scale.pixel is not None and scale.unit not in ("inch", *_NO_UNITS):
        skew = scale.skew[:1] if scale.skew[0] else ()
        return Calibration(scale.pixel[::-1], scale.unit, skew)
    if dpi is None or not is_stated(dpi):
        return None
    return Calibration((1 / dpi[1], 1 / dpi[0]), "inch")


def voxel_calibration(voxel: Voxel | None) -> Calibration | None:
    """Return the sides of a volume's voxels, if they have a unit."""
    if voxel is None or voxel.unit in _NO_UNITS:
        return None
    skew = voxel.skew if isinstance(voxel, SkewedVoxel) else ()
    return Calibration(voxel.sides, voxel.unit, skew)


def measured_channels(model: Model, tile: Raster, name: str) -> Raster:
    """Return all of a tile's channels: in the model's order, if it knows just those by name."""
    preprocessing = model.preprocessing
    if not isinstance(preprocessing, Normalization):
        return tile
    if sorted(tile.names or ()) != sorted(preprocessing.names):
        return tile
    return select_channels_by_name(tile, preprocessing.names, name)


def intensity_preprocessor(tile: Raster) -> Preprocessor:
    """Return the steps to the intensities that are measured: the values as they are stored."""
    return Preprocessor(() if tile.palette is None else (_PaletteColours(tile.palette),))


@dataclass(frozen=True, eq=False)
class _PaletteColours(GlobalStep):
    """Replaces a palette's indices by their colours; by grey, if no other colour is in use."""

    palette: np.ndarray

    def statistics(self, pixels: np.ndarray, tile: Raster) -> np.ndarray:
        return index_counts(pixels)

    def resolve(self, total: np.ndarray) -> list[Step]:
        colours = self.palette[:, :3]
        used = colours[np.flatnonzero(total)]
        is_grey = (used == used[:, :1]).all()
        return [partial(_looked_up, colours[:, 0] if is_grey else colours)]


def _looked_up(table: np.ndarray, indices: np.ndarray, _: Raster) -> np.ndarray:
    return table[indices]
