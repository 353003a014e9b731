"""The table of objects, with scikit-image's names and definitions for its columns.

Each column is a small function of the objects' `Sums`. To add one, write its function and list it
in `COLUMNS`.
"""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from .sums import Sums, sums_of, variable_pairs

#: Equally long columns, by name.
ObjectTable = dict[str, np.ndarray]

_SQUARE_PIXEL_TOLERANCE = 1e-4  # the relative difference between sides that still counts as none


class Calibration(NamedTuple):
    """The physical size of an image's pixels."""

    spacing: tuple[float, ...]  # the size of a pixel along each axis
    unit: str
    #: The cosine of the angle between the rows and the columns; in 3-D, then those between the
    #: slices and the columns, and the slices and the rows. Empty if all are right angles.
    skew: tuple[float, ...] = ()


@dataclass(frozen=True)
class MeasuredObjects:
    """The objects of one image, as a column's function sees them."""

    sums: Sums
    image_shape: tuple[int, ...]
    spacing: tuple[float, ...]  # a pixel's size along each axis, in the unit of the column
    skew: tuple[float, ...] = ()  # as in `Calibration`

    @property
    def ndim(self) -> int:
        """Return the number of the image's axes, without that of its channels."""
        return len(self.image_shape)

    @property
    def box_start(self) -> np.ndarray:
        """Return the first index of each bounding box along each axis: int, (objects, axes)."""
        return self.sums.position.minimum.astype(int)

    @property
    def box_stop(self) -> np.ndarray:
        """Return the index just beyond each bounding box along each axis: int, (objects, axes)."""
        return self.sums.position.maximum.astype(int) + 1

    @cached_property
    def directions(self) -> np.ndarray:
        """Return a unit vector along each axis, as the rows of a lower triangular matrix."""
        cosines = np.eye(self.ndim)
        pairs = reversed(list(combinations(range(self.ndim), 2)))
        for (first, second), cosine in zip(pairs, self.skew, strict=False):
            cosines[first, second] = cosines[second, first] = cosine
        return np.linalg.cholesky(cosines)

    @cached_property
    def axis_lengths(self) -> np.ndarray:
        """Return the axes of the ellipsoid that has each object's second moments.

        The shape is (objects, axes), with the shortest axis first.
        """
        pixels = self.sums.pixels[:, None]
        total = self.sums.position.total
        products = self.sums.position.products
        i, j = variable_pairs(self.ndim, cross_terms=True)
        covariance = np.zeros((len(pixels), self.ndim, self.ndim))
        covariance[:, j, i] = (pixels * products - total[:, i] * total[:, j]) / pixels**2.0
        covariance[:, i, j] = covariance[:, j, i]
        covariance *= np.outer(self.spacing, self.spacing)
        if any(self.skew):
            covariance = self.directions.T @ covariance @ self.directions
        variances = np.linalg.eigvalsh(covariance).clip(min=0)
        return 2 * np.sqrt((self.ndim + 2) * variances)


def _label(objects: MeasuredObjects) -> np.ndarray:
    """Return each object's number in the label image."""
    return objects.sums.labels.astype(int)


def _area(objects: MeasuredObjects) -> np.ndarray:
    """Return each object's area, or its volume if there are three axes."""
    pixel_area = math.prod(objects.spacing)
    if any(objects.skew):
        pixel_area *= np.linalg.det(objects.directions)
    return objects.sums.pixels * pixel_area


def _centroid(objects: MeasuredObjects) -> np.ndarray:
    """Return the mean position of each object's pixels, as (objects, axes)."""
    position = objects.sums.position
    mean_index = position.minimum + position.total / objects.sums.pixels[:, None]
    return mean_index * objects.spacing


def _equivalent_diameter(objects: MeasuredObjects) -> np.ndarray:
    """Return the diameter of the disc with each object's area, or the ball with its volume."""
    return (2 * objects.ndim * _area(objects) / math.pi) ** (1 / objects.ndim)


def _major_axis_length(objects: MeasuredObjects) -> np.ndarray:
    """Return the longest axis of the ellipsoid that has each object's second moments."""
    return objects.axis_lengths[:, -1]


