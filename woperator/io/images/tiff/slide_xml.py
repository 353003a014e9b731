"""What Leica and Philips say in their slides' XML, and tifffile does not pass on.

Here `tiff` is a `tifffile.TiffFile`, and `series` one of its `TiffPageSeries`. XML that lacks what
is looked for raises LookupError, TypeError, ValueError or `ElementTree.ParseError`.
"""

from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

_NANOMETRES_PER_MICROMETRE = 1e3
_MICROMETRES_PER_MILLIMETRE = 1e3
_PHILIPS_SPACING = 'Attribute[@Name="DICOM_PIXEL_SPACING"]'
_PHILIPS_LEVEL = 'DataObject[@ObjectType="PixelDataRepresentation"]'


def philips_pixel_size(tiff: Any) -> list[float]:
    """Return a pixel's width and height in µm, at the finest level of a Philips slide."""
    root = ElementTree.fromstring(tiff.philips_metadata)
    of_levels = root.findall(f".//{_PHILIPS_LEVEL}/{_PHILIPS_SPACING}")
    spacing = (of_levels or root.findall(f".//{_PHILIPS_SPACING}"))[0].text or ""
    height, width = map(float, spacing.replace('"', " ").split())
    return [_MICROMETRES_PER_MILLIMETRE * side for side in (width, height)]


def leica_pixel_size(series: Any) -> list[float]:
    """Return a pixel's width and height in µm, in a series of a Leica slide."""
    _, view = _leica_collection_and_view(series)
    lengths = {"sizeX": series.keyframe.imagewidth, "sizeY": series.keyframe.imagelength}
    return [
        float(view.attrib[key]) / length / _NANOMETRES_PER_MICROMETRE
        for key, length in lengths.items()
    ]


def is_leica_overview(series: Any) -> bool:
    """Tell whether a series of a Leica slide shows the whole glass, as only an overview does."""
    try:
        collection, view = _leica_collection_and_view(series)
        return all(view.attrib[key] == collection.attrib[key] for key in ("sizeX", "sizeY"))
    except LookupError:
        return False


def _leica_collection_and_view(series: Any) -> tuple[Element, Element]:
    """Return the elements that give the size in nm of the glass, and of what a series shows."""
    root = ElementTree.fromstring(series.keyframe.parent.scn_metadata)
    first_directory = f'{{*}}pixels/{{*}}dimension[@ifd="{series.keyframe.index}"]'
    for collection in root.iterfind("{*}collection"):
        for image in collection.iterfind("{*}image"):
            if image.find(first_directory) is not None:
                return collection, image.findall("{*}view")[0]
    raise LookupError("the series is not described")
