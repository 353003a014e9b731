"""Reading and writing NIfTI, by nibabel. Its arrays have the columns first, and then the rows."""

import gzip
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from ....image.axes import Axis
from ....image.raster import MAX_CHANNELS
from ....image.scale import METRES, SECONDS
from ...atomic import atomic_write
from ..encoding import UnwritableError
from ..geometry import Geometry, sides_of_affine, usable_affine
from ..own_labels import mark_for_voxels
from ..page import Page, UnsupportedError
from .voxel_pages import VolumeArray, VolumeFile, check_claimed_size, join_pages

#: The field `xyzt_units` is the sum of the codes for a unit of length and a unit of time.
_LENGTH_UNITS = {1: "m", 2: "mm", 3: "µm"}
_LENGTH_UNIT_BITS = 0b000111
_TIME_UNITS = {8: "s", 16: "ms", 24: "µs"}
_TIME_UNIT_BITS = 0b111000
_DEFAULT_LENGTH_UNIT = "mm"  # which viewers assume
#: In the field `intent_name`, this tells that our output's unit is not just left out, but unknown.
_NO_UNIT_NOTE = b"no length unit"
_LARGEST_GZIP_RATIO = 1032  # Deflate can compress no better
_TIME_STEP = 4  # its place in the field `pixdim`
#: An index that turns an affine of (X, Y, Z, 1) into one of (Z, Y, X, 1), and back.
_REVERSE_AXES = np.ix_((2, 1, 0, 3), (2, 1, 0, 3))
_RGB = np.dtype([(colour, "u1") for colour in "RGB"])
_LONGEST_SIDE_IN_VERSION_1 = 32767
#: All that a header says of space and time. The rest is about the input's values.
_PLACEMENT_FIELDS = (
    *("pixdim", "xyzt_units", "dim_info", "toffset", "qform_code", "sform_code"),
    *("quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z"),
    *("srow_x", "srow_y", "srow_z"),
)


def open_nifti(path: Path) -> VolumeFile:
    """Read a NIfTI file's header. Its fourth axis is time, and its fifth has channels."""
    image: Any = nibabel.load(path, mmap=False)
    header = image.header
    if not isinstance(header, nibabel.Nifti1Header) or np.prod(image.shape[5:]) > 1:
        raise UnsupportedError("NIfTI that is not a volume, or has more than five axes")
    stored_type = header.get_data_dtype()
    if stored_type.kind == "c":
        raise UnsupportedError("complex values")
    claimed_bytes = int(image.dataobj.offset) + math.prod(image.shape) * stored_type.itemsize
    largest_ratio = _LARGEST_GZIP_RATIO if path.suffix.lower() == ".gz" else 1
    check_claimed_size(claimed_bytes, most_bytes=path.stat().st_size * largest_ratio)
    is_colour = stored_type.names is not None
    columns, rows, slices, time_points, channels = (*image.shape, 1, 1, 1, 1)[:5]

    def load() -> np.ndarray:
        """Read the voxels, as (slices, rows, columns, time points, channels)."""
        values = np.asarray(image.dataobj)
        if is_colour:
            values = np.stack([values[colour] for colour in "RGB"], axis=-1)
        elif values.dtype.itemsize > max(stored_type.itemsize, 4):  # nibabel has scaled them
            values = values.astype(np.float32)
        return values.reshape(columns, rows, slices, time_points, -1).swapaxes(0, 2)

    geometry = _geometry_of(image, (slices, rows, columns))
    may_be_channels = channels == 1 and not is_colour and time_points <= MAX_CHANNELS
    return VolumeFile(geometry, _time_axis(header, time_points), load, is_colour, may_be_channels)


def write_nifti(path: Path, pages: Iterator[Page], source: Path | None) -> None:
    """Write pages as a NIfTI file, placed as their geometry says. `source` is not needed."""
    image = _nibabel_image(join_pages(pages))
    if image.dataobj.dtype == np.int32:
        image.header["descrip"] = mark_for_voxels(image.dataobj)
    with atomic_write(path) as file:
        if path.suffix.lower() == ".gz":
            with gzip.GzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as stream:
                image.to_stream(stream)
        else:
            image.to_stream(file)


