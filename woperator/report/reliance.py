"""How much a model relies on each point of its windows."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..operators.model.basis import Point
from ..operators.model.cascade import Cascade, Model
from ..operators.model.table_model import Table, TableModel
from ..sampling.window import reach
from ..support.plain import counted
from .feature_names import plane_names
from .record_values import (
    candidate_points,
    format_fraction,
    format_known,
    has_custom_cost,
    join_known,
    pass_records,
    read_numbers,
    recorded_gains,
    stage_record,
)
from .summary import source_name

_NAMED_FEATURES = 4  # how many of the features that a stage relies on most are named
_LAST_FORMAT_WITH_BOOSTED_TABLES = 2  # until then, `train` could write a stage of one table


@dataclass(frozen=True)
class Reliance:
    """How much one stage, or one 2-D part of a pass's window, relies on each of its points."""

    title: str
    worth: dict[Point, float]  # the importance of each (dy, dx)
    meaning: str  # says what `worth` measures, and in which unit
    details: str  # more about the stage or the part; may be empty
    candidates: Sequence[Point] = ()  # the (dy, dx) that the points were chosen from, if known


class _Importances(NamedTuple):
    """A number for each point or test that a stage reads, in the stage's order."""

    values: list[float]
    meaning: str  # says to the reader what they measure


def reliances(model: Model) -> list[Reliance]:
    """Return the importance of the points in each of a model's windows.

    A trained model has a window for each stage. A designed one has a window for each pass, image
    that the pass reads, and slice.
    """
    stages = range(len(model.stages))
    if isinstance(model, Cascade):
        return [_cascade_stage_reliance(model, index) for index in stages]
    was_boosted = model.version <= _LAST_FORMAT_WITH_BOOSTED_TABLES and stage_record(model, 0)
    if was_boosted or not model.is_designed:
        return [_table_stage_reliance(model, index) for index in stages]
    parts = []
    for index in range(len(model.passes)):
        parts += _pass_reliances(model, index)
    return parts


def _pass_reliances(model: TableModel, index: int) -> list[Reliance]:
    """Describe the window of the pass at `index`, in a part for each image and slice it reads."""
    importances = _pass_importances(model, index)
    points = model.passes[index].points.tolist()
    # A point is (source, dy, dx) or (source, dz, dy, dx). What precedes dy names its part.
    worth_by_part: dict[Point, dict[Point, float]] = defaultdict(dict)
    for (*part, dy, dx), value in zip(points, importances.values, strict=True):
        worth_by_part[tuple(part)][dy, dx] = value
    if not points:
        worth_by_part[(0,)] = {}

    all_candidates = candidate_points(model)
    parts = []
    for (source, *slice_offset), worth in sorted(worth_by_part.items()):
        candidates = [point[-2:] for point in all_candidates if list(point[:-2]) == slice_offset]
        if model.only_table:
            title = f"Slice {slice_offset[0]}" if slice_offset else "Window"
            details = ""
        else:
            title = f"Pass {index + 1}"
            details = f"{counted(len(worth), 'point')} on {source_name(source)}"
            if slice_offset:
                details += f", in slice {slice_offset[0]}"
        parts.append(Reliance(title, worth, importances.meaning, details, candidates))
    return parts


def _pass_importances(model: TableModel, index: int) -> _Importances:
    """Rate each point of a pass by the recorded rise in cost without it, or else by influence."""
    table = model.passes[index]
    record = pass_records(model)[index]
    cost_rises = read_numbers(record.get("worth"), length=len(table.points))
    if cost_rises:
        unit = "in thousandths" if has_custom_cost(model) else "in thousandths of a bit"
        return _Importances(
            [1000 * rise for rise in cost_rises],
            meaning=f"how much the cost rises without each point, {unit}",
        )
    return _Importances(
        [100 * influence for influence in _influences(table, model.stages[index].bias)],
        meaning="how often flipping each point changes the table's answer, in percent",
    )


def _influences(table: Table, bias: int) -> list[float]:
    """Return, for each point of a table, how often flipping it changes the answer, from 0 to 1.

    That is over the training pixels if their patterns were kept, and otherwise over all patterns.
    The answer is white where the pattern's score and the `bias` add up to more than 0.
    """
    is_white = table.scores > -bias
    bits = [1 << point for point in range(len(table.points))]
    influences = []
    if table.seen is not None and table.seen[:, 1].any():
        patterns, counts = table.seen.T
        for bit in bits:
            changes = is_white[patterns] != is_white[patterns ^ bit]
            influences.append(float(np.average(changes, weights=counts)))
    else:
        for bit in bits:
            by_bit = is_white.reshape(-1, 2, bit)  # the middle axis is the value of this bit
            influences.append(float(np.mean(by_bit[:, 0] != by_bit[:, 1])))
    return influences


