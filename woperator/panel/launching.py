"""A napari window with the panel in it, and images or a project ready to paint on."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..io.images.reading import MAX_PIXELS
from ..io.projects import SUFFIX, read_project
from ..support.errors import InputError, collected_warnings, import_extra
from .display import check_display
from .pictures import open_picture

_TITLE = "Learn from strokes (woperator)"  # as napari names it, so that its menu finds this one
_LEAST_SIZE = 1100, 700  # napari restores its last size, which may leave the image no room


def paint(
    paths: Sequence[Path], *, threads: int | None = None, max_pixels: int = MAX_PIXELS
) -> None:
    """Return once the window is closed."""
    napari = import_extra("napari", extra="napari")
    import_extra("qtpy", extra="napari")  # which fails if napari came without Qt
    check_display()
    _, panel = open_window(paths, threads=threads, max_pixels=max_pixels)
    try:
        napari.run()
    finally:
        panel.session.close()


def is_project(path: Path) -> bool:
    return path.suffix.lower() == SUFFIX


def open_window(
    paths: Sequence[Path], *, threads: int | None = None, max_pixels: int = MAX_PIXELS
) -> tuple[Any, Any]:
    """The viewer and the panel. A file that cannot be read is an error before either is made."""
    saved = next(filter(is_project, paths), None)
    if saved and len(paths) > 1:
        raise InputError(f"{saved} is a project, which opens alone; add images in the panel")
    with collected_warnings() as raised:
        project = read_project(saved) if saved else None
        opened = [] if saved else [open_picture(path, max_pixels) for path in paths]

    import napari
    from qtpy.QtCore import QSize
    from qtpy.QtWidgets import QApplication

    from .widget import Panel

    viewer = napari.Viewer(title="woperator")
    panel = Panel(viewer, threads=threads, max_pixels=max_pixels)
    viewer.window.add_dock_widget(panel, name=_TITLE, area="right")
    window = panel.window()
    least = QSize(*_LEAST_SIZE).boundedTo(window.screen().availableSize())
    window.resize(window.size().expandedTo(least))
    if saved:
        panel.session.open_project(saved, project)
    panel.session.add_images(opened, raised)
    QApplication.processEvents()  # the canvas makes room for the panel
    viewer.reset_view()
    return viewer, panel
