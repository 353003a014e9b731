"""One measurement for `bench_speed`, with whichever release of woperator is on the path.

    speed_worker.py fit DATA TASK MODEL SEED
    speed_worker.py time DATA TASK MODEL...
    speed_worker.py threads DATA TASK

It prints JSON, and uses only what every release offers.
"""

import json
import sys
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from skimage.measure import regionprops_table

import woperator
from measuring import seconds
from tasks import files_of, load_task, pages_of

_TIMED_PIXELS = 3e6
_TIMED_SHAPE = (1024, 1536)  # the most of an image; for objects, what a small one is repeated to


def fit(data: Path, task: str, model: Path, seed: int) -> dict[str, Any]:
    """Train and save a model; return its test scores, and the seconds without any compiling."""
    name, _, kind = task.partition(":")
    if kind == "objects":
        train: Any = partial(woperator.train, files_of(data, name, "train"), objects=True)
    else:
        train = load_task(data, name).train
    train(time_limit=0.01, threads=1)  # which compiles most kernels, or loads them
    started = time.process_time()
    op = train(seed=seed, threads=1)
    taken = time.process_time() - started
    op.save(model)
    scores = (_object_scores if kind == "objects" else _pixel_scores)(op, data, name)
    return {"seconds": taken, "scores": scores}


def fit_seconds(data: Path, task: str) -> list[float]:
    """Return the seconds on the clock that a task of pixels takes to fit, on one thread and two."""
    train = load_task(data, task).train
    train(time_limit=0.01, threads=1)
    return [seconds(partial(train, threads=threads)) for threads in (1, 2)]


def speed(data: Path, task: str, model: Path) -> float:
    """Return the Mpx/s of `apply` on a task's first test images, or for objects of `measure`."""
    name, _, kind = task.partition(":")
    op = woperator.load(model)
    rows, columns = _TIMED_SHAPE
    images = [page.image[:rows, :columns].copy() for page in pages_of(data, name, "test")]
    run: Any = op.apply
    if kind == "objects":
        padding = [(0, rows), (0, columns), (0, 0)][: images[0].ndim]
        images = [
            np.pad(image, padding, "symmetric")[:rows, :columns].copy() for image in images[:2]
        ]
        run = partial(woperator.measure, op)
    sizes = np.cumsum([image.shape[0] * image.shape[1] for image in images])
    count = min(int(np.searchsorted(sizes, _TIMED_PIXELS)) + 1, len(images))
    times = []
    for _ in range(3):
        started = time.process_time()
        for image in images[:count]:
            run(image, threads=1)
        times.append(time.process_time() - started)
    return float(sizes[count - 1] / 1e6 / min(times))


def _pixel_scores(op: woperator.Operator, data: Path, name: str) -> dict[str, float]:
    scores = load_task(data, name).scores(partial(op.apply, threads=1))
    if name == "dibco":
        return {"F 2011": scores[0].dice, "F 2017": scores[1].dice}
    return {"error": scores[0].error, "Dice": scores[0].dice}


def _object_scores(op: woperator.Operator, data: Path, name: str) -> dict[str, float]:
    pairs = files_of(data, name, "test")
    scores = woperator.evaluate(op, pairs, threads=1).objects
    assert scores is not None
    return {
        "ap50": scores.ap50,
        "panoptic quality": scores.panoptic_quality,
        "found over true": scores.found / scores.true,
        "perimeters over true": perimeter_ratio(op, pairs),
    }


def perimeter_ratio(op: woperator.Operator, pairs: list[list[Path]]) -> float:
    """Return the mean perimeter of the matched objects as found, over their true one."""
    totals = np.zeros(2)
    for source, ideal in pairs:
        found, true = op.apply(source, threads=1), np.asarray(Image.open(ideal)).astype(np.int32)
        in_both = (found > 0) & (true > 0)
        labels, shared = np.unique([found[in_both], true[in_both]], axis=1, return_counts=True)
        areas = np.bincount(found.ravel())[labels[0]] + np.bincount(true.ravel())[labels[1]]
        matched = labels[:, 2 * shared > areas - shared]
        for side, (image, kept) in enumerate(zip((found, true), matched, strict=True)):
            table = regionprops_table(image * np.isin(image, kept), properties=["perimeter"])
            totals[side] += table["perimeter"].sum()
    return float(totals[0] / totals[1])


def main() -> None:
    """Do the job that the command line names."""
    warnings.simplefilter("ignore", woperator.InputWarning)
    job, data, task, *rest = sys.argv[1:]
    if job == "fit":
        print(json.dumps(fit(Path(data), task, Path(rest[0]), int(rest[1]))))
    elif job == "threads":
        print(json.dumps(fit_seconds(Path(data), task)))
    else:
        print(json.dumps([speed(Path(data), task, Path(model)) for model in rest]))


if __name__ == "__main__":
    main()
