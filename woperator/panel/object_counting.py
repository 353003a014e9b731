"""Which objects are counted, and their table, as ``woperator measure`` makes it."""

from dataclasses import dataclass

from ..api.operator import Operator
from ..objects.properties import ObjectTable, concatenate_tables
from ..operators.running.object_tables import calibration_of, selection_for, table_for
from ..operators.tasks.finders import Selection
from ..support.progress import Progress
from .pictures import Picture

FOREGROUND_LABEL = 1  # in the prediction of a model of objects
_BLACK_AND_WHITE_LABELS = (0, 1)


@dataclass(frozen=True)
class CountingOptions:
    """Which objects the user wants counted. The choice stays when the model changes."""

    label: int | None = None  # the objects' class, as in the prediction; None to count nothing
    split: bool = False  # whether to cut touching objects apart
    min_size: int = 0  # in pixels; with 0, a model of objects keeps the limit that it has learned

    def selection(self, operator: Operator) -> Selection | None:
        """Return these options for `find_objects`, or None if the model has no such class."""
        if self.label not in countable_labels(operator):
            return None
        min_size = self.min_size or None
        if operator.objects:  # it has one kind of object, and splits them as it has learned
            return selection_for(operator._model, None, split=False, min_size=min_size)
        return selection_for(operator._model, self.label, split=self.split, min_size=min_size)


def countable_labels(operator: Operator) -> tuple[int, ...]:
    """Return the labels in a model's prediction whose connected parts can be counted.

    These are its classes, or 0 for black and 1 for white, or the foreground of a model of objects.
    """
    if operator.objects:
        return (FOREGROUND_LABEL,)
    return operator.classes or _BLACK_AND_WHITE_LABELS


def measure_picture(
    operator: Operator,
    picture: Picture,
    selection: Selection,
    threads: int | None,
    progress: Progress,
) -> ObjectTable:
    """Find the selected objects in each page or volume, and return a table with a row for each."""
    image_name = str(picture.path or picture.name)
    groups = picture.page_groups(range(picture.page_count), operator.ndim)
    tables = []
    for position, page_numbers in enumerate(groups):
        progress("Measuring", position / len(groups), "")
        page = picture.read_group(page_numbers, operator.ndim)
        raster = page.raster
        calibration = calibration_of(page.scale, page.dpi)
        objects = operator._runner.find_objects(
            raster, page.dpi, page.name, selection=selection, threads=threads
        )
        table = table_for(operator._model, objects, raster, calibration, image_name, position + 1)
        tables.append(table)
    return concatenate_tables(tables)
