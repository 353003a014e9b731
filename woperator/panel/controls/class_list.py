"""The list of classes: a row for each, with its key, colour, name and share of the image."""

from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import (
    QColorDialog,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QPushButton,
    QRadioButton,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

from ...image.classes import MAX_NAME
from ..jobs import BACKGROUND_LABEL
from ..session import KEYED_LABELS, Session

_MAX_VISIBLE_ROWS = 4  # any more are reached by scrolling
_NO_LABEL = 0

# What the labels stand for while objects are marked.
_MARK_NAMES = {BACKGROUND_LABEL: "background", BACKGROUND_LABEL + 1: "objects"}
_FURTHER_MARK_NAME = "touching objects"

# The widths of a row's parts, in digits of the font.
_CHOICE_DIGITS = 6
_SWATCH_DIGITS = 3
_SHARE_DIGITS = 7


class ClassList(QScrollArea):
    """A scrolling column with a `ClassRow` for each of the session's classes."""

    def __init__(self, session: Session) -> None:
        super().__init__(widgetResizable=True, frameShape=QFrame.Shape.NoFrame)
        #: The rows, by the label of their class.
        self.rows: dict[int, ClassRow] = {}
        self._session = session
        self._label_scrolled_to = _NO_LABEL
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setWidget(QWidget())
        self._column = QVBoxLayout(self.widget(), spacing=0)
        self._column.setContentsMargins(0, 0, 0, 0)

    def show_state(self) -> None:
        """Bring the rows up to date with the session's classes, brush and prediction."""
        session = self._session
        classes = session.layers.legend.names_and_colours()
        if classes.keys() != self.rows.keys():
            self._set_rows(list(classes))
        self._fit_height_to_rows()
        prediction = session.preview.shown_prediction
        shares = {}
        if prediction is not None and not prediction.operator.objects:
            shares = prediction.class_shares()
        brush_label = _NO_LABEL if session.strokes is None else session.strokes.selected_label
        marks_objects = session.preview.learning.objects
        for label, row in self.rows.items():
            name, colour = classes[label]
            if marks_objects:
                name = _MARK_NAMES.get(label, _FURTHER_MARK_NAME)
            row.show_state(name, colour, shares.get(label), is_chosen=label == brush_label)
            row.name.setReadOnly(marks_objects)
        self._scroll_to(brush_label)

    def _set_rows(self, labels: list[int]) -> None:
        """Add and remove rows, so that there is one for each of these ascending labels.

        Rows that stay are not made anew, since a name may be half typed.
        """
        for label in self.rows.keys() - labels:
            row = self.rows.pop(label)
            self._column.removeWidget(row)
            row.deleteLater()
        for position, label in enumerate(labels):
            if label not in self.rows:
                self.rows[label] = ClassRow(self._session, label)
                self._column.insertWidget(position, self.rows[label])

    def _fit_height_to_rows(self) -> None:
        """Make the list as high as its rows, up to `_MAX_VISIBLE_ROWS` of them, and its frame."""
        row_height = self.rows[min(self.rows)].height()
        visible_rows = min(len(self.rows), _MAX_VISIBLE_ROWS)
        # The frame comes with napari's style, once the panel is in its dock.
        self.setFixedHeight(visible_rows * row_height + 2 * self.frameWidth())

    def _scroll_to(self, label: int) -> None:
        """Scroll a label's row into view, but only once, so that the user can scroll away again."""
        row = self.rows.get(label)
        if label != self._label_scrolled_to and row is not None and row.isVisible():
            self._label_scrolled_to = label
            margin = 0
            self.ensureWidgetVisible(row, margin, margin)


class ClassRow(QWidget):
    """One class: a button to paint with it, its colour, its name, and its share of the pixels."""

    def __init__(self, session: Session, label: int) -> None:
        super().__init__()
        self._session = session
        self._label = label
        self._colour = ""
        digit_width = self.fontMetrics().horizontalAdvance("0")
        self.setFixedHeight(2 * self.fontMetrics().height())

        self.choice = QRadioButton(str(label), minimumWidth=_CHOICE_DIGITS * digit_width)
        key_hint = f" (key {label})" if label in KEYED_LABELS else ""
        self.choice.setToolTip(f"Paint with this class{key_hint}")
        self.choice.clicked.connect(lambda: session.choose_class(label))

        self.swatch = QPushButton(toolTip="Change the colour", accessibleName="Colour")
        self.swatch.setFixedWidth(_SWATCH_DIGITS * digit_width)
        self.swatch.clicked.connect(self._ask_colour)

        self.name = QLineEdit(placeholderText="Name", maxLength=MAX_NAME)
        self.name.textEdited.connect(lambda text: session.layers.legend.rename(label, text))
        self.name.returnPressed.connect(self.name.clearFocus)  # so that keys choose classes again

        self.share = QLabel(
            toolTip="Its share of the prediction", minimumWidth=_SHARE_DIGITS * digit_width
        )
        self.share.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)

        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        for widget in (self.choice, self.swatch, self.name, self.share):
            row.addWidget(widget)

    def show_state(self, name: str, colour: str, share: float | None, *, is_chosen: bool) -> None:
        """Show the class's name, its colour as "#rrggbb", and its share from 0 to 1 if it has one.

        `is_chosen` says whether the brush paints this class.
        """
        self.choice.setChecked(is_chosen)
        if colour != self._colour:
            self._colour = colour
            self.swatch.setStyleSheet(f"QPushButton {{ background: {colour} }}")
        if name.strip() != self.name.text().strip():  # a space that was just typed must stay
            self.name.setText(name)
        self.share.setText("" if share is None else f"{share:.1%}")

    def _ask_colour(self) -> None:
        """Let the user pick a colour in a dialog, and give it to the class unless they cancel."""
        colour = QColorDialog.getColor(QColor(self._colour), self.window())
        if colour.isValid():
            self._session.recolour(self._label, colour.name())
