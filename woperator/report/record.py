"""What a model's record says about it. The record comes from a file, and may hold anything."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.basis import Point
from ..model.tables import Model, Stage, Table
from ..patterns.window import MAX_REACH, reach
from ..planes.recipes import Threshold
from ..support.plain import counted, printable
from .summary import GUARANTEES, STOPS, headline, percent

_LONGEST_TEXT = 60


@dataclass(frozen=True)
class Reliance:
    """How much one stage relies on each of its points."""

    title: str
    worth: dict[Point, float]
    meaning: str  # of the worth
    details: str


def facts(model: Model) -> list[tuple[str, str]]:
    """What the model is and how it was made, as labelled phrases."""
    info = model.info
    found: dict[str, list[str | None]] = {
        "Operator": [headline(model)],
        "Input": [_input(model), f"border: {model.border}"],
        "Unchanged": [" and ".join(model.passthrough) + " pixels"] if model.passthrough else [],
        "Made by": [
            _said("{}", _text(info.get("method"))),
            _said("woperator {}", _text(info.get("woperator"))),
            _said("seed {}", _whole(info.get("seed"))),
            _said("symmetry: {}", _text(info.get("symmetry"))),
        ],
        "Examples": [_count(info.get("images"), "image"), _count(info.get("pixels"), "pixel")],
        "Error": [
            _said("{} before", _share(info.get("input_error"))),
            _said("{} after on the training pixels", _share(info.get("training_error"))),
            _said("{} after on held-out pixels", _share(info.get("held_out_error"))),
        ],
        "Search": [
            _text(info.get("solver")),
            _count(len(candidates(model)) or None, "candidate"),
            _count(info.get("evaluations"), "evaluation"),
        ],
        "Cost": [
            _said("{:.8f} bits", _number(info.get("cost"))),
            GUARANTEES.get(_text(info.get("guarantee")) or ""),
        ],
        "Stopped": [STOPS.get(_text(info.get("stopped")) or "")],
    }
    if info.get("guarantee") != "proven":
        found["Cost"].append(_said("at least {:.8f}", _number(info.get("lower_bound")) or None))
    phrases = ((label, ", ".join(filter(None, parts))) for label, parts in found.items())
    return [(label, phrase) for label, phrase in phrases if phrase]


def candidates(model: Model) -> list[Point]:
    """The points that the window was chosen from."""
    pairs = (_numbers(entry, 2) for entry in _list(model.info.get("candidates")))
    return [(int(p[0]), int(p[1])) for p in pairs if p and max(map(abs, p)) <= MAX_REACH]


def cost_curve(model: Model) -> list[list[float]]:
    """The entropy and the penalty for windows of 0, 1, 2... points; empty if not recorded."""
    rows = [_numbers(row, 2) for row in _list(model.info.get("curve"))]
    return rows if len(rows) > 1 and all(rows) else []


def learning_curves(model: Model) -> dict[int, list[float]]:
    """For each stage's number, the held-out error after 0, 1, 2... tables."""
    curves = (_numbers(_of_stage(model, i).get("curve")) for i in range(len(model.stages)))
    return {number: curve for number, curve in enumerate(curves, 1) if len(curve) > 1}


def reliances(model: Model) -> list[Reliance]:
    """One for each stage."""
    if model.only_table and not _of_stage(model, 0):
        return [_window(model, model.only_table)]
    return [_reliance(model, index, stage) for index, stage in enumerate(model.stages)]


def _window(model: Model, table: Table) -> Reliance:
    points = [(dy, dx) for _, dy, dx in table.points.tolist()]
    if worth := [1000 * bits for bits in _numbers(model.info.get("worth"), len(points))]:
        meaning = "how much the cost rises without each point, in thousandths of a bit"
    else:
        worth = [100 * share for share in _influences(table, model.stages[0].bias)]
        meaning = "how often flipping each point changes the table's answer, in percent"
    return Reliance("Window", dict(zip(points, worth, strict=True)), meaning, "")


def _influences(table: Table, bias: int) -> list[float]:
    """Over the training pixels if they were counted, or else over all patterns."""
    white, bits = table.scores > -bias, [1 << point for point in range(len(table.points))]
    if table.seen is None or not table.seen[:, 1].any():
        halves = (white.reshape(-1, 2, bit) for bit in bits)
        return [float(np.mean(half[:, 0] != half[:, 1])) for half in halves]
    patterns, counts = table.seen.T
    return [float(np.average(white[patterns] != white[patterns ^ b], weights=counts)) for b in bits]


def _reliance(model: Model, index: int, stage: Stage) -> Reliance:
    record = _of_stage(model, index)
    recorded = [value for table in _list(record.get("worth")) for value in _list(table)]
    shares = _numbers(recorded, len(stage.points))
    meaning = "each point's share of the gain, in percent"
    if not shares or min(shares) < 0 or sum(shares) == 0:
        shares, meaning = [1] * len(stage.points), "each point's share of the reads, in percent"

    makers = ["the input"] * model.recipe.planes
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
    return Reliance(f"Stage {index + 1}", by_point, meaning, "; ".join(filter(None, details)))


def _input(model: Model) -> str:
    if not isinstance(model.recipe, Threshold):
        colour = any(contrast.channel != "grey" for contrast in model.recipe.contrasts)
        planes = counted(model.recipe.planes, "binary plane")
        return f"{'colour' if colour else 'grey'}, as {planes} of local contrast"
    if not isinstance(model.recipe.rule, str):
        return f"black and white, or grey cut at {model.recipe.rule:.3g} of white"
    return "grey, cut by Otsu's method" if model.info.get("grey_input") else "black and white"


def _of_stage(model: Model, index: int) -> dict[str, Any]:
    stages = _list(model.info.get("stages"))
    return stages[index] if index < len(stages) and isinstance(stages[index], dict) else {}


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
