"""A sample set whose features have any number of values, and that has any number of labels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..kernels import bitsets
from .counts import COUNT_BITS, PatternCounts


@dataclass(frozen=True)
class CategoricalTable:
    """The distinct pairs of a pattern and a label, one a row, and how often each was seen."""

    values: np.ndarray  # (features, rows) int32; each feature's values are numbered from 0
    labels: np.ndarray  # (rows,) int32, numbered from 0
    weights: np.ndarray  # (rows,) int64: how many samples each row stands for
    label_count: int  # how many labels there are, including any that no row has

    @staticmethod
    def from_samples(
        features: np.ndarray,
        labels: np.ndarray,
        label_count: int,
        repeats: np.ndarray | None = None,
    ) -> "CategoricalTable":
        """Build a table from (samples, features) values and a label for each sample.

        The labels are numbered from 0. `repeats` says how often each sample was seen, which is
        once by default. Equal samples become one row.
        """
        if repeats is None:
            repeats = np.ones(len(labels), np.int64)
        return _merge_equal_rows(features, labels, repeats, label_count)

    @staticmethod
    def from_rows(features: np.ndarray, counts: np.ndarray) -> "CategoricalTable":
        """Build a table from (rows, features) values and their (rows, labels) counts.

        Rows that repeat are added up.
        """
        rows, labels = np.nonzero(counts)
        return _merge_equal_rows(
            features[rows], labels, weights=counts[rows, labels], label_count=counts.shape[1]
        )

    @staticmethod
    def from_counts(counts: PatternCounts) -> "CategoricalTable":
        """Convert bit-packed binary patterns and their two counts to a table."""
        features = bitsets.unpack(counts.patterns, counts.n)
        return CategoricalTable.from_rows(features, counts.by_label)

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def is_binary(self) -> bool:
        """Whether the label and every feature have at most two values."""
        return self.label_count <= 2 and int(self.values.max(initial=0)) <= 1

    def as_counts(self) -> PatternCounts:
        """Convert the table to bit-packed patterns and their counts. It must be `is_binary`."""
        # A packed weight has the count of label 0 in its low half, and of label 1 in its high half.
        shifts = COUNT_BITS * self.labels.astype(np.int64)
        packed_weights = self.weights << shifts
        patterns = bitsets.pack(self.values.T)
        return PatternCounts(len(self.values), patterns, packed_weights).merged()

    def select(self, features: Sequence[int]) -> "CategoricalTable":
        """Return a table with only `features`, in the order given. No rows are merged."""
        return replace(self, values=self.values[list(features)])

    def where(self, rows: np.ndarray) -> "CategoricalTable":
        """Return a table with only `rows`, which are indices or a boolean mask."""
        values = np.ascontiguousarray(self.values[:, rows])
        return CategoricalTable(values, self.labels[rows], self.weights[rows], self.label_count)


def _merge_equal_rows(
    features: np.ndarray, labels: np.ndarray, weights: np.ndarray, label_count: int
) -> CategoricalTable:
    """Number each feature's values from 0, and add up the weights of rows that are then equal.

    `features` is (rows, features), and `labels` and `weights` are (rows,).
    """
    rows = np.empty((len(labels), features.shape[1] + 1), np.int32)
    for feature, column in enumerate(features.T):
        _, value_numbers = np.unique(column, return_inverse=True)
        rows[:, feature] = value_numbers
    rows[:, -1] = labels

    # Each row is viewed as one string of bytes, so that `np.unique` compares whole rows.
    row_bytes = rows.itemsize * rows.shape[1]
    keys = rows.view(f"V{row_bytes}")[:, 0]
    _, first_rows, group_of_row = np.unique(keys, return_index=True, return_inverse=True)
    columns = np.ascontiguousarray(rows[first_rows].T)
    # `bincount` adds in floats, which is exact because the sums are below 2**53.
    group_weights = np.bincount(group_of_row, weights).astype(np.int64)
    return CategoricalTable(
        values=columns[:-1], labels=columns[-1], weights=group_weights, label_count=label_count
    )
