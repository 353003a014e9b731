"""The table of objects, with scikit-image's names and definitions for its columns."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .sums import Sums, pairs_of, sums_of

#: Equally long columns, by name.
ObjectTable = dict[str, np.ndarray]


class Calibration(NamedTuple):
    spacing: tuple[float, ...]  # the size of a pixel along each axis
    unit: str


def measure_labels(
    labels: np.ndarray, values: np.ndarray, calibration: Calibration | None = None
) -> ObjectTable:
    """A row for each label but 0. `values` has their shape, and perhaps a last axis of channels."""
    return table_of(sums_of(labels, values), labels.shape, calibration)


def table_of(
    sums: Sums, shape: tuple[int, ...], calibration: Calibration | None = None
) -> ObjectTable:
    """`shape` is that of the whole image."""
    first, beyond = sums.position.low.astype(int), sums.position.high.astype(int) + 1
    table = {"label": sums.labels.astype(int), **_geometry(sums, (1.0,) * len(shape))}
    table["area"] = sums.pixels
    table["extent"] = sums.pixels / (beyond - first).prod(axis=1)
    if len(shape) == 2:
        minor, major = table["axis_minor_length"], table["axis_major_length"]
        ratio = np.divide(minor, major, out=np.ones(len(major)), where=major > 0)
        table["eccentricity"] = np.sqrt(1 - ratio**2)
    table |= _numbered("bbox", np.hstack([first, beyond]))
    table["touches_edge"] = ((first == 0) | (beyond == shape)).any(axis=1)
    table |= _intensities(sums)
    if calibration is not None:
        unit = _spelled(calibration.unit)
        for name, column in _geometry(sums, calibration.spacing).items():
            table[f"{name}_{unit}{len(shape) if name == 'area' else ''}"] = column
    return table


def joined(tables: Sequence[ObjectTable]) -> ObjectTable:
    """End to end. A column that some tables lack is NaN in their rows."""
    names = dict.fromkeys(name for table in tables for name in table)
    return {
        name: np.concatenate(
            [table.get(name, np.full(len(table["label"]), np.nan)) for table in tables]
        )
        for name in names
    }


def _geometry(sums: Sums, spacing: tuple[float, ...]) -> ObjectTable:
    """The columns that have a unit."""
    ndim, pixels = len(spacing), sums.pixels[:, None]
    low, _, total, products = sums.position
    i, j = pairs_of(ndim, crossed=True)
    covariance = np.zeros((len(pixels), ndim, ndim))
    covariance[:, j, i] = (pixels * products - total[:, i] * total[:, j]) / pixels**2.0
    variances = np.linalg.eigvalsh(covariance * np.outer(spacing, spacing)).clip(min=0)
    axes = 2 * np.sqrt((ndim + 2) * variances)  # of the ellipsoid with the same moments
    area = sums.pixels * math.prod(spacing)
    table = {"area": area, **_numbered("centroid", (low + total / pixels) * spacing)}
    table["equivalent_diameter_area"] = (2 * ndim * area / math.pi) ** (1 / ndim)
    table |= {"axis_major_length": axes[:, -1], "axis_minor_length": axes[:, 0]}
    if ndim == 2 and math.isclose(*spacing, rel_tol=1e-4):
        table["perimeter"] = sums.perimeter * spacing[0]
    return table


def _intensities(sums: Sums) -> ObjectTable:
    low, high, total, squares = sums.intensity
    pixels = sums.pixels[:, None]
    with np.errstate(invalid="ignore"):
        mean = np.where(np.isinf(low) | np.isinf(high), low + high, low + total / pixels)
        deviation = np.sqrt((squares / pixels - (total / pixels) ** 2).clip(min=0))
    table: ObjectTable = {}
    for name, columns in (("mean", mean), ("std", deviation), ("min", low), ("max", high)):
        name = f"intensity_{name}"
        table |= _numbered(name, columns) if columns.shape[1] > 1 else {name: columns[:, 0]}
    return table


def _numbered(name: str, columns: np.ndarray) -> ObjectTable:
    return {f"{name}-{index}": column for index, column in enumerate(columns.T)}


def _spelled(unit: str) -> str:
    """As a part of a heading that any program reads.

    >>> _spelled("µm"), _spelled("light years")
    ('um', 'light_years')
    """
    return re.sub(r"\W+", "_", unit.replace("µ", "u").replace("Å", "angstrom"))
