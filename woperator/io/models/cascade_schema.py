"""The steps and stages of a trained model, as JSON data and back."""

import math
from typing import Any

import numpy as np

from ...image.classes import MAX_CLASSES
from ...image.normalization import Normalization
from ...operators.filters.quantizing import Plane
from ...operators.filters.steps import MAX_LEVEL, OPERATIONS, Step
from ...operators.model.cascade import TEST_DTYPE, TESTS_PER_TABLE, Cascade, Network, Pyramid, Stage
from ...sampling.window import MAX_REACH
from .checks import choice, field, integer, number, require
from .members import SCORES_MEMBER, TESTS_MEMBER, MemberReader
from .task_schema import describe_task, rebuild_task

_MAX_STEPS = 1024
_MAX_PLANES = 512  # of a stage
_MAX_CHANNELS = 64  # of a step
_MAX_STEP_SIZE = 64  # a radius, or a distance between taps
_MAX_TOTAL_REACH = 4096  # in pixels
_MAX_Z_LEVEL_OFFSET = 16
_MIN_CUT = -128
_MAX_CUT = 126  # no difference of bytes could exceed a larger one, since it saturates

# In memory a test is nine int16: two points of (plane, dz, dy, dx), and a cut.
_TEST_COLUMNS = 9
_TEST_COLUMN_DTYPE = "<i2"
#: By the number of axes, the columns of a test that a file holds. Pictures have no dz.
_STORED_TEST_COLUMNS = {2: [0, 2, 3, 4, 6, 7, 8], 3: list(range(_TEST_COLUMNS))}


def describe_cascade(model: Cascade) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Return the keys of a description that hold the network and task, and the members by name."""
    task_keys = describe_task(model.task)
    description: dict[str, Any] = {
        "classes": task_keys.pop("classes"),  # first, as in every release's files
        "steps": model.network.steps,
        "stages": [_describe_stage(stage) for stage in model.stages],
    }
    if model.ndim == 3:
        description["lag"] = model.network.pyramid.z_level_offset
    members = {
        SCORES_MEMBER: b"".join(stage.scores.tobytes() for stage in model.stages),
        TESTS_MEMBER: b"".join(_tests_to_bytes(stage.tests, model.ndim) for stage in model.stages),
    }
    return description | task_keys, members


def rebuild_cascade(
    description: dict[str, Any], read_member: MemberReader, common_fields: dict[str, Any]
) -> Cascade:
    """Make a cascade from its description and members, or raise a `DamagedError`.

    `common_fields` are the checked keyword arguments that every kind of model takes.
    """
    task = rebuild_task(description, common_fields["foreground"])
    is_for_volumes = "lag" in description
    z_level_offset = None
    if is_for_volumes:
        z_level_offset = integer(description["lag"], "the lag", low=0, high=_MAX_Z_LEVEL_OFFSET)
    stages = _read_stages(
        description, read_member, ndim=3 if is_for_volumes else 2, score_count=task.score_count
    )
    steps = _read_steps(description, stage_count=len(stages))
    if is_for_volumes:
        require(all(step.operation != "least" for step in steps), '"least" is for pictures')
    network = Network(
        steps, stages, reflect=common_fields["border"] == "reflect", pyramid=Pyramid(z_level_offset)
    )

    preprocessing = common_fields["preprocessing"]
    input_channels = preprocessing.channels if isinstance(preprocessing, Normalization) else 1
    _check_levels_and_channels(network, input_channels, task.score_count)
    require(network.reach <= _MAX_TOTAL_REACH, f"it reaches further than {_MAX_TOTAL_REACH} pixels")
    return Cascade(network, task=task, version=description["version"], **common_fields)


def _describe_stage(stage: Stage) -> dict[str, Any]:
    """Return a stage's entry. It states its unit only if that is not the usual one."""
    entry = {"planes": stage.planes, "sure": stage.early_exit_margin, "tables": len(stage.tests)}
    return entry if stage.unit == Stage.unit else entry | {"unit": stage.unit}


