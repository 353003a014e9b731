"""MRC, by mrcfile."""

import tempfile
from pathlib import Path
from shutil import copyfileobj
from typing import Any

import mrcfile
import numpy as np

from ....image.scale import METRES
from ....support.errors import warn
from ...atomic import atomic_write
from ..encoding import UnwritableError
from ..geometry import Geometry, Stored, usable
from ..page import UnsupportedError

_IMOD, _IMOD_AT = 1146047817, 38  # its stamp, and which word of the header that is
_PLACING = (
    *("nxstart", "nystart", "nzstart", "mx", "my", "mz", "cella", "cellb"),
    *("mapc", "mapr", "maps", "ispg", "origin"),
)


def open_file(path: Path) -> Stored:
    with mrcfile.open(path, header_only=True) as file:
        header = file.header.copy()
    shape = (1, 1, *mrcfile.utils.data_shape_from_header(header))[-4:]
    dtype = mrcfile.utils.data_dtype_from_header(header)
    if dtype.kind == "c":
        raise UnsupportedError("complex values")
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype)[_IMOD_AT : _IMOD_AT + 2]
    if dtype == np.int8 and stamp == _IMOD and not flags & 1:  # unlike the standard's
        dtype = np.dtype(np.uint8)

    def load() -> np.ndarray:
        start = header.nbytes + int(header.nsymbt)
        if path.stat().st_size < start + np.prod(shape) * dtype.itemsize:
            raise EOFError
        return np.moveaxis(np.memmap(path, dtype, "r", start, shape), 0, 3)[..., None]

    affine = _affine(header)
    sides = None if affine is None else tuple(np.abs(affine[:3, :3]).sum(axis=0).tolist())
    return Stored(Geometry("MRC", header, shape[1:], sides, "Å", affine), load, shape[0])


def write_file(path: Path, values: np.ndarray, geometry: Geometry, *, is_colour: bool) -> None:
    """`values` are as a `Stored` loads them."""
    if values.shape[4] > 1:
        what = "colours" if is_colour else "channel for each class"
        raise UnwritableError(f"MRC holds no {what}; use .tif or .nii.gz")
    top = values.max()
    if top > 1 << 24:
        raise UnwritableError(f"MRC cannot number {top:,} objects; use .tif or .nii.gz")
    # Programs disagree on whether its bytes have a sign.
    dtype = np.int8 if top < 128 else np.uint16 if top < 65536 else np.float32
    values = np.moveaxis(values[..., 0], 3, 0).astype(dtype)
    with atomic_write(path) as target, tempfile.TemporaryDirectory() as folder:
        with mrcfile.new(Path(folder, "new.mrc"), values if len(values) > 1 else values[0]) as file:
            file.header.label[0] = "woperator"  # in place of the time, which would differ
            if geometry.format == "MRC":
                for key in _PLACING:
                    file.header[key] = geometry.header[key]
            elif geometry.sides is not None:
                _place(file, geometry, path)
        with Path(folder, "new.mrc").open("rb") as written:
            copyfileobj(written, target)


def _affine(header: Any) -> np.ndarray | None:
    order = [int(header[key]) - 1 for key in ("maps", "mapr", "mapc")]  # 0 is X
    if sorted(order) != [0, 1, 2]:
        order = [2, 1, 0]
    counts = np.array([header.mx, header.my, header.mz])
    sizes = np.array(header.cella.tolist()) / np.maximum(counts, 1) * (counts > 0)
    affine = np.diag([0.0, 0, 0, 1])
    for axis, (own, start) in enumerate(zip(order, ("nzstart", "nystart", "nxstart"), strict=True)):
        affine[2 - own, axis] = float(f"{sizes[own]:.7g}")
        affine[2 - own, 3] = header.origin.tolist()[own] + sizes[own] * header[start]
    return usable(affine)


def _place(file: Any, geometry: Geometry, path: Path) -> None:
    factor = METRES.get(geometry.unit, METRES["Å"]) / METRES["Å"]
    file.voxel_size = tuple(factor * side for side in (geometry.sides or ())[::-1])
    if (affine := geometry.affine) is None:
        return
    if np.allclose(affine[:3, :3], np.diag(geometry.sides or ()), atol=1e-4 * abs(affine[0, 0])):
        file.header.origin = tuple(factor * affine[2::-1, 3])
    else:
        warn(f"MRC cannot hold the input's orientation, so {path} has only the size of its voxels")
