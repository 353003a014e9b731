"""The facts about a model: what it is, how it was made, and the rules that it follows."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..image.binarization import Threshold
from ..image.normalization import Normalization
from ..operators.model.basis import Basis, find_basis
from ..operators.model.cascade import Cascade, Model
from ..operators.model.table_model import TableModel
from ..support.plain import counted, printable
from .channel_reliance import channel_shares
from .output_display import display_for
from .record_values import (
    candidate_points,
    format_count,
    format_fraction,
    format_known,
    has_custom_cost,
    join_known,
    pass_records,
    read_dict,
    read_integer,
    read_list,
    read_number,
    read_numbers,
    read_text,
)
from .summary import ENDINGS, GUARANTEES, STOPS, headline, objects_phrase

#: The parts of one fact. A part that is not known is None.
Phrases = Sequence[str | None]

_COST_NAMES = {"mdl": "as description length", "custom": "by the user's own function"}
#: What to bear in mind about the held-out error, by what was held out.
_CAUTIONS = {
    "regions": "too few images to hold one out; the error on new ones may be much higher",
    "strokes": "a few held-out strokes are too little to judge by; look at the output",
}
_MAX_LEVEL = 8  # of a planned stage; a record with a higher one is taken for malformed


def facts(model: Model) -> list[tuple[str, str]]:
    """Return what a model is and how it was made, as pairs of a label and a phrase.

    Facts that do not apply, or that the model's record lacks, are left out.
    """
    info = model.info
    phrases_by_label: dict[str, Phrases] = {
        "Operator": [headline(model)],
        "Input": [_input_phrase(model), _chosen_channels_phrase(model), f"border: {model.border}"],
        "Relies on": [
            f"{printable(name)} {share:.0%}" for name, share in channel_shares(model).items()
        ],
        "Spacing": [_spacing_phrase(model)],
        **display_for(model).facts(),
        "Marks": _mark_phrases(info),
        "Held out": [objects_phrase(info.get("held_out_objects"))],
        "Reach": [_reach_phrase(model)],
        "Unchanged": [_passthrough_phrase(model)],
        "Made by": _method_phrases(info),
        "Examples": [
            format_count(info.get("images"), "image"),
            format_count(info.get("pixels"), "pixel"),
        ],
        "Error": _error_phrases(model),
        "Passes": _pass_phrases(model),
        "Dice": _dice_phrases(model),
        "Caution": [_caution_phrase(info)],
        "Plan": [
            format_known("features of {}", read_text(info.get("view"))),
            *_planned_stage_phrases(info),
        ],
        "Augmented": _augmentation_phrases(info),
        "Search": _search_phrases(model),
        "Cost": _cost_phrases(model),
        "Stopped": [_look_up(STOPS, info.get("stopped"))],
    }
    return [
        (label, join_known(", ", phrases))
        for label, phrases in phrases_by_label.items()
        if any(phrases)
    ]


def find_bases(model: Model) -> list[Basis]:
    """Find the rules by which each pass of a designed operator makes the foreground."""
    if not isinstance(model, TableModel):
        return []
    return [find_basis(model, model.foreground, index) for index in range(len(model.passes))]


def _input_phrase(model: Model) -> str:
    """Say what kind of image a model reads, and how it is made binary if it is."""
    preprocessing = model.preprocessing
    if isinstance(preprocessing, Normalization):
        return _normalization_phrase(preprocessing)
    if not isinstance(preprocessing, Threshold):  # the local contrasts of format 1
        reads_colour = any(contrast.channel != "grey" for contrast in preprocessing.contrasts)
        planes = counted(preprocessing.planes, "binary plane")
        return f"{'colour' if reads_colour else 'grey'}, as {planes} of local contrast"
    if not isinstance(preprocessing.rule, str):
        return f"black and white, or grey cut at {preprocessing.rule:.3g} of white"
    return "grey, cut by Otsu's method" if model.info.get("grey_input") else "black and white"


def _chosen_channels_phrase(model: Model) -> str | None:
    """Say which channels were chosen to learn from, if any were."""
    if model.example_channels is None:
        return None
    return f"chosen channels: {printable(','.join(map(str, model.example_channels)))}"


def _normalization_phrase(normalization: Normalization) -> str:
    """Say which channels a trained model reads, and the range of values that it learned on."""
    if normalization.coloured:
        channels = "colour"
    else:
        channels = "grey" if normalization.channels == 1 else f"{normalization.channels} channels"
        if normalization.names:
            channels += f" ({printable(', '.join(normalization.names))})"
    span = normalization.white - normalization.black
    low = normalization.black + normalization.low * span
    high = normalization.black + normalization.high * span
    return f"{channels}, learned on {normalization.kind} values from {low:.5g} to {high:.5g}"


def _spacing_phrase(model: Model) -> str | None:
    """Give the voxel size that a model of volumes learned on; None for a model of 2-D images."""
    if model.ndim == 2:
        return None
    return f"{printable(model.voxel)} (Z, Y, X)" if model.voxel else "not stated, so taken as equal"


def _reach_phrase(model: Model) -> str:
    """Say from how far an input pixel can affect the output, and which shifts change nothing."""
    if model.reach is None:
        return "the whole image, by its histogram"
    phrase = counted(model.reach, "pixel")
    if isinstance(model, Cascade) and model.network.period > 1:
        phrase += f"; exactly invariant to shifts by multiples of {model.network.period}"
    return phrase


def _passthrough_phrase(model: Model) -> str | None:
    """Name the colours of input pixels that a model never changes; None if there are none."""
    if not model.passthrough:
        return None
    return " and ".join(model.passthrough) + " pixels"


def _method_phrases(info: dict[str, Any]) -> Phrases:
    """List the method, version, seed and symmetries in a model's record."""
    orientations = len(read_list(info.get("turns")))
    return [
        read_text(info.get("method")),
        format_known("woperator {}", read_text(info.get("woperator"))),
        format_known("seed {}", read_integer(info.get("seed"))),
        format_known("symmetry: {}", read_text(info.get("symmetry"))),
        counted(orientations, "orientation") if orientations else None,
    ]


