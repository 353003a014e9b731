"""How accurate and how quick learned operators are, beside their peers."""

import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from lightgbm import LGBMClassifier
from scipy import ndimage
from skimage.filters import threshold_sauvola
from sklearn.tree import DecisionTreeClassifier

import woperator
from measuring import print_table, run_process, seconds, side_by_side
from tasks import WINDOWS, Task, argument_parser, load_task, pages_of, scored
from woperator.pixels.examples import Example
from woperator.pixels.thresholds import binarize, luminance

Method = Callable[[Example], np.ndarray]

PEER_PIXELS = 600_000
lightgbm = partial(LGBMClassifier, n_estimators=300, num_leaves=63, verbose=-1)


def features(task: Task, page: Example, where: np.ndarray) -> np.ndarray:
    """The window round each chosen pixel. For grey pages: every other pixel, standardized."""
    shape, image, step = WINDOWS[task.name], page.image, 1
    if image.dtype != bool:
        grey = luminance(image).astype(np.float32)
        image, step = (grey - np.median(grey)) / grey.std(), 2
    padded = np.pad(
        image, [(side // 2,) * 2 for side in shape], "constant" if step == 1 else "edge"
    )
    views = np.lib.stride_tricks.sliding_window_view(padded, shape)[:, :, ::step, ::step]
    return views[where].reshape(np.count_nonzero(where), -1).astype(np.float32)


def training_set(task: Task) -> tuple[np.ndarray, np.ndarray]:
    pages, rng = pages_of(task.training), np.random.default_rng(0)
    masks = [scored(task.name, page) if page.mask is None else page.mask for page in pages]
    share = PEER_PIXELS / sum(map(np.count_nonzero, masks))
    drawn = [
        (page, mask & (rng.random(mask.shape) < share))
        for page, mask in zip(pages, masks, strict=True)
    ]
    inputs = np.vstack([features(task, page, where) for page, where in drawn])
    return inputs, np.concatenate([page.ideal[where] for page, where in drawn])


def classified(task: Task, classifier: Any) -> Method:
    classifier.fit(*training_set(task))

    def method(page: Example) -> np.ndarray:
        output, where = np.zeros_like(page.ideal), scored(task.name, page)
        output[where] = classifier.predict(features(task, page, where))
        return output

    return method


def applied(operator: woperator.Operator) -> Method:
    return lambda page: operator.apply(page.image)


def best_median(task: Task) -> Method:
    def median(size: int, page: Example) -> np.ndarray:
        return ndimage.median_filter(page.image, size)

    training = Task(task.name, [], pages_of(task.training))
    return min((partial(median, size) for size in (3, 5, 7)), key=training.score)


def sauvola(page: Example) -> np.ndarray:
    grey = luminance(page.image)
    return grey > threshold_sauvola(grey, 25)


#: How to make each method for a task, and the tasks that it suits.
METHODS: dict[str, tuple[Callable[[Task], Method], tuple[str, ...]]] = {
    "woperator train": (lambda task: applied(woperator.train(task.training)), tuple(WINDOWS)),
    "woperator design": (
        lambda task: applied(woperator.design(task.training, np.ones(WINDOWS[task.name]))),
        ("jung", "staffs", "noise"),
    ),
    "LightGBM": (lambda task: classified(task, lightgbm()), tuple(WINDOWS)),
    "Decision tree": (
        lambda task: classified(task, DecisionTreeClassifier(random_state=0)),
        tuple(WINDOWS),
    ),
    "Best median filter": (best_median, ("noise",)),
    "Otsu": (lambda task: lambda page: binarize(page.image), ("dibco",)),
    "Sauvola": (lambda task: sauvola, ("dibco",)),
}


def seeds(task: Task) -> Iterator[tuple[int, str]]:
    for seed in (1, 2):
        yield seed, f"{task.score(applied(woperator.train(task.training, seed=seed))):.2f}"


def accuracy(data: Path) -> None:
    tasks = [load_task(data, name) for name in WINDOWS]
    rows = (
        [name, *(f"{task.score(make(task)):.3g}" if task.name in suits else "" for task in tasks)]
        for name, (make, suits) in METHODS.items()
    )
    print_table("Test error in percent; for dibco, the mean F-measure", ("", *WINDOWS), rows)


def speed(task: Task, threads: int) -> tuple[Any, ...]:
    operator, peer = woperator.train(task.training), lightgbm(n_jobs=threads)
    fitting = seconds(partial(woperator.train, task.training, threads=threads))
    peer_fitting = seconds(partial(peer.fit, *training_set(task)))
    ink = np.vstack([features(task, page, scored(task.name, page)) for page in task.test])
    rivals: dict[str, Callable[[], Any]] = {
        "ours": lambda: [operator.apply(page.image, threads=threads) for page in task.test],
        "peer": partial(peer.predict, ink),
    }
    ours, theirs = side_by_side(rivals, rounds=3).values()
    fit = f"{fitting:.1f}", f"{peer_fitting:.1f}", f"{fitting / peer_fitting:.2f}"
    return threads, *fit, f"{ours:.3f}", f"{theirs:.2f}", f"{theirs / ours:.0f}"


def growth(data: Path, folder: Path) -> Iterator[tuple[Any, ...]]:
    for name in WINDOWS:
        lines = [
            ",".join(str(p.absolute()) for p in pair.paths)
            for pair in load_task(data, name).training
        ]
        runs = []
        for repeats in (1, 10):
            (folder / "pairs.csv").write_text("\n".join(lines * repeats))
            options = "--pairs", folder / "pairs.csv", "-o", folder / "m.wop"
            runs.append(run_process(sys.executable, "-m", "woperator", "train", *options))
        yield name, *(f"{time:.0f} s, {memory:.2f} GB" for time, memory in runs)


def main() -> None:
    args = argument_parser(__doc__, ("growth", "speed", "accuracy", "seeds")).parse_args()
    warnings.simplefilter("ignore", woperator.InputWarning)
    if "growth" in args.only:
        with tempfile.TemporaryDirectory() as folder:
            header = "", "The training pages", "Ten times as many"
            print_table("The train command", header, growth(args.data, Path(folder)))
    if "speed" in args.only:
        columns = (
            "Threads",
            "train, s",
            "LightGBM fit, s",
            "Ratio",
            "apply, s",
            "LightGBM predict, s",
            "Times faster",
        )
        print_table("On jung", columns, map(partial(speed, load_task(args.data, "jung")), (1, 2)))
    if "accuracy" in args.only:
        accuracy(args.data)
    if "seeds" in args.only:
        print_table("train on dibco", ("Seed", "F-measure"), seeds(load_task(args.data, "dibco")))


if __name__ == "__main__":
    main()
