"""A model as plain JSON data, and back. Kernels check nothing, so everything is checked here."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ...model.tables import (
    BORDERS,
    COLOURS,
    MAX_HALO,
    MAX_SUM,
    MAX_TABLE_POINTS,
    Model,
    Stage,
    Table,
)
from ...patterns.window import MAX_REACH
from ...planes.recipes import CHANNELS, MEASURES, Contrast, Contrasts, Recipe, Threshold

MAX_PLANES = 256
MAX_TABLES = 8192


class DamagedError(Exception):
    """The description is not that of a model. The message says what is wrong."""


def describe(model: Model) -> dict[str, Any]:
    kind = "threshold" if isinstance(model.recipe, Threshold) else "contrasts"
    return {
        "input": {"kind": kind, **asdict(model.recipe)},
        "border": model.border,
        "foreground": model.foreground,
        "passthrough": model.passthrough,
        "stages": [
            {
                "bias": stage.bias,
                "cuts": stage.cuts,
                "tables": [
                    {"points": t.points.tolist(), "seen": None if t.seen is None else len(t.seen)}
                    for t in stage.tables
                ],
            }
            for stage in model.stages
        ],
        "info": model.info,
    }


def rebuild(description: dict[str, Any], scores: np.ndarray, seen: np.ndarray) -> Model:
    """The model with this description, whose tables take their data in turn from the two arrays."""
    recipe = _recipe(_field(description, "input", dict))
    planes = recipe.planes
    stages = []
    for entry in _field(description, "stages", list):
        tables = []
        for table_entry in _field(entry, "tables", list):
            table = _table(table_entry, planes, scores, seen)
            scores = scores[len(table.scores) :]
            seen = seen if table.seen is None else seen[len(table.seen) :]
            tables.append(table)
        cuts = [_integer(cut, "a cut", -MAX_SUM, MAX_SUM) for cut in _field(entry, "cuts", list)]
        stage = Stage(_field(entry, "bias", int), tuple(tables), tuple(cuts))
        _require(len(cuts) > 0, "a stage has no cut")
        _require(stage.largest_sum <= MAX_SUM, "a stage's sum can overflow")
        stages.append(stage)
        planes += len(cuts)
    _require(len(stages) > 0 and stages[-1].cuts == (0,), "it has no last stage that cuts at 0")
    _require(len(scores) == len(seen) == 0, "it has data that no table uses")
    _require(planes <= MAX_PLANES, f"it has more than {MAX_PLANES} planes")
    _require(sum(len(s.tables) for s in stages) <= MAX_TABLES, f"it has over {MAX_TABLES} tables")

    passthrough = _field(description, "passthrough", list)
    model = Model(
        tuple(stages),
        recipe,
        _choice(description.get("border"), "the border", BORDERS),
        _choice(description.get("foreground"), "the foreground", COLOURS),
        tuple(_choice(colour, "a colour that passes through", COLOURS) for colour in passthrough),
        _field(description, "info", dict),
    )
    _require(model.halo <= MAX_HALO, f"its stages reach further than {MAX_HALO} pixels")
    return model


def _table(entry: Any, planes: int, scores: np.ndarray, seen: np.ndarray) -> Table:
    points = _field(entry, "points", list)
    _require(len(points) <= MAX_TABLE_POINTS, f"a table has over {MAX_TABLE_POINTS} points")
    for point in points:
        _require(isinstance(point, list) and len(point) == 3, "a point is not [plane, dy, dx]")
        _integer(point[0], "a point's plane", 0, planes - 1)
        for offset in point[1:]:
            _integer(offset, "a point's offset", -MAX_REACH, MAX_REACH)
    _require(len(set(map(tuple, points))) == len(points), "a table has a point twice")
    size = 1 << len(points)
    _require(size <= len(scores), "a table lacks scores")
    rows = None
    if entry.get("seen") is not None:
        rows = seen[: _integer(entry["seen"], "a number of seen patterns", 0, len(seen))]
        _require(bool((rows[:, 0] < size).all()), "a seen pattern is not in its table")
        rows = rows.astype(np.int64)
    return Table(np.array(points, np.int64).reshape(-1, 3), scores[:size], rows)


def _recipe(entry: dict[str, Any]) -> Recipe:
    if _choice(entry.get("kind"), "the kind of input", ("threshold", "contrasts")) == "threshold":
        rule = entry.get("rule")
        _require(rule == "otsu" or (type(rule) is float and 0 < rule < 1), "the threshold is wrong")
        return Threshold(entry["rule"])
    contrasts = tuple(map(_contrast, _field(entry, "contrasts", list)))
    _require(len(contrasts) > 0, "the input has no planes")
    flatten = _integer(entry.get("flatten"), "a radius", 0, MAX_REACH)
    return Contrasts(contrasts, _field(entry, "invert", bool), flatten)


def _contrast(entry: Any) -> Contrast:
    cuts = _field(entry, "cuts", list)
    finite = all(type(cut) in (int, float) and abs(cut) < 1e6 for cut in cuts)
    _require(finite and len(cuts) > 0, "a contrast's cuts are not numbers")
    outer = entry.get("outer")
    return Contrast(
        _choice(entry.get("measure"), "a measure", MEASURES),
        _integer(entry.get("inner"), "a radius", 0, MAX_REACH),
        None if outer is None else _integer(outer, "a radius", 0, MAX_REACH),
        tuple(map(float, cuts)),
        _choice(entry.get("channel"), "a channel", CHANNELS),
    )


def _field(entry: Any, key: str, kind: type) -> Any:
    _require(
        isinstance(entry, dict) and type(entry.get(key)) is kind, f'"{key}" is missing or wrong'
    )
    return entry[key]


def _integer(value: Any, name: str, low: int, high: int) -> int:
    _require(type(value) is int and low <= value <= high, f"{name} is not from {low} to {high}")
    return value


def _choice(value: Any, name: str, choices: tuple[str, ...]) -> str:
    _require(value in choices, f"{name} is not one of {', '.join(choices)}")
    return value


def _require(condition: bool, problem: str) -> None:
    if not condition:
        raise DamagedError(problem)
