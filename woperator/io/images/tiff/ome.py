"""OME's description, which may speak of a whole data set in many files."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree


def own_part(description: str, path: Path) -> str | None:
    """The description without the planes of other files, or None if it is no XML.

    Each image's name gets its number in front, by which `pixels_of` finds a series' own.
    """
    try:
        root = ElementTree.fromstring(description)
    except ElementTree.ParseError:
        return None
    files = {link.text: link.get("FileName", "") for link in root.iterfind(".//{*}UUID")}
    by_name = [key for key, name in files.items() if name.casefold() == path.name.casefold()]
    own = [root.get("UUID")] if root.get("UUID") in files else by_name or list(files)[:1]
    for image in root.findall("{*}Image"):
        for pixels in image.findall("{*}Pixels"):
            had_planes = pixels.find("{*}TiffData") is not None
            pixels[:] = [part for part in pixels if _is_in(part, own)]
            for planes in pixels.iterfind("{*}TiffData"):
                planes[:] = []
            if had_planes and pixels.find("{*}TiffData") is None:
                root.remove(image)
                break
    for number, image in enumerate(root.iterfind("{*}Image")):
        image.set("Name", f"{number} {image.get('Name', '')}")
    return ElementTree.tostring(root, "unicode")


def pixels_of(description: str) -> list[Any]:
    """For each image, the element that has its scales and its channels."""
    images = ElementTree.fromstring(description).iterfind("{*}Image")
    return [next(image.iterfind("{*}Pixels"), ElementTree.Element("Pixels")) for image in images]


def _is_in(part: Any, files: list[str | None]) -> bool:
    link = part.find("{*}UUID")
    return link is None or link.text in files
