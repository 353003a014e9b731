"""NIfTI, by nibabel. Its arrays have the columns first."""

import gzip
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from ....image.scale import METRES
from ...atomic import atomic_write
from ..geometry import Geometry, Stored, usable
from ..page import UnsupportedError

_UNITS = {1: "m", 2: "mm", 3: "µm"}  # by their codes; without one, viewers take it for mm
_REVERSED = np.ix_((2, 1, 0, 3), (2, 1, 0, 3))
_RGB = np.dtype([(colour, "u1") for colour in "RGB"])
_LONGEST_SIDE = 32767  # in version 1
#: All that a header says of space and time. The rest is about the input's values.
_PLACING = (
    *("pixdim", "xyzt_units", "dim_info", "toffset", "qform_code", "sform_code"),
    *("quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z"),
    *("srow_x", "srow_y", "srow_z"),
)


def open_file(path: Path) -> Stored:
    image: Any = nibabel.load(path, mmap=False)
    header, shape = image.header, (*image.shape, 1, 1, 1, 1)[:5]
    if not isinstance(header, nibabel.Nifti1Header) or np.prod(image.shape[5:]) > 1:
        raise UnsupportedError("NIfTI that is not a volume, or has more than five axes")
    is_colour = header.get_data_dtype().names is not None
    if header.get_data_dtype().kind == "c":
        raise UnsupportedError("complex values")
    affine = usable(image.affine[_REVERSED])
    sides = None if affine is None else tuple(np.linalg.norm(affine[:3, :3], axis=0).tolist())
    is_placed = header["qform_code"] or header["sform_code"]
    unit = _UNITS.get(int(header["xyzt_units"]) % 8, "mm")

    def load() -> np.ndarray:
        values = np.asarray(image.dataobj)
        if is_colour:
            values = np.stack([values[colour] for colour in "RGB"], axis=-1)
        elif values.dtype.itemsize > max(header.get_data_dtype().itemsize, 4):  # it was scaled
            values = values.astype(np.float32)
        return values.reshape(*shape[:4], -1).swapaxes(0, 2)

    geometry = Geometry("NIfTI", header, shape[2::-1], sides, unit, affine if is_placed else None)
    return Stored(geometry, load, shape[3], is_colour)


def write_file(path: Path, values: np.ndarray, geometry: Geometry, *, is_colour: bool) -> None:
    """`values` are as a `Stored` loads them."""
    values = np.ascontiguousarray(values).view(_RGB) if is_colour else values
    # Viewers show the fourth axis, and few the fifth.
    values = values.reshape(*values.shape[:3], *(side for side in values.shape[3:] if side > 1))
    values, source = values.swapaxes(0, 2), geometry.header if geometry.format == "NIfTI" else None
    if source is not None and np.prod(source.get_data_shape()) == values.size:
        values = values.reshape(source.get_data_shape())  # with the same axes of length 1
    is_wide = isinstance(source, nibabel.Nifti2Header) or max(values.shape) > _LONGEST_SIDE
    kind = nibabel.Nifti2Image if is_wide else nibabel.Nifti1Image
    if source is None:
        image = _placed(kind, values, geometry)
    else:
        image = kind(values, None)
        for key in _PLACING:
            image.header[key] = source[key]
    with atomic_write(path) as file:
        is_packed = path.suffix.lower() == ".gz"
        with gzip.GzipFile("", "wb", 1, file, 0) if is_packed else nullcontext(file) as stream:
            image.to_stream(stream)


def _placed(kind: Any, values: np.ndarray, geometry: Geometry) -> Any:
    affine = geometry.affine
    affine = np.diag([*(geometry.sides or (1.0,) * 3), 1]) if affine is None else affine.copy()
    metres = METRES.get(geometry.unit)
    if metres is not None:
        affine[:3] *= metres / (1e-6 if metres < 1e-3 else 1e-3)
    image = kind(values, affine[_REVERSED])
    image.header.set_xyzt_units(
        "unknown" if metres is None else "micron" if metres < 1e-3 else "mm"
    )
    return image
