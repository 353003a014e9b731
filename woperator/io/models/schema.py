"""A model as plain JSON data, and back. Kernels check nothing, so everything is checked here."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...image.conventions import BORDERS, COLOURS
from ...image.normalization import Normalization
from ...operators.model.cascade import Cascade, Model
from ...operators.model.table_model import (
    MAX_HALO,
    MAX_SUM,
    Table,
    TableModel,
    TableStage,
    most_points,
)
from ...sampling.window import MAX_REACH
from .cascade_schema import SCORES, describe_cascade, rebuild_cascade
from .checks import choice, field, integer, require
from .preprocessing_schema import describe_input, describe_voxel, rebuild_input, rebuild_voxel

SEEN = "seen.bin"
MAX_PLANES = 256
MAX_TABLES = 8192


def describe(model: Model) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The description, and the data that go with it by the names of their members."""
    description = {
        "version": model.version,
        "input": describe_input(model.preprocessing, model.version),
        "border": model.border,
        "foreground": model.foreground,
        "passthrough": model.passthrough,
        **describe_voxel(model.voxel),
    }
    if isinstance(model, Cascade):
        own, data = describe_cascade(model)
        return description | own | {"info": model.info}, data
    stages = [
        {
            "bias": stage.bias,
            "cuts": stage.cuts,
            "tables": [
                {"points": t.points.tolist(), "seen": None if t.seen is None else len(t.seen)}
                for t in stage.tables
            ],
        }
        for stage in model.stages
    ]
    seen = (table.seen.astype("<u4").tobytes() for table in model.tables if table.seen is not None)
    data = {
        SCORES: b"".join(table.scores.tobytes() for table in model.tables),
        SEEN: b"".join(seen),
    }
    description |= {"ndim": 3} if model.ndim == 3 else {}
    return description | {"stages": stages, "info": model.info}, data


def rebuild(description: dict[str, Any], member: Callable[[str], bytes]) -> Model:
    version = description["version"]
    passthrough = field(description, "passthrough", list)
    common: dict[str, Any] = {
        "preprocessing": rebuild_input(field(description, "input", dict), version),
        "border": choice(description.get("border"), "the border", BORDERS),
        "foreground": choice(description.get("foreground"), "the foreground", COLOURS),
        "passthrough": tuple(
            choice(c, "a colour that passes through", COLOURS) for c in passthrough
        ),
        "info": field(description, "info", dict),
        "voxel": rebuild_voxel(description),
    }
    is_deep = "lag" in description if "steps" in description else description.get("ndim") == 3
    require(is_deep or common["voxel"] is None, "it has a spacing, but is not for volumes")
    if version > 1 and "steps" in description:
        return rebuild_cascade(description, member, common)
    require(
        not isinstance(common["preprocessing"], Normalization), "it reads shades, but has no steps"
    )
    scores = np.frombuffer(member(SCORES), np.int8)
    seen = np.frombuffer(member(SEEN), "<u4").reshape(-1, 2)
    ndim = integer(description.get("ndim", 2), "its number of axes", 2, 3 if version > 2 else 2)
    stages = _stages(description, common["preprocessing"].planes, ndim, scores, seen)
    model = TableModel(stages, **common, version=version, ndim=ndim)
    if version in (2, 3):
        require(model.only_table is not None, "it has neither steps nor one table")
    elif version >= 4:
        require(len(model.passes) > 0, "it has neither steps nor one table in each pass")
    require(model.halo <= MAX_HALO, f"its stages reach further than {MAX_HALO} pixels")
    return model


def _stages(
    description: dict[str, Any], planes: int, ndim: int, scores: np.ndarray, seen: np.ndarray
) -> tuple[TableStage, ...]:
    """Their tables take their data in turn from the two arrays."""
    stages = []
    for entry in field(description, "stages", list):
        tables = []
        for table_entry in field(entry, "tables", list):
            table = _table(table_entry, planes, ndim, scores, seen)
            scores = scores[len(table.scores) :]
            seen = seen if table.seen is None else seen[len(table.seen) :]
            tables.append(table)
        cuts = [integer(cut, "a cut", -MAX_SUM, MAX_SUM) for cut in field(entry, "cuts", list)]
        stage = TableStage(field(entry, "bias", int), tuple(tables), tuple(cuts))
        require(len(cuts) > 0, "a stage has no cut")
        require(stage.largest_sum <= MAX_SUM, "a stage's sum can overflow")
        stages.append(stage)
        planes += len(cuts)
    require(len(stages) > 0 and stages[-1].cuts == (0,), "it has no last stage that cuts at 0")
    require(len(scores) == len(seen) == 0, "it has data that no table uses")
    require(planes <= MAX_PLANES, f"it has more than {MAX_PLANES} planes")
    require(sum(len(s.tables) for s in stages) <= MAX_TABLES, f"it has over {MAX_TABLES} tables")
    return tuple(stages)


def _table(entry: Any, planes: int, ndim: int, scores: np.ndarray, seen: np.ndarray) -> Table:
    points = field(entry, "points", list)
    require(len(points) <= most_points(ndim), f"a table has over {most_points(ndim)} points")
    form = f"a point is not [plane, {'dz, ' * (ndim == 3)}dy, dx]"
    for point in points:
        require(isinstance(point, list) and len(point) == 1 + ndim, form)
        integer(point[0], "a point's plane", 0, planes - 1)
        for offset in point[1:]:
            integer(offset, "a point's offset", -MAX_REACH, MAX_REACH)
    require(len(set(map(tuple, points))) == len(points), "a table has a point twice")
    size = 1 << len(points)
    require(size <= len(scores), "a table lacks scores")
    rows = None
    if entry.get("seen") is not None:
        rows = seen[: integer(entry["seen"], "a number of seen patterns", 0, len(seen))]
        require(bool((rows[:, 0] < size).all()), "a seen pattern is not in its table")
        rows = rows.astype(np.int64)
    return Table(np.array(points, np.int64).reshape(-1, 1 + ndim), scores[:size], rows)