def _error_phrases(model: Model) -> Phrases:
    """List the recorded errors: without the model, on the training pixels, and on held-out ones."""
    info = model.info
    phrases = []
    if baseline_error := format_fraction(info.get("input_error")):
        phrases.append(f"{baseline_error} {display_for(model).baseline_phrase()}")
    if training_error := format_fraction(info.get("training_error")):
        phrases.append(f"{training_error} with the model, on the training pixels")
    if format_fraction(info.get("held_out_error")):
        held_out_error = display_for(model).error_phrase(info["held_out_error"])
        phrases.append(f"{held_out_error} with the model, on {_held_out_phrase(info)}")
    return phrases


def _held_out_phrase(info: dict[str, Any]) -> str:
    """Say what a model's record has as held out: images, regions or strokes, and their pixels."""
    images = format_count(info.get("held_out_images"), "image")
    descriptions = {
        "images": format_known("{} held out", images),
        "regions": "regions held out of the examples",
        "strokes": "strokes held out",
    }
    description = _look_up(descriptions, info.get("held_out"))
    pixels = format_count(info.get("held_out_pixels"), "pixel")
    return f"{description} ({pixels})" if description and pixels else "held-out pixels"


def _pass_phrases(model: Model) -> Phrases:
    """List the held-out error after each pass of a chain, and why no further pass was added."""
    if "passes" not in model.info:
        return []
    phrases: list[str | None] = []
    errors = [format_fraction(record.get("held_out_error")) for record in pass_records(model)]
    if errors:
        listed = ", ".join("unknown" if error is None else error for error in errors)
        phrases.append(f"held-out error after each: {listed}")
    phrases.append(format_known("then {}", _look_up(ENDINGS, model.info.get("ended"))))
    return phrases


def _dice_phrases(model: Model) -> Phrases:
    """List the recorded Dice coefficient of each class on the held-out pixels."""
    names = display_for(model).class_names()
    coefficients = read_list(model.info.get("held_out_dice"))
    phrases = []
    for name, coefficient in zip(names, coefficients, strict=False):
        dice = format_fraction(coefficient)
        phrases.append(f"{name}: {dice}" if dice else f"{name}: too few pixels to judge")
    return phrases