def _minor_axis_length(objects: MeasuredObjects) -> np.ndarray:
    """Return the shortest axis of the ellipsoid that has each object's second moments."""
    return objects.axis_lengths[:, 0]


def _perimeter(objects: MeasuredObjects) -> np.ndarray | None:
    """Return the length of each object's outline; None unless the image is 2-D, of squares."""
    if objects.ndim != 2 or any(objects.skew):
        return None
    pixel_height, pixel_width = objects.spacing
    if not math.isclose(pixel_height, pixel_width, rel_tol=_SQUARE_PIXEL_TOLERANCE):
        return None
    return objects.sums.perimeter * pixel_height


def _extent(objects: MeasuredObjects) -> np.ndarray:
    """Return the fraction of its bounding box that each object fills."""
    box_pixels = (objects.box_stop - objects.box_start).prod(axis=1)
    return objects.sums.pixels / box_pixels


def _eccentricity(objects: MeasuredObjects) -> np.ndarray | None:
    """Return the eccentricity of each object's ellipse, 0 for a circle; None unless in 2-D."""
    if objects.ndim != 2:
        return None
    minor = _minor_axis_length(objects)
    major = _major_axis_length(objects)
    ratio = np.divide(minor, major, out=np.ones(len(major)), where=major > 0)
    return np.sqrt(1 - ratio**2)


def _bounding_box(objects: MeasuredObjects) -> np.ndarray:
    """Return where each bounding box starts and then where it stops, as (objects, 2 * axes)."""
    return np.hstack([objects.box_start, objects.box_stop])


def _touches_edge(objects: MeasuredObjects) -> np.ndarray:
    """Return whether each object has a pixel on the image's edge."""
    at_edge = (objects.box_start == 0) | (objects.box_stop == objects.image_shape)
    return at_edge.any(axis=1)


def _intensity_mean(objects: MeasuredObjects) -> np.ndarray:
    """Return the mean of the image's values in each object, for each channel."""
    minimum, maximum, total, _ = objects.sums.intensity
    with np.errstate(invalid="ignore"):
        finite_mean = minimum + total / objects.sums.pixels[:, None]
        # An infinite value can make `total` NaN, but the extremes still give the mean.
        has_infinity = np.isinf(minimum) | np.isinf(maximum)
        mean = np.where(has_infinity, minimum + maximum, finite_mean)
    return _drop_single_channel_axis(mean)


def _intensity_total(objects: MeasuredObjects) -> np.ndarray:
    """Return the sum of the image's values in each object, for each channel."""
    minimum, maximum, above_minimum, _ = objects.sums.intensity
    with np.errstate(invalid="ignore"):
        finite_total = minimum * objects.sums.pixels[:, None] + above_minimum
        has_infinity = np.isinf(minimum) | np.isinf(maximum)
        total = np.where(has_infinity, minimum + maximum, finite_total)
    return _drop_single_channel_axis(total)


def _intensity_std(objects: MeasuredObjects) -> np.ndarray:
    """Return the standard deviation of the image's values in each object, for each channel."""
    intensity = objects.sums.intensity
    pixels = objects.sums.pixels[:, None]
    with np.errstate(invalid="ignore"):
        variance = intensity.products / pixels - (intensity.total / pixels) ** 2
        deviation = np.sqrt(variance.clip(min=0))
    return _drop_single_channel_axis(deviation)


def _intensity_min(objects: MeasuredObjects) -> np.ndarray:
    """Return the lowest of the image's values in each object, for each channel."""
    return _drop_single_channel_axis(objects.sums.intensity.minimum)


def _intensity_max(objects: MeasuredObjects) -> np.ndarray:
    """Return the highest of the image's values in each object, for each channel."""
    return _drop_single_channel_axis(objects.sums.intensity.maximum)


def _drop_single_channel_axis(values: np.ndarray) -> np.ndarray:
    """Return (objects, channels) as (objects,) if there is one channel, which needs no number."""
    return values if values.shape[1] > 1 else values[:, 0]


class ObjectColumn(NamedTuple):
    """One property of objects, and how to compute it.

    `compute` returns an array with a row for each object, or None if the image has no such
    property. An array of shape (objects, n) fills n columns: ``name-0``, ``name-1`` and so on.

    A property with a `dimension` is computed again for a calibrated image, with the physical
    spacing. Those columns come last, and their names end in the unit: ``_um`` or ``_um2``.
    """

    name: str
    compute: Callable[[MeasuredObjects], np.ndarray | None]
    dimension: Literal["length", "area"] | None = None  # an area is a volume in 3-D


