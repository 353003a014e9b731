"""Opening a TIFF, and finding which of its directories form which series of pages.

Here `tiff` is a `tifffile.TiffFile`, and `stated` one of its `TiffPageSeries`.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import tifffile

from ....support.errors import warn
from ..page import Apart
from . import ome, slide_xml
from .arranging import arrange_series
from .descriptions import description_of
from .directories import Directory, page_directories
from .series import Series, SeriesPlane, planes_in

#: tifffile's names for the kinds of slides.
_SLIDES = {"svs", "ndpi", "scn", "qpi", "bif", "philips", "avs"}
#: Its names for all the kinds of file whose descriptions are followed.
_DESCRIBED = {"imagej", "ome", "shaped", "stk", "lsm", "fluoview", "sis", *_SLIDES}
#: How the names start of the small pictures that come with a slide.
_ASSOCIATED_IMAGES = ("thumbnail", "label", "macro", "overview", "map", "probability")
#: Their whole names in OME-TIFF, where any other name is the user's.
_ASSOCIATED_OME_IMAGE = re.compile("(thumbnail|label|macro|overview)( image)?")
#: The options that keep tifffile from looking for the other files of a data set.
_THIS_FILE_ONLY: dict[str, Any] = {"is_mmstack": False, "is_ndtiff": False, "is_scanimage": False}
_PADDING_BYTES = 16  # that may follow the last thing in a file
#: An OME description may always claim so many planes, since most may be in other files.
_LIKELY_PLANES = 1 << 20


def open_tiff(path: Path, file: BinaryIO) -> Any:
    """Open a file with tifffile. It stands for itself, though its description may name others."""
    options = _THIS_FILE_ONLY
    if path.suffix.lower() == ".ndpi" and not _is_ndpi(file):  # tifffile would go by the name
        options = options | {"is_ndpi": False}
    file.seek(0)
    tiff = tifffile.TiffFile(file, **options)
    if not tiff.is_ome:
        return tiff
    description = ome.restrict_to_file(tiff.ome_metadata, path)
    file.seek(0)
    if description is None:
        return tifffile.TiffFile(file, **options, is_ome=False)
    claimed = ome.plane_count(description)
    if claimed > max(tiff.filehandle.size, _LIKELY_PLANES):  # tifffile would list them all
        raise OSError(f"its description claims {claimed:,} planes")
    return tifffile.TiffFile(file, **options, omexml=description)


def find_series(tiff: Any, name: str, *, apart: Apart) -> list[Series]:
    """Return the series of a file, which between them hold each of its planes once.

    Pyramids' coarser levels and a slide's small pictures are left out. `apart` says whether
    channels that are stored as planes are pages. If there is no description, or it does not fit the
    planes, there is one series with each plane as a page. `name` is the file's, for a warning.
    """
    directories = page_directories(tiff)
    is_described = bool(tiff.flags & _DESCRIBED)
    all_series = []
    try:
        if is_described or tiff.pages.first.is_tiled:
            directories = _without_reductions(tiff, directories)
        if is_described:
            by_offset = {directory.offset: directory for directory in directories}
            all_series = [
                arrange_series(stated, by_offset, apart)
                for stated in tiff.series
                if stated.keyframe.offset in by_offset
            ]
    except EOFError:
        raise
    except Exception:  # descriptions outlive the edits that make them wrong, in every way
        all_series = []
    planes = [plane for directory in directories for plane in planes_in(directory)]
    if _hold_each_plane_once(all_series, planes, least=_imagej_plane_count(tiff)):
        return all_series
    return [_series_of_planes(tiff, _with_imagej_planes(tiff, planes, name))]


def _is_ndpi(file: BinaryIO) -> bool:
    """Tell whether a file that is named as NDPI has that format's long offsets, and its tags."""
    file.seek(0)
    with suppress(Exception):  # any other TIFF is then misread, in any way
        return bool(tifffile.TiffFile(file).pages.first.is_ndpi)
    return False


def _hold_each_plane_once(
    all_series: list[Series], planes: list[SeriesPlane], *, least: int
) -> bool:
    """Tell whether the series use all of `planes`, none twice, and at `least` so many planes."""
    used: list[SeriesPlane] = []
    for series in all_series:
        # The pages of a transposed series all have the same planes.
        for page_planes in series.pages[:1] if series.transposition else series.pages:
            used += page_planes
    distinct = set(used)
    return len(used) == len(distinct) >= least and distinct.issuperset(planes)


