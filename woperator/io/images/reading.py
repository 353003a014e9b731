"""Reading image files in any format, as a viewer shows them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from ...image.source import ImageSource
from ...image.thresholds import binarize, check_threshold, is_nearly_binary
from ...support.errors import InputError, check_count, option, warn
from ..formats import (
    FORMATS,
    HEADER_BYTES,
    OME_ZARR,
    Format,
    format_of_content,
    format_of_signature,
    import_function,
    suffixes_where,
)
from ..paths import PathLike, check_file, is_zarr, suffix_of
from .channel_files import ChannelFilesReader, channel_paths
from .failures import check_level, reading
from .page import MAX_PIXELS, Apart, ChannelFiles, Page, PageReader, ReadRequest, page_name
from .slicing import ChainedReader, SliceReader
from .volumes import volumes_of
from .writing import check_image_output, write_pages

__all__ = [
    "MAX_PIXELS",
    "Page",
    "check_image_output",
    "image_format",
    "open_in_parts",
    "plane_count",
    "read_image",
    "read_pages",
    "write_pages",
]


def read_image(
    path: PathLike, *, threshold: str | float | None = None, max_pixels: int = MAX_PIXELS
) -> np.ndarray:
    """Read an image file as a binary image.

    Parameters
    ----------
    path : str or path
        A PNG, TIFF, PDF, JPEG, JPEG 2000, PBM, PGM, PPM, BMP, GIF or WebP file. Of several pages
        the first is read, with a warning.
    threshold : "otsu" or float, optional
        Where to cut a grey or colour picture: a fraction of white between 0 and 1, or a level
        from 1 to 255. By default Otsu's method chooses, with a warning. A picture of two values
        needs no threshold.
    max_pixels : int, optional
        A larger image is refused before it is decoded.

    Returns
    -------
    numpy.ndarray
        A 2-D bool array, true where a viewer shows the picture bright.

    Raises
    ------
    InputError
        If the file is missing, damaged, unsupported or too large.

    Examples
    --------
    >>> import tempfile, woperator
    >>> from pathlib import Path
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "dot.pbm")
    ...     _ = path.write_text("P1 3 1  0 1 0")  # in this format 1 is black
    ...     woperator.read_image(path)
    array([[ True, False,  True]])
    """
    rule = check_threshold(threshold)
    check_count("max_pixels", max_pixels, optional=False)
    pixels = first_page(path, max_pixels=max_pixels).pixels
    if threshold is None and pixels.dtype != bool:
        method = "midway" if is_nearly_binary(pixels) else "by Otsu's method"
        warn(
            f"{path} is not purely black and white; it was thresholded {method}, "
            f"which {option('threshold')} overrides",
            topic="threshold",
        )
    return binarize(pixels, rule)


def first_page(path: PathLike, *, max_pixels: int = MAX_PIXELS, apart: Apart = None) -> Page:
    """Read a file's first page, with a warning if it has more."""
    with _open_reader(path, apart=apart) as reader:
        if reader.count > 1:
            warn(f"{path} has {reader.count} pages; only the first was read", topic="pages")
        return reader.read(0, str(path), max_pixels)


def first_volume(path: PathLike, *, apart: Apart = None) -> Page:
    """Read a file's first volume as one page, with a warning if it has more.

    If the file has channels but only one page, the channels are taken for the slices.
    """
    with _open_reader(path, apart=apart) as reader:
        if reader.count == 1:
            apart = True
    volume = next(volumes_of(read_pages(path, apart=apart), path, MAX_PIXELS))
    depth = volume.raster.grid[0]
    with _open_reader(path, apart=apart) as reader:
        if reader.count > depth:
            warn(f"{path} has several volumes; only the first was read", topic="pages")
    return volume


def read_pages(
    path: PathLike,
    *,
    max_pixels: int = MAX_PIXELS,
    apart: Apart = None,
    level: int = 0,
    like: Path | None = None,
    done: Callable[[int, int], None] | None = None,
) -> Iterator[Page]:
    """Decode the pages of a file one at a time, keeping hold of none.

    `apart` says whether channels that are stored as planes are pages, and `level` is that of the
    file's pyramid. If this file and the file `like` both state how they lie in space, the pages are
    those that lie on the slices of `like`. `done` is told how many pages have been dealt with, and
    how many there are.
    """
    check_count("max_pixels", max_pixels, optional=False)
    with _open_reader(path, apart=apart, level=level, like=like) as reader:
        for index in range(reader.count):
            yield reader.read(index, page_name(path, index + 1), max_pixels)
            if done:
                done(index + 1, reader.count)