def _table_stage_reliance(model: TableModel, index: int) -> Reliance:
    """Describe a boosted stage on binary planes: each point's share of its gain, over planes."""
    stage = model.stages[index]
    record = stage_record(model, index)
    gains = _recorded_gains(record, count=len(stage.points))
    total_gain = sum(gains.values)
    sources = _plane_sources(model)
    percent_by_point: dict[Point, float] = defaultdict(float)
    share_by_source: dict[str, float] = defaultdict(float)
    for (plane, dy, dx), gain in zip(stage.points.tolist(), gains.values, strict=True):
        percent_by_point[dy, dx] += 100 * gain / total_gain
        share_by_source[sources[plane]] += gain / total_gain

    details = [
        f"{counted(len(stage.tables), 'table')} on {counted(len(percent_by_point), 'point')}",
        f"reach {reach(stage.points)}",
    ]
    if index > 0 and share_by_source:  # the first stage can read only the input
        details.append(_relies_on_phrase(sorted(share_by_source.items())))
    return _stage_reliance(index, record, percent_by_point, gains.meaning, details)


def _plane_sources(model: TableModel) -> list[str]:
    """Name what makes each binary plane of a model: "the input", "stage 1" and so on."""
    sources = ["the input"] * model.preprocessing.planes
    for number, stage in enumerate(model.stages, start=1):
        sources += [f"stage {number}"] * len(stage.cuts)
    return sources


def _cascade_stage_reliance(model: Cascade, index: int) -> Reliance:
    """Describe a stage of a cascade: each point's share of its gain, over planes and slices."""
    stage = model.stages[index]
    record = stage_record(model, index)
    gains = _recorded_gains(record, count=stage.tests.size)
    total_gain = sum(gains.values)
    feature_of_plane = plane_names(model.network, stage)
    percent_by_point: dict[Point, float] = defaultdict(float)
    share_by_feature: dict[str, float] = defaultdict(float)
    # A test has two points of (plane, dz, dy, dx), which share its gain. Plane -1 is not read.
    tests = stage.tests["points"].reshape(-1, 2, 4).tolist()
    for test, gain in zip(tests, gains.values, strict=True):
        points = [(plane, dy, dx) for plane, _, dy, dx in test if plane >= 0]
        for plane, dy, dx in points:
            percent_by_point[dy, dx] += 100 * gain / total_gain / len(points)
            share_by_feature[feature_of_plane[plane]] += gain / total_gain / len(points)

    details = [f"{counted(len(stage.tests), 'table')} on {counted(len(percent_by_point), 'point')}"]
    scale = 2 ** model.stage_levels[index]
    if scale > 1:
        details.append(f"at 1/{scale} size, so a point is {scale} pixels wide")
    slice_reach, _ = stage.margins
    if slice_reach:
        details.append(f"summed over its slices -{slice_reach} to {slice_reach}")
    if share_by_feature:
        ranked = sorted(share_by_feature, key=lambda name: share_by_feature[name], reverse=True)
        leading = [(name, share_by_feature[name]) for name in ranked[:_NAMED_FEATURES]]
        details.append(_relies_on_phrase(leading))
    return _stage_reliance(index, record, percent_by_point, gains.meaning, details)


def _stage_reliance(
    index: int, record: dict[str, Any], worth: dict[Point, float], meaning: str, details: list[str]
) -> Reliance:
    """Make the `Reliance` of the stage at `index`, with its `record`'s error as the last detail."""
    error = format_known("held-out error {}", format_fraction(record.get("held_out_error")))
    return Reliance(f"Stage {index + 1}", worth, meaning, join_known("; ", [*details, error]))


def _relies_on_phrase(shares: Sequence[tuple[str, float]]) -> str:
    """Say what a stage relies on, from pairs of a name and a share from 0 to 1."""
    return "relies on " + ", ".join(f"{name} ({share:.0%})" for name, share in shares)


def _recorded_gains(record: dict[str, Any], count: int) -> _Importances:
    """Read the gain of each of a stage's `count` points or tests; all 1 if its record lacks it."""
    gains = recorded_gains(record, count=count)
    if gains is None:
        return _Importances([1] * count, meaning="each point's share of the reads, in percent")
    return _Importances(gains, meaning="each point's share of the gain, in percent")
