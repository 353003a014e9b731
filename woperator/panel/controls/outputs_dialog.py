"""The question of what *Apply to a folder* is to write."""

from dataclasses import replace

from qtpy.QtWidgets import QCheckBox, QDialog, QDialogButtonBox, QLabel, QVBoxLayout, QWidget

from ..folder_outputs import SUMMARY, TABLE, FolderOutputs

#: The text for each field of `FolderOutputs`.
_TEXTS = {
    "predictions": "The prediction of each image",
    "summary": f"A summary with a row for each image ({SUMMARY})",
    "table": f"A table with a row for each object ({TABLE})",
    "numbered": "The numbered objects of each image",
}
_Button = QDialogButtonBox.StandardButton


class OutputsDialog(QDialog):
    """A box to tick for each kind of output."""

    def __init__(
        self, parent: QWidget, outputs: FolderOutputs, *, is_counting: bool, has_predictions: bool
    ) -> None:
        """Start from the choice of `outputs`. Those of objects are offered if they are counted."""
        super().__init__(parent, windowTitle="Apply to a folder")
        self._outputs = outputs
        #: By their field of `FolderOutputs`.
        self.boxes = {name: QCheckBox(text) for name, text in _TEXTS.items()}
        is_possible = {
            "predictions": has_predictions,
            "summary": True,
            "table": is_counting,
            "numbered": is_counting,
        }
        column = QVBoxLayout(self)
        column.addWidget(QLabel("Write:"))
        for name, box in self.boxes.items():
            box.setEnabled(is_possible[name])
            box.setChecked(is_possible[name] and getattr(outputs, name))
            column.addWidget(box)
        if not is_counting:
            column.addWidget(QLabel("For the last two, choose what to count under Objects."))
        buttons = QDialogButtonBox(_Button.Ok | _Button.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        column.addWidget(buttons)

    def chosen(self) -> FolderOutputs:
        """Return what is ticked. An output that was not offered keeps its earlier choice."""
        ticks = {name: box.isChecked() for name, box in self.boxes.items() if box.isEnabled()}
        return replace(self._outputs, **ticks)
