"""What the programs that write TIFF say of a series: its steps, and the names of its channels.

Here `tiff` is a `tifffile.TiffFile`, and `series` one of its `TiffPageSeries`.
"""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple
from xml.etree.ElementTree import ParseError

from ..stacks import Dialect, StepKeys
from . import ome, slide_xml

_IMAGEJ_KEYS = ("unit", "yunit", "zunit", "spacing", "finterval", "tunit", "fps")
_OME_KEY_PREFIXES = ("PhysicalSize", "TimeIncrement")
#: tifffile's flags for the files of microscopes, and of the programs that handle their images.
_MICROSCOPES = {"imagej", "ome", "lsm", "stk", "fluoview", "sis", "metaseries", "micromanager"}
_MADE_UP_NAME = re.compile(r"Channel:\d+:\d+$|c:\d+/\d+\b")  # by Bio-Formats
_APERIO_PIXEL_SIZE = re.compile(r"\bMPP *= *(\d*[.,]?\d+)")  # with the scanner's decimal mark
_MICROMETRES_PER_METRE = 1e6

_pixels_elements = lru_cache(maxsize=2)(ome.pixels_elements)


class Description(NamedTuple):
    """What a file says of the steps along a series' axes, before that is interpreted."""

    dialect: Dialect
    entries: Mapping[str, Any]  # steps and units, under ImageJ's or OME's keys

    @property
    def step_keys(self) -> StepKeys | None:
        """Whose keys the entries have, or None if there are no entries."""
        if not self.entries:
            return None
        has_ome_keys = any(key.startswith(_OME_KEY_PREFIXES) for key in self.entries)
        return "ome" if has_ome_keys else "imagej"


def is_measurement(tiff: Any) -> bool:
    """Tell whether a file's values are measured ones, so that a palette is only for display.

    Microscopes and their programs keep, in a palette or in MinIsWhite, only how to show the values.
    """
    return bool(tiff.flags & _MICROSCOPES)


def description_of(tiff: Any, series: Any = None) -> Description:
    """Return what a file says of the steps of a series; without one, of its first image."""
    pixels = _ome_pixels(tiff, series)
    if pixels is not None:
        return Description("ome", _ome_entries(pixels.attrib))
    if tiff.imagej_metadata:
        return Description("imagej", _imagej_entries(tiff.imagej_metadata))
    sizes = _vendor_pixel_sizes(tiff, series)
    if sizes:
        entries = {f"PhysicalSize{axis}": size for axis, size in zip("XYZ", sizes, strict=False)}
        return Description("ome" if "PhysicalSizeZ" in entries else "tifffile", entries)
    metadata = _tifffile_metadata(series)
    return Description("tifffile", _imagej_entries(metadata) | _ome_entries(metadata))


def channel_names(series: Any) -> tuple[str, ...]:
    """Return a name for each channel of a series, "" for an unnamed one; or () if none has any."""
    letters = series.axes.upper()
    count = series.shape[letters.index("C")] if "C" in letters else series.keyframe.samplesperpixel
    try:
        stated = _stated_channel_names(series, count)
    except (LookupError, TypeError, AttributeError):
        return ()
    if not (isinstance(stated, list) and len(stated) == count):
        return ()
    names = tuple("" if _MADE_UP_NAME.match(str(name)) else str(name) for name in stated)
    return names if any(names) else ()


def _stated_channel_names(series: Any, count: int) -> Any:
    """Return whatever stands where a series' program keeps the names of its `count` channels.

    Where there is nothing, this may raise LookupError, TypeError or AttributeError.
    """
    tiff = series.keyframe.parent
    pixels = _ome_pixels(tiff, series)
    if pixels is not None:
        return [channel.get("Name", "") for channel in pixels.iterfind("{*}Channel")]
    if series.kind == "imagej" and count > 1:
        # ImageJ labels planes. The labels are the channels' if they repeat for every slice.
        labels = [label.partition("\n")[0] for label in tiff.imagej_metadata["Labels"]]
        do_repeat = labels == labels[:count] * (len(labels) // count)
        return labels[:count] if do_repeat else []
    if series.kind == "lsm":
        return tiff.lsm_metadata["ChannelColors"]["ColorNames"]
    if series.kind == "qpi":
        matches = (re.search("<Name>([^<]*)", page.aspage().description) for page in series)
        return [match[1] if match else "" for match in matches]
    metadata = _tifffile_metadata(series)
    return metadata.get("channel_names") or metadata.get("Labels") or metadata["Channel"]["Name"]


def _imagej_entries(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """Select the entries that state steps and units under ImageJ's keys."""
    return {key: metadata[key] for key in _IMAGEJ_KEYS if key in metadata}


def _ome_entries(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """Select the entries that state steps and units under OME's keys."""
    return {key: value for key, value in metadata.items() if key.startswith(_OME_KEY_PREFIXES)}


def _ome_pixels(tiff: Any, series: Any) -> Any:
    """Return OME's element "Pixels" for a series or else for the first image; None if it has none.

    The name of a series starts with its image's number, which `ome.restrict_to_file` put there.
    """
    if not tiff.is_ome or (series is not None and series.kind == "shaped"):
        return None
    number = int(series.name.partition(" ")[0]) if series and series.kind == "ome" else 0
    elements = _pixels_elements(tiff.ome_metadata)
    return elements[number] if number < len(elements) else None


def _tifffile_metadata(series: Any) -> dict[str, Any]:
    """Return what tifffile was given as `metadata` when it wrote a series, if it did."""
    if series is not None and series.kind == "shaped":
        with suppress(ValueError):  # its oldest descriptions are no JSON
            return dict(json.loads(series.keyframe.shaped_description))
    return {}


def _vendor_pixel_sizes(tiff: Any, series: Any) -> list[float]:
    """Return a pixel's width and height in µm from a vendor's tags, and perhaps the spacing.

    The list is empty if the file has no such tags.
    """
    sizes = []
    with suppress(LookupError, TypeError, ValueError, ParseError):
        if tiff.is_svs:
            stated = _APERIO_PIXEL_SIZE.findall(tiff.pages.first.description)[0]
            sizes = [float(stated.replace(",", "."))] * 2
        elif tiff.is_philips:
            sizes = slide_xml.philips_pixel_size(tiff)
        elif tiff.is_scn and series is not None:
            sizes = slide_xml.leica_pixel_size(series)
        elif tiff.is_lsm:
            metres = [tiff.lsm_metadata[f"VoxelSize{axis}"] for axis in "XYZ"]
            sizes = [_MICROMETRES_PER_METRE * size for size in metres]
        elif tiff.is_fei:
            metres = [tiff.fei_metadata["Scan"][key] for key in ("PixelWidth", "PixelHeight")]
            sizes = [_MICROMETRES_PER_METRE * size for size in metres]
    sizes = [float(f"{size:.12g}") for size in sizes if size > 0]
    return sizes if len(sizes) > 1 else []
