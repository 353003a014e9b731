"""The panel's buttons and boxes. They call a `Session`, and a timer shows its state."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qtpy.QtCore import QEvent, Qt, QTimer
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFileDialog,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QMessageBox,
    QPlainTextEdit,
    QProgressBar,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from ..files.images.reading import MAX_PIXELS
from ..files.paths import IMAGE_SUFFIXES, listed
from ..support.plain import printable
from .layers import Layer, name_of
from .session import Session

_TICK = 50  # milliseconds
_MODELS = "Models (*.wop);;All files (*)"
_IMAGES = f"Images ({' '.join(f'*{suffix}' for suffix in sorted(IMAGE_SUFFIXES))});;All files (*)"


class Panel(QWidget):
    def __init__(
        self, napari_viewer: Any, *, threads: int | None = None, max_pixels: int = MAX_PIXELS
    ) -> None:
        super().__init__()
        self.session = session = Session(napari_viewer, threads=threads, max_pixels=max_pixels)
        self.buttons: dict[str, QPushButton] = {}
        self.image_box = _LayerBox(session.choose_image)
        self.strokes_box = _LayerBox(session.choose_strokes)
        self.live_box = QCheckBox("Live update")
        self.live_box.setToolTip("Train again whenever the strokes change")
        self.live_box.clicked.connect(session.set_live)
        self.bar = QProgressBar(textVisible=False)
        self.status = QLabel(wordWrap=True)
        self.status.setTextFormat(Qt.TextFormat.PlainText)
        self.status.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.status.setMinimumSize(1, 3 * self.fontMetrics().lineSpacing())
        self.messages = QPlainTextEdit(readOnly=True, placeholderText="Messages")
        self._lay_out()

        self._is_ticking = False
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
                self.session.close()
            else:
                self._timer.start()
        return bool(super().event(event))

    def _lay_out(self) -> None:
        session, form, column = self.session, QFormLayout(), QVBoxLayout(self)
        form.addRow("Image", self.image_box)
        form.addRow("Strokes", self.strokes_box)
        column.addLayout(form)
        column.addLayout(
            self._row({"Open images…": self._open, "New strokes": session.new_strokes})
        )
        column.addSpacing(12)
        column.addLayout(self._row({"Train": session.train, "Cancel": session.cancel}))
        for widget in (self.live_box, self.bar, self.status):
            column.addWidget(widget)
        for actions in (
            {"Save model…": self._save_model, "Load model…": self._load_model},
            {"Save strokes…": self._save_strokes, "Load strokes…": self._load_strokes},
        ):
            column.addLayout(self._row(actions))
        column.addWidget(self.messages, stretch=1)

    def _row(self, actions: dict[str, Callable[[], None]]) -> QHBoxLayout:
        row = QHBoxLayout()
        for text, action in actions.items():
            button = self.buttons[text.rstrip("…")] = QPushButton(text)
            button.clicked.connect(lambda _=False, action=action: self._act(action))
            row.addWidget(button)
        return row

    def _act(self, action: Callable[[], None]) -> None:
        action()
        self._show_state()

    def _tick(self) -> None:
        if self._is_ticking:  # napari may handle events while it adds a layer
            return
        self._is_ticking = True
        try:
            self._act(self.session.poll)
        finally:
            self._is_ticking = False

    def _show_state(self) -> None:
        session, progress = self.session, self.session.progress
        self.image_box.offer(session.layers.images(), session.image)
        self.strokes_box.offer([None, *session.layers.labels()], session.strokes)
        self.live_box.setChecked(session.live)
        self.buttons["Cancel"].setEnabled(progress is not None)
        self.buttons["Save model"].setEnabled(session.operator is not None)
        task, share, remark = progress or (session.status, 0, "")
        self.status.setText(f"{task}: {remark}" if remark else task)
        self.bar.setMaximum(0 if share is None else 100)  # with no maximum, it just moves
        self.bar.setValue(round(100 * (share or 0)))
        if (text := "\n\n".join(session.messages)) != self.messages.property("said"):
            self.messages.setProperty("said", text)
            self.messages.setPlainText(text)
            self.messages.moveCursor(self.messages.textCursor().MoveOperation.End)

    def _open(self) -> None:
        if names := QFileDialog.getOpenFileNames(self, "Open images", "", _IMAGES)[0]:
            self.session.open_images(map(Path, names))

    def _save_model(self) -> None:
        if name := QFileDialog.getSaveFileName(self, "Save the model", "model.wop", _MODELS)[0]:
            self.session.save_model(Path(name))

    def _load_model(self) -> None:
        if name := QFileDialog.getOpenFileName(self, "Load a model", "", _MODELS)[0]:
            self.session.load_model(Path(name))

    def _save_strokes(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "Save the strokes in a folder"):
            self.session.save_strokes(Path(name), self._may_replace)

    def _load_strokes(self) -> None:
        if name := QFileDialog.getOpenFileName(self, "Load this image's strokes", "", _IMAGES)[0]:
            self.session.load_strokes(Path(name))

    def _may_replace(self, paths: list[Path]) -> bool:
        answers, box = QMessageBox.StandardButton, QMessageBox(self)
        box.setTextFormat(Qt.TextFormat.PlainText)
        box.setText(printable(f"Replace {listed(paths)}?"))
        box.setStandardButtons(answers.Yes | answers.No)
        box.setDefaultButton(answers.No)
        return bool(box.exec() == answers.Yes)


class _LayerBox(QComboBox):
    """A choice among layers, in which None stands for none."""

    def __init__(self, choose: Callable[[Layer], None]) -> None:
        super().__init__()
        self._offered: tuple[list[Layer], list[str], Layer] = [], [], None
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(16)
        self.activated.connect(lambda index: choose(self._offered[0][index]))

    def offer(self, layers: list[Layer], chosen: Layer) -> None:
        names = ["(none)" if layer is None else printable(name_of(layer)) for layer in layers]
        if (layers, names, chosen) != self._offered:
            self._offered = layers, names, chosen
            self.clear()
            self.addItems(names)
        if (index := layers.index(chosen) if chosen in layers else -1) != self.currentIndex():
            self.setCurrentIndex(index)
