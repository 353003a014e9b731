"""What a model's record says about it. The record comes from a file, and may hold anything."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..image.binarization import Threshold
from ..image.conventions import COLOURS
from ..image.normalization import Normalization
from ..operators.model.basis import Basis, Point, find_basis
from ..operators.model.cascade import Cascade, Model
from ..operators.model.table_model import Table, TableModel, TableStage
from ..sampling.window import MAX_REACH, reach
from ..support.plain import counted, printable
from .feature_names import measure_names
from .summary import (
    ENDINGS,
    GUARANTEES,
    STOPS,
    headline,
    objects_phrase,
    percent,
    source_name,
    splitting_phrase,
)

_LONGEST_TEXT = 60
_COST_NAMES = {"mdl": "as description length", "custom": "by the user's own function"}
_MEASURES = 4  # that are named for a stage


@dataclass(frozen=True)
class Reliance:
    """How much one stage relies on each of its points."""

    title: str
    worth: dict[Point, float]
    meaning: str  # of the worth
    details: str
    candidates: Sequence[Point] = ()


def facts(model: Model) -> list[tuple[str, str]]:
    """What the model is and how it was made, as labelled phrases."""
    info = model.info
    found: dict[str, list[str | None]] = {
        "Operator": [headline(model)],
        "Input": [_input(model), f"border: {model.border}"],
        "Spacing": [_spacing(model)],
        "Classes": [*map(model.classes.title, model.classes.values)] if model.classes else [],
        "Splitting": [splitting_phrase(model.objects)] if model.objects else [],
        "Held out": [objects_phrase(info.get("held_out_objects"))],
        "Reach": [_reach(model)],
        "Unchanged": [" and ".join(model.passthrough) + " pixels"] if model.passthrough else [],
        "Made by": [
            _said("{}", _text(info.get("method"))),
            _said("woperator {}", _text(info.get("woperator"))),
            _said("seed {}", _whole(info.get("seed"))),
            _said("symmetry: {}", _text(info.get("symmetry"))),
            _count(len(_list(info.get("turns"))) or None, "orientation"),
        ],
        "Examples": [_count(info.get("images"), "image"), _count(info.get("pixels"), "pixel")],
        "Error": [
            _said("{} " + _baseline(model), _share(info.get("input_error"))),
            _said("{} with the model, on the training pixels", _share(info.get("training_error"))),
            _said("{} with the model, on " + _held_out(info), _share(info.get("held_out_error"))),
        ],
        "Passes": _pass_errors(model),
        "Dice": _dice(model),
        "Caution": [_caution(model)],
        "Plan": [_said("features of {}", _text(info.get("view"))), *_planned_stages(info)],
        "Augmented": _augmentations(info),
        "Search": [
            _text(info.get("solver")),
            _count(len(candidates(model)) or None, "candidate"),
            _count(info.get("evaluations"), "evaluation"),
        ],
        "Cost": [
            _said("{:.8f}" if _has_own_cost(model) else "{:.8f} bits", _number(info.get("cost"))),
            "in the last pass" if len(model.passes) > 1 and "cost" in info else None,
            _COST_NAMES.get(_text(info.get("cost_name")) or ""),
            GUARANTEES.get(_text(info.get("guarantee")) or ""),
        ],
        "Stopped": [STOPS.get(_text(info.get("stopped")) or "")],
    }
    if info.get("guarantee") != "proven":
        found["Cost"].append(_said("at least {:.8f}", _number(info.get("lower_bound")) or None))
    phrases = ((label, ", ".join(filter(None, parts))) for label, parts in found.items())
    return [(label, phrase) for label, phrase in phrases if phrase]


def bases_of(model: Model) -> list[Basis]:
    """Find the rules by which each pass of a designed operator makes the foreground."""
    if not isinstance(model, TableModel):
        return []
    return [find_basis(model, model.foreground, index) for index in range(len(model.passes))]


def pass_records(model: Model) -> list[dict[str, Any]]:
    """Return what was recorded of each pass. That of a lone table may be the model's own record."""
    if model.only_table and "passes" not in model.info:
        return [model.info]
    return [_entry(model.info.get("passes"), index) for index in range(len(model.passes))]


