"""The actions that first ask the user something: which file, or what to do with unsaved work."""

from pathlib import Path

from qtpy.QtCore import QEvent, QObject, Qt, QThread
from qtpy.QtWidgets import QFileDialog, QMessageBox, QWidget

from ...io.paths import IMAGE_SUFFIXES, listed, status
from ...io.projects import SUFFIX
from ...support.plain import printable
from ..folder_outputs import has_own_predictions
from ..session import Session
from .outputs_dialog import OutputsDialog

_IMAGE_PATTERNS = " ".join(f"*{suffix}" for suffix in sorted(IMAGE_SUFFIXES))
_IMAGE_FILTER = f"Images ({_IMAGE_PATTERNS});;All files (*)"
_MODEL_FILTER = "Models (*.wop);;All files (*)"
_TABLE_FILTER = "Tables (*.csv);;All files (*)"
_PROJECT_FILTER = f"Projects (*{SUFFIX});;All files (*)"
_DEFAULT_FOLDER = ""  # Qt chooses where the dialog starts

_Answer = QMessageBox.StandardButton


class Dialogs(QObject):
    """Asks for files and confirmation, and calls the session. A cancelled dialog does nothing."""

    def __init__(self, panel: QWidget, session: Session) -> None:
        super().__init__(panel)
        self._session = session

    def open_images(self) -> None:
        """Ask for image files, and add them to the viewer."""
        names, _ = QFileDialog.getOpenFileNames(
            self.parent(), "Open images", _DEFAULT_FOLDER, _IMAGE_FILTER
        )
        if names:
            self._session.open_images(map(Path, names))

    def save_model(self) -> None:
        """Ask for a file name, and save the model under it."""
        if path := self._ask_file_to_write("Save the model", "model.wop", _MODEL_FILTER):
            self._session.save_model(path)

    def load_model(self) -> None:
        """Ask for a model file, and predict with it."""
        if path := self._ask_file_to_read("Load a model", _MODEL_FILTER):
            self._session.load_model(path)

    def save_strokes(self) -> None:
        """Ask for a folder, and save the strokes of all images in it."""
        if folder := self._ask_folder("Save the strokes in a folder"):
            self._session.save_strokes(folder, self._confirm_replace)

    def load_strokes(self) -> None:
        """Ask for a file of labels, and load it as the chosen image's strokes."""
        if path := self._ask_file_to_read("Load this image's strokes", _IMAGE_FILTER):
            self._session.load_strokes(path)

    def save_table(self) -> None:
        """Ask for a file name, and save the table of the chosen image's objects under it."""
        title = "Save this image's table of objects"
        if path := self._ask_file_to_write(title, "objects.csv", _TABLE_FILTER):
            self._session.save_table(path)

    def apply_to_folder(self) -> None:
        """Ask what to write, for a folder of images and for one for the results, and start."""
        if not self._ask_outputs():
            return
        source = self._ask_folder("Choose the folder of images")
        if source is None:
            return
        target = self._ask_folder("Choose another folder, for the results")
        if target is not None:
            self._session.apply_to_folder(source, target, self._confirm_replace)

    def save_project(self) -> None:
        """Save the project in the file that it was last in. If there is none, ask for a name."""
        path = self._session.saver.project_path
        if path is None:
            self.save_project_as()
        else:
            self._session.save_project(path)

    def save_project_as(self) -> None:
        """Ask for a file name, and save the project under it."""
        last_path = self._session.saver.project_path
        proposed = f"work{SUFFIX}" if last_path is None else str(last_path)
        if path := self._ask_file_to_write("Save the project", proposed, _PROJECT_FILTER):
            self._session.save_project(path)

    def open_project(self) -> None:
        """Ask for a project file, and open it once the present work is saved or given up."""
        path = self._ask_file_to_read("Open a project", _PROJECT_FILTER)
        if path is not None and self._confirm_leaving():
            self._session.open_project(path)

    def eventFilter(self, _: QObject, event: QEvent) -> bool:
        """Keep a window open until its work is saved or given up. Return True to block the event.

        A script that closes the window from outside the event loop is not stopped or asked.
        """
        if event.type() != QEvent.Type.Close:
            return False
        is_closed_by_user = event.spontaneous() or QThread.currentThread().loopLevel() > 0
        if not is_closed_by_user or self._confirm_leaving():
            return False
        event.ignore()
        return True

    def _ask_outputs(self) -> bool:
        """Let the user choose what is written for a folder. Return False if they cancel."""
        session = self._session
        operator = session.operator
        assert operator is not None
        is_counting = session.preview.counting.selection(operator) is not None
        dialog = OutputsDialog(
            self.parent(),
            session.folder_jobs.outputs,
            is_counting=is_counting,
            has_predictions=has_own_predictions(operator._model, is_counting=is_counting),
        )
        is_accepted = bool(dialog.exec())
        if is_accepted:
            session.folder_jobs.outputs = dialog.chosen()
        dialog.deleteLater()
        return is_accepted

    def _confirm_leaving(self) -> bool:
        """Offer to save any unsaved work. Return whether all is now saved, or may be discarded."""
        unsaved = self._session.unsaved()
        if not unsaved:
            return True
        answer = self._ask(
            f"Not saved: {', '.join(unsaved)}. Save the project first?",
            answers=_Answer.Save | _Answer.Discard | _Answer.Cancel,
            default=_Answer.Save,
        )
        if answer == _Answer.Discard:
            return True
        if answer == _Answer.Save:
            self.save_project()
        return not self._session.unsaved()  # saving may have failed, or been cancelled

    def _confirm_replace(self, paths: list[Path]) -> bool:
        """Ask whether these existing files may be replaced, and return True for yes."""
        question = f"Replace {listed(paths)}?"
        answer = self._ask(question, answers=_Answer.Yes | _Answer.No, default=_Answer.No)
        return bool(answer == _Answer.Yes)

    def _ask(self, question: str, *, answers: int, default: int) -> int:
        """Show a question with a button for each flag in `answers`, and return the one pressed."""
        box = QMessageBox(self.parent())
        box.setTextFormat(Qt.TextFormat.PlainText)
        box.setText(printable(question))
        box.setStandardButtons(answers)
        box.setDefaultButton(default)
        return box.exec()

    def _ask_file_to_read(self, title: str, name_filter: str) -> Path | None:
        """Ask for an existing file, and return its path, or None if the user cancels."""
        name, _ = QFileDialog.getOpenFileName(self.parent(), title, _DEFAULT_FOLDER, name_filter)
        return Path(name) if name else None

    def _ask_file_to_write(self, title: str, proposed: str, name_filter: str) -> Path | None:
        """Ask for a file to write, and return its path, or None if the user cancels.

        A name without a suffix gets that of the `proposed` name. Qt has not checked whether that
        file exists, so the user is asked here before it is replaced.
        """
        name, _ = QFileDialog.getSaveFileName(self.parent(), title, proposed, name_filter)
        if not name:
            return None
        if Path(name).suffix:
            return Path(name)
        path = Path(name + Path(proposed).suffix)
        exists = status(path) is not None
        if exists and not self._confirm_replace([path]):
            return None
        return path

    def _ask_folder(self, title: str) -> Path | None:
        """Ask for a folder, and return its path, or None if the user cancels."""
        name = QFileDialog.getExistingDirectory(self.parent(), title)
        return Path(name) if name else None