def _series_of_planes(tiff: Any, planes: list[SeriesPlane]) -> Series:
    """Make one series with each plane as a page. The pages count as slices."""
    description = description_of(tiff)
    is_described = description.dialect != "tifffile" or bool(description.entries)
    pages: list[tuple[SeriesPlane, ...]] = [(plane,) for plane in planes]
    if len(planes) == 1 and not is_described:
        return Series(tiff, description, letters="", shape=(), pages=pages, is_described=False)
    return Series(
        tiff, description, letters="Z", shape=(len(planes),), pages=pages, is_described=is_described
    )


def _without_reductions(tiff: Any, directories: list[Directory]) -> list[Directory]:
    """Leave out the coarser levels of pyramids, and the small pictures that come with a slide.

    A directory that is as large as the largest is always kept, unless it is Leica's overview.
    """
    overview_offsets = _leica_overview_offsets(tiff)
    directories = [entry for entry in directories if entry.offset not in overview_offsets]
    has_tiles_or_levels = any(one.keyframe.is_tiled or one.is_pyramidal for one in tiff.series)
    kept_offsets: set[int] = set()
    dropped_offsets: set[int] = set()
    for stated in tiff.series:
        if _is_associated_image(stated, has_tiles_or_levels=has_tiles_or_levels):
            dropped_offsets.update(_offsets_of(stated))
        else:
            kept_offsets.update(_offsets_of(stated))
        if stated.kind in _SLIDES:  # then whatever is in no series is dropped too
            dropped_offsets.update(directory.offset for directory in directories)
        for level in stated.levels[1:]:
            if level.keyframe.is_tiled:  # or else it may be a document's smaller page
                dropped_offsets.update(_offsets_of(level))
    dropped_offsets -= kept_offsets
    most_pixels = max(directory.pixels for directory in directories)
    return [
        directory
        for directory in directories
        if directory.offset not in dropped_offsets or directory.pixels == most_pixels
    ]


def _leica_overview_offsets(tiff: Any) -> set[int]:
    """Return the places of the directories of a Leica slide's overviews, if it has other images."""
    images = [stated for stated in tiff.series if stated.kind == "scn"]
    overviews = [stated for stated in images if slide_xml.is_leica_overview(stated)]
    if len(overviews) == len(images):
        return set()
    levels = [level for stated in overviews for level in stated.levels]
    return {offset for level in levels for offset in _offsets_of(level)}


def _is_associated_image(stated: Any, *, has_tiles_or_levels: bool) -> bool:
    """Tell by its name whether a series is a slide's label, overview or thumbnail.

    In OME-TIFF, one that is not RGB counts only in a file that `has_tiles_or_levels`, as slides do.
    """
    title = (stated.name or "").lower().lstrip("0123456789 ")
    is_ome = stated.kind == "ome"
    if stated.kind in _SLIDES or (is_ome and stated.keyframe.samplesperpixel > 1):
        return title.startswith(_ASSOCIATED_IMAGES)
    return is_ome and has_tiles_or_levels and bool(_ASSOCIATED_OME_IMAGE.fullmatch(title))


def _offsets_of(stated: Any) -> Iterator[int]:
    """Yield the places in the file of the directories of tifffile's series."""
    return (page.offset for page in stated if page is not None)


def _imagej_plane_count(tiff: Any) -> int:
    """Return how many planes ImageJ's description says that the file has; 1 if it does not say."""
    if tiff.is_ome:
        return 1
    count = (tiff.imagej_metadata or {}).get("images")
    if not isinstance(count, int):
        return 1
    first = tiff.pages.first
    if first.planarconfig == tifffile.PLANARCONFIG.SEPARATE:  # ImageJ then counts each sample
        return count // first.samplesperpixel
    return count


def _with_imagej_planes(tiff: Any, planes: list[SeriesPlane], name: str) -> list[SeriesPlane]:
    """Add the planes that ImageJ stores without directories, as it does in files over 4 GB.

    If its description counts planes that are not there, warn of the file `name`; or raise EOFError,
    if some of them are there.
    """
    count = _imagej_plane_count(tiff)
    if count <= len(planes):
        return planes
    first = tiff.pages.first
    if len(planes) == 1 and first.is_final:  # its pixels are stored just as they are in memory
        start = first.dataoffsets[0]
        end_of_tags = max(tag.valueoffset + tag.valuebytecount for tag in first.tags)
        end_of_directory = max(start + first.nbytes, end_of_tags)
        if tiff.filehandle.size > end_of_directory + _PADDING_BYTES:
            if start + count * first.nbytes > tiff.filehandle.size:
                raise EOFError
            return [SeriesPlane(planes[0].directory, number) for number in range(count)]
    warn(
        f"{name} holds {len(planes):,} of the {count:,} images that its ImageJ description counts",
        topic="description",
    )
    return planes
