"""The choice of what is painted and learned from: the image, its strokes, level and channels."""

from qtpy.QtWidgets import QFormLayout, QWidget

from ..layers import display_name
from ..session import Session
from .channel_button import ChannelButton
from .choices import ChoiceBox

_ROW_SPACING = 4  # pixels of the screen
_TASK_TITLES = {False: "classes", True: "objects"}  # by whether objects are learned


class InputChoices(QWidget):
    """A form of drop-down boxes. A row is hidden while it offers no choice."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.image_box = ChoiceBox(session.choose_image, display_name)
        self.strokes_box = ChoiceBox(session.choose_strokes, display_name)
        self.level_box = ChoiceBox(session.set_level, self._level_title)
        self.level_box.setToolTip("The level of the slide's pyramid to paint, learn and predict on")
        self.channel_button = ChannelButton(session)
        self.task_box = ChoiceBox(session.set_learns_objects, _TASK_TITLES.__getitem__)
        self.task_box.setToolTip("Whether the strokes are of classes, or mark single objects")

        self._form = QFormLayout(self, verticalSpacing=_ROW_SPACING)
        self._form.setContentsMargins(0, 0, 0, 0)
        self._form.addRow("Image", self.image_box)
        self._form.addRow("Strokes", self.strokes_box)
        self._form.addRow("Level", self.level_box)
        self._form.addRow("Channels", self.channel_button)
        self._form.addRow("Learn", self.task_box)

    def show_state(self) -> None:
        """Bring the boxes up to date with the session."""
        session = self._session
        self.image_box.set_choices(session.layers.images(), session.image)
        self.strokes_box.set_choices([None, *session.layers.labels_layers()], session.strokes)
        level_count = session.slide_follower.level_count
        self.level_box.set_choices(list(range(level_count)), session.slide_follower.level)
        self._show_row(self.level_box, is_shown=level_count > 1)
        learning = session.preview.learning
        self.channel_button.show_state()
        has_channels = bool(self.channel_button.titles) or learning.channels is not None
        self._show_row(self.channel_button, is_shown=has_channels)
        self.task_box.set_choices(list(_TASK_TITLES), learning.objects)

    def _show_row(self, field: QWidget, *, is_shown: bool) -> None:
        """Show or hide a field of the form, with its label."""
        field.setVisible(is_shown)
        self._form.labelForField(field).setVisible(is_shown)

    def _level_title(self, level: int) -> str:
        """Return a level's number and its size, such as "2: 1/16 size", on the chosen slide."""
        if level == 0:
            return "0: full size"
        slides = self._session.layers.slides()
        slide = slides.get(self._session.image) or next(iter(slides.values()))
        _, factor = slide.factors(level)
        return f"{level}: 1/{round(factor, 1):g} size"
