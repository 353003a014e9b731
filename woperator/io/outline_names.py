"""Telling files of outlines from images, and from other files that have the same suffixes."""

from pathlib import Path

#: Those of GeoJSON, plain and as QuPath compresses it, and of ImageJ's ROIs. A .zip may be either.
OUTLINE_SUFFIXES = (".geojson", ".geojson.gz", ".json", ".roi", ".zip")
#: Words that files of outlines often have after the name of their image.
OUTLINE_WORDS = ("roiset", "rois", "annotations", "outlines", "regions", "objects", "points")

#: How our GeoJSON files start, and the comment of our ZIP files. QuPath and ImageJ keep neither.
GEOJSON_START = b'{"type":"FeatureCollection","generator":"woperator","features":['
ZIP_COMMENT = b"woperator objects"

#: What the start of a file of outlines holds, in lower case, where its suffix does not tell.
_SIGNS = {
    ".json": (b'"feature"', b'"featurecollection"'),
    ".zip": (b".roi", b".geojson", ZIP_COMMENT),
}
_SNIFFED_BYTES = 1024


def outline_suffix(path: Path) -> str:
    """Return the suffix that makes this the name of a file of outlines, in lower case; or ""."""
    name = path.name.lower()
    return next((suffix for suffix in OUTLINE_SUFFIXES if name.endswith(suffix)), "")


def holds_outlines(path: Path) -> bool:
    """Tell whether a file that was found in a folder is one of outlines.

    A .json or a .zip may hold anything, so those are looked into.
    """
    suffix = outline_suffix(path)
    if suffix not in _SIGNS:
        return bool(suffix)
    try:
        with path.open("rb") as file:
            start = file.read(_SNIFFED_BYTES).lower()
    except OSError:
        return False
    return any(sign in start for sign in _SIGNS[suffix])
