"""How an object model splits its objects, as JSON data and back."""

from dataclasses import asdict
from typing import Any

from ...image.classes import Classes
from ...objects.splitting import Splitting
from .checks import field, integer, number, require

_HIGHEST = {
    "threshold": 1,
    "sharpening": 8,
    "shape": 1,
    "smoothing": 64,
    "neck": 1,
    "confidence": 1,
}


def describe_objects(splitting: Splitting | None) -> dict[str, Any]:
    return {} if splitting is None else {"objects": asdict(splitting)}


def rebuild_objects(description: dict[str, Any], classes: Classes | None) -> Splitting | None:
    if "objects" not in description:
        return None
    entry = {"confidence": 0} | field(description, "objects", dict)
    require(classes is not None and len(classes.values) > 1, "it has objects, but not their layers")
    numbers = {key: number(entry.get(key), f'the objects\' "{key}"') for key in _HIGHEST}
    for key, high in _HIGHEST.items():
        require(0 <= numbers[key] <= high, f'the objects\' "{key}" is not from 0 to {high}')
    return Splitting(**numbers, min_size=integer(entry.get("min_size"), "the least size", 0, 2**62))
