"""The objects of a page or a volume as outlines, with what the table says of them."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..image.outlines import Canvas, Outline
from ..objects.properties import ObjectTable
from ..objects.tracing import Corners, polygons_of


def outlines_of(
    corners: Iterable[Corners], table: ObjectTable, canvas: Canvas, index: int, ndim: int
) -> Iterator[Outline]:
    """Yield an area for each object in each slice, from the `corners` of each slice.

    `index` is that of the page or volume on the canvas, from 0.
    """
    class_names = table.get("class_name", table.get("class"))
    for of_slice, plane in zip(corners, canvas.planes_of(index, ndim), strict=True):
        for label, polygons in polygons_of(of_slice):
            row = np.searchsorted(table["label"], label)
            if canvas.pixel != (1, 1):
                polygons = [[ring * canvas.pixel for ring in polygon] for polygon in polygons]
            yield Outline(
                "area",
                polygons,
                plane,
                class_name="" if class_names is None else str(class_names[row]),
                number=label,
                parent=int(table["parent"][row]) if "parent" in table else 0,
            )
