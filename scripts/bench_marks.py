"""Measure how well objects are learned from dots or a few outlines, for docs/objects.md.

The marks are simulated from a set's own labels. The seed draws them, and which three training
images get them, unless ``--first`` is given. With ``--part train`` the other training images
are scored: choose settings there.
"""

import time
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage.morphology import disk

import woperator
from measuring import print_table, processor
from tasks import OBJECTS, argument_parser, files_of

UNLABELLED = -1

_MARKED_IMAGES = 3
_OUTLINES = 5  # in each image
_STROKES = 5  # in each image
_STROKE_WIDTH = 3  # pixels
_STROKE_CLEARANCE = 3  # pixels that a stroke keeps from every object
_MIN_DOT_DEPTH = 0.5  # as a share of the depth of the object's middle


def background_strokes(labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return marks of background: random lines, a quarter of the image long, that avoid objects."""
    is_clear = ndimage.distance_transform_edt(labels == 0) > _STROKE_CLEARANCE
    canvas = Image.new("1", labels.shape[::-1])
    for row, column in rng.choice(np.argwhere(is_clear), _STROKES):
        angle = rng.uniform(0, np.pi)
        down, right = min(labels.shape) / 8 * np.array([np.sin(angle), np.cos(angle)])
        ends = [(column - right, row - down), (column + right, row + down)]
        ImageDraw.Draw(canvas).line(ends, fill=1, width=_STROKE_WIDTH)
    return np.where(np.asarray(canvas) & is_clear, 0, UNLABELLED).astype(np.int32)


def dots(labels: np.ndarray, rng: np.random.Generator, radius: int = 0) -> np.ndarray:
    """Return strokes of background, and a dot anywhere in the inner half of each object."""
    centres = np.zeros(labels.shape, np.int32)
    for number, box in enumerate(ndimage.find_objects(labels), start=1):
        if box is None:
            continue
        depth = ndimage.distance_transform_edt(np.pad(labels[box] == number, 1))[1:-1, 1:-1]
        row, column = rng.choice(np.argwhere(depth >= _MIN_DOT_DEPTH * depth.max()))
        centres[box][row, column] = number
    painted = ndimage.grey_dilation(centres, footprint=disk(radius))
    return np.where(painted > 0, painted, background_strokes(labels, rng))


def discs(labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return marks as `dots` does, but five pixels wide."""
    return dots(labels, rng, radius=2)


def outlines(labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return strokes of background, and a few random objects in full."""
    chosen = rng.permutation(np.unique(labels[labels > 0]))[:_OUTLINES]
    return np.where(np.isin(labels, chosen), labels, background_strokes(labels, rng))


def whole(labels: np.ndarray, _: np.random.Generator) -> np.ndarray:
    """Return the full labels, to compare with."""
    return labels


MARKS: dict[str, Callable[[np.ndarray, np.random.Generator], np.ndarray]] = {
    "dots": dots,
    "discs": discs,
    "outlines": outlines,
    "whole": whole,
}


def read_labels(path: Path) -> np.ndarray:
    with Image.open(path) as image:
        return np.asarray(image).astype(np.int32)


def accuracy(args: Namespace, kind: str, seed: int) -> list[object]:
    """Train from one kind of marks, and return a row of the table."""
    rng = np.random.default_rng(seed)
    files = files_of(args.data, args.set, "train")
    if not args.first:
        files = [files[index] for index in rng.permutation(len(files))]
    marked, others = files[:_MARKED_IMAGES], files[_MARKED_IMAGES:]
    pairs = [(image, MARKS[kind](read_labels(ideal), rng)) for image, ideal in marked]
    started = time.process_time()
    op = woperator.train(pairs, objects=True, unlabelled=UNLABELLED, seed=seed, threads=1)
    seconds = time.process_time() - started
    scored = files_of(args.data, args.set, "test") if args.part == "test" else others
    scores = woperator.evaluate(op, scored, threads=1).objects
    assert scores is not None
    rates = f"{scores.ap50:.3f}", f"{scores.panoptic_quality:.3f}"
    return [kind, seed, *rates, f"{scores.found:,} of {scores.true:,}", f"{seconds:.0f}"]


def main() -> None:
    parser = argument_parser(__doc__, tuple(MARKS))
    parser.add_argument("--set", choices=OBJECTS, default="nuclei")
    parser.add_argument("--part", choices=("test", "train"), default="test")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--first", action="store_true", help="mark the first three images")
    args = parser.parse_args()
    warnings.simplefilter("ignore", woperator.InputWarning)
    print(processor())
    rows: Iterator[list[object]] = (
        accuracy(args, kind, seed) for kind in args.only for seed in args.seeds
    )
    header = ["Marks", "Seed", "`ap50`", "Panoptic quality", "Count", "Fit, s"]
    print_table(f"{args.set}, {args.part}", header, rows)


if __name__ == "__main__":
    main()