def _tests_to_bytes(tests: np.ndarray, ndim: int) -> bytes:
    """Pack an array of dtype `TEST_DTYPE` as little-endian int16, without dz if `ndim` is 2."""
    columns = tests.view(_TEST_COLUMN_DTYPE).reshape(-1, _TEST_COLUMNS)
    return columns[:, _STORED_TEST_COLUMNS[ndim]].tobytes()


def _tests_from_bytes(data: bytes, ndim: int) -> np.ndarray:
    """Unpack stored tests to `TEST_DTYPE`, by table and test. If `ndim` is 2, dz is 0."""
    stored_columns = _STORED_TEST_COLUMNS[ndim]
    stored = np.frombuffer(data, _TEST_COLUMN_DTYPE).reshape(-1, len(stored_columns))
    columns = np.zeros((len(stored), _TEST_COLUMNS), _TEST_COLUMN_DTYPE)
    columns[:, stored_columns] = stored
    return columns.view(TEST_DTYPE).reshape(-1, TESTS_PER_TABLE)


def _read_stages(
    description: dict[str, Any], read_member: MemberReader, *, ndim: int, score_count: int
) -> tuple[Stage, ...]:
    """Read and check all stages, which take their tables in turn from the binary members.

    A table has `score_count` scores for each of its patterns.
    """
    tests = _tests_from_bytes(read_member(TESTS_MEMBER), ndim)
    scores = np.frombuffer(read_member(SCORES_MEMBER), np.int8).reshape(
        -1, score_count, 1 << TESTS_PER_TABLE
    )
    require(len(tests) == len(scores), "its tests and its scores are not for the same tables")
    stages = []
    start = 0
    for entry in field(description, "stages", list):
        tables_left = len(tests) - start
        count = integer(field(entry, "tables", int), "a number of tables", low=0, high=tables_left)
        tables = slice(start, start + count)
        stages.append(_read_stage(entry, tests[tables].copy(), scores[tables].copy()))
        start += count
    require(start == len(tests), "it has data that no table uses")
    return tuple(stages)


def _read_stage(entry: dict[str, Any], tests: np.ndarray, scores: np.ndarray) -> Stage:
    """Make a stage from its entry and its tables' arrays, and check what its tests read."""
    planes = tuple(_read_plane(plane_entry) for plane_entry in field(entry, "planes", list))
    require(len(planes) <= _MAX_PLANES, f"a stage has more than {_MAX_PLANES} planes")

    points = tests["points"].astype(int)  # of shape (tables, TESTS, 2, 4)
    plane_indices = points[..., 0]
    offsets = points[..., 1:]
    cuts = tests["cut"]
    lowest_indices = (0, -1)  # only a test's second point may be on no plane
    plane_exists = (plane_indices >= lowest_indices) & (plane_indices < len(planes))
    require(bool(plane_exists.all()), "a test reads a plane that is not there")
    require(bool((np.abs(offsets) <= MAX_REACH).all()), "a test reaches too far")
    is_cut_in_range = (cuts >= _MIN_CUT) & (cuts <= _MAX_CUT)
    require(bool(is_cut_in_range.all()), f"a cut is not from {_MIN_CUT} to {_MAX_CUT}")

    early_exit_margin = number(entry.get("sure"), "a stage's lead")
    unit = number(entry.get("unit", Stage.unit), "a stage's unit")
    return Stage(planes, tests, scores, early_exit_margin, unit)


def _read_plane(entry: Any) -> Plane:
    """Read and check a plane, which is stored as ``[step, channel, centre, gain, outside]``."""
    require(isinstance(entry, list) and len(entry) == 5, "a plane does not have five fields")
    step, channel, centre, gain, outside = entry
    return Plane(
        step=integer(step, "a plane's step", low=0, high=_MAX_STEPS),
        channel=integer(channel, "a plane's channel", low=0, high=_MAX_CHANNELS),
        centre=number(centre, "a plane's centre"),
        gain=number(gain, "a plane's gain"),
        outside=None if outside is None else number(outside, "a plane's value outside"),
    )


