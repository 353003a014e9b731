"""Cross-validates `train` on the training parts alone. The last figure judges its settings."""

import argparse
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
    """Return the task `name` with one fold of its training images as the test set.

    A fold is a consecutive third of the images, since neighbours in a set tend to be alike. `data`
    is the folder of the data sets.
    """
    pages = pages_of(data, name, "train")
    if name == "alloy-one":  # this asks what one image teaches about others
        return Task(name, pages, [pages_of(data, "alloy", "train")[fold::FOLDS]])
    if len(files_of(data, name, "train")) == 1:  # a volume, whose slices are too much alike
        return fold_by_columns(name, pages, fold)
    first = round(len(pages) * fold / FOLDS)
    end = round(len(pages) * (fold + 1) / FOLDS)
    return Task(name, pages[:first] + pages[end:], [pages[first:end]])


def fold_by_columns(name: str, pages: list[Page], fold: int) -> Task:
    """Return a task that tests on one third of every page's columns, and trains on the rest."""
    width = pages[0].labels.shape[1] // FOLDS
    training = []
    test = []
    for page in pages:
        # The fold's columns come first.
        image = np.roll(page.image, -fold * width, axis=1)
        labels = np.roll(page.labels, -fold * width, axis=1)
        test.append(Page(image[:, :width], labels[:, :width]))
        training.append(Page(image[:, width:], labels[:, width:]))
    return Task(name, training, [test])


def result_rows(args: argparse.Namespace) -> Iterator[tuple[str, ...]]:
    """Yield each task's mean error, mean Dice and seconds, and then the errors' geometric mean."""
    errors = []
    for name in args.tasks:
        started = time.perf_counter()
        scores = []
        for fold in args.folds:
            task = fold_of(args.data, name, fold)
            operator = task.train(seed=args.seed, threads=args.threads)
            scores += task.scores(operator.apply)  # a fold has one test set
        error = mean(score.error for score in scores)
        dice = mean(score.dice for score in scores)
        errors.append(error)
        yield name, f"{error:#.3g}", f"{dice:.1f}", f"{time.perf_counter() - started:.0f}"
    yield "Geometric mean", f"{geometric_mean(errors):#.4g}", "", ""


def main() -> None:
    """Cross-validate the tasks that the command line names, and print a table of the results."""
    parser = argument_parser(__doc__, ())
    parser.add_argument("--tasks", nargs="+", choices=WHOLE, default=WHOLE)
    parser.add_argument("--folds", nargs="+", type=int, choices=range(FOLDS), default=[0])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int)
    args = parser.parse_args()
    warnings.simplefilter("ignore", woperator.InputWarning)
    print_table("Cross-validation", ("", "Error, %", "Dice", "Seconds"), result_rows(args))


if __name__ == "__main__":
    main()