def candidates(model: Model) -> list[Point]:
    """The points that the window was chosen from."""
    points = (_numbers(entry, model.ndim) for entry in _list(model.info.get("candidates")))
    return [tuple(map(int, p)) for p in points if p and max(map(abs, p)) <= MAX_REACH]


def cost_curve(record: dict[str, Any]) -> list[list[float]]:
    """The entropy and the penalty for windows of 0, 1, 2... points; empty if not recorded."""
    rows = [_numbers(row, 2) for row in _list(record.get("curve"))]
    return rows if len(rows) > 1 and all(rows) else []


def learning_curves(model: Model) -> dict[int, list[float]]:
    """For each stage's number, the held-out error after 0, 1, 2... tables."""
    curves = (_numbers(_of_stage(model, i).get("curve")) for i in range(len(model.stages)))
    return {number: curve for number, curve in enumerate(curves, 1) if len(curve) > 1}


def reliances(model: Model) -> list[Reliance]:
    """One for each stage; or for each pass, image that it reads and slice of its window."""
    if isinstance(model, Cascade):
        return [_cascade_reliance(model, index) for index in range(len(model.stages))]
    if model.passes and (model.version > 2 or not _of_stage(model, 0)):
        return [part for index in range(len(model.passes)) for part in _window(model, index)]
    return [_reliance(model, index, stage) for index, stage in enumerate(model.stages)]


def _window(model: TableModel, index: int) -> list[Reliance]:
    """Describe the window of one pass, in a part for each image and slice that it reads."""
    table, record = model.passes[index], pass_records(model)[index]
    points = [tuple(point) for point in table.points.tolist()]
    if worth := [1000 * bits for bits in _numbers(record.get("worth"), len(points))]:
        unit = "in thousandths" if _has_own_cost(model) else "in thousandths of a bit"
        meaning = f"how much the cost rises without each point, {unit}"
    else:
        worth = [100 * share for share in _influences(table, model.stages[index].bias)]
        meaning = "how often flipping each point changes the table's answer, in percent"
    worth_of = dict(zip(points, worth, strict=True))
    parts = []
    for source, *dz in sorted({point[:-2] for point in points}) or [(0,)]:
        in_part = {p[-2:]: value for p, value in worth_of.items() if p[:-2] == (source, *dz)}
        offered = [point[-2:] for point in candidates(model) if list(point[:-2]) == dz]
        if model.only_table:
            title, details = f"Slice {dz[0]}" if dz else "Window", ""
        else:
            title = f"Pass {index + 1}"
            details = f"{counted(len(in_part), 'point')} on {source_name(source)}"
            details += f", in slice {dz[0]}" if dz else ""
        parts.append(Reliance(title, in_part, meaning, details, offered))
    return parts


def _has_own_cost(model: Model) -> bool:
    """Whether the window was chosen by a user's function, whose unit is not known."""
    return model.info.get("cost_name") == "custom"


def _pass_errors(model: Model) -> list[str | None]:
    """List the held-out error after each pass of a chain."""
    if "passes" not in model.info:
        return []
    errors = [_share(record.get("held_out_error")) or "unknown" for record in pass_records(model)]
    ending = ENDINGS.get(_text(model.info.get("ended")) or "")
    return [
        _said("held-out error after each: {}", ", ".join(errors) or None),
        _said("then {}", ending),
    ]


def _influences(table: Table, bias: int) -> list[float]:
    """Over the training pixels if they were counted, or else over all patterns."""
    white, bits = table.scores > -bias, [1 << point for point in range(len(table.points))]
    if table.seen is None or not table.seen[:, 1].any():
        halves = (white.reshape(-1, 2, bit) for bit in bits)
        return [float(np.mean(half[:, 0] != half[:, 1])) for half in halves]
    patterns, counts = table.seen.T
    return [float(np.average(white[patterns] != white[patterns ^ b], weights=counts)) for b in bits]


