"""Cross-validates `train` on the training parts alone. The last row judges its settings.

The held-out images are scored as they are, and again with foreign content put into them.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean, mean

import numpy as np

import woperator
from foreign_content import foreign_score
from measuring import print_table
from tasks import WHOLE, Page, Task, argument_parser, files_of, pages_of

FOLDS = 3
#: The tasks that lend parts of their images to the others: text, noise and two textures.
LENDERS = ("jung", "noise", "membranes", "alloy")
HEADINGS = ("", "Error, %", "Dice", "Error beside patches, %", "Patches claimed, %", "Seconds")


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


def images_of_others(data: Path, name: str) -> list[np.ndarray]:
    """Return a training image of each lender but the task `name`, with intensities from 0 to 1."""
    lenders = [lender for lender in LENDERS if not name.startswith(lender)]
    images = [pages_of(data, lender, "train")[0].image for lender in lenders]
    return [image / image.max() for image in images]


def result_rows(args: argparse.Namespace) -> Iterator[tuple[str, ...]]:
    """Yield each task's mean scores over the folds, and then the errors' geometric means."""
    errors = []
    errors_beside = []
    for name in args.tasks:
        started = time.perf_counter()
        others = images_of_others(args.data, name)
        scores = []
        foreign_scores = []
        for fold in args.folds:
            task = fold_of(args.data, name, fold)
            operator = task.train(seed=args.seed, threads=args.threads)
            (held_out,) = task.tests
            scores += task.scores(operator.apply)
            foreign_scores.append(foreign_score(operator.apply, held_out, others))
        errors.append(mean(score.error for score in scores))
        errors_beside.append(mean(score.error_beside for score in foreign_scores))
        yield (
            name,
            f"{errors[-1]:#.3g}",
            f"{mean(score.dice for score in scores):.1f}",
            f"{errors_beside[-1]:#.3g}",
            f"{mean(score.claimed for score in foreign_scores):.1f}",
            f"{time.perf_counter() - started:.0f}",
        )
    overall, overall_beside = (f"{geometric_mean(each):#.4g}" for each in (errors, errors_beside))
    yield "Geometric mean", overall, "", overall_beside, "", ""


def main() -> None:
    """Cross-validate the tasks that the command line names, and print a table of the results."""
    parser = argument_parser(__doc__, ())
    parser.add_argument("--tasks", nargs="+", choices=WHOLE, default=WHOLE)
    parser.add_argument("--folds", nargs="+", type=int, choices=range(FOLDS), default=[0])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int)
    args = parser.parse_args()
    warnings.simplefilter("ignore", woperator.InputWarning)
    print_table("Cross-validation", HEADINGS, result_rows(args))


if __name__ == "__main__":
    main()
