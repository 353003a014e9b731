"""Reading and writing MRC, by mrcfile."""

import math
import tempfile
from collections.abc import Iterator
from pathlib import Path
from shutil import copyfileobj
from typing import Any, NamedTuple

import mrcfile
import numpy as np

from ....image.axes import Axis
from ....image.scale import METRES
from ....support.errors import warn
from ...atomic import atomic_write
from ..encoding import UnwritableError
from ..geometry import Geometry, sides_of_affine, usable_affine
from ..own_labels import mark_for_voxels
from ..page import Page, UnsupportedError
from .voxel_pages import VolumeFile, check_claimed_size, join_pages

_IMOD_STAMP = 1146047817
_IMOD_STAMP_WORD = 38  # its place among the header's 32-bit words; IMOD's flags come next
_IMOD_SIGNED_BYTES = 1  # a flag
_SIGN_BIT = 128  # of a byte
_FEI_FLIPPED_VERSION = 20140  # IMOD takes the rows of FEI's files of this version to run downwards
#: Of a file's three sides, one is shorter than this. In the wrong byte order, none is.
_LONG_SIDE = 1 << 16
_UNSUPPORTED_MODES = {
    3: "complex values",
    4: "complex values",
    16: "colours",
    101: "values of 4 bits",
}
_LARGEST_EXACT_FLOAT = 1 << 24  # of the whole numbers in a float32
#: The fields of the header that say where the voxels lie.
_PLACEMENT_FIELDS = (
    *("nxstart", "nystart", "nzstart", "mx", "my", "mz", "cella", "cellb"),
    *("mapc", "mapr", "maps", "ispg", "origin"),
)


class _Headers(NamedTuple):
    """What an MRC output inherits from its input."""

    main: Any  # a record with mrcfile's fields
    fei: bytes | None  # FEI's extended header, if IMOD flips the rows because of it


def open_mrc(path: Path) -> VolumeFile:
    """Read an MRC file's header. The volumes of a stack of volumes count as time points."""
    header = _read_header(path)
    # Time points, slices, rows and columns.
    shape = (1, 1, *mrcfile.utils.data_shape_from_header(header))[-4:]
    dtype = _stored_type(header)
    start = header.nbytes + int(header.nsymbt)
    check_claimed_size(start + math.prod(shape) * dtype.itemsize, most_bytes=path.stat().st_size)
    if not _has_stamps(header):
        warn(
            f"{path} lacks the stamps of an MRC file, so its byte order was inferred",
            topic="mrc-stamps",
        )

    def load() -> np.ndarray:
        """Map the voxels into memory, as (slices, rows, columns, time points, 1)."""
        values: np.ndarray = np.memmap(path, dtype, mode="r", offset=start, shape=shape)
        if _has_shifted_bytes(header):
            values = values.view(np.uint8) ^ _SIGN_BIT
        return np.moveaxis(values, 0, 3)[..., None]

    affine = _affine_of(header)
    sides = None if affine is None else sides_of_affine(affine)
    headers = _Headers(header, _flipping_fei_header(path, header))
    geometry = Geometry("MRC", headers, shape[1:], sides, unit="Å", affine=affine)
    return VolumeFile(geometry, Axis("t", shape[0]), load)


def write_mrc(path: Path, pages: Iterator[Page], source: Path | None) -> None:
    """Write pages as an MRC file, placed as their geometry says. `source` is not needed."""
    array = join_pages(pages)
    if array.values.shape[4] > 1:
        missing = "colours" if array.is_colour else "channel for each class"
        raise UnwritableError(f"MRC holds no {missing}; use .tif or .nii.gz")
    volumes = np.moveaxis(array.values[..., 0], 3, 0).astype(_type_for(array.values))
    with atomic_write(path) as target, tempfile.TemporaryDirectory() as folder:
        temporary = Path(folder, "new.mrc")  # mrcfile writes only to a file that it opens itself
        with mrcfile.new(temporary, volumes if len(volumes) > 1 else volumes[0]) as file:
            file.header.label[0] = "woperator"  # in place of the time, which would differ
            if array.values.dtype == np.int32:
                file.header.label[0] = mark_for_voxels(file.data)
            if array.geometry.format == "MRC":
                _copy_placement(file, array.geometry.header)
            else:
                _set_placement(file, array.geometry, path)
        with temporary.open("rb") as written:
            copyfileobj(written, target)


def _read_header(path: Path) -> Any:
    """Read a file's main header, in the byte order in which its sizes make sense.

    Unlike `mrcfile.open`, this allocates nothing on the header's word, and does not need stamps.
    """
    layout = mrcfile.dtypes.HEADER_DTYPE
    with path.open("rb") as file:
        stored = file.read(layout.itemsize)
    if len(stored) < layout.itemsize:
        raise EOFError
    for byte_order in "<>":
        header = (
            np.frombuffer(stored, layout.newbyteorder(byte_order)).reshape(()).view(np.recarray)
        )
        shortest_side = min(int(header[side]) for side in ("nx", "ny", "nz"))
        if 0 < shortest_side < _LONG_SIDE and header["nsymbt"] >= 0:
            return header
    raise ValueError("it does not start with an MRC header")


