"""The classes as the user knows them: labels with names and colours."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..api.operator import Operator
from ..image.classes import MAX_CLASSES, MAX_NAME, Classes
from ..io.projects import MAX_LABEL
from ..operators.model.cascade import Cascade

#: For labels 1 to 16: unlike each other, and unlike most stains. Label 17 begins again.
CLASS_COLOURS = (
    "#ffd21f", "#e6198c", "#12b5e8", "#2fbf4a", "#ff7a1a", "#8a4dff", "#e02424", "#19e0b4",
    "#2447e0", "#b8e62e", "#ffa3c7", "#00807a", "#9c5a1e", "#c9b3ff", "#7a7a00", "#800040",
)  # fmt: skip


class Legend:
    def __init__(self, classes: dict[int, tuple[str, str]] | None = None) -> None:
        """From what `classes` gave."""
        self.is_saved = True
        self._names = dict.fromkeys(classes or (1, 2), "")  # of the classes that stay listed
        self._in_use: set[int] = set()
        self._colours = list(CLASS_COLOURS)
        for label, (name, colour) in (classes or {}).items():
            self._names[label], self._colours[_slot(label)] = name, colour

    @property
    def labels(self) -> list[int]:
        return sorted(self._names.keys() | self._in_use)

    def classes(self) -> dict[int, tuple[str, str]]:
        """The name and the colour of each."""
        return {label: (self._names.get(label, ""), self.colour(label)) for label in self.labels}

    def colour(self, label: int) -> str:
        return self._colours[_slot(label)]

    def colormap(self) -> Any:
        from napari.utils.colormaps import CyclicLabelColormap

        return CyclicLabelColormap(colors=["transparent", *self._colours])

    def add(self) -> int:
        labels = self.labels
        label = next(own for own in range(1, len(labels) + 2) if own not in labels)
        self._names[label] = ""
        return label

    def rename(self, label: int, name: str) -> None:
        self._names[label], self.is_saved = name.strip()[:MAX_NAME], False

    def recolour(self, label: int, colour: str) -> None:
        self._colours[_slot(label)], self.is_saved = colour, False

    def list_too(self, labels: Iterable[int]) -> None:
        """Those of the strokes and the model, unless they are too many to be classes."""
        paintable = {label for label in labels if 1 <= label <= MAX_LABEL}
        self._in_use = paintable if len(paintable) <= 2 * MAX_CLASSES else set()

    def take_names(self, operator: Operator) -> None:
        if (classes := operator._model.classes) is not None:
            named = zip(classes.values, classes.names, strict=False)
            self._names |= {own: name for own, name in named if name and 1 <= own <= MAX_LABEL}

    def classes_of(self, operator: Operator) -> Classes | None:
        """With these names. The layers of an object model are not the user's classes."""
        if (classes := operator._model.classes) is None or operator.objects:
            return None
        names = tuple(self._names.get(own, classes.given_name(own)) for own in classes.values)
        return replace(classes, names=names if any(names) else ())

    def named(self, operator: Operator, *, coloured: bool = False) -> Operator:
        """If `coloured`, labels get a palette, since as shades of grey all would look black."""
        model, classes = operator._model, self.classes_of(operator)
        if classes is None or not isinstance(model, Cascade):
            return operator
        if coloured and classes.style == "grey" and classes.table.dtype == np.uint8:
            colours = tuple(int(self.colour(own)[1:], 16) if own else 0 for own in classes.values)
            classes = replace(classes, style="palette", colours=colours)
        return Operator(replace(model, classes=classes))


def _slot(label: int) -> int:
    """As napari cycles through a colormap."""
    return (label - 1) % len(CLASS_COLOURS)
