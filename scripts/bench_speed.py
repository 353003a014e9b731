"""Train and apply beside another checkout, each with models of its own, for docs/benchmarks.md.

Each measurement has a process of its own, and one thread unless it says otherwise. The models and
their scores are kept in a folder, so a run that was stopped goes on where it was.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np

from measuring import AVX2, print_table, run_process
from tasks import OBJECTS, WHOLE, argument_parser, files_of

ROOT = Path(__file__).resolve().parents[1]
#: The tasks of pixels, and then those of objects.
PIXEL_TASKS = tuple(name for name in WHOLE if name not in OBJECTS[2:])
OBJECT_TASKS = tuple(f"{name}:objects" for name in OBJECTS)

_SIDES = ("this", "other")
_TASKS_FOR_THREADS = ("dibco", "membranes", "alloy", "jung")


class Comparison:
    """Two checkouts, and the folder of their models."""

    def __init__(self, other: Path, data: Path, folder: Path) -> None:
        self._checkouts = {"this": ROOT, "other": other.absolute()}
        self._data = data.absolute()
        self._folder = folder.absolute()
        folder.mkdir(parents=True, exist_ok=True)

    def model(self, side: str, task: str, seed: int = 0) -> Path:
        """Name the file of one side's model."""
        return self._folder / f"{side}-{task.replace(':', '-')}-{seed}.wop"

    def fit(self, side: str, task: str, seed: int) -> dict[str, Any]:
        """Train a model unless it is there, and return its scores and the seconds that it took."""
        record = self.model(side, task, seed).with_suffix(".json")
        if not record.exists():
            outcome = self._work(side, "fit", task, self.model(side, task, seed), seed)
            record.write_text(json.dumps(outcome))
        return dict(json.loads(record.read_text()))

    def speeds(self, task: str, rounds: int) -> list[float]:
        """Return Mpx/s: of each side with its own model, and of this side with the other's."""
        ours, theirs = (self.model(side, task) for side in _SIDES)
        by_round = []
        for _ in range(rounds):
            own, stored = self._work("this", "time", task, ours, theirs)
            by_round.append([own, *self._work("other", "time", task, theirs), stored])
        return np.max(by_round, axis=0).tolist()

    def first_applies(self, side: str) -> list[float]:
        """Return the seconds that `apply` takes on a page with no compiled code, and then again."""
        page, _ = files_of(self._data, "dibco", "test")[0]
        program = sys.executable, "-P", "-m", "woperator"  # so that PYTHONPATH alone says which
        with tempfile.TemporaryDirectory() as folder:
            output = Path(folder, "page.png")
            command = *program, "apply", self.model(side, "dibco"), page, "-o", output
            environment = self._environment(side) | {"NUMBA_CACHE_DIR": folder}
            return [run_process(*command, "--threads", 1, **environment)[0] for _ in range(2)]

    def fits_by_threads(self, task: str) -> list[float]:
        """Return the seconds that this side takes to fit on one thread, and on two."""
        return list(self._work("this", "threads", task))

    def _work(self, side: str, job: str, task: str, *arguments: object) -> Any:
        """Run `speed_worker` with one side's package, and return what it prints."""
        worker = Path(__file__).with_name("speed_worker.py")
        command = [sys.executable, worker, job, self._data, task, *arguments]
        environment = os.environ | self._environment(side)
        return json.loads(subprocess.check_output(list(map(str, command)), env=environment))

    def _environment(self, side: str) -> dict[str, str]:
        """Return the variables that choose one side's package, AVX2, and no threads in NumPy."""
        one_thread = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        return AVX2 | one_thread | {"PYTHONPATH": str(self._checkouts[side])}


def score_rows(comparison: Comparison, tasks: list[str], seeds: list[int]) -> Iterator[list[str]]:
    """Yield this side's mean scores on each task, their range, and the other side's for seed 0."""
    for task in tasks:
        ours = [comparison.fit("this", task, seed)["scores"] for seed in seeds]
        theirs = comparison.fit("other", task, 0)["scores"]
        for name in theirs:
            values = [scores[name] for scores in ours]
            spread = f"{min(values):.4g}–{max(values):.4g}"
            yield [f"`{task}`, {name}", f"{np.mean(values):.4g}", spread, f"{theirs[name]:.4g}"]


def time_rows(comparison: Comparison, tasks: list[str], rounds: int) -> Iterator[list[str]]:
    """Yield the times of each task for seed 0, and then the geometric means of their ratios."""
    ratios = []
    for task in tasks:
        fit, their_fit = (comparison.fit(side, task, 0)["seconds"] for side in _SIDES)
        own, theirs, stored = comparison.speeds(task, rounds)
        ratios.append([fit / their_fit, own / theirs, stored / theirs])
        of_fit, of_speed, of_stored = (f"{ratio:.2f}" for ratio in ratios[-1])
        yield [f"`{task}`", f"{fit:.0f}", of_fit, f"{own:.3g}", of_speed, of_stored]
    of_fit, of_speed, of_stored = (
        f"{geometric_mean(row):.2f}" for row in zip(*ratios, strict=True)
    )
    yield ["Geometric mean", "", of_fit, "", of_speed, of_stored]


def first_use_rows(comparison: Comparison, rounds: int) -> Iterator[list[str]]:
    """Yield the seconds of each side's first and second `apply`, and their ratio."""
    by_round = [[comparison.first_applies(side) for side in _SIDES] for _ in range(rounds)]
    for name, (ours, theirs) in zip(("First", "Second"), np.min(by_round, axis=0).T, strict=True):
        yield [name, f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.2f}"]


def thread_rows(comparison: Comparison) -> Iterator[list[str]]:
    """Yield the seconds to fit some tasks on one thread and on two, and their ratio."""
    for task in _TASKS_FOR_THREADS:
        one, two = comparison.fits_by_threads(task)
        yield [f"`{task}`", f"{one:.0f}", f"{two:.0f}", f"{one / two:.2f}"]


def main() -> None:
    """Train what is missing, and print the tables that the command line names."""
    parser = argument_parser(__doc__, ("scores", "times", "first", "threads"))
    parser.add_argument("other", type=Path, help="a folder that holds another woperator/")
    parser.add_argument("--models", type=Path, default=Path("models"))
    all_tasks = [*PIXEL_TASKS, *OBJECT_TASKS]
    parser.add_argument("--tasks", nargs="+", choices=all_tasks, default=all_tasks)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    comparison = Comparison(args.other, args.data, args.models)
    fits = [(side, task, 0) for task in args.tasks for side in _SIDES]
    fits += [("this", task, seed) for seed in args.seeds if seed for task in args.tasks]
    with ThreadPoolExecutor(len(_SIDES)) as pool:
        list(pool.map(lambda fit: comparison.fit(*fit), fits))
    if "scores" in args.only:
        header = "", "This", "Its range", "The other"
        print_table("Scores", header, score_rows(comparison, args.tasks, args.seeds))
    for kind in (PIXEL_TASKS, OBJECT_TASKS):
        tasks = [task for task in args.tasks if task in kind]
        if tasks and "times" in args.only:
            columns = "", "Fit, s", "Of the other's", "Mpx/s", "Times the other's", "Its model here"
            print_table("Times", columns, time_rows(comparison, tasks, args.rounds))
    if "first" in args.only and "dibco" in args.tasks:
        header = "", "This, s", "The other, s", "Ratio"
        print_table("A page, after installing", header, first_use_rows(comparison, args.rounds))
    if "threads" in args.only:
        header = "", "One thread, s", "Two", "Ratio"
        print_table("Fitting", header, thread_rows(comparison))


if __name__ == "__main__":
    main()
