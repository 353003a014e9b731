"""A box of choices that follows a changing list."""

from collections.abc import Callable
from typing import Any

from qtpy.QtWidgets import QComboBox

from ...support.plain import printable


class ChoiceBox(QComboBox):
    def __init__(self, choose: Callable[[Any], None], name_of: Callable[[Any], str]) -> None:
        """None, if it is offered, stands for none."""
        super().__init__()
        self._name_of = name_of
        self._offered: tuple[list[Any], list[str], Any] = [], [], None
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(10)
        self.activated.connect(lambda index: choose(self._offered[0][index]))

    def offer(self, choices: list[Any], chosen: Any) -> None:
        names = ["(none)" if own is None else printable(self._name_of(own)) for own in choices]
        if (choices, names, chosen) != self._offered:
            self._offered = choices, names, chosen
            self.clear()
            self.addItems(names)
        if (index := choices.index(chosen) if chosen in choices else -1) != self.currentIndex():
            self.setCurrentIndex(index)