def _read_steps(description: dict[str, Any], *, stage_count: int) -> tuple[Step, ...]:
    """Read all steps. Check that the input comes first, and that the stages run once, in order."""
    entries = field(description, "steps", list)
    require(2 <= len(entries) <= _MAX_STEPS, f"it does not have from 2 to {_MAX_STEPS} steps")
    require(entries[0] == ["input", [], 0, []], "its first step is not the input")
    steps = [Step("input")]
    for index in range(1, len(entries)):
        steps.append(_read_step(entries[index], index))
    stages_run = [step.size for step in steps if step.operation == "stage"]
    require(
        stages_run == list(range(stage_count)), "its steps do not run each stage once, in order"
    )
    return tuple(steps)


def _read_step(entry: Any, index: int) -> Step:
    """Read and check step `index`, which is stored as ``[operation, inputs, size, numbers]``."""
    require(isinstance(entry, list) and len(entry) == 4, "a step does not have four fields")
    name, inputs, size, numbers = entry
    choice(name, "a step's operation", ("stage", *OPERATIONS))
    require(isinstance(inputs, list) and isinstance(numbers, list), "a step lacks its lists")
    if name == "stage":
        require(len(inputs) > 0 and not numbers, "a stage has no scores to start from")
        min_size = 0
        max_size = _MAX_STEPS  # here the size is the index of the stage
    else:
        operation = OPERATIONS[name]
        require(len(inputs) == operation.inputs, f'"{name}" has the wrong number of inputs')
        has_its_numbers = operation.numbers in (None, len(numbers))
        require(has_its_numbers, f'"{name}" has the wrong number of numbers')
        min_size = operation.min_size if operation.sized else 0
        max_size = _MAX_STEP_SIZE if operation.sized else 0
    return Step(
        operation=name,
        inputs=tuple(integer(source, "a step's input", low=0, high=index - 1) for source in inputs),
        size=integer(size, "a step's size", low=min_size, high=max_size),
        numbers=tuple(number(value, "a step's number") for value in numbers),
    )


def _check_levels_and_channels(network: Network, input_channels: int, score_count: int) -> None:
    """Raise a `DamagedError` unless each step's inputs have levels and channels that suit it.

    The last step must have `score_count` channels, at full size.
    """
    channels = network.channels(input_channels)
    levels = network.levels
    are_levels_in_range = min(levels) == 0 and max(levels) <= MAX_LEVEL
    require(are_levels_in_range and levels[-1] == 0, "a step's level is wrong")
    for step in network.steps[1:]:
        input_levels = {levels[source] for source in step.inputs}
        require(len(input_levels) == 1, "a step mixes levels")
        if step.operation == "stage":
            starts_from_scores = channels[step.inputs[0]] == score_count
            has_its_planes = all(
                plane.step in step.inputs and plane.channel < channels[plane.step]
                for plane in network.stages[step.size].planes
            )
            require(starts_from_scores and has_its_planes, "a stage's inputs do not suit it")
        else:
            _check_filter_channels(step, [channels[source] for source in step.inputs])
    require(max(channels[1:]) <= _MAX_CHANNELS, "a step has too many channels")
    require(channels[-1] == score_count, "its last step does not have its scores")


def _check_filter_channels(step: Step, input_channels: list[int]) -> None:
    """Raise a `DamagedError` unless `step` can take inputs of so many channels each."""
    operation = step.operation
    wrong_numbers = f'"{operation}" has the wrong number of numbers'
    if operation == "add filtered":
        weights = math.prod(input_channels) * (2 * step.size + 1) ** 2
        require(len(step.numbers) == weights, wrong_numbers)
        return
    if operation == "constant":
        require(1 <= len(step.numbers) <= MAX_CLASSES, wrong_numbers)
    can_broadcast = min(input_channels) in (1, max(input_channels))
    require(can_broadcast, "a step mixes numbers of channels")
    if operation == "lead":
        require(input_channels[0] > 1, "one score has no lead")
    if operation == "keep":
        require(input_channels == [1, 1], "classes cannot pass through")
