"""A simulated user paints, looks and corrects, for `train` and for ilastik's kind of forest."""

import warnings
from collections.abc import Callable, Iterator
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np
from scipy import ndimage

import peers
import woperator
from measuring import print_table, processor
from tasks import BINARY, WHOLE, Method, Page, argument_parser, load_task

#: Learns from an image and its strokes, in which -1 is unpainted.
Learner = Callable[[np.ndarray, np.ndarray, int], Method]

ROUNDS, STROKES, LENGTH, SIDE, OTHERS = 4, 3, 120, 512, 3
TASKS = tuple(name for name in WHOLE if name not in BINARY)


class Session(NamedTuple):
    errors: list[float]  # on the painted image after each round, in percent
    others: float  # on other images, after the last
    kept: float  # of the painted pixels


def ours(image: np.ndarray, strokes: np.ndarray, seed: int) -> Method:
    return woperator.train([(image, strokes)], unlabelled=-1, seed=seed).apply


def forest(image: np.ndarray, strokes: np.ndarray, seed: int) -> Method:
    white = np.float32(255 if image.dtype == np.uint8 else image.max())
    intensities = image / white
    classify = peers.forest([(intensities, strokes)], threads=1)
    return lambda other: classify(intensities if other is image else other / white)


def paint(
    strokes: np.ndarray, labels: np.ndarray, wanted: np.ndarray, rng: np.random.Generator
) -> None:
    """For each class, strokes 3 pixels wide that wander from the deepest of its `wanted` places."""
    for value in np.unique(labels):
        region = wanted & (labels == value) & (strokes < 0)
        depth = ndimage.distance_transform_edt(np.pad(region, 1))[1:-1, 1:-1]
        for _ in range(STROKES):
            if depth.max() < 1.4:
                break
            place = rng.choice(np.argwhere(depth >= 0.7 * depth.max())).astype(float)
            path, angle = np.zeros_like(region), rng.uniform(0, 2 * np.pi)
            for _ in range(LENGTH):
                path[tuple(np.rint(place).astype(int))] = True
                for turn in angle + rng.normal(0, 0.25) + np.array([0, 0.6, -0.6, 1.2, -1.2]):
                    ahead = (place + np.array([np.sin(turn), np.cos(turn)])).clip(
                        0, np.subtract(labels.shape, 1)
                    )
                    if depth[tuple(np.rint(ahead).astype(int))] >= 1.4:
                        place, angle = ahead, turn
                        break
            strokes[ndimage.binary_dilation(path, np.ones((3, 3))) & (labels == value)] = value
            depth[ndimage.maximum_filter(path, 25)] = 0


def session(learn: Learner, page: Page, others: list[Page], seed: int) -> Session:
    rng, strokes, errors = np.random.default_rng(seed), np.full_like(page.labels, -1), []
    wrong = np.ones(strokes.shape, bool)
    for _ in range(ROUNDS):
        paint(strokes, page.labels, wrong, rng)
        method = learn(page.image, strokes, seed)
        wrong = method(page.image) != page.labels
        errors.append(100 * float(wrong.mean()))
    elsewhere = np.concatenate([(method(own.image) != own.labels).ravel() for own in others])
    return Session(
        errors, 100 * float(elsewhere.mean()), 100 - 100 * float(wrong[strokes >= 0].mean())
    )


def pages_to_paint(training: list[Page], others: list[Page]) -> tuple[Page, list[Page]]:
    """The top left of the first image with every class, and of a few others."""
    cut = [
        [Page(*(a[:SIDE, :SIDE].copy() for a in page)) for page in own]
        for own in (training, others)
    ]
    rest = [page for page in cut[1] if page.labels.any()]
    return max(cut[0], key=lambda page: len(np.unique(page.labels))), rest[
        :: -(-len(rest) // OTHERS)
    ]


def main() -> None:
    parser = argument_parser(__doc__, ())
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=TASKS)
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--tuning", action="store_true", help="score on training images alone")
    args = parser.parse_args()
    warnings.simplefilter("ignore", woperator.InputWarning)
    print(processor())

    def rows() -> Iterator[list[str]]:
        ratios = []
        for task in (load_task(args.data, name) for name in args.tasks):
            others = task.training[1:] or task.training if args.tuning else task.tests[0]
            page, others = pages_to_paint(task.training, others)
            own, theirs = (
                np.mean(
                    [np.hstack(session(learn, page, others, seed)) for seed in args.seeds], axis=0
                )
                for learn in (ours, forest)
            )
            ratios.append(own[ROUNDS - 1 : -1] / theirs[ROUNDS - 1 : -1])
            pairs = (f"{a:.3g} / {b:.3g}" for a, b in zip(own[-3:-1], theirs[-3:-1], strict=True))
            yield [task.name, ", ".join(f"{e:.3g}" for e in own[:ROUNDS]), *pairs, f"{own[-1]:.1f}"]
        yield [
            "Geometric mean of the ratios",
            "",
            *(f"{geometric_mean(r):.2f}" for r in np.transpose(ratios)),
            "",
        ]

    header = "", "By round", "Painted image", "Others", "Kept, %"
    print_table("Error in percent: train / the forest", header, rows())


if __name__ == "__main__":
    main()
