"""The problems to solve: simulated ones, and sample sets from image pairs or ``.dat`` files."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from woperator.entropy.penalized import BinaryEntropy
from woperator.io.foreign.featsel import read_samples
from woperator.io.foreign.window_files import load_window
from woperator.io.pairs.pair import Pair, match_pairs
from woperator.sampling.counts import PatternCounts
from woperator.support.errors import InputError

from .sampled_pairs import SampledPair, sample_pair
from .subset_sum import SubsetSum

MAX_FEATURES = 20
_MAX_WEIGHT = 10**6  # large enough that ties are rare
_DATA = Path(__file__).resolve().parents[2] / "data"


@dataclass(frozen=True)
class Simulated:
    weights: np.ndarray
    target: int
    seed: int  # for UCS

    def cost(self) -> SubsetSum:
        return SubsetSum(self.weights, self.target)


@dataclass(frozen=True)
class SampleSet:
    name: str
    counts: PatternCounts
    seed: int
    pair: SampledPair | None = None  # a .dat file has no images

    def cost(self) -> BinaryEntropy:
        """A new one for each search, so that none inherits the tables of another."""
        return BinaryEntropy(self.counts)


Instance = Simulated | SampleSet


def simulate(n: int, count: int, seed: int) -> list[Simulated]:
    """Random weights, and a target that is uniform below their sum.

    The work of a search depends mostly on the target's share of the sum. So each instance draws
    that share from a slice of its own, which keeps the expected means and makes them less noisy.
    """
    rng = np.random.default_rng([seed, n])
    weights = rng.integers(_MAX_WEIGHT, size=(count, n))
    shares = (np.arange(count) + rng.random(count)) / count
    return [
        Simulated(row, int(share * row.sum()), int(rng.integers(1 << 32)))
        for row, share in zip(weights, shares, strict=True)
    ]


def stand_in_pairs() -> list[Pair]:
    return match_pairs([_DATA / "input"], [_DATA / "ideal"])


def load_sample_sets(
    pairs: Sequence[Pair], dat_files: Sequence[str], *, window: str, max_samples: int, seed: int
) -> list[SampleSet]:
    """A sample set for each pair and for each file."""
    points = load_window(window)
    if points.shape[1] != 2:
        raise InputError(f"--window {window} has slices; the experiment takes flat images")
    _check_size(len(points), f"--window {window} has {len(points)} points")
    names = _short_names([*(pair.name for pair in pairs), *dat_files])
    pair_names, dat_names = names[: len(pairs)], names[len(pairs) :]
    sets = []
    for name, pair in zip(pair_names, pairs, strict=True):
        sampled = sample_pair(pair, points, max_samples, seed)
        sets.append(SampleSet(name, sampled.count(), seed, sampled))
    for name, path in zip(dat_names, dat_files, strict=True):
        sets.append(SampleSet(name, _read(path), seed))
    return sets


def _read(path: str) -> PatternCounts:
    features, by_label = read_samples(path)
    if by_label.shape[1] != 2 or not np.isin(features, (0, 1)).all():
        raise InputError(f"{path} is not binary; the experiment takes 0/1 features and two labels")
    counts = PatternCounts.from_rows(features, by_label)
    _check_size(counts.n, f"{path} has {counts.n} features")
    return counts


def _check_size(n: int, what: str) -> None:
    if not 1 <= n <= MAX_FEATURES:
        raise InputError(
            f"{what}; the experiment tries every subset, so it takes 1 to {MAX_FEATURES}"
        )


def _short_names(paths: list[str]) -> list[str]:
    stems = Counter(Path(path).stem for path in paths)
    return [Path(path).stem if stems[Path(path).stem] == 1 else path for path in paths]
