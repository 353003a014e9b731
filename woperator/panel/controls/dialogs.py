"""The actions that first ask the user something: which file, or what to do with unsaved work."""

from pathlib import Path

from qtpy.QtCore import QEvent, QObject, Qt, QThread
from qtpy.QtWidgets import QFileDialog, QMessageBox, QWidget

from ...io.paths import IMAGE_SUFFIXES, listed, status
from ...io.projects import SUFFIX
from ...support.plain import printable
from ..session import Session

_MODELS = "Models (*.wop);;All files (*)"
_TABLES = "Tables (*.csv);;All files (*)"
_PROJECTS = f"Projects (*{SUFFIX});;All files (*)"
_IMAGES = f"Images ({' '.join(f'*{suffix}' for suffix in sorted(IMAGE_SUFFIXES))});;All files (*)"
_Answer = QMessageBox.StandardButton


class Dialogs(QObject):
    def __init__(self, panel: QWidget, session: Session) -> None:
        super().__init__(panel)
        self._session = session

    def open_images(self) -> None:
        if names := QFileDialog.getOpenFileNames(self.parent(), "Open images", "", _IMAGES)[0]:
            self._session.open_images(map(Path, names))

    def save_model(self) -> None:
        if path := self._to_write("Save the model", "model.wop", _MODELS):
            self._session.save_model(path)

    def load_model(self) -> None:
        if path := self._to_read("Load a model", _MODELS):
            self._session.load_model(path)

    def save_strokes(self) -> None:
        if folder := self._folder("Save the strokes in a folder"):
            self._session.save_strokes(folder, self._may_replace)

    def load_strokes(self) -> None:
        if path := self._to_read("Load this image's strokes", _IMAGES):
            self._session.load_strokes(path)

    def save_table(self) -> None:
        if path := self._to_write("Save this image's table of objects", "objects.csv", _TABLES):
            self._session.save_table(path)

    def apply_to_folder(self) -> None:
        source = self._folder("Choose the folder of images")
        if source and (target := self._folder("Choose another folder, for the results")):
            self._session.apply_to_folder(source, target, self._may_replace)

    def save_project(self) -> None:
        if path := self._session.saving.project:
            self._session.save_project(path)
        else:
            self.save_project_as()

    def save_project_as(self) -> None:
        before = self._session.saving.project
        if path := self._to_write("Save the project", str(before or f"work{SUFFIX}"), _PROJECTS):
            self._session.save_project(path)

    def open_project(self) -> None:
        if (path := self._to_read("Open a project", _PROJECTS)) and self._may_leave():
            self._session.open_project(path)

    def eventFilter(self, _: QObject, event: QEvent) -> bool:
        """Keep a window open until its work is saved or given up.

        A script that closes it, from outside the event loop, has nobody to ask.
        """
        if event.type() != QEvent.Type.Close:
            return False
        is_users = event.spontaneous() or QThread.currentThread().loopLevel() > 0
        if not is_users or self._may_leave():
            return False
        event.ignore()
        return True

    def _may_leave(self) -> bool:
        if not (unsaved := self._session.unsaved()):
            return True
        answer = self._ask(
            f"Not saved: {', '.join(unsaved)}. Save the project first?",
            _Answer.Save | _Answer.Discard | _Answer.Cancel,
            _Answer.Save,
        )
        if answer == _Answer.Save:
            self.save_project()
        return bool(answer == _Answer.Discard or not self._session.unsaved())

    def _may_replace(self, paths: list[Path]) -> bool:
        answer = self._ask(f"Replace {listed(paths)}?", _Answer.Yes | _Answer.No, _Answer.No)
        return bool(answer == _Answer.Yes)

    def _ask(self, question: str, answers: int, default: int) -> int:
        box = QMessageBox(self.parent())
        box.setTextFormat(Qt.TextFormat.PlainText)
        box.setText(printable(question))
        box.setStandardButtons(answers)
        box.setDefaultButton(default)
        return box.exec()

    def _to_read(self, title: str, kinds: str) -> Path | None:
        name = QFileDialog.getOpenFileName(self.parent(), title, "", kinds)[0]
        return Path(name) if name else None

    def _to_write(self, title: str, proposed: str, kinds: str) -> Path | None:
        """A name without a suffix gets that of the `proposed` one."""
        if not (name := QFileDialog.getSaveFileName(self.parent(), title, proposed, kinds)[0]):
            return None
        if Path(name).suffix:
            return Path(name)
        path = Path(name + Path(proposed).suffix)
        return path if not status(path) or self._may_replace([path]) else None

    def _folder(self, title: str) -> Path | None:
        name = QFileDialog.getExistingDirectory(self.parent(), title)
        return Path(name) if name else None
