"""Which of a TIFF's directories are pages, and whether they are all there.

tifffile logs what is missing from a file that is cut short, and goes on with the rest.
"""

import struct
from typing import Any, NamedTuple

import tifffile

_THUMBNAIL_OR_MASK = 0b101


class Directory(NamedTuple):
    offset: int
    frame: int | None  # its place in the file's chain of directories; a sub-directory has none
    depth: int  # of the volume in it, which nearly always is one slice
    pixels: int  # in a slice


def page_directories(tiff: Any) -> list[Directory]:
    """The directories of the pictures, without thumbnails, masks and the levels of pyramids."""
    found: list[tuple[Directory, bool]] = []
    seen: set[int] = set()
    for frame, page in enumerate(tiff.pages):
        if page.offset in seen:  # the chain runs in a circle
            break
        seen.add(page.offset)
        page = page.aspage()
        found.append(_entry(page, frame))
        found += [_entry(sub, None) for sub in page.pages or () if _is_as_large(sub.aspage(), page)]
    else:
        if not seen:
            raise OSError("it has no pages")
        tiff.filehandle.seek(tiff.pages.next_page_offset)
        if _number(tiff, tiff.tiff.offsetformat) not in (0, *seen):
            raise EOFError
    return [entry for entry, is_page in found if is_page] or [entry for entry, _ in found]


def load(tiff: Any, directory: Directory) -> Any:
    """A directory's tags, which are not kept, since a stack may have very many."""
    if directory.frame == 0:
        return tiff.pages.first
    tiff.filehandle.seek(directory.offset)
    return tifffile.TiffPage(tiff, index=directory.frame or 0)


def _entry(page: Any, frame: int | None) -> tuple[Directory, bool]:
    page = page.aspage()
    _check_tags(page)
    if not (page.imagewidth and page.imagelength):
        raise OSError("a page has no size")
    if 279 in page.tags or 325 in page.tags:  # else the lengths are tifffile's guess
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
        if max(ends, default=0) > page.parent.filehandle.size:
            raise EOFError
    pixels = page.imagewidth * page.imagelength
    directory = Directory(page.offset, frame, page.imagedepth, pixels)
    return directory, not page.subfiletype & _THUMBNAIL_OR_MASK


def _is_as_large(page: Any, other: Any) -> bool:
    return page.imagewidth >= other.imagewidth and page.imagelength >= other.imagelength


def _check_tags(page: Any) -> None:
    """Raise EOFError if a tag was skipped because its value lies beyond the end of the file."""
    tiff, layout = page.parent, page.parent.tiff
    tiff.filehandle.seek(page.offset)
    count = _number(tiff, layout.tagnoformat)
    start = page.offset + layout.tagnosize
    end = start + count * layout.tagsize
    if end + layout.offsetsize > tiff.filehandle.size:
        raise EOFError
    if count == len(page.tags):
        return
    for offset in set(range(start, end, layout.tagsize)) - {tag.offset for tag in page.tags}:
        tiff.filehandle.seek(offset)
        entry = tiff.filehandle.read(layout.tagsize)
        _, kind = struct.unpack(layout.tagformat1, entry[:4])
        length, pointer = struct.unpack(layout.tagformat2, entry[4:])
        position = struct.unpack(layout.offsetformat, pointer)[0]
        if kind in tifffile.TIFF.DATA_FORMATS and position and length:
            raise EOFError


def _number(tiff: Any, form: str) -> int:
    data = tiff.filehandle.read(struct.calcsize(form))
    if len(data) < struct.calcsize(form):
        raise EOFError
    return struct.unpack(form, data)[0]
