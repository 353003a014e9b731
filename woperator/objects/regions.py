"""Objects within regions: each object's parent, and what each region holds."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..image.drawing import Drawing, OutlineLegend
from ..image.raster import Raster
from ..support.errors import InputError, warn
from .object_labels import ObjectEncoder
from .properties import ObjectTable

_MAX_NUMBER = 2**31 - 1
_MAX_CHANGING_SHARE = 0.5  # of neighbouring pixels within regions, those whose numbers differ
_MIN_PIXELS_TO_JUDGE = 1024


class Kept(NamedTuple):
    """The objects of one page or volume that lie within regions."""

    table: ObjectTable  # numbered from 1 again, and with the column "parent"
    new_labels: np.ndarray  # int32, by old label; 0 for an object that was left out


def region_numbers(raster: Raster, name: str) -> np.ndarray:
    """Return the number of the region at each pixel of a raster's `grid`, as its file has it.

    Raise `InputError` if it looks like a photograph, and not like numbered regions.
    """
    if isinstance(raster, Drawing):
        if raster.legend.sign_of_samples:
            sign = raster.legend.sign_of_samples
            warn(f"{name} {sign}, and objects elsewhere are left out", topic="few-regions")
        return raster.regions()
    numbers, _ = ObjectEncoder().stated_numbers(raster, name, by_index=raster.palette is not None)
    if numbers.max() > _MAX_NUMBER:
        raise InputError(f"{name} has the value {numbers.max()}; regions go up to {_MAX_NUMBER}")
    left, right = numbers[..., :-1], numbers[..., 1:]
    is_inner = (left != 0) & (right != 0)
    inner_count = np.count_nonzero(is_inner)
    is_scattered = np.count_nonzero(is_inner & (left != right)) > _MAX_CHANGING_SHARE * inner_count
    if is_scattered and inner_count > _MIN_PIXELS_TO_JUDGE:
        raise InputError(
            f"{name} does not show numbered regions: its values are scattered, as in a "
            "photograph or a JPEG. Is it the right image?"
        )
    return numbers.astype(np.int32)


def centre_pixels(table: ObjectTable, ndim: int) -> np.ndarray:
    """Return the index of the pixel that holds each object's centroid, as (objects, axes)."""
    centroids = np.column_stack([table[f"centroid-{axis}"] for axis in range(ndim)])
    return np.floor(centroids + 0.5).astype(np.int64)


def keep_in_regions(table: ObjectTable, regions: np.ndarray) -> Kept:
    """Keep the objects whose centre lies in one of the numbered `regions`."""
    return keep_with_parents(table, regions[tuple(centre_pixels(table, regions.ndim).T)])


def keep_with_parents(table: ObjectTable, parents: np.ndarray) -> Kept:
    """Keep the objects whose entry in `parents` is not 0, and give that after their label."""
    is_kept = parents != 0
    labels = np.arange(1, np.count_nonzero(is_kept) + 1)
    new_labels = np.zeros(table["label"].max(initial=0) + 1, np.int32)
    new_labels[table["label"][is_kept]] = labels
    kept = {name: column[is_kept] for name, column in table.items()} | {"label": labels}
    return Kept(_after_label(kept, {"parent": parents[is_kept].astype(int)}), new_labels)


def with_contents(
    regions: ObjectTable,
    objects: ObjectTable,
    legend: OutlineLegend | None,
    class_names: Mapping[int, str],
) -> ObjectTable:
    """Add to the table of a page's regions how many `objects` each holds, and their area.

    Regions that are outlines get their names from the `legend`. Each class in `class_names`,
    which are by value, is also counted apart.
    """
    rows = np.searchsorted(regions["label"], objects["parent"])
    count = len(regions["label"])
    columns = {} if legend is None else _names_of(regions["label"], legend)
    columns["objects"] = np.bincount(rows, minlength=count)
    for value, name in class_names.items():
        columns[f"objects-{name}"] = np.bincount(rows[objects["class"] == value], minlength=count)
    columns["objects_area"] = np.bincount(rows, objects["area"], minlength=count).astype(int)
    return _after_label(regions, columns)


def _names_of(labels: np.ndarray, legend: OutlineLegend) -> ObjectTable:
    """Return the columns with the name and the class of the outlines that have these numbers."""
    numbers, first_values = np.unique(legend.numbers, return_index=True)
    values = first_values[np.searchsorted(numbers, labels)]
    return {
        "name": np.array(legend.names, object)[values],
        "class_name": np.array(legend.class_names, object)[legend.class_indices[values]],
    }


def _after_label(table: ObjectTable, columns: ObjectTable) -> ObjectTable:
    """Return a table with further `columns` just after that of the labels."""
    names = list(table)
    leading = {name: table[name] for name in names[: names.index("label") + 1]}
    return leading | columns | table
