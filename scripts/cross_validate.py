"""Cross-validates `train` on the training parts alone. The last figure judges its settings."""

import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean, mean

import numpy as np

import woperator
from measuring import print_table
from tasks import WHOLE, Page, Task, argument_parser, files_of, pages_of

FOLDS = 3


def fold_of(data: Path, name: str, fold: int) -> Task:
    """A run of a third of the images is scored, since neighbours in a set tend to be alike."""
    pages = pages_of(data, name, "train")
    if name == "alloy-one":  # what one image teaches about others
        return Task(name, pages, [pages_of(data, "alloy", "train")[fold::FOLDS]])
    if len(files_of(data, name, "train")) == 1:  # a volume, whose slices are too much alike
        third = pages[0].labels.shape[1] // FOLDS
        rolled = [[np.roll(array, -fold * third, axis=1) for array in page] for page in pages]
        training, scored = (
            [Page(*(array[:, columns] for array in page)) for page in rolled]
            for columns in (slice(third, None), slice(third))
        )
        return Task(name, training, [scored])
    first, end = (round(len(pages) * edge / FOLDS) for edge in (fold, fold + 1))
    return Task(name, pages[:first] + pages[end:], [pages[first:end]])


def main() -> None:
    parser = argument_parser(__doc__, ())
    parser.add_argument("--tasks", nargs="+", choices=WHOLE, default=WHOLE)
    parser.add_argument("--folds", nargs="+", type=int, choices=range(FOLDS), default=[0])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int)
    args = parser.parse_args()
    warnings.simplefilter("ignore", woperator.InputWarning)

    def rows() -> Iterator[tuple[str, ...]]:
        errors = []
        for name in args.tasks:
            started, tasks = time.perf_counter(), (fold_of(args.data, name, f) for f in args.folds)
            scores = [t.scores(t.train(seed=args.seed, threads=args.threads).apply) for t in tasks]
            error, dice = (mean(own[0][part] for own in scores) for part in (0, 1))
            errors.append(error)
            yield name, f"{error:#.3g}", f"{dice:.1f}", f"{time.perf_counter() - started:.0f}"
        yield "Geometric mean", f"{geometric_mean(errors):#.4g}", "", ""

    print_table("Cross-validation", ("", "Error, %", "Dice", "Seconds"), rows())


if __name__ == "__main__":
    main()
