"""Writing image files in any format: lossless, atomic, and 1-bit where the picture is."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from ...support.errors import InputError
from ..atomic import check_output
from ..formats import Format, format_of_suffix, import_function, suffixes_where
from ..paths import PathLike, as_path, suffix_of
from .encoding import UnwritableError, to_writable
from .page import Page


def check_image_output(path: PathLike) -> None:
    """Refuse, before any work is done, a name under which no image can be written."""
    _output_format(as_path(path))


def write_pages(path: PathLike, pages: Iterable[Page], source: PathLike | None = None) -> None:
    """Write pages in the format that the path's suffix names, taking one at a time from `pages`.

    Each is bool, uint8 or uint16 grey, int32 labels, uint8 RGB or `Channels`, or has a palette.
    TIFF and volumes also hold int16 and float32, and TIFF colour of any of these types.
    If they are made from all the pages of a PDF, its bookmarks and links come along from `source`.
    """
    path = as_path(path)
    file_format = _output_format(path)
    assert file_format.writer is not None
    write = import_function(file_format.writer)
    pages = _writable_pages(pages, holds_32_bits="objects" in file_format.holds)
    try:
        write(path, pages, None if source is None else as_path(source))
    except UnwritableError as error:
        raise InputError(f"cannot write {path}: {error}") from None


def _output_format(path: Path) -> Format:
    """Return the format for an output of this name. Raise InputError if it cannot be written."""
    file_format = format_of_suffix(suffix_of(path))
    if file_format is not None and file_format.why_not_written:
        raise InputError(f"cannot write {path}: {file_format.why_not_written}")
    if file_format is None or file_format.writer is None:
        suffixes = ", ".join(suffixes_where(lambda entry: entry.writer))
        raise InputError(f"cannot write {path}: the name must end in one of {suffixes}")
    file_format.check_writable(path)
    check_output(path)
    return file_format


def _writable_pages(pages: Iterable[Page], *, holds_32_bits: bool) -> Iterator[Page]:
    """Yield each page with its pixels in a type that is written. Refuse to yield no page at all."""
    is_empty = True
    for page in pages:
        is_empty = False
        yield replace(page, image=to_writable(page.raster, wide=holds_32_bits))
        del page  # before the next one is made
    if is_empty:
        raise UnwritableError("there are no pages")
