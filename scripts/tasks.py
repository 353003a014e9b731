"""The public tasks that the benchmarks use, and the rule for scoring each.

It needs only woperator's public names, so that it also works with an earlier release.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageSequence

import woperator

Method = Callable[[np.ndarray], np.ndarray]

BINARY = ("jung", "staffs", "noise", "veja")
CLASSES = ("alloy", "oxide", "alloy-one", "coating", "axons", "neurons", "hippocampus")
OBJECTS = ("nuclei", "histology", "bacteria", "fibroblasts", "particles")
WHOLE = (*BINARY, "dibco", "membranes", *CLASSES, *OBJECTS)
#: After a colon: class 1 against the rest, or from strokes alone.
TASKS = (*WHOLE, "alloy:1", "oxide:1", "membranes:strokes", "alloy:strokes")


def argument_parser(description: str | None, parts: tuple[str, ...]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    if parts:
        parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    parser.add_argument("--data", type=Path, default=default, help="see docs/benchmarks.md")
    return parser


class Page(NamedTuple):
    image: np.ndarray  # bool; uint8, grey or colour; or uint16 grey
    labels: np.ndarray  # int8, from 0; or -1 where a pixel does not count


class Score(NamedTuple):
    error: float  # in percent; for dibco, 100 less the mean F-measure of each page's ink
    dice: float  # the mean over the classes other than 0, each pooled over the images


@dataclass(frozen=True)
class Task:
    name: str
    training: list[Page]
    tests: list[list[Page]]  # dibco has two

    def train(self, **options: Any) -> woperator.Operator:
        if self.name in CLASSES or self.name.endswith("strokes"):
            return woperator.train(self.training, unlabelled=-1, **options)
        return woperator.train([(p.image, p.labels > 0) for p in self.training], **options)

    def scores(self, method: Method) -> list[Score]:
        return [self._score([method(p.image) for p in pages], pages) for pages in self.tests]

    def score(self, method: Method) -> str:
        """The error and, in brackets, Dice; for dibco, the F-measure in each test."""
        scores = self.scores(method)
        if self.name == "dibco":
            return " / ".join(f"{100 - score.error:.2f}" for score in scores)
        return f"{scores[0].error:#.3g} ({scores[0].dice:.1f})"

    def _score(self, outputs: list[np.ndarray], pages: list[Page]) -> Score:
        if self.name == "dibco":
            mean = float(np.mean(list(map(f_measure, outputs, pages))))
            return Score(100 - mean, mean)
        found = np.concatenate([o[p.labels >= 0] for o, p in zip(outputs, pages, strict=True)])
        ideal = np.concatenate([page.labels[page.labels >= 0] for page in pages])
        classes = [value for value in range(1, ideal.max() + 1) if value in ideal]
        dice = np.mean([_dice(found == value, ideal == value) for value in classes])
        return Score(100 * float(np.mean(found != ideal)), float(dice))


def f_measure(output: np.ndarray, page: Page) -> float:
    return _dice(output == 0, page.labels == 0)


def _dice(found: np.ndarray, wanted: np.ndarray) -> float:
    return float(200 * np.sum(found & wanted) / (found.sum() + wanted.sum()))


def load_task(data: Path, name: str) -> Task:
    folder, _, variant = name.partition(":")
    training = pages_of(data, name, "scribbles" if variant == "strokes" else "train")
    parts = ("test", "test-2017") if folder == "dibco" else ("test",)
    return Task(name, training, [pages_of(data, name, part) for part in parts])


def files_of(data: Path, folder: str, part: str) -> list[list[Path]]:
    if not (data / folder).is_dir():
        raise SystemExit(f"{data / folder} is not there; docs/benchmarks.md says what --data holds")
    if folder == "jung":
        listed = data / folder / ("training.set" if part == "train" else "test.set")
        names = [name for name in listed.read_text().split() if name.startswith("jung")]
        paths = [listed.parent / name for name in names]
        return [paths[first : first + 2] for first in range(0, len(paths), 3)]  # then a mask
    inputs, ideals = (
        sorted((data / folder / part / role).iterdir()) for role in ("input", "ideal")
    )
    return [list(pair) for pair in zip(inputs, ideals, strict=True)]


def pages_of(data: Path, name: str, part: str) -> list[Page]:
    """Volumes are taken slice by slice, and objects as foreground."""
    folder, _, variant = name.partition(":")
    pages = []
    for source, ideal in files_of(data, folder, part):
        images = _slices(source, "RGB" if folder == "histology" else "L")
        ideals = _slices(ideal, "I" if folder in OBJECTS else "L")
        for image, labels in zip(images, ideals, strict=True):
            image = image > image.mean() if folder in BINARY else image
            if part == "scribbles":
                labels = labels - np.uint8(1)
            elif variant == "1":
                labels = labels == 1
            elif folder not in CLASSES:
                labels = labels > (0 if folder in OBJECTS else labels.mean())
            labels = labels.astype(np.int8)
            if folder in ("jung", "staffs", "veja"):
                labels[~image] = -1
            if folder == "jung" and part == "test":  # TRIOSlib's protocol
                labels = np.pad(labels[4:-4, 3:-3], ((4, 4), (3, 3)), constant_values=-1)
            pages.append(Page(image, labels))
    return pages


def _slices(path: Path, mode: str) -> Iterator[np.ndarray]:
    with Image.open(path) as image:
        for page in ImageSequence.Iterator(image):
            is_deep_grey = mode == "L" and page.mode.startswith("I")
            yield np.asarray(page if is_deep_grey else page.convert(mode))