def _geometry_of(image: Any, shape: tuple[int, int, int]) -> Geometry:
    """Return where the voxels of nibabel's image lie. `shape` is its slices, rows and columns."""
    header = image.header
    affine = usable_affine(image.affine[_REVERSE_AXES])
    sides = None if affine is None else sides_of_affine(affine)
    default_unit = "" if header["intent_name"] == _NO_UNIT_NOTE else _DEFAULT_LENGTH_UNIT
    unit = _LENGTH_UNITS.get(int(header["xyzt_units"]) & _LENGTH_UNIT_BITS, default_unit)
    is_placed = header["qform_code"] or header["sform_code"]  # or else nibabel made the affine up
    return Geometry("NIfTI", header, shape, sides, unit, affine if is_placed else None)


def _time_axis(header: Any, length: int) -> Axis:
    """Return the axis of `length` time points, with a step if the header gives it a unit."""
    unit = _TIME_UNITS.get(int(header["xyzt_units"]) & _TIME_UNIT_BITS)
    step = float(header["pixdim"][_TIME_STEP])
    if length == 1 or unit is None or not 0 < step < np.inf:
        return Axis("t", length)
    return Axis("t", length, step=float(f"{step:.7g}"), unit=unit)


def _nibabel_image(array: VolumeArray) -> Any:
    """Make nibabel's image of an array. If that came from NIfTI, it gets the input's placement."""
    if array.is_colour and array.values.dtype != np.uint8:
        raise UnwritableError(f"NIfTI holds no {array.values.dtype} colour; use .tif")
    values = np.ascontiguousarray(array.values).view(_RGB) if array.is_colour else array.values
    # Viewers show the fourth axis, and few the fifth, so channels move up if there is no time.
    later_sides = [side for side in values.shape[3:] if side > 1]
    values = values.reshape(*values.shape[:3], *later_sides).swapaxes(0, 2)
    input_header = array.geometry.header if array.geometry.format == "NIfTI" else None
    if input_header is not None and np.prod(input_header.get_data_shape()) == values.size:
        values = values.reshape(input_header.get_data_shape())  # with the same axes of length 1
    is_version_2 = (
        isinstance(input_header, nibabel.Nifti2Header)
        or max(values.shape) > _LONGEST_SIDE_IN_VERSION_1
    )
    image_class = nibabel.Nifti2Image if is_version_2 else nibabel.Nifti1Image
    if input_header is None:
        image = _place(image_class, values, array.geometry)
        _set_time_step(image.header, array.time)
    else:
        image = image_class(values, None)
        for field in _PLACEMENT_FIELDS:
            image.header[field] = input_header[field]
    if array.geometry.unit not in METRES:
        image.header["intent_name"] = _NO_UNIT_NOTE
    return image


def _place(image_class: Any, values: np.ndarray, geometry: Geometry) -> Any:
    """Make an image of `values` with a geometry from another format, in mm or else in µm."""
    if geometry.affine is not None:
        affine = geometry.affine.copy()
    else:
        sides = (1.0, 1.0, 1.0) if geometry.sides is None else geometry.sides
        affine = np.diag([*sides, 1])
    nibabel_unit = "unknown"
    if geometry.unit in METRES:
        is_microscopic = METRES[geometry.unit] < METRES["mm"]
        nibabel_unit = "micron" if is_microscopic else "mm"
        affine[:3] *= METRES[geometry.unit] / METRES["µm" if is_microscopic else "mm"]
    image = image_class(values, affine[_REVERSE_AXES])
    image.header.set_xyzt_units(nibabel_unit)
    return image


def _set_time_step(header: Any, time: Axis) -> None:
    """State the step between time points in a header, in seconds, if it is known."""
    if time.length > 1 and time.step is not None and time.unit in SECONDS:
        length_unit, _ = header.get_xyzt_units()
        header.set_xyzt_units(length_unit, "sec")
        header["pixdim"][_TIME_STEP] = abs(time.step) * SECONDS[time.unit]