def _has_stamps(header: Any) -> bool:
    """Tell whether a header says that it is MRC's, and states the byte order that it has."""
    try:
        byte_order = mrcfile.utils.byte_order_from_machine_stamp(header.machst)
    except ValueError:
        return False
    return header.map.item().startswith(b"MAP") and header.mode.dtype == f"{byte_order}i4"


def _imod_flags(header: Any) -> int | None:
    """Return IMOD's flags, or None if the header lacks IMOD's stamp."""
    words = np.frombuffer(header.tobytes(), header.mode.dtype)
    stamp, flags = words[_IMOD_STAMP_WORD : _IMOD_STAMP_WORD + 2]
    return int(flags) if stamp == _IMOD_STAMP else None


def _stored_type(header: Any) -> np.dtype:
    """Return the type of a file's voxels.

    The standard's bytes are signed. As in IMOD, they are not if its flags say so; or, without
    those, if the header's range of values only fits unsigned ones.
    """
    mode = int(header.mode)
    if mode in _UNSUPPORTED_MODES:
        raise UnsupportedError(f"MRC of mode {mode}, with {_UNSUPPORTED_MODES[mode]}")
    dtype = mrcfile.utils.data_dtype_from_header(header)
    if dtype != np.int8:
        return dtype
    flags = _imod_flags(header)
    if flags is None:
        is_unsigned = header.dmin >= 0 and header.dmax >= _SIGN_BIT
    else:
        is_unsigned = not flags & _IMOD_SIGNED_BYTES
    return np.dtype(np.uint8) if is_unsigned else dtype


def _has_shifted_bytes(header: Any) -> bool:
    """Tell whether the voxels are IMOD's signed bytes, which store 0 to 255 as -128 to 127.

    Values that start at just 0 are labels, under a header that another program has copied.
    """
    is_signed_by_imod = header.mode == 0 and (_imod_flags(header) or 0) & _IMOD_SIGNED_BYTES
    return bool(is_signed_by_imod) and not header.dmin == 0 < header.dmax


def _flipping_fei_header(path: Path, header: Any) -> bytes | None:
    """Read the extended header of a file of FEI's whose rows IMOD flips. None for any other."""
    is_flipped = header.exttyp.item().startswith(b"FEI") and header.nversion == _FEI_FLIPPED_VERSION
    if not is_flipped or _imod_flags(header) is not None:
        return None
    with path.open("rb") as file:
        file.seek(header.nbytes)
        return file.read(int(header.nsymbt))


def _type_for(values: np.ndarray) -> type[np.number]:
    """Choose the values' own type if MRC has it, or else the smallest that holds them."""
    if values.dtype in (np.uint16, np.int16, np.float32):
        return values.dtype.type
    largest = int(values.max())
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
    first_indices = [int(header[field]) for field in ("nzstart", "nystart", "nxstart")]
    voxels_per_cell = np.array([header.mx, header.my, header.mz])
    cell_sides = np.array(header.cella.tolist())
    voxel_sides = np.where(voxels_per_cell > 0, cell_sides / np.maximum(voxels_per_cell, 1), 0)
    if not voxel_sides[2] > 0:  # as in many single pictures; IMOD too takes a pixel's width
        voxel_sides[2] = voxel_sides[0]
    rounded_sides = np.array([float(f"{side:.7g}") for side in voxel_sides])  # of float32
    # For the slices, the rows and the columns, a column with a step along them as (X, Y, Z).
    steps = (_cell_edges(header) * rounded_sides)[:, directions]
    affine = np.eye(4)
    affine[:3, :3] = steps[::-1]
    affine[:3, 3] = (header.origin.tolist() + steps @ first_indices)[::-1]
    return usable_affine(affine)


def _cell_edges(header: Any) -> np.ndarray:
    """Return unit vectors along the three edges of the cell, as columns of (X, Y, Z).

    Only a crystal's cell has other angles than right ones. Impossible angles count as right.
    """
    angles = np.array(header.cellb.tolist())
    if not ((angles > 0) & (angles < 180)).all():
        return np.eye(3)
    alpha, beta, gamma = np.sin(np.radians(90 - angles))  # the cosines, with an exact 0
    try:
        return np.linalg.cholesky([[1, gamma, beta], [gamma, 1, alpha], [beta, alpha, 1]]).T
    except np.linalg.LinAlgError:
        return np.eye(3)


def _copy_placement(file: Any, headers: _Headers) -> None:
    """Give an open MRC file all that its input's headers say of where the voxels lie."""
    for field in _PLACEMENT_FIELDS:
        file.header[field] = headers.main[field]
    if headers.fei is not None:
        file.set_extended_header(np.frombuffer(headers.fei, "V1"))
        file.header.exttyp = headers.main.exttyp
        file.header.nversion = _FEI_FLIPPED_VERSION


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
