"""Seeded tables of many values and labels, and a slow, obviously right cost for them."""

import math
from collections import defaultdict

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