def _caution_phrase(info: dict[str, Any]) -> str | None:
    """Warn if the held-out error in a model's record is missing or may mislead; else give None."""
    if info.get("method") == "train" and info.get("held_out_error") is None:
        return "the error was not measured: there was too little to hold out, or no time"
    if info.get("marks"):
        return "the scores are against labels grown from the marks; look at the output"
    return _look_up(_CAUTIONS, info.get("held_out"))


def _mark_phrases(info: dict[str, Any]) -> Phrases:
    """Count the dots and outlines that an object model was learned from, if there were any."""
    marks = read_dict(info.get("marks"))
    dots = format_count(marks.get("dots") or None, "dot")
    outlines = format_count(marks.get("outlines") or None, "outline")
    images = format_known("in {}", format_count(marks.get("images"), "image"))
    return [join_known(" ", [join_known(" and ", [dots, outlines]), images])]


def _planned_stage_phrases(info: dict[str, Any]) -> Phrases:
    """List the scale of each stage in a model's training plan, and the number of crops in all.

    A bar marks a stage that starts a new chain, instead of refining the stage before it.
    """
    plan = read_dict(info.get("plan"))
    stages = [stage for stage in read_list(plan.get("stages")) if isinstance(stage, dict)]
    scales = []
    has_several_chains = False
    for index, stage in enumerate(stages):
        starts_new_chain = index > 0 and stage.get("afresh") is True
        has_several_chains |= starts_new_chain
        level = read_integer(stage.get("level"))
        if level is not None and 0 <= level <= _MAX_LEVEL:
            scale = f"1/{2**level}" if level else "1"
            scales.append(f"| {scale}" if starts_new_chain else scale)
    if not scales:
        return []

    if has_several_chains:
        phrase = f"averaged chains of stages at sizes {' '.join(scales[:-1])}, then {scales[-1]}"
    else:
        phrase = f"stages at sizes {' '.join(scales)}"
    crop_counts = [read_integer(stage.get("crops")) for stage in stages]
    crops = sum(count for count in crop_counts if count is not None)
    return [phrase, f"up to {counted(crops, 'crop')}"]


def _augmentation_phrases(info: dict[str, Any]) -> Phrases:
    """List the augmentations in a model's training plan, each with its share of the crops."""
    plan = read_dict(info.get("plan"))
    phrases = []
    for key, settings in read_dict(plan.get("augmentations")).items():
        name = read_text(key)
        numbers = read_numbers(settings, length=2)  # the first is the share of the crops
        share = format_fraction(numbers[0]) if numbers else None
        if name and share:
            phrases.append(f"{name} {share}")
    return phrases


def _search_phrases(model: Model) -> Phrases:
    """List the solver that chose the window, and its numbers of candidates and evaluations."""
    candidates = len(candidate_points(model))
    return [
        read_text(model.info.get("solver")),
        counted(candidates, "candidate") if candidates else None,
        format_count(model.info.get("evaluations"), "evaluation"),
    ]


def _cost_phrases(model: Model) -> Phrases:
    """List the cost of the chosen window, its kind, and what is proven about the minimum."""
    info = model.info
    template = "{:.8f}" if has_custom_cost(model) else "{:.8f} bits"
    phrases = [format_known(template, read_number(info.get("cost")))]
    if len(model.passes) > 1 and "cost" in info:
        phrases.append("in the last pass")
    phrases.append(_look_up(_COST_NAMES, info.get("cost_name")))
    phrases.append(_look_up(GUARANTEES, info.get("guarantee")))
    lower_bound = read_number(info.get("lower_bound"))
    if lower_bound and info.get("guarantee") != "proven":
        phrases.append(f"at least {lower_bound:.8f}")
    return phrases


def _look_up(phrases: Mapping[str, str | None], key: Any) -> str | None:
    """Return the phrase for a recorded `key`, which may be any JSON data; None if there is none."""
    return phrases.get(key) if isinstance(key, str) else None
