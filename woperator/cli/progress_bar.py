"""The progress bar that a command shows in a terminal."""

from rich import console, progress

_BAR_WIDTH = 16  # characters


class ProgressBar:
    """One line on standard error that shows the current task."""

    def __init__(self) -> None:
        self._display = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(bar_width=_BAR_WIDTH),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.fields[remark]}", markup=False),
            console=console.Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._task_name: str | None = None
        self._task_id: progress.TaskID | None = None

    def start(self) -> None:
        """Begin drawing the bar, which hides the terminal's cursor until `stop`."""
        self._display.start()

    def update(self, task: str, share: float | None, remark: str) -> None:
        """Show the `share` of `task` that is done: from 0 to 1, or None if that is unknown.

        A new task replaces the one before, and restarts the elapsed time.
        """
        if self._task_id is None or task != self._task_name:
            if self._task_id is not None:
                self._display.remove_task(self._task_id)
            self._task_id = self._display.add_task(task, total=None, remark=remark)
            self._task_name = task
        total = None if share is None else 1
        self._display.update(self._task_id, total=total, completed=share, remark=remark)

    def stop(self) -> None:
        """Erase the bar from the terminal."""
        self._display.stop()
