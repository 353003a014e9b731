"""The steps, stages and classes of a trained model, as JSON data and back."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...image.classes import MAX_CLASSES
from ...image.normalization import Normalization
from ...operators.filters.quantizing import Plane
from ...operators.filters.steps import MAX_LEVEL, OPERATIONS, Step
from ...operators.model.cascade import TEST, TESTS, Cascade, Network, Pyramid, Stage
from ...sampling.window import MAX_REACH
from .checks import choice, field, integer, number, require
from .task_schema import describe_task, rebuild_task

SCORES, TESTS_MEMBER = "scores.bin", "tests.bin"

_MAX_STEPS, _MAX_PLANES, _MAX_CHANNELS, _MAX_SIZE, _MAX_TOTAL_REACH = 1024, 512, 64, 64, 4096
_MAX_LAG = 16
_TEST_FIELDS = {2: [0, 2, 3, 4, 6, 7, 8], 3: list(range(9))}  # the points of pictures have no dz


def describe_cascade(model: Cascade) -> tuple[dict[str, Any], dict[str, bytes]]:
    of_task = describe_task(model.task)
    description: dict[str, Any] = {
        "classes": of_task.pop("classes"),  # first, as in every release's files
        "steps": model.network.steps,
        "stages": [
            {"planes": s.planes, "sure": s.sure, "tables": len(s.tests)} for s in model.stages
        ],
    }
    if model.ndim == 3:
        description["lag"] = model.network.pyramid.lag
    return description | of_task, {
        SCORES: b"".join(stage.scores.tobytes() for stage in model.stages),
        TESTS_MEMBER: b"".join(_stored(stage.tests, model.ndim) for stage in model.stages),
    }


def rebuild_cascade(
    description: dict[str, Any], member: Callable[[str], bytes], common: dict[str, Any]
) -> Cascade:
    """`common` has the fields that every model has."""
    task = rebuild_task(description, common["foreground"])
    outputs = task.score_count
    lag = integer(description["lag"], "the lag", 0, _MAX_LAG) if "lag" in description else None
    tests = _loaded(member(TESTS_MEMBER), 2 if lag is None else 3)
    scores = np.frombuffer(member(SCORES), np.int8).reshape(-1, outputs, 1 << TESTS)
    require(len(tests) == len(scores), "its tests and its scores are not for the same tables")
    stages = []
    for entry in field(description, "stages", list):
        count = integer(field(entry, "tables", int), "a number of tables", 0, len(tests))
        stages.append(_stage(entry, tests[:count].copy(), scores[:count].copy()))
        tests, scores = tests[count:], scores[count:]
    require(len(tests) == 0, "it has data that no table uses")

    entries = field(description, "steps", list)
    require(2 <= len(entries) <= _MAX_STEPS, f"it does not have from 2 to {_MAX_STEPS} steps")
    require(entries[0] == ["input", [], 0, []], "its first step is not the input")
    steps = Step("input"), *(_step(entry, index) for index, entry in enumerate(entries[1:], 1))
    numbered = [step.size for step in steps if step.operation == "stage"]
    require(numbered == list(range(len(stages))), "its steps do not run each stage once, in order")
    require(lag is None or all(s.operation != "least" for s in steps), '"least" is for pictures')
    network = Network(steps, tuple(stages), common["border"] == "reflect", Pyramid(lag))
    preprocessing = common["preprocessing"]
    _check_arrays(
        network, preprocessing.channels if isinstance(preprocessing, Normalization) else 1, outputs
    )
    require(network.reach <= _MAX_TOTAL_REACH, f"it reaches further than {_MAX_TOTAL_REACH} pixels")
    return Cascade(network, task=task, version=description["version"], **common)


def _stored(tests: np.ndarray, ndim: int) -> bytes:
    return tests.view("<i2").reshape(-1, 9)[:, _TEST_FIELDS[ndim]].tobytes()


def _loaded(data: bytes, ndim: int) -> np.ndarray:
    stored = np.frombuffer(data, "<i2").reshape(-1, len(_TEST_FIELDS[ndim]))
    fields = np.zeros((len(stored), 9), "<i2")
    fields[:, _TEST_FIELDS[ndim]] = stored
    return fields.view(TEST).reshape(-1, TESTS)


def _stage(entry: dict[str, Any], tests: np.ndarray, scores: np.ndarray) -> Stage:
    planes = tuple(map(_plane, field(entry, "planes", list)))
    require(len(planes) <= _MAX_PLANES, f"a stage has more than {_MAX_PLANES} planes")
    points, cuts = tests["points"].astype(int), tests["cut"]
    is_there = (points[..., 0] >= (0, -1)) & (points[..., 0] < len(planes))
    require(bool(is_there.all()), "a test reads a plane that is not there")
    require(bool((np.abs(points[..., 1:]) <= MAX_REACH).all()), "a test reaches too far")
    require(bool(((cuts >= -128) & (cuts <= 126)).all()), "a cut is not from -128 to 126")
    return Stage(planes, tests, scores, number(entry.get("sure"), "a stage's lead"))


def _plane(entry: Any) -> Plane:
    require(isinstance(entry, list) and len(entry) == 5, "a plane does not have five fields")
    step, channel, centre, gain, outside = entry
    return Plane(
        integer(step, "a plane's step", 0, _MAX_STEPS),
        integer(channel, "a plane's channel", 0, _MAX_CHANNELS),
        number(centre, "a plane's centre"),
        number(gain, "a plane's gain"),
        None if outside is None else number(outside, "a plane's value outside"),
    )


def _step(entry: Any, index: int) -> Step:
    require(isinstance(entry, list) and len(entry) == 4, "a step does not have four fields")
    name, inputs, size, numbers = entry
    choice(name, "a step's operation", ("stage", *OPERATIONS))
    require(isinstance(inputs, list) and isinstance(numbers, list), "a step lacks its lists")
    if name == "stage":
        require(len(inputs) > 0 and not numbers, "a stage has no scores to start from")
        sizes = 0, _MAX_STEPS
    else:
        operation = OPERATIONS[name]
        require(len(inputs) == operation.inputs, f'"{name}" has the wrong number of inputs')
        counts = range(1, MAX_CLASSES + 1) if operation.numbers is None else [operation.numbers]
        require(len(numbers) in counts, f'"{name}" has the wrong number of numbers')
        sizes = (1, _MAX_SIZE) if operation.sized else (0, 0)
    return Step(
        name,
        tuple(integer(source, "a step's input", 0, index - 1) for source in inputs),
        integer(size, "a step's size", *sizes),
        tuple(number(value, "a step's number") for value in numbers),
    )


def _check_arrays(network: Network, inputs: int, outputs: int) -> None:
    """Check the level and the channels of each step's array."""
    channels, levels = network.channels(inputs), network.levels
    require(min(levels) == levels[-1] == 0 and max(levels) <= MAX_LEVEL, "a step's level is wrong")
    for step in network.steps[1:]:
        given = [channels[source] for source in step.inputs]
        require(len({levels[source] for source in step.inputs}) == 1, "a step mixes levels")
        if step.operation == "stage":
            planes = network.stages[step.size].planes
            is_there = (p.step in step.inputs and p.channel < channels[p.step] for p in planes)
            require(given[0] == outputs and all(is_there), "a stage's inputs do not suit it")
        else:
            require(min(given) in (1, max(given)), "a step mixes numbers of channels")
            require(step.operation != "lead" or given[0] > 1, "one score has no lead")
            require(step.operation != "keep" or given == [1, 1], "classes cannot pass through")
    require(max(channels[1:]) <= _MAX_CHANNELS, "a step has too many channels")
    require(channels[-1] == outputs, "its last step does not have its scores")
