"""A trained model's task as JSON data, and back: its classes, and how it splits objects."""

from dataclasses import asdict
from typing import Any

from ...image.classes import MAX_CLASSES, MAX_NAME, Classes
from ...objects.splitting import Splitting
from ...operators.tasks.binary_task import BinaryTask
from ...operators.tasks.class_task import ClassTask
from ...operators.tasks.object_task import ObjectTask
from ...operators.tasks.task import Task
from .checks import choice, field, integer, number, require

#: By a splitting's key in the file, its field and its greatest value.
_SPLITTING_NUMBERS = {
    "threshold": ("threshold", 1),
    "sharpening": ("sharpening", 8),
    "shape": ("distance_weight", 1),
    "smoothing": ("smoothing", 64),
    "neck": ("merge_ratio", 1),
    "confidence": ("min_confidence", 1),
}


def describe_task(task: Task) -> dict[str, Any]:
    """Return the keys of a model's description that say what its output is."""
    if isinstance(task, ObjectTask):
        classes = _describe_classes(task.classes)
        return {"classes": classes, "objects": _describe_splitting(task.splitting)}
    if isinstance(task, ClassTask):
        return {"classes": _describe_classes(task.classes)}
    return {"classes": None}


def rebuild_task(description: dict[str, Any], foreground: str) -> Task:
    """Read and check what `describe_task` wrote."""
    classes = None if description.get("classes") is None else _classes(description["classes"])
    if "objects" in description:
        entry = field(description, "objects", dict)
        has_layers = classes is not None and len(classes.values) > 1
        require(has_layers, "it has objects, but not their layers")
        assert classes is not None
        return ObjectTask(classes, _splitting(entry))
    return BinaryTask(foreground) if classes is None else ClassTask(classes)


def _describe_splitting(splitting: Splitting) -> dict[str, Any]:
    key_of_field = {name: key for key, (name, _) in _SPLITTING_NUMBERS.items()}
    return {key_of_field.get(name, name): value for name, value in asdict(splitting).items()}


def _splitting(entry: dict[str, Any]) -> Splitting:
    """Read and check how objects are split. The confidence is optional."""
    entry = {"confidence": 0} | entry
    numbers = {}
    for key, (name, greatest) in _SPLITTING_NUMBERS.items():
        value = number(entry.get(key), f'the objects\' "{key}"')
        require(0 <= value <= greatest, f'the objects\' "{key}" is not from 0 to {greatest}')
        numbers[name] = value
    return Splitting(**numbers, min_size=integer(entry.get("min_size"), "the least size", 0, 2**62))


def _describe_classes(classes: Classes) -> dict[str, Any]:
    return {key: value for key, value in asdict(classes).items() if value or key != "names"}


def _classes(entry: Any) -> Classes:
    values, colours = field(entry, "values", list), field(entry, "colours", list)
    style = choice(entry.get("style"), "the style of the classes", ("grey", "palette", "colour"))
    low, high = {"grey": (-(2**63), 2**63 - 1), "palette": (0, 255), "colour": (0, 0xFFFFFF)}[style]
    values = [integer(value, "a class", low, high) for value in values]
    require(1 <= len(values) <= MAX_CLASSES, f"it does not have from 1 to {MAX_CLASSES} classes")
    require(values == sorted(set(values)), "its classes do not ascend")
    require(
        len(colours) == len(values) * (style == "palette"), "its colours do not suit its classes"
    )
    colours = [integer(colour, "a colour", 0, 0xFFFFFF) for colour in colours]
    names = field(entry, "names", list) if "names" in entry else []
    require(len(names) in (0, len(values)), "its names do not suit its classes")
    require(
        all(isinstance(name, str) and len(name) <= MAX_NAME for name in names),
        f"a class's name is not a text of up to {MAX_NAME} characters",
    )
    return Classes(tuple(values), style, tuple(colours), tuple(names))
