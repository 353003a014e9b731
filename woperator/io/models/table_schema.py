"""The stages of a model of tables on binary planes, as JSON data and back."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...image.normalization import Normalization
from ...operators.model.table_model import (
    MAX_HALO,
    MAX_SUM,
    Table,
    TableModel,
    TableStage,
    max_table_points,
)
from ...sampling.window import MAX_REACH
from .checks import field, integer, require
from .members import SCORES_MEMBER, SEEN_MEMBER, MemberReader

_MAX_PLANES = 256
_MAX_TABLES = 8192
_SEEN_DTYPE = "<u4"


@dataclass
class _UnreadData:
    """What is left of the binary members. The tables take their data from the front, in turn."""

    scores: np.ndarray  # int8
    seen: np.ndarray  # uint32 rows of (pattern, how often training met it)

    def take_scores(self, count: int) -> np.ndarray:
        """Remove and return the next `count` scores, or raise an error if there are too few."""
        require(count <= len(self.scores), "a table lacks scores")
        scores = self.scores[:count]
        self.scores = self.scores[count:]
        return scores

    def take_seen(self, stated_count: Any) -> np.ndarray:
        """Remove and return as many rows of seen patterns as a table states, if there are such."""
        count = integer(stated_count, "a number of seen patterns", low=0, high=len(self.seen))
        rows = self.seen[:count]
        self.seen = self.seen[count:]
        return rows


def describe_table_model(model: TableModel) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Return the keys of a description that hold the stages, and the binary members by name."""
    description: dict[str, Any] = {}
    if model.ndim == 3:
        description["ndim"] = 3
    description["stages"] = [_describe_stage(stage) for stage in model.stages]
    seen_by_table = [table.seen for table in model.tables if table.seen is not None]
    members = {
        SCORES_MEMBER: b"".join(table.scores.tobytes() for table in model.tables),
        SEEN_MEMBER: b"".join(seen.astype(_SEEN_DTYPE).tobytes() for seen in seen_by_table),
    }
    return description, members


def _describe_stage(stage: TableStage) -> dict[str, Any]:
    """Return a stage as JSON data: its bias, its cuts, and each table's points and seen rows."""
    tables = [
        {"points": table.points.tolist(), "seen": None if table.seen is None else len(table.seen)}
        for table in stage.tables
    ]
    return {"bias": stage.bias, "cuts": stage.cuts, "tables": tables}


def rebuild_table_model(
    description: dict[str, Any], read_member: MemberReader, common_fields: dict[str, Any]
) -> TableModel:
    """Make a model of tables from its description and members, or raise a `DamagedError`.

    `common_fields` are the checked keyword arguments that every kind of model takes.
    """
    version = description["version"]
    preprocessing = common_fields["preprocessing"]
    require(not isinstance(preprocessing, Normalization), "it reads shades, but has no steps")
    unread = _UnreadData(
        scores=np.frombuffer(read_member(SCORES_MEMBER), np.int8),
        seen=np.frombuffer(read_member(SEEN_MEMBER), _SEEN_DTYPE).reshape(-1, 2),
    )
    max_ndim = 3 if version >= 3 else 2
    ndim = integer(description.get("ndim", 2), "its number of axes", low=2, high=max_ndim)
    stages = _read_stages(description, unread, input_planes=preprocessing.planes, ndim=ndim)
    model = TableModel(stages, **common_fields, version=version, ndim=ndim)
    if version in (2, 3):
        require(model.only_table is not None, "it has neither steps nor one table")
    elif version >= 4:
        require(len(model.passes) > 0, "it has neither steps nor one table in each pass")
    require(model.halo <= MAX_HALO, f"its stages reach further than {MAX_HALO} pixels")
    return model


def _read_stages(
    description: dict[str, Any], unread: _UnreadData, *, input_planes: int, ndim: int
) -> tuple[TableStage, ...]:
    """Read and check all stages. Their tables must use up the `unread` data exactly."""
    stages = []
    planes = input_planes
    for entry in field(description, "stages", list):
        stage = _read_stage(entry, unread, planes=planes, ndim=ndim)
        stages.append(stage)
        planes += len(stage.cuts)
    require(len(stages) > 0 and stages[-1].cuts == (0,), "it has no last stage that cuts at 0")
    require(len(unread.scores) == 0 and len(unread.seen) == 0, "it has data that no table uses")
    require(planes <= _MAX_PLANES, f"it has more than {_MAX_PLANES} planes")
    table_count = sum(len(stage.tables) for stage in stages)
    require(table_count <= _MAX_TABLES, f"it has over {_MAX_TABLES} tables")
    return tuple(stages)


def _read_stage(entry: Any, unread: _UnreadData, *, planes: int, ndim: int) -> TableStage:
    """Read and check one stage, whose tables may read the first so many `planes`."""
    tables = tuple(
        _read_table(table_entry, unread, planes=planes, ndim=ndim)
        for table_entry in field(entry, "tables", list)
    )
    cuts = tuple(
        integer(cut, "a cut", low=-MAX_SUM, high=MAX_SUM) for cut in field(entry, "cuts", list)
    )
    stage = TableStage(bias=field(entry, "bias", int), tables=tables, cuts=cuts)
    require(len(cuts) > 0, "a stage has no cut")
    require(stage.largest_sum <= MAX_SUM, "a stage's sum can overflow")
    return stage


def _read_table(entry: Any, unread: _UnreadData, *, planes: int, ndim: int) -> Table:
    """Read and check one table, and take its scores and its seen patterns out of `unread`."""
    points = _read_points(field(entry, "points", list), planes=planes, ndim=ndim)
    pattern_count = 1 << len(points)
    scores = unread.take_scores(pattern_count)
    if entry.get("seen") is None:
        return Table(points, scores)
    seen = unread.take_seen(entry["seen"])
    require(bool((seen[:, 0] < pattern_count).all()), "a seen pattern is not in its table")
    return Table(points, scores, seen.astype(np.int64))


def _read_points(points: list[Any], *, planes: int, ndim: int) -> np.ndarray:
    """Check a table's points, and return them as int64 rows of a plane and `ndim` offsets."""
    require(
        len(points) <= max_table_points(ndim), f"a table has over {max_table_points(ndim)} points"
    )
    form = "[plane, dz, dy, dx]" if ndim == 3 else "[plane, dy, dx]"
    for point in points:
        require(isinstance(point, list) and len(point) == 1 + ndim, f"a point is not {form}")
        plane, *offsets = point
        integer(plane, "a point's plane", low=0, high=planes - 1)
        for offset in offsets:
            integer(offset, "a point's offset", low=-MAX_REACH, high=MAX_REACH)
    distinct_points = {tuple(point) for point in points}
    require(len(distinct_points) == len(points), "a table has a point twice")
    return np.array(points, np.int64).reshape(-1, 1 + ndim)