def plane_count(path: PathLike, apart: Apart = True) -> int:
    """Count a file's pages; by default, taking each channel that is stored as a plane for one."""
    with _open_reader(path, apart=apart) as reader:
        return reader.count


def open_in_parts(path: Path, level: int = 0, apart: Apart = False) -> ImageSource | None:
    """Open a level of a file's pyramid, so that reading a box decodes little but that box.

    `apart` says whether channels that are stored as planes are pages. Returns None for a file that
    can only be decoded whole.
    """
    if isinstance(apart, ChannelFiles):
        return None if channel_paths(path, apart) else open_in_parts(path, level)
    file_format = _format_of_file(path)
    if file_format is None or file_format.box_reader is None:
        return None
    file_format.check_readable(path)
    return import_function(file_format.box_reader)(path, level, apart)


def _format_of_file(path: Path) -> Format | None:
    """Return the format of a file or a Zarr folder, going by its content, if that is known.

    A pipe has none, since it can be read only once. Raises InputError if the file cannot be opened.
    """
    if is_zarr(path):
        return OME_ZARR
    if not check_file(path).is_file():
        return None
    with reading(path), path.open("rb") as file:
        return format_of_content(file.read(HEADER_BYTES), suffix_of(path))


def image_format(start: bytes) -> str | None:
    """Name the format of a file that starts with these bytes, if it is known. 32 are enough."""
    file_format = format_of_signature(start)
    return None if file_format is None else file_format.name


@contextmanager
def _open_reader(
    path: PathLike, *, apart: Apart = None, level: int = 0, like: Path | None = None
) -> Iterator[PageReader]:
    """Open a file with its format's reader. Any failure in the block becomes an InputError."""
    path = check_file(path)
    if isinstance(apart, ChannelFiles):
        with _open_channel_files(path, apart, level) as reader:
            yield reader
        return
    with reading(path), ExitStack() as resources:
        # Folders and the coarser levels of pyramids are only read by boxes.
        images = _open_each_in_parts(path, level, apart) if level or is_zarr(path) else []
        if images:
            yield ChainedReader([SliceReader(image) for image in images])
            return
        check_level(path, level, level_count=1)
        file = resources.enter_context(path.open("rb"))
        open_pages = _reader_for(path, file.read(HEADER_BYTES))
        yield open_pages(ReadRequest(path, file, apart, like, resources))


def _open_each_in_parts(path: Path, level: int, apart: Apart) -> list[ImageSource]:
    """Open a level of each image in a file, as `open_in_parts` does; or else return no image."""
    file_format = _format_of_file(path)
    if file_format is not None and file_format.series_reader is not None:
        return import_function(file_format.series_reader)(path, level, apart)
    image = open_in_parts(path, level, apart)
    return [] if image is None else [image]


@contextmanager
def _open_channel_files(path: Path, files: ChannelFiles, level: int) -> Iterator[PageReader]:
    """Open the first channel's file with those of the others; or any other file by itself."""
    with ExitStack() as resources:
        readers = {path: resources.enter_context(_open_reader(path, apart=False, level=level))}
        for further in channel_paths(path, files)[1:]:
            opening = _open_reader(further, apart=False, level=level, like=path)
            readers[further] = resources.enter_context(opening)
        yield ChannelFilesReader(readers) if len(readers) > 1 else readers[path]


def _reader_for(path: Path, start: bytes) -> Callable[[ReadRequest], PageReader]:
    """Import the reader for a file with these first bytes. Raise InputError if there is none."""
    if not start:
        raise InputError(f"cannot read {path}: the file is empty")
    file_format = format_of_content(start, suffix_of(path))
    if file_format is None or file_format.reader is None:
        names = list(dict.fromkeys(entry.name for entry in FORMATS if entry.signature))
        suffixes = suffixes_where(lambda entry: entry.reader and not entry.signature)
        raise InputError(
            f"cannot read {path}: its format is unsupported; it is not a {_any_of(names)} image, "
            f"nor named {_any_of(suffixes)}"
        )
    file_format.check_readable(path)
    return import_function(file_format.reader)


def _any_of(words: Sequence[str]) -> str:
    """Join two or more words as "a, b or c"."""
    return f"{', '.join(words[:-1])} or {words[-1]}"
