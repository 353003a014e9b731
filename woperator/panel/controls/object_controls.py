"""The choice of which objects to count, and their count."""

from dataclasses import replace
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QHBoxLayout, QLabel, QSpinBox, QVBoxLayout, QWidget

from ...image.conventions import COLOURS
from ...support.plain import counted
from ..object_counting import labels_of
from ..session import Session
from .choices import ChoiceBox


class ObjectControls(QWidget):
    def __init__(self, session: Session, save_button: QWidget) -> None:
        super().__init__()
        self._session = session
        self.class_box = ChoiceBox(lambda label: self._want(label=label), self._name_of)
        self.split_box = QCheckBox("Split touching", toolTip="Cut objects apart at their necks")
        self.split_box.clicked.connect(lambda split: self._want(split=split))
        self.size_box = QSpinBox(prefix="≥ ", suffix=" px", specialValueText="Any size")
        self.size_box.setToolTip("Leave out objects of fewer pixels")
        self.size_box.setRange(0, 999_999)
        self.size_box.setKeyboardTracking(False)
        self.size_box.valueChanged.connect(lambda size: self._want(min_size=size))
        self.count = QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText)

        self._more = QWidget()  # that shows only while objects are counted
        column, more = QVBoxLayout(self), QVBoxLayout(self._more)
        for layout, widgets in (
            (column, (QLabel("Objects"), self.class_box)),
            (more, (self.split_box, self.size_box)),
            (more, (self.count, save_button)),
        ):
            layout.setContentsMargins(0, 0, 0, 0)
            layout.setSpacing(4)
            layout.addLayout(row := QHBoxLayout())
            for widget in widgets:
                row.addWidget(widget, stretch=int(widget is self.class_box))
        column.addWidget(self._more)

    def show_state(self) -> None:
        preview, operator = self._session.preview, self._session.operator
        labels = () if operator is None else labels_of(operator)
        is_counting = preview.wanted.label in labels
        self.class_box.offer([None, *labels], preview.wanted.label if is_counting else None)
        self.class_box.setEnabled(operator is not None)
        self.split_box.setEnabled(operator is not None and not operator.objects)
        self._more.setVisible(is_counting)
        self.count.setText(self._count())

    def _count(self) -> str:
        shown = self._session.preview.shown
        if shown is None or shown.selection is None:
            return ""
        total = counted(int(shown.object_counts.sum()), "object")
        if len(shown.done) == 1:
            return total
        page = self._session.layers.page_in_view(self._session.image)
        here = f"{shown.object_counts[page]:,} in this slice, " * bool(
            shown.done[page] and shown.operator.ndim == 2
        )
        return f"{here}{total} {'in all' if shown.done.all() else 'so far'}"

    def _want(self, **changes: Any) -> None:
        self._session.count(replace(self._session.preview.wanted, **changes))

    def _name_of(self, label: int) -> str:
        operator = self._session.operator
        assert operator is not None
        classes = self._session.layers.legend.classes_of(operator)
        if classes is None:
            return "as the model finds them" if operator.objects else COLOURS[label]
        return classes.title(label)