def _reliance(model: TableModel, index: int, stage: TableStage) -> Reliance:
    record = _of_stage(model, index)
    shares, meaning = _shares(record, len(stage.points))
    makers = ["the input"] * model.preprocessing.planes
    makers += [f"stage {n}" for n, earlier in enumerate(model.stages, 1) for _ in earlier.cuts]
    by_point: dict[Point, float] = defaultdict(float)
    by_maker: dict[str, float] = defaultdict(float)
    total = sum(shares)
    for (plane, dy, dx), share in zip(stage.points.tolist(), shares, strict=True):
        by_point[dy, dx] += 100 * share / total
        by_maker[makers[plane]] += share / total

    sources = ", ".join(f"{maker} ({by_maker[maker]:.0%})" for maker in sorted(by_maker))
    details = [
        f"{counted(len(stage.tables), 'table')} on {counted(len(by_point), 'point')}",
        f"reach {reach(stage.points)}",
        _said("relies on {}", sources if index and sources else None),
        _said("held-out error {}", _share(record.get("held_out_error"))),
    ]
    return Reliance(f"TableStage {index + 1}", by_point, meaning, "; ".join(filter(None, details)))


def _cascade_reliance(model: Cascade, index: int) -> Reliance:
    stage, level, record = model.stages[index], model.stage_levels[index], _of_stage(model, index)
    shares, meaning = _shares(record, stage.tests.size)
    names, total = measure_names(model.network, stage), sum(shares)
    by_point: dict[Point, float] = defaultdict(float)
    by_measure: dict[str, float] = defaultdict(float)
    for test, share in zip(stage.tests["points"].reshape(-1, 2, 4).tolist(), shares, strict=True):
        read = [point for point in test if point[0] >= 0]
        for plane, _, dy, dx in read:
            by_point[dy, dx] += 100 * share / total / len(read)
            by_measure[names[plane]] += share / total / len(read)
    first = sorted(by_measure, key=by_measure.__getitem__, reverse=True)[:_MEASURES]
    details = [
        f"{counted(len(stage.tests), 'table')} on {counted(len(by_point), 'point')}",
        f"at 1/{1 << level} size, so a point is {1 << level} pixels wide" if level else None,
        f"summed over its slices -{deep} to {deep}" if (deep := stage.margins[0]) else None,
        _said("relies on {}", ", ".join(f"{m} ({by_measure[m]:.0%})" for m in first) or None),
        _said("held-out error {}", _share(record.get("held_out_error"))),
    ]
    return Reliance(f"TableStage {index + 1}", by_point, meaning, "; ".join(filter(None, details)))


def _shares(record: dict[str, Any], count: int) -> tuple[list[float], str]:
    """The worth of each point or test of a stage, and what it means."""
    recorded = [value for table in _list(record.get("worth")) for value in _list(table)]
    shares = _numbers(recorded, count)
    if not shares or min(shares) < 0 or sum(shares) == 0:
        return [1] * count, "each point's share of the reads, in percent"
    return shares, "each point's share of the gain, in percent"


def _baseline(model: Model) -> str:
    is_picture = model.classes is None and not isinstance(model.preprocessing, Normalization)
    return "before" if is_picture else "with the commonest class alone"


def _held_out(info: dict[str, Any]) -> str:
    pixels = _count(info.get("held_out_pixels"), "pixel")
    where = {
        "images": _said("{} held out", _count(info.get("held_out_images"), "image")),
        "regions": "regions held out of the examples",
        "strokes": "strokes held out",
    }.get(_text(info.get("held_out")) or "")
    return f"{where} ({pixels})" if where and pixels else "held-out pixels"


def _dice(model: Model) -> list[str | None]:
    names = (
        list(COLOURS) if model.classes is None else map(model.classes.name, model.classes.values)
    )
    shares = _list(model.info.get("held_out_dice"))
    return [
        f"{name}: {_share(own) or 'too few pixels to judge'}"
        for name, own in zip(names, shares, strict=False)
    ]


def _caution(model: Model) -> str | None:
    if model.info.get("method") == "train" and model.info.get("held_out_error") is None:
        return "the error was not measured: there was too little to hold out, or no time"
    return {
        "regions": "too few images to hold one out; the error on new ones may be much higher",
        "strokes": "a few held-out strokes are too little to judge by; look at the output",
    }.get(_text(model.info.get("held_out")) or "")


def _of_plan(info: dict[str, Any], key: str) -> Any:
    plan = info.get("plan")
    return plan.get(key) if isinstance(plan, dict) else None