#: The table's columns, in order.
COLUMNS = (
    ObjectColumn("label", _label),
    ObjectColumn("area", _area, dimension="area"),
    ObjectColumn("centroid", _centroid, dimension="length"),
    ObjectColumn("equivalent_diameter_area", _equivalent_diameter, dimension="length"),
    ObjectColumn("axis_major_length", _major_axis_length, dimension="length"),
    ObjectColumn("axis_minor_length", _minor_axis_length, dimension="length"),
    ObjectColumn("perimeter", _perimeter, dimension="length"),
    ObjectColumn("extent", _extent),
    ObjectColumn("eccentricity", _eccentricity),
    ObjectColumn("bbox", _bounding_box),
    ObjectColumn("touches_edge", _touches_edge),
    ObjectColumn("intensity_mean", _intensity_mean),
    ObjectColumn("intensity_std", _intensity_std),
    ObjectColumn("intensity_min", _intensity_min),
    ObjectColumn("intensity_max", _intensity_max),
    ObjectColumn("intensity_total", _intensity_total),
)


def measure_labels(
    labels: np.ndarray, values: np.ndarray, calibration: Calibration | None = None
) -> ObjectTable:
    """Measure the objects of a label image, and return a table with a row for each label but 0.

    `values` is the image itself. It has the shape of `labels`, and perhaps a last axis of channels.
    """
    return table_from_sums(sums_of(labels, values), labels.shape, calibration)


def table_from_sums(
    sums: Sums, shape: tuple[int, ...], calibration: Calibration | None = None
) -> ObjectTable:
    """Compute all `COLUMNS` from the sums over the objects of an image of this `shape`.

    They are in pixels. With a `calibration`, lengths and areas follow in its unit too.
    """
    table: ObjectTable = {}
    # A spacing of integers keeps the areas integers.
    in_pixels = MeasuredObjects(sums, shape, spacing=(1,) * len(shape))
    for column in COLUMNS:
        table |= _compute_column(column, in_pixels)
    if calibration is None:
        return table

    in_units = MeasuredObjects(sums, shape, calibration.spacing, calibration.skew)
    unit = _unit_for_heading(calibration.unit)
    suffixes = {"length": f"_{unit}", "area": f"_{unit}{len(shape)}"}
    for column in COLUMNS:
        if column.dimension is not None:
            table |= _compute_column(column, in_units, suffix=suffixes[column.dimension])
    return table


def row_count(table: ObjectTable) -> int:
    """Return the length of a table's columns."""
    return len(next(iter(table.values())))


def concatenate_tables(tables: Sequence[ObjectTable]) -> ObjectTable:
    """Concatenate the rows of tables. A column that some tables lack is NaN in their rows."""
    names: dict[str, None] = {}  # a set that keeps its order
    for table in tables:
        names |= dict.fromkeys(table)
    return {
        name: np.concatenate([_column_or_nan(table, name) for table in tables]) for name in names
    }


def _column_or_nan(table: ObjectTable, name: str) -> np.ndarray:
    """Return the named column of a table, or NaN for each row if it has no such column."""
    if name in table:
        return table[name]
    return np.full(row_count(table), np.nan)


def _compute_column(
    column: ObjectColumn, objects: MeasuredObjects, suffix: str = ""
) -> ObjectTable:
    """Compute one property, as no, one or several numbered columns whose names end in `suffix`."""
    values = column.compute(objects)
    if values is None:
        return {}
    if values.ndim == 1:
        return {f"{column.name}{suffix}": values}
    return {f"{column.name}-{index}{suffix}": part for index, part in enumerate(values.T)}


def _unit_for_heading(unit: str) -> str:
    """Spell a unit so that any program can read it as part of a column's name.

    >>> _unit_for_heading("µm"), _unit_for_heading("light years")
    ('um', 'light_years')
    """
    spelled_out = unit.replace("µ", "u").replace("Å", "angstrom")
    return re.sub(r"\W+", "_", spelled_out)
