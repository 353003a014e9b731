"""The panel's buttons and boxes. They call a `Session`, and a timer shows its state."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QEvent, Qt, QTimer
from qtpy.QtWidgets import (
    QCheckBox,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QPlainTextEdit,
    QProgressBar,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from ..image.classes import MAX_CLASSES
from ..io.images.reading import MAX_PIXELS
from ..support.plain import printable
from .controls.choices import ChoiceBox
from .controls.class_list import ClassList
from .controls.dialogs import Dialogs
from .controls.object_controls import ObjectControls
from .layers import name_of
from .session import HIDING_KEY, Session

_TICK = 50  # milliseconds


class Panel(QWidget):
    def __init__(
        self, napari_viewer: Any, *, threads: int | None = None, max_pixels: int = MAX_PIXELS
    ) -> None:
        super().__init__()
        self.session = session = Session(napari_viewer, threads=threads, max_pixels=max_pixels)
        self.buttons: dict[str, QPushButton] = {}
        self.image_box = ChoiceBox(session.choose_image, name_of)
        self.strokes_box = ChoiceBox(session.choose_strokes, name_of)
        self.classes = ClassList(session)
        results = session.preview.results
        self.live_box = _box("Live update", "Train whenever the strokes change", session.set_live)
        self.volume_box = _box(
            "Across slices (3-D)", "Learn a stack as one volume", session.set_across_slices
        )
        self.shown_box = _box(
            f"Show prediction ({HIDING_KEY})", "Or see the bare image", results.set_shown
        )
        self.outlines_box = _box("Outlines", "Leave the classes unfilled", results.set_outlines)
        self.bar = QProgressBar(textVisible=False, maximumHeight=8)
        self.status, self.saved = self._label(lines=3), self._label(lines=1)
        self.messages = QPlainTextEdit(readOnly=True, placeholderText="Messages")
        self.messages.setMinimumHeight(3 * self.fontMetrics().lineSpacing())
        self._dialogs = Dialogs(self, session)
        self.objects = ObjectControls(
            session, self._button("Save table…", self._dialogs.save_table)
        )
        self._lay_out()

        self._is_ticking = False
        self._guarded: QWidget | None = None  # the window that asks before it closes
        self._timer = QTimer(self, interval=_TICK)
        self._timer.timeout.connect(self._tick)
        self._timer.start()
        self.destroyed.connect(lambda: session.close())  # the lambda outlives this object
        self._show_state()

    def event(self, event: QEvent) -> bool:
        """napari closes a panel by taking it out of its dock, where it may live on unseen."""
        if event.type() == QEvent.Type.ParentChange:
            if self.parent() is None:
                self._timer.stop()
                self._guard(None)
                self.session.close()
            else:
                self._timer.start()
        return bool(super().event(event))

    def _lay_out(self) -> None:
        session, ask, form, column = self.session, self._dialogs, QFormLayout(), QVBoxLayout(self)
        column.setSpacing(4)

        def add_row(*widgets: QWidget) -> None:
            column.addLayout(row := QHBoxLayout())
            for widget in widgets:
                row.addWidget(widget)

        def add_buttons(actions: dict[str, Callable[[], None]]) -> None:
            add_row(*(self._button(text, action) for text, action in actions.items()))

        add_buttons({"Open images…": ask.open_images, "Open project…": ask.open_project})
        form.addRow("Image", self.image_box)
        form.addRow("Strokes", self.strokes_box)
        column.addLayout(form)
        add_row(self.classes)
        add_buttons({"Add class": session.add_class, "New strokes": session.new_strokes})
        column.addSpacing(8)
        train, cancel = self._button("Train", session.train), self._button("Cancel", session.cancel)
        add_row(self.volume_box)
        add_row(self.live_box, train, cancel)
        add_row(self.bar)
        add_row(self.status)
        add_row(self.shown_box, self.outlines_box)
        add_row(self.objects)
        column.addSpacing(8)
        add_buttons({"Apply to a folder…": ask.apply_to_folder})
        add_buttons({"Save model…": ask.save_model, "Load model…": ask.load_model})
        add_buttons({"Save strokes…": ask.save_strokes, "Load strokes…": ask.load_strokes})
        add_buttons({"Save project": ask.save_project, "Save project as…": ask.save_project_as})
        add_row(self.saved)
        column.addWidget(self.messages, stretch=1)

    def _button(self, text: str, action: Callable[[], None]) -> QPushButton:
        button = self.buttons[text.rstrip("…")] = QPushButton(text)
        button.clicked.connect(lambda: self._act(action))
        return button

    def _label(self, lines: int) -> QLabel:
        label = QLabel(wordWrap=lines > 1, textFormat=Qt.TextFormat.PlainText)
        label.setAlignment(Qt.AlignmentFlag.AlignTop)
        label.setMinimumSize(1, lines * self.fontMetrics().lineSpacing() + 4)
        return label

    def _act(self, action: Callable[[], None]) -> None:
        action()
        self._show_state()

    def _tick(self) -> None:
        if self._is_ticking:  # napari may handle events while it adds a layer
            return
        self._is_ticking = True
        try:
            top = self
            while top.parentWidget() is not None:  # beyond a floating dock, which is a window too
                top = top.parentWidget()
            self._guard(top)
            self._act(self.session.poll)
        finally:
            self._is_ticking = False

    def _guard(self, window: QWidget | None) -> None:
        if window is not self._guarded:
            if self._guarded is not None:
                self._guarded.removeEventFilter(self._dialogs)
            if window is not None:
                window.installEventFilter(self._dialogs)
            self._guarded = window

    def _show_state(self) -> None:
        session, progress, results = (
            self.session,
            self.session.progress,
            self.session.preview.results,
        )
        self.image_box.offer(session.layers.images(), session.image)
        self.strokes_box.offer([None, *session.layers.labels()], session.strokes)
        self.classes.show_state()
        self.objects.show_state()
        self.live_box.setChecked(session.live)
        self.volume_box.setChecked(is_deep := session.preview.ndim == 3)
        self.volume_box.setVisible(is_deep or any(own.ndim > 2 for own in session.layers.images()))
        self.shown_box.setChecked(results.is_shown)
        self.outlines_box.setChecked(results.outlines)
        for name, is_possible in {
            "Add class": len(self.classes.rows) < MAX_CLASSES,
            "Cancel": progress is not None,
            "Save model": session.operator is not None,
            "Save table": not session.batch.is_busy,
            "Apply to a folder": session.operator is not None and not session.batch.is_busy,
        }.items():
            self.buttons[name].setEnabled(is_possible)
        task, share, remark = progress or (session.preview.status, 0, "")
        self.status.setText(f"{task}: {remark}" if remark else task)
        self.bar.setMaximum(0 if share is None else 100)  # with no maximum, it just moves
        self.bar.setValue(round(100 * (share or 0)))
        self._show_saved()
        if (text := "\n\n".join(session.messages)) != self.messages.property("said"):
            self.messages.setProperty("said", text)
            self.messages.setPlainText(text)
            self.messages.moveCursor(self.messages.textCursor().MoveOperation.End)

    def _show_saved(self) -> None:
        saving = self.session.saving
        text = f"Project: {saving.project.name}" if saving.project else ""
        if unsaved := saving.unsaved():
            text = f"● Not saved: {', '.join(unsaved)}"
        cut = self.saved.fontMetrics().elidedText
        self.saved.setText(cut(printable(text), Qt.TextElideMode.ElideRight, self.width() - 24))


def _box(text: str, tip: str, action: Callable[[bool], None]) -> QCheckBox:
    box = QCheckBox(text, toolTip=tip)
    box.clicked.connect(action)
    return box
