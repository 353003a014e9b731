"""A drop-down box whose choices follow a changing list."""

from collections.abc import Callable
from typing import Any

from qtpy.QtWidgets import QComboBox

from ...support.plain import printable

_MIN_CHARACTERS = 10
_NO_INDEX = -1  # Qt's index for a box in which nothing is selected


class ChoiceBox(QComboBox):
    """A drop-down box of any objects. None may be among them, and is shown as "(none)"."""

    def __init__(self, on_choose: Callable[[Any], None], name_of: Callable[[Any], str]) -> None:
        """Call `on_choose` with the object that the user picks. `name_of` gives each one's text."""
        super().__init__()
        self._name_of = name_of
        self._choices: list[Any] = []
        self._names: list[str] = []
        self._chosen: Any = None
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(_MIN_CHARACTERS)
        self.activated.connect(lambda index: on_choose(self._choices[index]))

    def set_choices(self, choices: list[Any], chosen: Any) -> None:
        """List `choices` and select `chosen`. The items are made anew only if anything changed."""
        names = [self._text_for(choice) for choice in choices]
        if choices != self._choices or names != self._names or chosen != self._chosen:
            self._choices = choices
            self._names = names
            self._chosen = chosen
            self.clear()
            self.addItems(names)
        index = choices.index(chosen) if chosen in choices else _NO_INDEX
        if index != self.currentIndex():
            self.setCurrentIndex(index)

    def _text_for(self, choice: Any) -> str:
        """Return the text of a choice's item: its printable name, or "(none)" for None."""
        return "(none)" if choice is None else printable(self._name_of(choice))