def _planned_stages(info: dict[str, Any]) -> list[str | None]:
    stages = [stage for stage in _list(_of_plan(info, "stages")) if isinstance(stage, dict)]
    sizes = [
        "| " * (place > 0 and stage.get("afresh") is True) + (f"1/{1 << n}" if n else "1")
        for place, stage in enumerate(stages)
        if type(n := stage.get("level")) is int and 0 <= n < 9
    ]
    listed = f"stages at sizes {' '.join(sizes)}"
    if sizes and any(stage.get("afresh") is True for stage in stages[1:]):
        listed = f"averaged chains of stages at sizes {' '.join(sizes[:-1])}, then {sizes[-1]}"
    crops = sum(_whole(stage.get("crops")) or 0 for stage in stages)
    return [listed, f"up to {counted(crops, 'crop')}"] if sizes else []


def _augmentations(info: dict[str, Any]) -> list[str | None]:
    """Each with the share of the crops that it was applied to."""
    named = _of_plan(info, "augmentations")
    pairs = (
        (_text(n), _numbers(own, 2))
        for n, own in (named if isinstance(named, dict) else {}).items()
    )
    return [f"{name} {_share(own[0])}" for name, own in pairs if name and own and _share(own[0])]


def _spacing(model: Model) -> str | None:
    if model.ndim == 2:
        return None
    return f"{printable(model.voxel)} (Z, Y, X)" if model.voxel else "not stated, so taken as equal"


def _reach(model: Model) -> str:
    if model.reach is None:
        return "the whole image, by its histogram"
    period = model.network.period if isinstance(model, Cascade) else 1
    shifts = f"; exactly invariant to shifts by multiples of {period}" * (period > 1)
    return counted(model.reach, "pixel") + shifts


def _input(model: Model) -> str:
    if isinstance(model.preprocessing, Normalization):
        shades = model.preprocessing
        what = "grey" if shades.channels == 1 else f"{shades.channels} channels"
        what += f" ({printable(', '.join(shades.names))})" if shades.names else ""
        what, span = "colour" if shades.coloured else what, shades.white - shades.black
        low, high = (shades.black + end * span for end in (shades.low, shades.high))
        return f"{what}, learned on {shades.kind} values from {low:.5g} to {high:.5g}"
    if not isinstance(model.preprocessing, Threshold):
        colour = any(contrast.channel != "grey" for contrast in model.preprocessing.contrasts)
        planes = counted(model.preprocessing.planes, "binary plane")
        return f"{'colour' if colour else 'grey'}, as {planes} of local contrast"
    if not isinstance(model.preprocessing.rule, str):
        return f"black and white, or grey cut at {model.preprocessing.rule:.3g} of white"
    return "grey, cut by Otsu's method" if model.info.get("grey_input") else "black and white"


def _of_stage(model: Model, index: int) -> dict[str, Any]:
    return _entry(model.info.get("stages"), index)


def _entry(records: Any, index: int) -> dict[str, Any]:
    """Return one of a list of records; or an empty one, if that is not what they are."""
    listed = _list(records)
    return listed[index] if index < len(listed) and isinstance(listed[index], dict) else {}


def _said(template: str, value: object) -> str | None:
    return None if value is None else template.format(value)


def _list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []


def _number(value: Any) -> float | None:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return value if is_number and abs(value) < 1e30 else None


def _numbers(value: Any, length: int | None = None) -> list[float]:
    """A list of numbers, or an empty one if `value` is anything else."""
    items = _list(value)
    fits = length in (None, len(items)) and all(_number(item) is not None for item in items)
    return items if fits else []


def _whole(value: Any) -> int | None:
    return value if isinstance(_number(value), int) else None


def _count(value: Any, noun: str) -> str | None:
    return None if _whole(value) is None else counted(value, noun)


def _share(value: Any) -> str | None:
    return percent(value) if _number(value) is not None and 0 <= value <= 1 else None


def _text(value: Any) -> str | None:
    if not isinstance(value, str) or not value:
        return None
    return printable(value[:_LONGEST_TEXT]) + "..." * (len(value) > _LONGEST_TEXT)
