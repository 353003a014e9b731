"""How a model reads its input, as JSON data and back. A file calls a normalization "shades"."""

from dataclasses import asdict
from typing import Any

from ...image.binarization import Threshold
from ...image.channel_choice import ChannelChoice, is_channel_choice
from ...image.normalization import Normalization
from ...image.raster import MAX_CHANNELS
from ...image.voxels import MAX_RATIO, Voxel
from ...operators.model.table_model import Preprocessing
from ...sampling.window import MAX_REACH
from .checks import choice, field, integer, number, require

_VALUE_KINDS = ("uint8", "uint16", "integer", "float")
_LARGEST_FLOAT64 = 1e308
_CONTRAST_CUT_LIMIT = 1e6


def describe_input(preprocessing: Preprocessing, version: int) -> dict[str, Any]:
    """Return a model's preprocessing as the "input" entry of a file of format `version`."""
    if isinstance(preprocessing, Normalization):
        return {"kind": "shades", "shades": _describe_normalization(preprocessing)}
    if not isinstance(preprocessing, Threshold):
        return {"kind": "contrasts", **asdict(preprocessing)}
    entry: dict[str, Any] = {"kind": "threshold", "rule": preprocessing.rule}
    if version != 1:
        normalization = preprocessing.normalization
        entry["shades"] = None if normalization is None else _describe_normalization(normalization)
    return entry


def _describe_normalization(normalization: Normalization) -> dict[str, Any]:
    """Return a normalization's fields as JSON data, without the optional ones that it lacks."""
    entry = asdict(normalization)
    if not normalization.names:
        del entry["names"]
    if normalization.floor is None:
        del entry["floor"]
    if normalization.headroom == Normalization.headroom:
        del entry["headroom"]
    if not normalization.stretches:
        del entry["stretches"]
    return entry


def rebuild_input(entry: dict[str, Any], version: int) -> Preprocessing:
    """Read and check the "input" entry of a file of format `version`; return its preprocessing."""
    kinds = ("threshold", "contrasts") if version == 1 else ("threshold", "shades")
    kind = choice(entry.get("kind"), "the kind of input", kinds)
    if kind == "contrasts":
        return _read_contrasts(entry)
    if kind == "shades":
        return _read_normalization(entry.get("shades"))
    return _read_threshold(entry, version)


def describe_voxel(voxel: Voxel | None) -> dict[str, Any]:
    """Return the keys of a description that state a voxel's size; none if there is no voxel."""
    if voxel is None:
        return {}
    return {"spacing": voxel.sides, "unit": voxel.unit}


def rebuild_voxel(description: dict[str, Any]) -> Voxel | None:
    """Read and check a description's "spacing" and "unit". Return None if it has no spacing."""
    if "spacing" not in description:
        return None
    sides = tuple(number(side, "a spacing") for side in field(description, "spacing", list))
    are_three_lengths = len(sides) == 3 and 0 < max(sides) <= MAX_RATIO * min(sides)
    require(are_three_lengths, "its spacing is not three lengths")
    return Voxel(sides, field(description, "unit", str))


def describe_example_channels(channels: ChannelChoice | None) -> dict[str, Any]:
    """Return the key of a description that has the channels chosen in training, if any were."""
    return {} if channels is None else {"channels": channels}


def rebuild_example_channels(description: dict[str, Any]) -> ChannelChoice | None:
    """Read and check a description's "channels". Return None if it has none."""
    if "channels" not in description:
        return None
    channels = field(description, "channels", list)
    require(is_channel_choice(channels), "its channels are not names or numbers")
    return tuple(channels)


def _read_threshold(entry: dict[str, Any], version: int) -> Threshold:
    """Read and check a threshold. From version 2 on, a fraction may come with a normalization."""
    rule: Any = entry.get("rule")
    is_fraction = type(rule) is float and 0 < rule < 1
    require(rule == "otsu" or is_fraction, "the threshold is wrong")
    if version == 1 or entry.get("shades") is None:
        return Threshold(rule)
    normalization = _read_normalization(entry["shades"])
    require(is_fraction and normalization.channels == 1, "the threshold does not suit the shades")
    return Threshold(rule, normalization)


def _read_normalization(entry: Any) -> Normalization:
    """Read and check a "shades" entry: the channels, and the scale and range of their values."""
    stated_channels = field(entry, "channels", int)
    channels = integer(stated_channels, "the number of channels", low=1, high=MAX_CHANNELS)
    kind = choice(entry.get("kind"), "the kind of values", _VALUE_KINDS)
    black = number(entry.get("black"), '"black"', largest=_LARGEST_FLOAT64)
    white = number(entry.get("white"), '"white"', largest=_LARGEST_FLOAT64)
    low = number(entry.get("low"), '"low"')
    high = number(entry.get("high"), '"high"')
    background = tuple(
        number(value, "the background") for value in field(entry, "background", list)
    )
    require(black < white and low < high, "a range of values is empty")
    require(len(background) == channels, "the background does not have the input's channels")
    names = tuple(field(entry, "names", list)) if "names" in entry else ()
    require(all(type(name) is str for name in names), "a channel's name is not text")
    require(len(names) in (0, channels), "the names are not one for each channel")
    floor = number(entry["floor"], '"floor"') if "floor" in entry else None
    require(floor is None or floor <= low, "the floor lies within the range of values")
    headroom = number(entry.get("headroom", Normalization.headroom), '"headroom"')
    require(headroom > 0, "the headroom is not positive")
    return Normalization(
        channels=channels,
        kind=kind,
        black=black,
        white=white,
        low=low,
        high=high,
        background=background,
        coloured=field(entry, "coloured", bool),
        names=names,
        floor=floor,
        headroom=headroom,
        stretches="stretches" in entry and field(entry, "stretches", bool),
    )


def _read_contrasts(entry: dict[str, Any]) -> Preprocessing:
    """Read and check the `Contrasts` by which a model of format 1 makes planes from grey."""
    from ...operators.format1.contrasts import Contrasts

    contrasts = tuple(_read_contrast(contrast) for contrast in field(entry, "contrasts", list))
    require(len(contrasts) > 0, "the input has no planes")
    flatten = _read_radius(entry.get("flatten"))
    return Contrasts(contrasts, invert=field(entry, "invert", bool), flatten=flatten)


def _read_contrast(entry: Any) -> Any:
    """Read and check one `Contrast` of format 1: a local measure, and the cuts that make planes."""
    from ...operators.format1.contrasts import CHANNELS, MEASURES, Contrast

    cuts = field(entry, "cuts", list)
    are_numbers = all(type(cut) in (int, float) and abs(cut) < _CONTRAST_CUT_LIMIT for cut in cuts)
    require(are_numbers and len(cuts) > 0, "a contrast's cuts are not numbers")
    outer = entry.get("outer")
    return Contrast(
        measure=choice(entry.get("measure"), "a measure", MEASURES),
        inner=_read_radius(entry.get("inner")),
        outer=None if outer is None else _read_radius(outer),
        cuts=tuple(float(cut) for cut in cuts),
        channel=choice(entry.get("channel"), "a channel", CHANNELS),
    )


def _read_radius(value: Any) -> int:
    """Return `value` if it is a radius in pixels that a filter may have, or raise an error."""
    return integer(value, "a radius", low=0, high=MAX_REACH)
