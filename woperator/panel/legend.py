"""The list of classes as the user knows them: labels with names and colours."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..api.operator import Operator
from ..image.classes import MAX_CLASSES, MAX_NAME, Classes
from ..io.projects import MAX_LABEL
from ..operators.model.cascade import Cascade
from ..operators.tasks.class_task import ClassTask

#: For labels 1 to 16: unlike each other, and unlike most stains. Label 17 begins again.
CLASS_COLOURS = (
    "#ffd21f", "#e6198c", "#12b5e8", "#2fbf4a", "#ff7a1a", "#8a4dff", "#e02424", "#19e0b4",
    "#2447e0", "#b8e62e", "#ffa3c7", "#00807a", "#9c5a1e", "#c9b3ff", "#7a7a00", "#800040",
)  # fmt: skip

_DEFAULT_LABELS = (1, 2)
_MAX_LABELS_IN_USE = 2 * MAX_CLASSES  # more labels than this are hardly meant as classes


class Legend:
    """The classes that the panel lists, each with a label, a name and a colour as "#rrggbb"."""

    def __init__(self, classes: dict[int, tuple[str, str]] | None = None) -> None:
        """Start with the (name, colour) of each label, or by default with two unnamed classes."""
        #: Whether no class has been renamed or recoloured since the project was saved or opened.
        self.is_saved = True
        # The classes in `_names` stay listed, and the others only while they are in use.
        self._names = dict.fromkeys(classes or _DEFAULT_LABELS, "")
        self._labels_in_use: set[int] = set()
        self._colours = list(CLASS_COLOURS)
        for label, (name, colour) in (classes or {}).items():
            self._names[label] = name
            self._colours[_colour_index(label)] = colour

    @property
    def labels(self) -> list[int]:
        """Return the labels of all listed classes, in ascending order."""
        return sorted(self._names.keys() | self._labels_in_use)

    def names_and_colours(self) -> dict[int, tuple[str, str]]:
        """Return the (name, colour) of each listed class, by label. An unnamed one has ""."""
        return {label: (self._names.get(label, ""), self.colour(label)) for label in self.labels}

    def colour(self, label: int) -> str:
        """Return the colour of a label, as "#rrggbb"."""
        return self._colours[_colour_index(label)]

    def colormap(self) -> Any:
        """Return a napari colormap with the colours of the classes, in which 0 is transparent."""
        from napari.utils.colormaps import CyclicLabelColormap

        return CyclicLabelColormap(colors=["transparent", *self._colours])

    def add_class(self) -> int:
        """List an unnamed class with the lowest label that is not yet listed, and return that."""
        listed = self.labels
        label = 1
        while label in listed:
            label += 1
        self._names[label] = ""
        return label

    def rename(self, label: int, name: str) -> None:
        """Name a class. The name loses its outer spaces, and is cut to `MAX_NAME` characters."""
        self._names[label] = name.strip()[:MAX_NAME]
        self.is_saved = False

    def recolour(self, label: int, colour: str) -> None:
        """Set a label's colour, as "#rrggbb". Labels that are 16 apart share their colour."""
        self._colours[_colour_index(label)] = colour
        self.is_saved = False

    def set_labels_in_use(self, labels: Iterable[int]) -> None:
        """List also these labels of the strokes and the model, unless they are far too many."""
        paintable = {label for label in labels if 1 <= label <= MAX_LABEL}
        self._labels_in_use = paintable if len(paintable) <= _MAX_LABELS_IN_USE else set()

    def take_names_from(self, operator: Operator) -> None:
        """List each named class of a model under that name, if its label can be painted."""
        classes = operator._model.classes
        if classes is None:
            return
        for label, name in zip(classes.values, classes.names, strict=False):
            if name and 1 <= label <= MAX_LABEL:
                self._names[label] = name

    def named_classes(self, operator: Operator) -> Classes | None:
        """Return a model's classes, with the names in this list in place of the model's.

        Return None for a black-and-white model, and for a model of objects, whose classes are
        internal and not the user's.
        """
        classes = operator._model.classes
        if classes is None or operator.objects:
            return None
        names = tuple(self._names.get(label, classes.given_name(label)) for label in classes.values)
        return replace(classes, names=names if any(names) else ())

    def with_class_names(self, operator: Operator, *, with_palette: bool = False) -> Operator:
        """Return a copy of a model of classes with the names in this list; any other unchanged.

        `with_palette` makes it write 8-bit labels with the colours of the classes, since as shades
        of grey all small labels would look black.
        """
        model = operator._model
        classes = self.named_classes(operator)
        if classes is None or not isinstance(model, Cascade):
            return operator
        if with_palette and classes.style == "grey" and classes.table.dtype == np.uint8:
            colours = tuple(self._palette_entry(label) for label in classes.values)
            classes = replace(classes, style="palette", colours=colours)
        return Operator(replace(model, task=ClassTask(classes)))

    def _palette_entry(self, label: int) -> int:
        """Return a label's colour as the number 0xRRGGBB. Label 0 is black."""
        if label == 0:
            return 0
        return int(self.colour(label).removeprefix("#"), base=16)


def _colour_index(label: int) -> int:
    """Return a label's place in the list of colours, which repeats as napari's colormaps do."""
    return (label - 1) % len(CLASS_COLOURS)
