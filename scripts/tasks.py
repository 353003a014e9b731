"""The public tasks that the benchmarks use, and the rule for scoring each."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from woperator.applying.metrics import confusion, evaluation_of
from woperator.files.pairs.sources import Pair, match_pairs, read_pair_list
from woperator.pixels.examples import Example

#: The candidates of `design` and of the learned peers.
WINDOWS = {"jung": (9, 7), "staffs": (11, 17), "noise": (7, 7), "dibco": (13, 13)}


def argument_parser(description: str | None, parts: tuple[str, ...]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    parser.add_argument("--data", type=Path, default=default, help="see docs/benchmarks.md")
    return parser


@dataclass(frozen=True)
class Task:
    name: str
    training: list[Pair]
    test: list[Example]  # masked to the pixels that are scored

    def score(self, method: Callable[[Example], np.ndarray]) -> float:
        """The pixel error in percent; for dibco, the mean F-measure of the ink."""
        counts = [(page.name, confusion(method(page), page.ideal, page.mask)) for page in self.test]
        scores = evaluation_of(counts, "black")
        if self.name == "dibco":
            return 100 * float(np.mean([page.f1 for _, page in scores.per_image]))
        return 100 * scores.error


def load_task(data: Path, name: str) -> Task:
    folder = data / name
    if not folder.is_dir():
        raise SystemExit(f"{folder} is not there; docs/benchmarks.md says what --data must hold")
    if name == "jung":
        training, test = (read_pair_list(folder / f"{part}.set") for part in ("training", "test"))
    else:
        training, test = (
            match_pairs([folder / part / "input"], [folder / part / "ideal"])
            for part in ("train", "test")
        )
    return Task(name, training, [replace(page, mask=scored(name, page)) for page in pages_of(test)])


def pages_of(pairs: list[Pair]) -> list[Example]:
    return [page for pair in pairs for page in pair()]


def scored(name: str, page: Example) -> np.ndarray:
    if name == "jung":  # TRIOSlib's protocol
        return np.pad(page.image[4:-4, 3:-3], ((4, 4), (3, 3)))
    return page.image if name == "staffs" else np.ones_like(page.ideal)
