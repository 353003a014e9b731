"""The button that chooses the channels which the model reads."""

from collections.abc import Callable
from functools import partial

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QMenu, QPushButton, QSizePolicy

from ...support.plain import printable
from ..channel_options import channel_title, chosen_numbers
from ..session import Session

_PADDING = 40  # pixels of the screen beside the text, with the menu's arrow


class ChannelButton(QPushButton):
    """Names the chosen channels, and opens a menu with a tick for each of the image's."""

    def __init__(self, session: Session) -> None:
        super().__init__(toolTip="The channels that the model reads. Tables measure all of them")
        self._session = session
        #: The title of each of the chosen image's channels.
        self.titles: list[str] = []
        self.setMenu(QMenu(self))
        self._list_channels([])
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)

    def show_state(self) -> None:
        """Bring the text and the menu up to date with the session's image and choice."""
        session = self._session
        choice = session.preview.learning.channels
        picture = None if session.image is None else session.layers.picture(session.image)
        names = () if picture is None else picture.channel_names
        titles = [channel_title(name, number) for number, name in enumerate(names)]
        if titles != self.titles:
            self._list_channels(titles)
        ticked = [] if picture is None else chosen_numbers(picture, choice)
        all_entry, *entries = self.menu().actions()
        all_entry.setChecked(choice is None)
        for number, entry in enumerate(entries):
            entry.setChecked(choice is not None and number in ticked)

        if choice is None:
            text = "all"
        elif len(ticked) == len(choice):
            text = ", ".join(titles[number] for number in ticked)
        else:
            text = f"{', '.join(map(str, choice))} (not in this image)"
        width = self.width() - _PADDING
        text = self.fontMetrics().elidedText(printable(text), Qt.TextElideMode.ElideRight, width)
        self.setText(_without_shortcut(text))

    def _list_channels(self, titles: list[str]) -> None:
        """Fill the menu with an entry for all channels together, and one for each."""
        self.titles = titles
        menu = self.menu()
        menu.clear()
        self._add_entry("All", partial(self._session.set_channels, None))
        for number, title in enumerate(titles):
            self._add_entry(title, partial(self._session.toggle_channel, number))

    def _add_entry(self, title: str, action: Callable[[], None]) -> None:
        """Add an entry that can be ticked to the menu."""
        entry = self.menu().addAction(_without_shortcut(printable(title)))
        entry.setCheckable(True)
        entry.triggered.connect(lambda: action())


def _without_shortcut(text: str) -> str:
    """Double each ampersand, which Qt would take for the mark of a keyboard shortcut."""
    return text.replace("&", "&&")
