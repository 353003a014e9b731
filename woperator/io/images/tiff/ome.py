"""OME's XML description, which may speak of a whole data set in many files."""

import math
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element


def restrict_to_file(description: str, path: Path) -> str | None:
    """Return the description without the planes of other files, or None if it is no XML.

    Each image's name gets its number in front. tifffile passes the name on to the series, which
    can thus be matched with its entry in `pixels_elements`.
    """
    try:
        root = ElementTree.fromstring(description)
    except ElementTree.ParseError:
        return None
    identifiers = _identifiers_of_file(root, path)
    for image in root.findall("{*}Image"):
        for pixels in image.findall("{*}Pixels"):
            had_planes = pixels.find("{*}TiffData") is not None
            pixels[:] = [child for child in pixels if _belongs_to(child, identifiers)]
            for planes in pixels.iterfind("{*}TiffData"):
                planes[:] = []  # without a link, the planes are in the file itself
            if had_planes and pixels.find("{*}TiffData") is None:
                root.remove(image)
                break
    for number, image in enumerate(root.iterfind("{*}Image")):
        image.set("Name", f"{number} {image.get('Name', '')}")
    return ElementTree.tostring(root, "unicode")


def plane_count(description: str) -> int:
    """Return how many planes a description claims, in all its images. RGB counts as three."""
    sizes_of_images = (
        [pixels.get(f"Size{axis}", "").strip() for axis in "ZCT"]
        for pixels in pixels_elements(description)
    )
    return sum(
        math.prod(int(size) for size in sizes if size.isdecimal()) for sizes in sizes_of_images
    )


def pixels_elements(description: str) -> list[Element]:
    """Return, for each image in a description, the element that has its steps and its channels."""
    images = ElementTree.fromstring(description).iterfind("{*}Image")
    return [next(image.iterfind("{*}Pixels"), Element("Pixels")) for image in images]


def _identifiers_of_file(root: Element, path: Path) -> list[str | None]:
    """Return the UUIDs by which a description's links mean the file at `path`.

    That is the description's UUID if any link has it; or else those of the links with the file's
    name; or else, since the file may have been renamed, that of the first link.
    """
    file_names = {link.text: link.get("FileName", "") for link in root.iterfind(".//{*}UUID")}
    if root.get("UUID") in file_names:
        return [root.get("UUID")]
    name = path.name.casefold()
    by_name = [uuid for uuid, file_name in file_names.items() if file_name.casefold() == name]
    return by_name if by_name else list(file_names)[:1]


def _belongs_to(element: Element, identifiers: list[str | None]) -> bool:
    """Tell whether an element links to no file, or to the file with one of these UUIDs."""
    link = element.find("{*}UUID")
    return link is None or link.text in identifiers
