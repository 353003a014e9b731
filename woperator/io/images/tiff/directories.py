"""Listing which of a TIFF's directories are pages, and checking that they are all there.

A *directory* (IFD) holds the tags of one picture. The directories form a chain, and each may have
sub-directories. tifffile logs what is missing from a file that is cut short, and goes on with the
rest.

Throughout, `tiff` is a `tifffile.TiffFile`, and `page` is a `tifffile.TiffPage`.
"""

import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import tifffile

_THUMBNAIL_OR_MASK = 0b101  # bits of the tag NewSubfileType
_STRIP_BYTE_COUNTS_TAG = 279
_TILE_BYTE_COUNTS_TAG = 325
_END_OF_CHAIN = 0  # as the offset of the next directory


class Directory(NamedTuple):
    """Where one picture's tags are in a TIFF file, and how large the picture is."""

    offset: int  # in bytes
    frame: int | None  # its place in the file's chain of directories; a sub-directory has none
    depth: int  # of the volume in it, which nearly always is one slice
    pixels: int  # in a slice
    channels: int  # that are stored as its separate samples, as in LSM; or else 0


def page_directories(tiff: Any) -> list[Directory]:
    """Return the directories of the pictures, without thumbnails, masks and levels of pyramids.

    If the file has only thumbnails and masks, those are returned. Raises EOFError if it is cut
    short.
    """
    all_directories = []
    picture_directories = []
    for page, frame in _walk_directories(tiff):
        _check_page(page)
        pixels = page.imagewidth * page.imagelength
        directory = Directory(page.offset, frame, page.imagedepth, pixels, channels_in(page))
        all_directories.append(directory)
        if not page.subfiletype & _THUMBNAIL_OR_MASK:
            picture_directories.append(directory)
    return picture_directories if picture_directories else all_directories


def load_page(tiff: Any, directory: Directory) -> Any:
    """Return a directory as a `tifffile.TiffPage`, with any repairs that tifffile has made to it.

    Only then are the tags kept, since a stack may have very many pages.
    """
    if directory.frame == 0:
        return tiff.pages.first
    if directory.frame is not None and has_repaired_pages(tiff):
        return _full_page(tiff.pages[directory.frame])
    tiff.filehandle.seek(directory.offset)
    index = 0 if directory.frame is None else directory.frame
    return tifffile.TiffPage(tiff, index=index)


def has_repaired_pages(tiff: Any) -> bool:
    """Tell whether a file is of a kind whose tags are wrong, and are corrected as it is opened.

    In LSM those are the places and lengths of the strips, and in NDPI the type of the samples.
    """
    return bool(tiff.is_lsm or tiff.is_ndpi)


def _full_page(listed: Any) -> Any:
    """Return a `tifffile.TiffPage` for a page or for a frame, which has only a few of its tags."""
    page = listed.aspage()
    if has_repaired_pages(page.parent):
        page.dataoffsets = listed.dataoffsets
        page.databytecounts = listed.databytecounts
    return page


def channels_in(page: Any) -> int:
    """Count the channels that a page stores as separate samples, as only LSM does; or return 0."""
    separate_samples = page.shaped[0]
    return separate_samples if page.parent.is_lsm and separate_samples > 1 else 0


def _walk_directories(tiff: Any) -> Iterator[tuple[Any, int | None]]:
    """Yield each page with its place in the chain, and after it its sub-pages, each with None.

    Sub-pages that are smaller than their page are levels of a pyramid, and are left out. Raises
    EOFError if the chain leads on to a directory that tifffile could not read.
    """
    seen_offsets: set[int] = set()
    for frame, listed_page in enumerate(tiff.pages):
        if listed_page.offset in seen_offsets:  # the chain runs in a circle
            return
        seen_offsets.add(listed_page.offset)
        page = _full_page(listed_page)
        yield page, frame
        for listed_subpage in page.pages or ():
            subpage = listed_subpage.aspage()
            if subpage.imagewidth >= page.imagewidth and subpage.imagelength >= page.imagelength:
                yield subpage, None
    if not seen_offsets:
        raise OSError("it has no pages")
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    next_offset = _read_number(tiff, tiff.tiff.offsetformat)
    if next_offset != _END_OF_CHAIN and next_offset not in seen_offsets:
        raise EOFError


def _check_page(page: Any) -> None:
    """Raise EOFError if a page's tags or pixels lie beyond the file, or OSError if it is empty."""
    _check_tags(page)
    if not (page.imagewidth and page.imagelength):
        raise OSError("a page has no size")
    # Without either tag, the lengths of the strips or tiles are only tifffile's guess.
    if _STRIP_BYTE_COUNTS_TAG in page.tags or _TILE_BYTE_COUNTS_TAG in page.tags:
        segments = zip(page.dataoffsets, page.databytecounts, strict=False)
        data_end = max((offset + length for offset, length in segments), default=0)
        if data_end > page.parent.filehandle.size:
            raise EOFError


def _check_tags(page: Any) -> None:
    """Raise EOFError if a page's directory, or the value of a tag, lies beyond the file's end."""
    tiff = page.parent
    tiff_format = tiff.tiff  # the sizes and struct formats of classic TIFF or of BigTIFF
    tiff.filehandle.seek(page.offset)
    tag_count = _read_number(tiff, tiff_format.tagnoformat)
    tags_start = page.offset + tiff_format.tagnosize
    tags_end = tags_start + tag_count * tiff_format.tagsize
    if tags_end + tiff_format.offsetsize > tiff.filehandle.size:
        raise EOFError
    if tag_count == len(page.tags):
        return
    stored_offsets = set(range(tags_start, tags_end, tiff_format.tagsize))
    skipped_offsets = stored_offsets - {tag.offset for tag in page.tags}
    # tifffile skips a well-formed tag only if it cannot reach its value.
    if any(_is_well_formed_tag(tiff, offset) for offset in skipped_offsets):
        raise EOFError


def _is_well_formed_tag(tiff: Any, offset: int) -> bool:
    """Return whether the tag at the byte `offset` has a known type, and points to some values."""
    tiff_format = tiff.tiff
    tiff.filehandle.seek(offset)
    tag = tiff.filehandle.read(tiff_format.tagsize)
    _code, data_type = struct.unpack(tiff_format.tagformat1, tag[:4])
    # NDPI keeps the upper half of an offset elsewhere.
    count_and_pointer = tag[4:].ljust(struct.calcsize(tiff_format.tagformat2), b"\0")
    value_count, pointer = struct.unpack(tiff_format.tagformat2, count_and_pointer)
    (value_offset,) = struct.unpack(tiff_format.offsetformat, pointer)
    return data_type in tifffile.TIFF.DATA_FORMATS and value_offset != 0 and value_count != 0


def _read_number(tiff: Any, struct_format: str) -> int:
    """Read one integer at the file's current position, or raise EOFError if the file ends first."""
    byte_count = struct.calcsize(struct_format)
    data = tiff.filehandle.read(byte_count)
    if len(data) < byte_count:
        raise EOFError
    (number,) = struct.unpack(struct_format, data)
    return number
