"""Opening a napari window with the panel in it, and images or a project ready to paint on."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..image.channel_choice import ChannelChoice
from ..io.images.reading import MAX_PIXELS
from ..io.projects import SUFFIX, read_project
from ..support.errors import InputError, collected_warnings, import_extra
from .channel_options import check_choice
from .display import check_display
from .picture_files import open_picture

_DOCK_TITLE = "Learn from strokes (woperator)"  # as napari names it, so that its menu finds it
# Width and height in pixels. napari restores its last size, which may leave the image no room.
_MIN_WINDOW_SIZE = 1100, 700


def paint(
    paths: Sequence[Path],
    *,
    channels: ChannelChoice | None = None,
    threads: int | None = None,
    max_pixels: int = MAX_PIXELS,
) -> None:
    """Run napari with the panel on image files or on one project, until the window is closed."""
    napari = import_extra("napari", extra="napari")
    import_extra("qtpy", extra="napari")  # which fails if napari came without Qt
    check_display()
    _, panel = open_window(paths, channels=channels, threads=threads, max_pixels=max_pixels)
    try:
        napari.run()
    finally:
        panel.session.close()


def is_project(path: Path) -> bool:
    """Return whether a path has the suffix of a project file, in any letter case."""
    return path.suffix.lower() == SUFFIX


def open_window(
    paths: Sequence[Path],
    *,
    channels: ChannelChoice | None = None,
    threads: int | None = None,
    max_pixels: int = MAX_PIXELS,
) -> tuple[Any, Any]:
    """Open a napari window on image files or on one project, and return its viewer and the panel.

    The files are read first, so one that cannot be read raises `InputError` before a window opens.
    So does one that lacks any of the `channels` to learn from. They replace those of a project.
    """
    project_path = next(filter(is_project, paths), None)
    if project_path is not None and len(paths) > 1:
        raise InputError(f"{project_path} is a project, which opens alone; add images in the panel")
    project = None
    pictures = []
    with collected_warnings() as warnings:
        if project_path is None:
            pictures = [open_picture(path, max_pixels) for path in paths]
        else:
            project = read_project(project_path)
    for opened in pictures:
        check_choice(opened.picture, channels)

    import napari
    from qtpy.QtCore import QSize
    from qtpy.QtWidgets import QApplication

    from .widget import Panel

    viewer = napari.Viewer(title="woperator")
    panel = Panel(viewer, threads=threads, max_pixels=max_pixels)
    viewer.window.add_dock_widget(panel, name=_DOCK_TITLE, area="right")
    window = panel.window()
    min_size = QSize(*_MIN_WINDOW_SIZE).boundedTo(window.screen().availableSize())
    window.resize(window.size().expandedTo(min_size))
    if project_path is not None:
        panel.session.open_project(project_path, project)
    if channels is not None:
        panel.session.set_channels(channels)
    panel.session.add_images(pictures, warnings)
    QApplication.processEvents()  # the canvas makes room for the panel
    viewer.reset_view()
    return viewer, panel
