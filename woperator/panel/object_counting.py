"""Which objects are counted, and their table, as ``woperator measure`` makes it."""

import math
from dataclasses import dataclass

from ..api.operator import Operator
from ..objects.properties import ObjectTable, joined
from ..operators.running.object_finding import find_objects
from ..operators.running.object_tables import calibration_of, selection_for, table_for
from ..operators.tasks.finders import Selection
from ..support.progress import Progress
from .pictures import Picture


@dataclass(frozen=True)
class Wanted:
    """What the user asks for. It outlasts any one model."""

    label: int | None = None  # as in the prediction; None for no objects
    split: bool = False
    min_size: int = 0  # or an object model's own, if this is 0

    def selection(self, operator: Operator) -> Selection | None:
        if self.label not in labels_of(operator):
            return None
        label, split = (None, False) if operator.objects else (self.label, self.split)
        return selection_for(operator._model, label, split, self.min_size or None)


def labels_of(operator: Operator) -> tuple[int, ...]:
    """Those that may have objects. Black is 0 and white 1, and an object model's foreground 1."""
    return (1,) if operator.objects else operator.classes or (0, 1)


def measure_picture(
    operator: Operator,
    picture: Picture,
    selection: Selection,
    threads: int | None,
    progress: Progress,
) -> ObjectTable:
    tables, count = [], math.prod(picture.shape[:-2])
    image = str(picture.path or picture.name)
    groups = picture.groups(range(count), operator.ndim)
    for number, numbers in enumerate(groups):
        progress("Measuring", number / len(groups), "")
        page = picture.joined(numbers, operator.ndim)
        raster, calibration = page.raster, calibration_of(page.scale, page.dpi)
        found = find_objects(
            operator._runner, raster, page.dpi, page.name, selection=selection, threads=threads
        )
        tables.append(table_for(operator._model, found, raster, calibration, image, number + 1))
    return joined(tables)
