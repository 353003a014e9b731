"""A trained model's task as JSON data, and back: its classes, its objects or its intensities."""

from dataclasses import asdict
from typing import Any, NamedTuple

from ...image.classes import MAX_CLASSES, MAX_NAME, Classes
from ...image.intensities import INTENSITY_DTYPES, Intensities
from ...objects.splitting import Splitting
from ...operators.tasks.binary_task import BinaryTask
from ...operators.tasks.class_task import ClassTask
from ...operators.tasks.object_task import ObjectTask
from ...operators.tasks.restoration_task import RestorationTask
from ...operators.tasks.task import Task
from .checks import choice, field, integer, number, require

_MAX_RGB = 0xFFFFFF
_LARGEST_FLOAT32 = 3.5e38
_MAX_MIN_SIZE = 2**62  # in pixels

#: By the style of the classes, the least and the greatest value that a class may have.
_CLASS_VALUE_RANGES = {
    "grey": (-(2**63), 2**63 - 1),
    "palette": (0, 255),
    "colour": (0, _MAX_RGB),
}


class _SplittingNumber(NamedTuple):
    """A setting of `Splitting` that is a real number, from 0 to a greatest value."""

    key: str  # in the file
    attribute: str  # of `Splitting`
    greatest: int


_SPLITTING_NUMBERS = (
    _SplittingNumber(key="threshold", attribute="threshold", greatest=1),
    _SplittingNumber(key="sharpening", attribute="sharpening", greatest=8),
    _SplittingNumber(key="shape", attribute="distance_weight", greatest=1),
    _SplittingNumber(key="smoothing", attribute="smoothing", greatest=64),
    _SplittingNumber(key="neck", attribute="merge_ratio", greatest=1),
    _SplittingNumber(key="confidence", attribute="min_confidence", greatest=1),
    _SplittingNumber(key="outline_smoothing", attribute="outline_smoothing", greatest=64),
)


def describe_task(task: Task) -> dict[str, Any]:
    """Return the keys of a model's description that say what its output is."""
    if isinstance(task, RestorationTask):
        return {"classes": None, "restores": asdict(task.intensities)}
    if isinstance(task, ObjectTask):
        classes = _describe_classes(task.classes)
        return {"classes": classes, "objects": _describe_splitting(task.splitting)}
    if isinstance(task, ClassTask):
        return {"classes": _describe_classes(task.classes)}
    return {"classes": None}


def rebuild_task(description: dict[str, Any], foreground: str) -> Task:
    """Make the task that a description's "classes", "objects" or "restores" state, checked."""
    if "restores" in description:
        is_alone = description.get("classes") is None and "objects" not in description
        require(is_alone, "it both restores and has classes")
        return RestorationTask(_read_intensities(field(description, "restores", dict)))
    classes = None
    if description.get("classes") is not None:
        classes = _read_classes(description["classes"])
    if "objects" in description:
        entry = field(description, "objects", dict)
        has_layers = classes is not None and len(classes.values) > 1
        require(has_layers, "it has objects, but not their layers")
        assert classes is not None
        return ObjectTask(classes, _read_splitting(entry))
    return BinaryTask(foreground) if classes is None else ClassTask(classes)


def _read_intensities(entry: dict[str, Any]) -> Intensities:
    """Read and check the type, the channels and the scale of a restored image."""
    dtype = choice(entry.get("dtype"), "the output's type", INTENSITY_DTYPES)
    channels = field(entry, "channels", int)
    require(channels in (1, 3), "its output is neither grey nor colour")
    black = number(entry.get("black"), 'the output\'s "black"', largest=_LARGEST_FLOAT32)
    white = number(entry.get("white"), 'the output\'s "white"', largest=_LARGEST_FLOAT32)
    require(black < white, "the output's range is empty")
    return Intensities(dtype, channels, black, white)


def _describe_splitting(splitting: Splitting) -> dict[str, Any]:
    """Return the settings for splitting objects as JSON data, under the file's keys for them."""
    keys = {setting.attribute: setting.key for setting in _SPLITTING_NUMBERS}
    entry = {keys.get(name, name): value for name, value in asdict(splitting).items()}
    del entry["unit"]  # it belongs to a run
    if not splitting.outline_smoothing:  # as in every model before format 4
        del entry["outline_smoothing"]
    return entry


def _read_splitting(entry: dict[str, Any]) -> Splitting:
    """Read and check how objects are split. Two of the settings are optional."""
    entry = {"confidence": 0, "outline_smoothing": 0} | entry
    numbers = {}
    for setting in _SPLITTING_NUMBERS:
        name = f'the objects\' "{setting.key}"'
        value = number(entry.get(setting.key), name)
        require(0 <= value <= setting.greatest, f"{name} is not from 0 to {setting.greatest}")
        numbers[setting.attribute] = value
    min_size = integer(entry.get("min_size"), "the least size", low=0, high=_MAX_MIN_SIZE)
    return Splitting(**numbers, min_size=min_size)


def _describe_classes(classes: Classes) -> dict[str, Any]:
    """Return the classes' fields as JSON data, without "names" if they have none."""
    entry = asdict(classes)
    if not classes.names:
        del entry["names"]
    return entry


def _read_classes(entry: Any) -> Classes:
    """Read and check the classes: their values, their style, a palette's colours, and any names."""
    values = field(entry, "values", list)
    colours = field(entry, "colours", list)
    style = choice(entry.get("style"), "the style of the classes", tuple(_CLASS_VALUE_RANGES))

    low, high = _CLASS_VALUE_RANGES[style]
    values = [integer(value, "a class", low, high) for value in values]
    require(1 <= len(values) <= MAX_CLASSES, f"it does not have from 1 to {MAX_CLASSES} classes")
    require(values == sorted(set(values)), "its classes do not ascend")

    colour_count = len(values) if style == "palette" else 0
    require(len(colours) == colour_count, "its colours do not suit its classes")
    colours = [integer(colour, "a colour", low=0, high=_MAX_RGB) for colour in colours]

    names = field(entry, "names", list) if "names" in entry else []
    require(len(names) in (0, len(values)), "its names do not suit its classes")
    require(
        all(isinstance(name, str) and len(name) <= MAX_NAME for name in names),
        f"a class's name is not a text of up to {MAX_NAME} characters",
    )
    return Classes(tuple(values), style, tuple(colours), tuple(names))
