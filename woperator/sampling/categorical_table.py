"""A sample set whose features have any number of values, and that has any number of labels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..kernels import bitsets
from .counts import PatternCounts


@dataclass(frozen=True)
class CategoricalTable:
    """Distinct rows of a pattern and a label, and how often each was seen."""

    values: np.ndarray  # [feature, row], int32; each feature's values are numbered from 0
    labels: np.ndarray  # by row, int32
    weights: np.ndarray  # by row, int64
    label_count: int  # seen or not

    @staticmethod
    def from_samples(
        features: np.ndarray,
        labels: np.ndarray,
        label_count: int,
        repeats: np.ndarray | None = None,
    ) -> "CategoricalTable":
        """From a row of features for each sample, and its label, numbered from 0."""
        repeats = np.ones(len(labels), np.int64) if repeats is None else repeats
        return _merged(features, labels, repeats, label_count)

    @staticmethod
    def from_rows(features: np.ndarray, counts: np.ndarray) -> "CategoricalTable":
        """From rows of features, which may repeat, and their counts for each label."""
        rows, labels = np.nonzero(counts)
        return _merged(features[rows], labels, counts[rows, labels], counts.shape[1])

    @staticmethod
    def from_counts(counts: PatternCounts) -> "CategoricalTable":
        return CategoricalTable.from_rows(
            bitsets.unpack(counts.patterns, counts.n), counts.by_label
        )

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def is_binary(self) -> bool:
        return self.label_count <= 2 and int(self.values.max(initial=0)) <= 1

    def as_counts(self) -> PatternCounts:
        """The same samples, if `is_binary`."""
        weights = self.weights << 32 * self.labels.astype(np.int64)
        return PatternCounts(len(self.values), bitsets.pack(self.values.T), weights).merged()

    def select(self, features: Sequence[int]) -> "CategoricalTable":
        """The same rows with their features in another order."""
        return replace(self, values=self.values[list(features)])

    def where(self, rows: np.ndarray) -> "CategoricalTable":
        values = np.ascontiguousarray(self.values[:, rows])
        return CategoricalTable(values, self.labels[rows], self.weights[rows], self.label_count)


def _merged(
    features: np.ndarray, labels: np.ndarray, weights: np.ndarray, label_count: int
) -> CategoricalTable:
    rows = np.empty((len(labels), features.shape[1] + 1), np.int32)
    for feature, column in enumerate(features.T):
        rows[:, feature] = np.unique(column, return_inverse=True)[1]
    rows[:, -1] = labels
    as_bytes = rows.view(f"V{4 * rows.shape[1]}")[:, 0]
    _, firsts, merged = np.unique(as_bytes, return_index=True, return_inverse=True)
    columns = np.ascontiguousarray(rows[firsts].T)
    sums = np.bincount(merged, weights).astype(np.int64)  # exact, being below 2**53
    return CategoricalTable(columns[:-1], columns[-1], sums, label_count)
