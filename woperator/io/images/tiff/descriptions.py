"""What the programs that write TIFF say of a series: its scales and its channels' names."""

import json
import re
from contextlib import suppress
from functools import lru_cache
from typing import Any

from ..page import Stack
from . import ome

_IMAGEJ_SCALES = ("unit", "yunit", "zunit", "spacing", "finterval", "tunit", "fps")
_OME_SCALES = ("PhysicalSize", "TimeIncrement")
_MICROSCOPES = {"imagej", "ome", "lsm", "stk", "fluoview", "sis", "metaseries", "micromanager"}
_NO_NAME = re.compile(r"Channel:\d+:\d+$|c:\d+/\d+\b")  # what Bio-Formats makes up

_pixels_of = lru_cache(maxsize=2)(ome.pixels_of)


def is_measurement(tiff: Any) -> bool:
    """Whether its program keeps, in a palette or in MinIsWhite, only how to show the values."""
    return bool(tiff.flags & _MICROSCOPES)


def blank_stack(tiff: Any, series: Any = None) -> Stack:
    """The dialect and the scales of a series; without one, of the file's first."""
    if (pixels := _ome_pixels(tiff, series)) is not None:
        return Stack("ome", "", (), {k: v for k, v in pixels.items() if k.startswith(_OME_SCALES)})
    if stated := tiff.imagej_metadata:
        return Stack("imagej", "", (), {k: stated[k] for k in _IMAGEJ_SCALES if k in stated})
    if sizes := _makers_sizes(tiff):
        scales = {f"PhysicalSize{axis}": size for axis, size in zip("XYZ", sizes, strict=False)}
        return Stack("ome" if len(sizes) == 3 else "tifffile", "", (), scales)
    note = _note(series).items()
    scales = {k: v for k, v in note if k in _IMAGEJ_SCALES or k.startswith(_OME_SCALES)}
    return Stack("tifffile", "", (), scales)


def channel_names(series: Any) -> tuple[str, ...]:
    """One for each channel, or none at all."""
    tiff, axes = series.keyframe.parent, series.axes.upper()
    count = series.shape[axes.index("C")] if "C" in axes else series.keyframe.samplesperpixel
    found: Any = []
    with suppress(LookupError, TypeError, AttributeError):
        if (pixels := _ome_pixels(tiff, series)) is not None:
            found = [channel.get("Name", "") for channel in pixels.iterfind("{*}Channel")]
        elif series.kind == "imagej" and count > 1:
            labels = [label.partition("\n")[0] for label in tiff.imagej_metadata["Labels"]]
            found = labels[:count] if labels == labels[:count] * (len(labels) // count) else []
        elif series.kind == "lsm":
            found = tiff.lsm_metadata["ChannelColors"]["ColorNames"]
        elif series.kind == "qpi":
            texts = (page.aspage().description for page in series)
            found = [(re.findall("<Name>([^<]*)", text) or [""])[0] for text in texts]
        else:
            note = _note(series)
            found = note.get("channel_names") or note.get("Labels") or note["Channel"]["Name"]
    if not (isinstance(found, list) and len(found) == count):
        return ()
    names = tuple("" if _NO_NAME.match(str(name)) else str(name) for name in found)
    return names if any(names) else ()


def _ome_pixels(tiff: Any, series: Any) -> Any:
    if not tiff.is_ome or (series is not None and series.kind == "shaped"):
        return None
    number = int(series.name.partition(" ")[0]) if series and series.kind == "ome" else 0
    return next(iter(_pixels_of(tiff.ome_metadata)[number:]), None)


def _note(series: Any) -> dict[str, Any]:
    """What tifffile was given as `metadata`."""
    if series is not None and series.kind == "shaped":
        with suppress(ValueError):  # its oldest notes are no JSON
            return dict(json.loads(series.keyframe.shaped_description))
    return {}


def _makers_sizes(tiff: Any) -> list[float]:
    """A pixel's width and height in µm, and perhaps the slices' spacing, in a maker's own tags."""
    sizes = []
    with suppress(LookupError, TypeError, ValueError):
        if tiff.is_svs:
            sizes = 2 * [float(re.findall(r"\bMPP *= *([\d.]+)", tiff.pages.first.description)[0])]
        elif tiff.is_lsm:
            sizes = [1e6 * tiff.lsm_metadata[f"VoxelSize{axis}"] for axis in "XYZ"]
        elif tiff.is_fei:
            sizes = [1e6 * tiff.fei_metadata["Scan"][key] for key in ("PixelWidth", "PixelHeight")]
    sizes = [float(f"{size:.12g}") for size in sizes if size > 0]
    return sizes if len(sizes) > 1 else []
