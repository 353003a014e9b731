"""One page of an image file, and the steps that the readers of all formats share."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, Literal, NamedTuple, Protocol

import numpy as np

from ...image.canonical import canonical
from ...image.raster import Channels, Raster
from ...image.scale import Scale, snap_dpi
from ...support.errors import InputError, option
from .geometry import Geometry
from .stacks import Stack

MAX_PIXELS = 2_000_000_000


class ChannelFiles(NamedTuple):
    """Says that an image named ``NAME_0000`` has its further channels in the files beside it."""

    channels: int


#: Horizontal and vertical dots per inch.
Dpi = tuple[float, float]
#: Whether channels that a TIFF stores as planes are taken apart, each as a page. tifffile calls any
#: short stack's slices channels. "unnamed" takes them apart only if they have no names.
#: False also takes NIfTI's fourth axis for channels, while None goes by what the file calls them.
#: `ChannelFiles` takes none apart, and joins files as channels.
Apart = bool | Literal["unnamed"] | ChannelFiles | None

_FINEST_DPI = 5e7  # BMP holds little more
_CACHED_VALUES = 1 << 16  # so many, widened to indices, stay in the processor's cache
#: For each code of TIFF's and EXIF's resolution unit, how many of that unit make an inch.
_UNITS_PER_INCH = {None: 1, 2: 1, 3: 2.54}
#: The codes of TIFF's and EXIF's orientation for which each step is needed to show a picture.
_TRANSPOSED = (5, 6, 7, 8)
_MIRRORED = (2, 3, 6, 7)
_UPSIDE_DOWN = (3, 4, 7, 8)


class UnsupportedError(Exception):
    """A file is valid, but uses a feature that is not read. The message names the feature."""


class Sheet(NamedTuple):
    """The size and the rotation of a PDF's page."""

    box: tuple[float, ...]  # left, bottom, right and top of what shows, before it is turned
    turns: int  # clockwise quarter turns
    unit: float  # the length in points of one unit of `box`

    @property
    def size(self) -> tuple[float, float]:
        """The width and height in points, as the page is shown."""
        left, bottom, right, top = (self.unit * edge for edge in self.box)
        width = right - left
        height = top - bottom
        return (height, width) if self.turns % 2 else (width, height)


@dataclass(frozen=True, eq=False)
class Page:
    """A picture from a file, with the metadata that an output made from it inherits."""

    image: Raster | np.ndarray
    dpi: Dpi | None = None
    name: str = "image"  # for messages
    stack: Stack | None = None  # the axes of the run of pages that it is in, if the file has any
    sheet: Sheet | None = None  # of a PDF's page
    has_text: bool = False  # whether it had text that could be searched, as a PDF's page can
    scale: Scale | None = None  # in the file's unit, for formats that know more than `dpi`
    lut: np.ndarray | None = None  # rows of RGBA, in which a viewer shows the measured values
    geometry: Geometry | None = None  # of the NIfTI or MRC file that it is a slice of
    is_slice: bool = False  # whether it is a slice of an output that was made as a volume

    @property
    def raster(self) -> Raster:
        """The image as a raster, even if it was given as an array."""
        return self.image if isinstance(self.image, Raster) else Raster(self.image)

    @property
    def pixels(self) -> np.ndarray:
        """The picture as a viewer shows it; of several channels, the first.

        An image that was given as an array is taken to be that already.
        """
        return canonical(self.image, self.name) if isinstance(self.image, Raster) else self.image


class ReadRequest(NamedTuple):
    """A file that is to be read, as every format's reader is given it."""

    path: Path
    file: BinaryIO  # open, at any position
    apart: Apart
    like: Path | None  # a volume on whose slices the pages are to lie
    resources: ExitStack  # closes what else the reader opens, once the pages have been read


class PageReader(Protocol):
    """An open image file with `count` pages. On a damaged file it may raise any exception."""

    count: int

    def read(self, index: int, name: str, max_pixels: int) -> Page:
        """Decode the page at `index`, from 0, and call it `name`. Refuse one over `max_pixels`."""


def page_name(name: object, number: int) -> str:
    """Name a file's page for messages. Pages count from 1, and the first has the file's name."""
    return str(name) if number == 1 else f"{name} (page {number})"


