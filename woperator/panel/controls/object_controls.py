"""The choice of which objects to count, and their count."""

from dataclasses import replace
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QHBoxLayout, QLabel, QSpinBox, QVBoxLayout, QWidget

from ...image.conventions import COLOURS
from ...io.projects import MAX_MIN_SIZE
from ...support.plain import counted
from ..object_counting import countable_labels
from ..session import Session
from .choices import ChoiceBox

_ROW_SPACING = 4  # pixels of the screen


class ObjectControls(QWidget):
    """The class whose objects are counted and, once one is chosen, the options and the count."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.class_box = ChoiceBox(lambda label: self._set_options(label=label), self._class_name)
        self.split_box = QCheckBox("Split touching", toolTip="Cut objects apart at their necks")
        self.split_box.clicked.connect(lambda split: self._set_options(split=split))
        self.size_box = QSpinBox(prefix="≥ ", suffix=" px", specialValueText="Any size")
        self.size_box.setToolTip("Leave out objects of fewer pixels")
        self.size_box.setRange(0, MAX_MIN_SIZE)
        self.size_box.setKeyboardTracking(False)
        self.size_box.valueChanged.connect(lambda size: self._set_options(min_size=size))
        self.count = QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self._details = QWidget()  # visible only while objects are counted

        column = _make_column(self)
        class_row = _add_row(column)
        class_row.addWidget(QLabel("Objects"))
        class_row.addWidget(self.class_box, stretch=1)
        details_column = _make_column(self._details)
        _add_row(details_column, self.split_box, self.size_box)
        _add_row(details_column, self.count)
        column.addWidget(self._details)

    def show_state(self) -> None:
        """Bring the controls and the count up to date with the session's model and prediction."""
        operator = self._session.operator
        labels = () if operator is None else countable_labels(operator)
        chosen_label = self._session.preview.counting.label
        is_counting = chosen_label in labels
        self.class_box.set_choices([None, *labels], chosen_label if is_counting else None)
        self.class_box.setEnabled(operator is not None)
        self.split_box.setEnabled(operator is not None and not operator.objects)
        self._show_options()
        self._details.setVisible(is_counting)
        self.count.setText(self._count_text())

    def _show_options(self) -> None:
        """Show the session's options, which a project may have changed."""
        options = self._session.preview.counting
        self.split_box.setChecked(options.split)
        if self.size_box.value() != options.min_size:  # or a number that is being typed would go
            self.size_box.setValue(options.min_size)

    def _count_text(self) -> str:
        """Return the count on show, such as "3 in this slice, 5 objects in all"; "" if none."""
        prediction = self._session.preview.shown_prediction
        if prediction is None or prediction.selection is None:
            return ""
        total = counted(int(prediction.object_counts.sum()), "object")
        if prediction.picture.page_count == 1:
            return total
        text = f"{total} in all" if prediction.done.all() else f"{total} so far"
        page = self._session.layers.page_in_view(self._session.image)
        if prediction.done[page] and prediction.operator.ndim == 2:
            return f"{prediction.object_counts[page]:,} in this slice, {text}"
        return text

    def _set_options(self, **changes: Any) -> None:
        """Change these fields of the session's `CountingOptions`, and so count again."""
        self._session.set_counting(replace(self._session.preview.counting, **changes))

    def _class_name(self, label: int) -> str:
        """Return the text for a label in the drop-down box: a class's title, black or white."""
        operator = self._session.operator
        assert operator is not None
        classes = self._session.layers.legend.named_classes(operator)
        if classes is not None:
            return classes.title(label)
        if operator.objects:
            return "as the model finds them"
        return COLOURS[label]


def _make_column(parent: QWidget) -> QVBoxLayout:
    """Give a widget a vertical layout without margins, and return that."""
    column = QVBoxLayout(parent)
    column.setContentsMargins(0, 0, 0, 0)
    column.setSpacing(_ROW_SPACING)
    return column


def _add_row(column: QVBoxLayout, *widgets: QWidget) -> QHBoxLayout:
    """Add a row with these widgets to a column, and return the row."""
    row = QHBoxLayout()
    column.addLayout(row)
    for widget in widgets:
        row.addWidget(widget)
    return row
