"""How a model reads its input, as JSON data and back."""

from dataclasses import asdict
from typing import Any

from ...image.binarization import Threshold
from ...image.normalization import Normalization
from ...image.raster import MAX_CHANNELS
from ...image.voxels import MAX_RATIO, Voxel
from ...operators.model.table_model import Preprocessing
from ...sampling.window import MAX_REACH
from .checks import choice, field, integer, number, require


def describe_input(preprocessing: Preprocessing, version: int) -> dict[str, Any]:
    if isinstance(preprocessing, Normalization):
        return {"kind": "shades", "shades": _describe_shades(preprocessing)}
    if not isinstance(preprocessing, Threshold):
        return {"kind": "contrasts", **asdict(preprocessing)}
    shades = (
        {}
        if version == 1
        else {"shades": preprocessing.shades and _describe_shades(preprocessing.shades)}
    )
    return {"kind": "threshold", "rule": preprocessing.rule, **shades}


def _describe_shades(shades: Normalization) -> dict[str, Any]:
    return {key: value for key, value in asdict(shades).items() if key != "names" or value}


def rebuild_input(entry: dict[str, Any], version: int) -> Preprocessing:
    kinds = "threshold", "contrasts" if version == 1 else "shades"
    kind = choice(entry.get("kind"), "the kind of input", kinds)
    if kind == "contrasts":
        return _contrasts(entry)
    if kind == "shades":
        return _shades(entry.get("shades"))
    rule = entry.get("rule")
    require(rule == "otsu" or (type(rule) is float and 0 < rule < 1), "the threshold is wrong")
    if version == 1 or entry.get("shades") is None:
        return Threshold(entry["rule"])
    shades = _shades(entry["shades"])
    require(rule != "otsu" and shades.channels == 1, "the threshold does not suit the shades")
    return Threshold(entry["rule"], shades)


def describe_voxel(voxel: Voxel | None) -> dict[str, Any]:
    return {} if voxel is None else {"spacing": voxel.sides, "unit": voxel.unit}


def rebuild_voxel(description: dict[str, Any]) -> Voxel | None:
    if "spacing" not in description:
        return None
    sides = tuple(number(side, "a spacing") for side in field(description, "spacing", list))
    is_box = len(sides) == 3 and 0 < max(sides) <= MAX_RATIO * min(sides)
    require(is_box, "its spacing is not three lengths")
    return Voxel(sides, field(description, "unit", str))


def _shades(entry: Any) -> Normalization:
    channels = integer(field(entry, "channels", int), "the number of channels", 1, MAX_CHANNELS)
    kind = choice(entry.get("kind"), "the kind of values", ("uint8", "uint16", "integer", "float"))
    black, white = (number(entry.get(key), f'"{key}"', 1e308) for key in ("black", "white"))
    low, high = (number(entry.get(key), f'"{key}"') for key in ("low", "high"))
    background = tuple(number(v, "the background") for v in field(entry, "background", list))
    require(black < white and low < high, "a range of values is empty")
    require(len(background) == channels, "the background does not have the input's channels")
    names = tuple(field(entry, "names", list)) if "names" in entry else ()
    require(all(type(name) is str for name in names), "a channel's name is not text")
    require(len(names) in (0, channels), "the names are not one for each channel")
    coloured = field(entry, "coloured", bool)
    return Normalization(channels, kind, black, white, low, high, background, coloured, names)


def _contrasts(entry: dict[str, Any]) -> Preprocessing:
    from ...operators.format1.contrasts import Contrasts

    contrasts = tuple(map(_contrast, field(entry, "contrasts", list)))
    require(len(contrasts) > 0, "the input has no planes")
    flatten = integer(entry.get("flatten"), "a radius", 0, MAX_REACH)
    return Contrasts(contrasts, field(entry, "invert", bool), flatten)


def _contrast(entry: Any) -> Any:
    from ...operators.format1.contrasts import CHANNELS, MEASURES, Contrast

    cuts = field(entry, "cuts", list)
    finite = all(type(cut) in (int, float) and abs(cut) < 1e6 for cut in cuts)
    require(finite and len(cuts) > 0, "a contrast's cuts are not numbers")
    outer = entry.get("outer")
    return Contrast(
        choice(entry.get("measure"), "a measure", MEASURES),
        integer(entry.get("inner"), "a radius", 0, MAX_REACH),
        None if outer is None else integer(outer, "a radius", 0, MAX_REACH),
        tuple(map(float, cuts)),
        choice(entry.get("channel"), "a channel", CHANNELS),
    )