def check_size(name: str, width: int, height: int, max_pixels: int) -> None:
    """Raise InputError if the page of this `name` has more than `max_pixels`."""
    if width * height > max_pixels:
        raise InputError(
            f"{name} has {width:,} × {height:,} pixels, over the limit of {max_pixels:,}; "
            f"raise it with {option('max_pixels')}"
        )


def raster_of(values: np.ndarray, alpha: np.ndarray | None = None, *, rgb: bool = True) -> Raster:
    """Make a raster of (rows, columns, samples).

    One sample is grey, and three are colours if `rgb`. Any others are channels without names.
    """
    samples = values.shape[2]
    if samples == 1:
        return Raster(values[..., 0], alpha)
    if rgb and samples == 3:
        return Raster(values, alpha)
    return Channels(values, alpha, names=("",) * samples)


def stretched(values: np.ndarray, top: int) -> np.ndarray:
    """Rescale unsigned values from 0 to `top` to the whole range of uint8, or else of uint16."""
    dtype = np.uint8 if top <= 255 else np.uint16
    white = np.iinfo(dtype).max
    if top == white:
        return values.astype(dtype, copy=False)
    table = np.rint(np.arange(top + 1) / top * white).astype(dtype)
    result = np.empty(values.shape, dtype)
    rows_at_once = max(1, _CACHED_VALUES // values[0].size)
    for first_row in range(0, len(values), rows_at_once):
        rows = slice(first_row, first_row + rows_at_once)
        table.take(values[rows], mode="clip", out=result[rows])
    return result


def unpremultiplied(values: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """Undo the multiplication of (rows, columns, channels) by their alpha of (rows, columns)."""
    opacity = np.where(alpha > 0, alpha, 1)[..., None]
    if values.dtype.kind == "f":
        return values / opacity
    white = np.iinfo(values.dtype).max
    wide_type = np.uint32 if white <= 65535 else np.float64
    restored = values.astype(wide_type) * white // opacity
    return restored.clip(max=white).astype(values.dtype)


def plausible_dpi(dpi: Any) -> Dpi | None:
    """Return a stored pair of resolutions, or None if it is malformed or stands for "unknown"."""
    try:
        horizontal, vertical = map(float, dpi)
    except (TypeError, ValueError):
        return None
    if 1 < horizontal < _FINEST_DPI and 1 < vertical < _FINEST_DPI:
        return snap_dpi(horizontal), snap_dpi(vertical)
    return None


def tagged_dpi(x: Any, y: Any, unit: Any) -> Dpi | None:
    """Return the dpi that the tags XResolution, YResolution and ResolutionUnit state, if any.

    A `unit` of None is the inch.
    """
    try:
        units_per_inch = _UNITS_PER_INCH[unit]
        return plausible_dpi((float(x) * units_per_inch, float(y) * units_per_inch))
    except (KeyError, TypeError, ValueError):
        return None


def is_transposed(orientation: Any) -> bool:
    """Tell whether a TIFF or EXIF orientation code exchanges the rows and the columns."""
    return orientation in _TRANSPOSED


def upright(raster: Raster, orientation: Any) -> Raster:
    """Turn and mirror a raster as a TIFF or EXIF orientation code, from 1 to 8, says."""
    return raster.rearranged(lambda array: _upright_array(array, orientation))


def upright_pair(pair: Dpi | None, orientation: Any) -> Dpi | None:
    """Exchange a horizontal and a vertical measure, if the orientation code exchanges the axes."""
    if not pair or not is_transposed(orientation):
        return pair
    horizontal, vertical = pair
    return vertical, horizontal


def _upright_array(pixels: np.ndarray, orientation: Any) -> np.ndarray:
    """Turn and mirror an array's first two axes as a TIFF or EXIF orientation code says."""
    if is_transposed(orientation):
        pixels = pixels.swapaxes(0, 1)
    if orientation in _MIRRORED:
        pixels = pixels[:, ::-1]
    if orientation in _UPSIDE_DOWN:
        pixels = pixels[::-1]
    return np.ascontiguousarray(pixels)
