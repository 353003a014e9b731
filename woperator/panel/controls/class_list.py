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
from ..session import KEYED_LABELS, Session

_MOST_ROWS = 4  # that are seen without scrolling


class ClassList(QScrollArea):
    def __init__(self, session: Session) -> None:
        super().__init__(widgetResizable=True, frameShape=QFrame.Shape.NoFrame)
        self.rows: dict[int, ClassRow] = {}
        self._session, self._chosen = session, 0
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setWidget(QWidget())
        self._column = QVBoxLayout(self.widget(), spacing=0)
        self._column.setContentsMargins(0, 0, 0, 0)

    def show_state(self) -> None:
        session = self._session
        classes, shown = session.layers.legend.classes(), session.preview.shown
        if classes.keys() != self.rows.keys():
            self._list(list(classes))
        # The frame comes with napari's style, once the panel is in its dock.
        height = min(len(self.rows), _MOST_ROWS) * self.rows[min(self.rows)].height()
        self.setFixedHeight(height + 2 * self.frameWidth())
        shares = {} if shown is None else shown.shares()
        chosen = 0 if session.strokes is None else session.strokes.selected_label
        for label, row in self.rows.items():
            row.show_state(*classes[label], shares.get(label), is_chosen=label == chosen)
        if chosen != self._chosen and chosen in self.rows and self.rows[chosen].isVisible():
            self._chosen = chosen
            self.ensureWidgetVisible(self.rows[chosen], 0, 0)

    def _list(self, labels: list[int]) -> None:
        """Rows that stay are not made anew: a name may be half typed."""
        for label in self.rows.keys() - labels:
            self._column.removeWidget(row := self.rows.pop(label))
            row.deleteLater()
        for place, label in enumerate(labels):
            if label not in self.rows:
                self.rows[label] = ClassRow(self._session, label)
                self._column.insertWidget(place, self.rows[label])


class ClassRow(QWidget):
    def __init__(self, session: Session, label: int) -> None:
        super().__init__()
        self._session, self._label, self._colour = session, label, ""
        letter = self.fontMetrics().horizontalAdvance("0")
        self.setFixedHeight(2 * self.fontMetrics().height())
        self.choice = QRadioButton(str(label), minimumWidth=6 * letter)
        key = f" (key {label})" if label in KEYED_LABELS else ""
        self.choice.setToolTip(f"Paint with this class{key}")
        self.choice.clicked.connect(lambda: session.choose_class(label))
        self.swatch = QPushButton(toolTip="Change the colour", accessibleName="Colour")
        self.swatch.setFixedWidth(3 * letter)
        self.swatch.clicked.connect(self._ask_colour)
        self.name = QLineEdit(placeholderText="Name", maxLength=MAX_NAME)
        self.name.textEdited.connect(lambda text: session.layers.legend.rename(label, text))
        self.name.returnPressed.connect(self.name.clearFocus)  # so that keys choose classes again
        self.share = QLabel(toolTip="Its share of the prediction", minimumWidth=7 * letter)
        self.share.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        for widget in (self.choice, self.swatch, self.name, self.share):
            row.addWidget(widget)

    def show_state(self, name: str, colour: str, share: float | None, *, is_chosen: bool) -> None:
        self.choice.setChecked(is_chosen)
        if colour != self._colour:
            self._colour = colour
            self.swatch.setStyleSheet(f"QPushButton {{ background: {colour} }}")
        if name.strip() != self.name.text().strip():
            self.name.setText(name)
        self.share.setText("" if share is None else f"{share:.1%}")

    def _ask_colour(self) -> None:
        if (colour := QColorDialog.getColor(QColor(self._colour), self.window())).isValid():
            self._session.recolour(self._label, colour.name())
