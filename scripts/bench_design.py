"""How accurate `design` is with one pass and with four, and its speed beside that of `train`."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import woperator
from measuring import print_table, processor, side_by_side
from tasks import Task, argument_parser, load_task

#: The candidates of one pass. A chain has its default ones.
WINDOWS = {"jung": "9x7", "staffs": "11x17", "noise": "7x7"}


def rows_of(task: Task, seeds: range) -> Iterator[tuple[str, ...]]:
    """Yield a row for each method: the mean test error, the time to learn and the speed."""
    pairs = [(page.image, page.labels > 0, page.labels >= 0) for page in task.training]
    learners: dict[str, Callable[..., woperator.Operator]] = {
        "design": partial(woperator.design, pairs, WINDOWS[task.name]),
        "design --passes 4": partial(woperator.design, pairs, passes=4),
    }
    learned = {name: [timed(learn, seed) for seed in seeds] for name, learn in learners.items()}
    learned["train, seed 0"] = [timed(task.train, seed=0)]
    images = [page.image for page in task.tests[0]]
    rivals = {name: partial(apply_all, runs[0][0], images) for name, runs in learned.items()}
    applying = side_by_side(rivals, rounds=3)
    megapixels = sum(image.size for image in images) / 1e6
    for name, runs in learned.items():
        error = np.mean([task.scores(operator.apply)[0].error for operator, _ in runs])
        seconds = np.mean([seconds for _, seconds in runs])
        speed = megapixels / applying[name]
        yield task.name, name, f"{error:#.3g}", f"{seconds:.1f}", f"{speed:,.0f}"


def timed(learn: Callable[..., woperator.Operator], seed: int) -> tuple[woperator.Operator, float]:
    """Learn on one thread. Return the operator and the processor time that it took."""
    started = time.process_time()
    operator = learn(seed=seed, threads=1)
    return operator, time.process_time() - started


def apply_all(operator: woperator.Operator, images: list[np.ndarray]) -> None:
    for image in images:
        operator.apply(image, threads=1)


def compile_kernels() -> None:
    """Run every method once, so that no time below includes compiling."""
    rng = np.random.default_rng(0)
    clean = np.kron(rng.random((20, 20)) < 0.4, np.ones((8, 8))) > 0
    pairs = [(clean ^ (rng.random(clean.shape) < 0.2), clean)]
    for operator in (woperator.design(pairs, passes=2), woperator.train(pairs)):
        operator.apply(clean)


def main() -> None:
    parser = argument_parser(__doc__, tuple(WINDOWS))
    parser.add_argument("--seeds", type=int, default=3, help="how many (default: %(default)s)")
    args = parser.parse_args()
    warnings.simplefilter("ignore", woperator.InputWarning)
    print(processor())
    compile_kernels()
    tasks = (load_task(args.data, name) for name in args.only)
    rows = (row for task in tasks for row in rows_of(task, range(args.seeds)))
    header = "Task", "Method", "Test error, %", "Learning, s", "Apply, Mpx/s"
    print_table("design and train, on one thread", header, rows)


if __name__ == "__main__":
    main()
