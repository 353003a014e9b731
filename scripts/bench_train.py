"""How accurate `train` is, how long it takes and how fast it runs, beside its rivals."""

import sys
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import peers
import woperator
from measuring import print_table, processor, run_process, seconds, side_by_side
from tasks import (
    BINARY,
    CLASSES,
    TASKS,
    WHOLE,
    Method,
    Task,
    argument_parser,
    f_measure,
    files_of,
    load_task,
)
from woperator.api.types import checked_pairs
from woperator.operators.design.survey import Conventions
from woperator.panel import jobs
from woperator.support.progress import silent

_TIMED_PIXELS = 2_000_000


def trained(task: Task, threads: int, seed: int = 0) -> Method:
    return partial(task.train(seed=seed, threads=threads).apply, threads=threads)


def as_fraction(image: np.ndarray) -> np.ndarray:
    return image / np.float32(1 if image.dtype == bool else 255)


def rival(task: Task, threads: int, name: str) -> Method:
    examples = [(as_fraction(page.image), page.labels) for page in task.training]
    if name == "Forest":
        classify = peers.forest(examples, threads=threads)
    else:
        folder = task.name.partition(":")[0]
        grey, turned = folder not in BINARY, folder not in (*BINARY, "dibco", "hippocampus")
        classify = peers.unet(examples, threads=threads, grey=grey, turned=turned)
    return lambda image: classify(as_fraction(image))


def compared(task: Task, threads: int, rivals: list[str]) -> Iterator[tuple[Any, ...]]:
    makers = {"train": trained} | {name: partial(rival, name=name) for name in rivals}
    methods: dict[str, Method] = {}
    times = {
        name: seconds(lambda: methods.update({name: make(task, threads)}))  # noqa: B023
        for name, make in makers.items()
    }
    sizes = np.cumsum([page.labels.size for page in task.tests[0]])
    images = [page.image for page in task.tests[0][: np.searchsorted(sizes, _TIMED_PIXELS) + 1]]
    runs = side_by_side(
        {name: partial(lambda own: list(map(own, images)), m) for name, m in methods.items()},
        rounds=2,
    )
    for name, method in methods.items():
        speed = (
            f"{sizes[len(images) - 1] / 1e6 / runs[name]:.3g}",
            f"{runs[name] / runs['train']:.0f}",
        )
        yield task.name, name, task.score(method), f"{times[name]:.0f}", *speed


def strips(task: Task, threads: int) -> Iterator[tuple[str, str]]:
    method = trained(task, threads)
    for width in (0, 15):
        padding = (0, 0), (width, width)
        outputs = (
            method(np.pad(page.image, padding))[:, width : -width or None] for page in task.tests[0]
        )
        yield f"{width} pixels", f"{np.mean(list(map(f_measure, outputs, task.tests[0]))):.2f}"


def preview(data: Path, name: str, threads: int) -> tuple[str, ...]:
    """From the strokes on one image to its labels, as for the first preview in the panel."""
    image, labels = load_task(data, f"{name}:strokes").training[0]

    def ours() -> None:
        sources = checked_pairs([(image, (labels + 1).astype(np.uint8))], image.size, None)
        operator = jobs._fit(sources, Conventions(), threads, silent, quick=True)
        operator.scores(image, threads=threads)

    def forest() -> None:
        grey = as_fraction(image)
        peers.forest([(grey, labels)], threads=threads)(grey)

    own, theirs = side_by_side({"ours": ours, "forest": forest}, rounds=3).values()
    return name, f"{own:.2f}", f"{theirs:.2f}", f"{own / theirs:.2f}"


def growth(data: Path, name: str, folder: Path) -> tuple[str, ...]:
    lines = [
        ",".join(str(path.absolute()) for path in pair) for pair in files_of(data, name, "train")
    ]
    options = ["--pairs", folder / "pairs.csv", "-o", folder / "m.wop"]
    options += ["--classes"] * (name in CLASSES)
    runs = []
    for repeats in (1, 10):
        (folder / "pairs.csv").write_text("\n".join(lines * repeats))
        runs.append(run_process(sys.executable, "-m", "woperator", "train", *options))
    return name, *(f"{time:.0f} s, {memory:.2f} GB" for time, memory in runs)


def main() -> None:
    parser = argument_parser(__doc__, ("growth", "rivals", "seeds", "strips", "preview"))
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=WHOLE)
    parser.add_argument(
        "--rivals", nargs="*", choices=("Forest", "U-Net"), default=["Forest", "U-Net"]
    )
    parser.add_argument("--threads", type=int, default=1)
    args = parser.parse_args()
    warnings.simplefilter("ignore", woperator.InputWarning)
    print(processor())
    load = partial(load_task, args.data)
    if "growth" in args.only:  # first, while this process is small
        with tempfile.TemporaryDirectory() as folder:
            rows: Any = (growth(args.data, n, Path(folder)) for n in args.tasks if ":" not in n)
            print_table("The train command", ("", "Its pages", "Ten times as many"), rows)
    for kind in (bool, np.uint8):  # compile
        image = (
            np.random.default_rng(0).integers(0, 2 if kind is bool else 99, (160, 160)).astype(kind)
        )
        woperator.train([(image, np.indices(image.shape)[0] // 54)], classes=True).apply(image)
    if "rivals" in args.only:
        header = "Task", "Method", "Test score", "Fit, s", "Apply, Mpx/s", "Times slower"
        rows = (
            row for name in args.tasks for row in compared(load(name), args.threads, args.rivals)
        )
        print_table("Error in percent; for dibco, the F-measure", header, rows)
    if "seeds" in args.only:
        tasks = map(load, args.tasks)
        rows = ((t.name, *(t.score(trained(t, args.threads, s)) for s in (1, 2))) for t in tasks)
        print_table("train with other seeds", ("", "1", "2"), rows)
    if "strips" in args.only:
        header = "Black strips", "Mean F inside the 2011 pages"  # type: ignore[assignment]
        print_table("dibco", header, strips(load("dibco"), args.threads))
    if "preview" in args.only:
        rows = (preview(args.data, name, args.threads) for name in ("membranes", "alloy"))
        print_table("From strokes to labels, s", ("", "train", "Forest", "Ratio"), rows)


if __name__ == "__main__":
    main()
