"""Seeded tables of many values and labels, and a slow, obviously right cost for them."""

import functools
import math
from collections import defaultdict
from fractions import Fraction

import numpy as np


def table(rng, n, rows):
    """Features and counts with what trips solvers: sums, twins, constants, names, unused labels."""
    sizes = rng.choice([1, 2, 2, 3, 3, 4, 7, rows], n)
    features = rng.integers(sizes, size=(rows, n)) * rng.choice([1, -3, 1000], n)
    for column in range(1, n):
        if rng.integers(6) == 0:
            features[:, column] = features[:, rng.integers(column)] // rng.integers(1, 3)
    label_count = rng.choice([1, 2, 3, 3, 4, 5, 9])
    labels = features[:, rng.random(n) < 0.35].sum(axis=1)
    labels = np.where(
        rng.random(rows) < rng.choice([0, 0.1, 1]), rng.integers(9, size=rows), labels
    )
    counts = np.zeros((rows, label_count), np.int64)
    labels %= max(label_count - rng.integers(2), 1)
    counts[np.arange(rows), labels] = rng.integers(1, rng.choice([2, 2, 5]), rows)
    return features, counts + (rng.random(counts.shape) < rng.choice([0, 0, 0.1]))


def entropy(features, counts, subset):
    """featsel's cost: the conditional entropy in base k, and 1/t for each pattern seen once."""
    by_pattern = defaultdict(int)
    for row, by_label in zip(features[:, list(subset)].tolist(), counts, strict=True):
        by_pattern[tuple(row)] += by_label
    base, cost = max(counts.shape[1], 2), 0.0
    for by_label in by_pattern.values():
        seen = int(by_label.sum())
        cost += seen == 1
        cost -= sum(count * math.log(count / seen, base) for count in by_label.tolist() if count)
    return cost / counts.sum()


def dat_text(features, counts, gap="  "):
    rows = zip(features.tolist(), counts.tolist(), strict=True)
    return "".join(f"{' '.join(map(str, a))}{gap}{' '.join(map(str, b))}\n" for a, b in rows)


@functools.cache
def regret(k, n):
    """C(k, n) exactly: the best likelihoods of all labellings, taken by the first label's count."""
    if k == 1 or n == 0:
        return Fraction(1)
    shares = (Fraction(math.comb(n, h) * h**h * (n - h) ** (n - h), n**n) for h in range(n + 1))
    return sum(share * regret(k - 1, n - h) for h, share in enumerate(shares))


def description_length(features, counts, subset):
    """The entropy, each pattern's regret and each feature's name, in base k and for each sample."""
    by_pattern = defaultdict(int)
    for row, by_label in zip(features[:, list(subset)].tolist(), counts, strict=True):
        by_pattern[tuple(row)] += by_label
    base, nats = max(counts.shape[1], 2), len(subset) * math.log(max(features.shape[1], 1))
    for by_label in by_pattern.values():
        seen = int(by_label.sum())
        nats += math.log(regret(base, seen))
        nats -= sum(count * math.log(count / seen) for count in by_label.tolist() if count)
    return nats / math.log(base) / counts.sum()
