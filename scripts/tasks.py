"""The public tasks that the benchmarks use, and the rule for scoring each."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from woperator.files.pairs.lists import read_list
from woperator.files.pairs.sources import match_pairs

BINARY = ("jung", "staffs", "noise")
MICROGRAPHS = ("membranes", "alloy", "oxide")
#: After a colon: class 1 against the rest, or from strokes alone.
TASKS = (*BINARY, "dibco", *MICROGRAPHS, "alloy:1", "oxide:1", "membranes:strokes", "alloy:strokes")


def argument_parser(description: str | None, parts: tuple[str, ...]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    parser.add_argument("--data", type=Path, default=default, help="see docs/benchmarks.md")
    return parser


class Page(NamedTuple):
    image: np.ndarray  # bool, or uint8 grey
    labels: np.ndarray  # int8, from 0; or -1 where a pixel does not count


@dataclass(frozen=True)
class Task:
    name: str
    training: list[Page]
    tests: list[list[Page]]  # dibco has two

    def score(self, method: Callable[[np.ndarray], np.ndarray]) -> str:
        """The pixel error in percent; for dibco, the mean F-measure of the ink in each test."""
        if self.name == "dibco":
            means = (
                np.mean([f_measure(method(p.image), p) for p in pages]) for pages in self.tests
            )
            return " / ".join(f"{mean:.2f}" for mean in means)
        output = np.concatenate([method(page.image)[page.labels >= 0] for page in self.tests[0]])
        ideal = np.concatenate([page.labels[page.labels >= 0] for page in self.tests[0]])
        error = f"{100 * np.mean(output != ideal):#.3g}"
        if self.name != "alloy":
            return error
        rare = np.sum((output == 2) & (ideal == 2)) / np.sum((output == 2) | (ideal == 2))
        return f"{error} ({rare:.2f})"


def f_measure(output: np.ndarray, page: Page) -> float:
    found, ink = output == 0, page.labels == 0
    return float(200 * np.sum(found & ink) / (found.sum() + ink.sum()))


def load_task(data: Path, name: str) -> Task:
    folder, _, variant = name.partition(":")
    training = pages_of(data, name, "scribbles" if variant == "strokes" else "train")
    parts = ("test", "test-2017") if folder == "dibco" else ("test",)
    return Task(name, training, [pages_of(data, name, part) for part in parts])


def files_of(data: Path, folder: str, part: str) -> list[list[Path]]:
    if not (data / folder).is_dir():
        raise SystemExit(f"{data / folder} is not there; docs/benchmarks.md says what --data holds")
    if folder == "jung":
        listed = read_list(data / folder / ("training.set" if part == "train" else "test.set"))
        return [[source, ideal] for source, ideal, _ in listed]
    pairs = match_pairs([data / folder / part / "input"], [data / folder / part / "ideal"])
    return [pair.paths for pair in pairs]


def pages_of(data: Path, name: str, part: str) -> list[Page]:
    folder, _, variant = name.partition(":")
    pages = []
    for files in files_of(data, folder, part):
        image, labels = (np.asarray(Image.open(file).convert("L")) for file in files)
        image = image > image.mean() if folder in BINARY else image
        if part == "scribbles":
            labels = labels - np.uint8(1)
        elif variant == "1":
            labels = labels == 1
        elif folder not in ("alloy", "oxide"):
            labels = labels > labels.mean()
        labels = labels.astype(np.int8)
        if folder in ("jung", "staffs"):
            labels[~image] = -1
        if folder == "jung" and part == "test":  # TRIOSlib's protocol
            labels = np.pad(labels[4:-4, 3:-3], ((4, 4), (3, 3)), constant_values=-1)
        pages.append(Page(image, labels))
    return pages
