"""Reading and writing MRC, by mrcfile."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from shutil import copyfileobj
from typing import Any

import mrcfile
import numpy as np

from ....image.axes import Axis
from ....image.scale import METRES
from ....support.errors import warn
from ...atomic import atomic_write
from ..encoding import UnwritableError
from ..geometry import Geometry, usable_affine
from ..own_labels import mark_for_voxels
from ..page import Page, UnsupportedError
from .voxel_pages import VolumeFile, join_pages

_IMOD_STAMP = 1146047817
_IMOD_STAMP_WORD = 38  # its place among the header's 32-bit words; IMOD's flags come next
_IMOD_SIGNED_BYTES = 1  # a flag
_LARGEST_EXACT_FLOAT = 1 << 24  # of the whole numbers in a float32
#: The fields of the header that say where the voxels lie.
_PLACEMENT_FIELDS = (
    *("nxstart", "nystart", "nzstart", "mx", "my", "mz", "cella", "cellb"),
    *("mapc", "mapr", "maps", "ispg", "origin"),
)


def open_mrc(path: Path) -> VolumeFile:
    """Read an MRC file's header. The volumes of a stack of volumes count as time points."""
    with mrcfile.open(path, header_only=True) as file:
        header = file.header.copy()
    # Time points, slices, rows and columns.
    shape = (1, 1, *mrcfile.utils.data_shape_from_header(header))[-4:]
    dtype = _stored_type(header)

    def load() -> np.ndarray:
        """Map the voxels into memory, as (slices, rows, columns, time points, 1)."""
        start = header.nbytes + int(header.nsymbt)
        if path.stat().st_size < start + np.prod(shape) * dtype.itemsize:
            raise EOFError
        values = np.memmap(path, dtype, mode="r", offset=start, shape=shape)
        return np.moveaxis(values, 0, 3)[..., None]

    affine = _affine_of(header)
    sides = None if affine is None else tuple(np.abs(affine[:3, :3]).sum(axis=0).tolist())
    geometry = Geometry("MRC", header, shape[1:], sides, unit="Å", affine=affine)
    return VolumeFile(geometry, Axis("t", shape[0]), load)


def write_mrc(path: Path, pages: Iterator[Page], source: Path | None) -> None:
    """Write pages as an MRC file, placed as their geometry says. `source` is not needed."""
    array = join_pages(pages)
    if array.values.shape[4] > 1:
        missing = "colours" if array.is_colour else "channel for each class"
        raise UnwritableError(f"MRC holds no {missing}; use .tif or .nii.gz")
    volumes = np.moveaxis(array.values[..., 0], 3, 0).astype(_type_for(array.values.max()))
    with atomic_write(path) as target, tempfile.TemporaryDirectory() as folder:
        temporary = Path(folder, "new.mrc")  # mrcfile writes only to a file that it opens itself
        with mrcfile.new(temporary, volumes if len(volumes) > 1 else volumes[0]) as file:
            file.header.label[0] = "woperator"  # in place of the time, which would differ
            if array.values.dtype == np.int32:
                file.header.label[0] = mark_for_voxels(file.data)
            if array.geometry.format == "MRC":
                for field in _PLACEMENT_FIELDS:
                    file.header[field] = array.geometry.header[field]
            else:
                _set_placement(file, array.geometry, path)
        with temporary.open("rb") as written:
            copyfileobj(written, target)


def _stored_type(header: Any) -> np.dtype:
    """Return the type of a file's voxels. Unlike the standard's, IMOD's bytes may be unsigned."""
    dtype = mrcfile.utils.data_dtype_from_header(header)
    if dtype.kind == "c":
        raise UnsupportedError("complex values")
    words = np.frombuffer(header.tobytes(), header.mode.dtype)
    stamp, flags = words[_IMOD_STAMP_WORD : _IMOD_STAMP_WORD + 2]
    if dtype == np.int8 and stamp == _IMOD_STAMP and not flags & _IMOD_SIGNED_BYTES:
        return np.dtype(np.uint8)
    return dtype


def _type_for(largest: int) -> type[np.number]:
    """Choose the smallest of MRC's types that holds the whole numbers from 0 to `largest`."""
    if largest > _LARGEST_EXACT_FLOAT:
        raise UnwritableError(f"MRC cannot number {largest:,} objects; use .tif or .nii.gz")
    if largest <= np.iinfo(np.int8).max:  # programs disagree on whether its bytes have a sign
        return np.int8
    return np.uint16 if largest <= np.iinfo(np.uint16).max else np.float32


def _affine_of(header: Any) -> np.ndarray | None:
    """Return the affine from (slice, row, column, 1) to (Z, Y, X, 1) in Å, if there is one."""
    # For the slices, the rows and the columns, their direction in space: 0 is X, and 2 is Z.
    directions = [int(header[field]) - 1 for field in ("maps", "mapr", "mapc")]
    if sorted(directions) != [0, 1, 2]:
        directions = [2, 1, 0]
    first_indices = [header[field] for field in ("nzstart", "nystart", "nxstart")]
    voxels_per_cell = np.array([header.mx, header.my, header.mz])
    cell_sides = np.array(header.cella.tolist())
    voxel_sides = np.where(voxels_per_cell > 0, cell_sides / np.maximum(voxels_per_cell, 1), 0)
    origin = header.origin.tolist()
    affine = np.diag([0.0, 0, 0, 1])
    for axis, direction in enumerate(directions):
        row = 2 - direction
        affine[row, axis] = float(f"{voxel_sides[direction]:.7g}")
        affine[row, 3] = origin[direction] + voxel_sides[direction] * first_indices[axis]
    return usable_affine(affine)


def _set_placement(file: Any, geometry: Geometry, path: Path) -> None:
    """Give an open MRC file the voxel size and the origin of a geometry from another format."""
    if geometry.sides is None:
        return
    angstroms_per_unit = METRES.get(geometry.unit, METRES["Å"]) / METRES["Å"]
    file.voxel_size = tuple(angstroms_per_unit * side for side in reversed(geometry.sides))
    affine = geometry.affine
    if affine is None:
        return
    tolerance = 1e-4 * abs(affine[0, 0])
    if np.allclose(affine[:3, :3], np.diag(geometry.sides), atol=tolerance):
        file.header.origin = tuple(angstroms_per_unit * affine[2::-1, 3])
    else:
        warn(f"MRC cannot hold the input's orientation, so {path} has only the size of its voxels")
