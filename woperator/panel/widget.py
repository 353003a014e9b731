"""The panel's buttons and boxes. They call a `Session`, and a timer shows its state."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QEvent, Qt, QTimer
from qtpy.QtGui import QAction
from qtpy.QtWidgets import (
    QCheckBox,
    QHBoxLayout,
    QLabel,
    QMenu,
    QPlainTextEdit,
    QProgressBar,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from ..image.classes import MAX_CLASSES
from ..io.images.reading import MAX_PIXELS
from ..support.plain import printable
from .controls.class_list import ClassList
from .controls.dialogs import Dialogs
from .controls.input_choices import InputChoices
from .controls.object_controls import ObjectControls
from .session import HIDING_KEY, Session
from .worker import JobProgress

_TICK_MILLISECONDS = 50
_PROGRESS_STEPS = 100
_MIN_MESSAGE_LINES = 3

# In pixels of the screen.
_ROW_SPACING = 4
_SECTION_SPACING = 8
_LABEL_PADDING = 4
_SIDE_MARGINS = 24  # left and right together


class Panel(QWidget):
    """The dock widget that napari shows. All its state is in `session`."""

    def __init__(
        self, napari_viewer: Any, *, threads: int | None = None, max_pixels: int = MAX_PIXELS
    ) -> None:
        """Build the controls, and start to poll. napari passes `napari_viewer` by that name."""
        super().__init__()
        session = Session(napari_viewer, threads=threads, max_pixels=max_pixels)
        results = session.preview.results
        self.session = session
        #: Each button by its text, without any final "…".
        self.buttons: dict[str, QPushButton] = {}
        #: Each entry of the menu, likewise.
        self.menu_entries: dict[str, QAction] = {}
        self.inputs = InputChoices(session)
        self.classes = ClassList(session)
        self.live_box = _make_checkbox(
            "Live update", session.set_live, tip="Train whenever the strokes change"
        )
        self.volume_box = _make_checkbox(
            "Across slices (3-D)", session.set_across_slices, tip="Learn a stack as one volume"
        )
        self.shown_box = _make_checkbox(
            f"Show prediction ({HIDING_KEY})", results.set_shown, tip="Or see the bare image"
        )
        self.outlines_box = _make_checkbox(
            "Outlines", results.set_outlines, tip="Leave the classes unfilled"
        )
        self.bar = QProgressBar(textVisible=False, maximumHeight=8)
        self.status = self._make_label(lines=3)
        self.saved = self._make_label(lines=1)
        self.messages = QPlainTextEdit(readOnly=True, placeholderText="Messages")
        self.messages.setMinimumHeight(_MIN_MESSAGE_LINES * self.fontMetrics().lineSpacing())
        self._messages_text: str | None = None  # as it was last put into the box
        self._dialogs = Dialogs(self, session)
        self.objects = ObjectControls(session)
        self._lay_out()

        self._is_ticking = False
        self._guarded_window: QWidget | None = None  # it asks about unsaved work before it closes
        self._timer = QTimer(self, interval=_TICK_MILLISECONDS)
        self._timer.timeout.connect(self._tick)
        self._timer.start()
        self.destroyed.connect(lambda: session.close())  # the lambda outlives this object
        self._show_state()

    def event(self, event: QEvent) -> bool:
        """Stop all work when the panel loses its parent, and poll again when it gets one.

        napari closes a panel by taking it out of its dock, after which it may live on unseen.
        """
        if event.type() == QEvent.Type.ParentChange:
            if self.parent() is None:
                self._timer.stop()
                self._guard_window(None)
                self.session.close()
            else:
                self._timer.start()
        return bool(super().event(event))

    def _lay_out(self) -> None:
        """Make the remaining buttons, and arrange all controls in one column."""
        session = self.session
        dialogs = self._dialogs
        column = QVBoxLayout(self)
        column.setSpacing(_ROW_SPACING)

        def add_row(*widgets: QWidget) -> None:
            """Add widgets to the column, side by side."""
            row = QHBoxLayout()
            column.addLayout(row)
            for widget in widgets:
                row.addWidget(widget)

        def add_buttons(actions: dict[str, Callable[[], None]]) -> None:
            """Add a row of new buttons to the column, from the text and the action of each."""
            buttons = [self._make_button(text, action) for text, action in actions.items()]
            add_row(*buttons)

        add_buttons({"Open images…": dialogs.open_images, "Open project…": dialogs.open_project})
        add_row(self.inputs)
        add_row(self.classes)
        add_buttons({"Add class": session.add_class})

        column.addSpacing(_SECTION_SPACING)
        train_button = self._make_button("Train", session.train)
        cancel_button = self._make_button("Cancel", session.cancel)
        add_row(self.volume_box)
        add_row(self.live_box, train_button, cancel_button)
        add_row(self.bar)
        add_row(self.status)
        add_row(self.shown_box, self.outlines_box)
        add_row(self.objects)

        column.addSpacing(_SECTION_SPACING)
        add_buttons({"Apply to a folder…": dialogs.apply_to_folder})
        add_row(self._make_button("Save project", dialogs.save_project), self._make_menu_button())
        add_row(self.saved)
        column.addWidget(self.messages, stretch=1)

    def _make_button(self, text: str, action: Callable[[], None]) -> QPushButton:
        """Return a new button that runs `action` and refreshes the panel. Add it to `buttons`."""
        button = QPushButton(text)
        button.clicked.connect(lambda: self._run_and_refresh(action))
        self.buttons[text.rstrip("…")] = button
        return button

    def _make_menu_button(self) -> QPushButton:
        """Return a button that opens a menu of the rarer actions. Add those to `menu_entries`."""
        dialogs = self._dialogs
        sections = [
            {"Save project as…": dialogs.save_project_as},
            {"Save model…": dialogs.save_model, "Load model…": dialogs.load_model},
            {
                "New strokes": self.session.new_strokes,
                "Save strokes…": dialogs.save_strokes,
                "Load strokes…": dialogs.load_strokes,
            },
            {"Save table…": dialogs.save_table},
        ]
        button = QPushButton("More")
        menu = QMenu(button)
        for section in sections:
            for text, action in section.items():
                entry = menu.addAction(text)
                entry.triggered.connect(lambda _, action=action: self._run_and_refresh(action))
                self.menu_entries[text.rstrip("…")] = entry
            menu.addSeparator()
        button.setMenu(menu)
        self.buttons["More"] = button
        return button

    def _make_label(self, *, lines: int) -> QLabel:
        """Return a label for plain text, with room for so many lines. It never widens the panel."""
        label = QLabel(wordWrap=lines > 1, textFormat=Qt.TextFormat.PlainText)
        label.setAlignment(Qt.AlignmentFlag.AlignTop)
        min_width = 1
        min_height = lines * self.fontMetrics().lineSpacing() + _LABEL_PADDING
        label.setMinimumSize(min_width, min_height)
        return label

    def _run_and_refresh(self, action: Callable[[], None]) -> None:
        """Run an action, and then show the session's new state in the controls."""
        action()
        self._show_state()

    def _tick(self) -> None:
        """Poll the session, refresh the controls, and guard the window that the panel is now in."""
        if self._is_ticking:  # napari may handle events, such as the timer's, while it adds a layer
            return
        self._is_ticking = True
        try:
            self._guard_window(self._outermost_window())
            self._run_and_refresh(self.session.poll)
        finally:
            self._is_ticking = False

    def _outermost_window(self) -> QWidget:
        """Return the panel's topmost ancestor. Qt's `window` would stop at a floating dock."""
        widget = self
        while widget.parentWidget() is not None:
            widget = widget.parentWidget()
        return widget

    def _guard_window(self, window: QWidget | None) -> None:
        """Make this window, and no other, ask about unsaved work before it closes."""
        if window is self._guarded_window:
            return
        if self._guarded_window is not None:
            self._guarded_window.removeEventFilter(self._dialogs)
        if window is not None:
            window.installEventFilter(self._dialogs)
        self._guarded_window = window

    def _show_state(self) -> None:
        """Bring every control up to date with the session."""
        session = self.session
        progress = session.progress
        self.inputs.show_state()
        self.classes.show_state()
        self.objects.show_state()
        self._show_checkboxes()
        self._enable_buttons(is_working=progress is not None)
        self._show_progress(progress or JobProgress(session.preview.status, share=0))
        self._show_what_is_saved()
        self._show_messages()

    def _show_checkboxes(self) -> None:
        """Tick the boxes as the session has them. Hide that for 3-D unless it is of use."""
        session = self.session
        learns_volumes = session.preview.learning.ndim == 3
        has_stack = any(image.ndim > 2 for image in session.layers.images())
        self.live_box.setChecked(session.live)
        self.volume_box.setChecked(learns_volumes)
        self.volume_box.setVisible(learns_volumes or has_stack)
        self.shown_box.setChecked(session.preview.results.is_shown)
        self.outlines_box.setChecked(session.preview.results.outlines)

    def _enable_buttons(self, *, is_working: bool) -> None:
        """Enable only the buttons whose action is possible. `is_working` says that a job runs."""
        has_model = self.session.operator is not None
        is_writing_files = self.session.folder_jobs.is_busy
        self.buttons["Add class"].setEnabled(len(self.classes.rows) < MAX_CLASSES)
        self.buttons["Cancel"].setEnabled(is_working)
        self.menu_entries["Save model"].setEnabled(has_model)
        self.menu_entries["Save table"].setEnabled(has_model and not is_writing_files)
        self.buttons["Apply to a folder"].setEnabled(has_model and not is_writing_files)

    def _show_progress(self, progress: JobProgress) -> None:
        """Show a task and its remark in the status text, and its share in the progress bar."""
        task, share, remark = progress
        self.status.setText(f"{task}: {remark}" if remark else task)
        if share is None:
            self.bar.setMaximum(0)  # with no maximum, the bar just moves
            self.bar.setValue(0)
        else:
            self.bar.setMaximum(_PROGRESS_STEPS)
            self.bar.setValue(round(_PROGRESS_STEPS * share))

    def _show_what_is_saved(self) -> None:
        """List what is not saved, or else name the project file, in one line that is cut to fit."""
        saver = self.session.saver
        unsaved = saver.unsaved(self.session.settings)
        if unsaved:
            text = f"● Not saved: {', '.join(unsaved)}"
        elif saver.project_path is not None:
            text = f"Project: {saver.project_path.name}"
        else:
            text = ""
        width = self.width() - _SIDE_MARGINS
        metrics = self.saved.fontMetrics()
        self.saved.setText(metrics.elidedText(printable(text), Qt.TextElideMode.ElideRight, width))

    def _show_messages(self) -> None:
        """If the session's messages have changed, put them in their box, and scroll to its end."""
        text = "\n\n".join(self.session.messages)
        if text != self._messages_text:
            self._messages_text = text
            self.messages.setPlainText(text)
            self.messages.moveCursor(self.messages.textCursor().MoveOperation.End)


def _make_checkbox(text: str, action: Callable[[bool], None], *, tip: str) -> QCheckBox:
    """Return a checkbox that calls `action` with its new state whenever the user clicks it."""
    checkbox = QCheckBox(text, toolTip=tip)
    checkbox.clicked.connect(action)
    return checkbox
