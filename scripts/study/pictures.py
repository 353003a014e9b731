"""The picture of one pair: its images, and each solver's window and filtered image."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

from woperator.support.plain import counted

from .filtering import FilteredPair
from .plots import BLUE, DPI, ORANGE, short_name
from .tables import SOLVER_NAMES

# Lengths are in pixels, so that each pixel of an image covers whole pixels of the picture.
_LEAST_PANEL_WIDTH = 256
_GAP = 16
_TITLE_HEIGHT = 48
_CAPTION_HEIGHT = 64
_WINDOW_SIDE = 44
_COLUMNS, _ROWS = 4, 2
_GREY = "#555555"


def draw_pair(pair: FilteredPair) -> Figure:
    """Draw the input, the ideal and the sampled pixels, and then a panel for each solver."""
    page = pair.preview
    sheet = _Sheet(page.image.shape)
    legend = "Errors are on the pixels that were not sampled. The dot is the pixel being decided."
    if pair.is_cropped:
        legend += " Only a part is shown."
    sheet.add_title(short_name(pair.name), legend)

    sheet.add_panel(0, page.image, "Input", _error_text(pair.input_error))
    sheet.add_panel(1, page.ideal, "Ideal", "what the input should become")
    sampled_on_ideal = np.where(page.sampled, 0.0, np.where(page.ideal, 1.0, 0.85))
    sample_sizes = f"{pair.sampled_pixels:,} to learn from, {pair.unsampled_pixels:,} left"
    sheet.add_panel(2, sampled_on_ideal, "Sampled pixels", sample_sizes)

    # Exhaustive search ends the row of references, and the solvers that it judges have the next.
    solvers = sorted(pair.filters, key=lambda solver: solver != "exhaustive")
    for position, solver in enumerate(solvers, start=3):
        solver_filter = pair.filters[solver]
        remark = (
            f"{_error_text(solver_filter.error)}, {counted(len(solver_filter.window), 'point')}"
        )
        sheet.add_panel(position, solver_filter.preview, SOLVER_NAMES[solver], remark)
        _draw_window(sheet.add_window_axes(position), solver_filter.window, pair.candidates)
    return sheet.figure


class _Sheet:
    """A figure with a title and a grid of captioned images, measured from its top left corner."""

    def __init__(self, image_shape: tuple[int, ...]) -> None:
        zoom = max(_LEAST_PANEL_WIDTH // max(image_shape), 1)
        self._image_height, self._image_width = (zoom * side for side in image_shape)
        self._panel_width = max(self._image_width, _LEAST_PANEL_WIDTH)
        self._row_height = _CAPTION_HEIGHT + self._image_height
        self._width = _GAP + _COLUMNS * (self._panel_width + _GAP)
        self._height = _TITLE_HEIGHT + _ROWS * self._row_height + _GAP
        self.figure = Figure((self._width / DPI, self._height / DPI))

    def add_title(self, title: str, legend: str) -> None:
        baseline = _TITLE_HEIGHT - _GAP
        self._add_text(_GAP, baseline, title, size=14, weight="bold")
        self._add_text(self._width - _GAP, baseline, legend, color=_GREY, ha="right")

    def add_panel(self, position: int, image: np.ndarray, heading: str, remark: str) -> None:
        left, top = self._image_corner(position)
        self._add_text(left, top - 30, heading, size=11, weight="bold")
        self._add_text(left, top - 10, remark, size=10)
        axes = self._add_axes(left, top, self._image_width, self._image_height)
        axes.imshow(image, cmap="gray", vmin=0, vmax=1, interpolation="nearest", aspect="auto")
        axes.set(xticks=[], yticks=[])
        for spine in axes.spines.values():
            spine.set(color="grey", position=("outward", 0.7))

    def add_window_axes(self, position: int) -> Axes:
        """Make room for a window at the right of a panel's caption."""
        left, top = self._image_corner(position)
        window_left = left + self._panel_width - _WINDOW_SIDE
        window_top = top - _WINDOW_SIDE - 6
        return self._add_axes(window_left, window_top, _WINDOW_SIDE, _WINDOW_SIDE)

    def _image_corner(self, position: int) -> tuple[int, int]:
        row, column = divmod(position, _COLUMNS)
        left = _GAP + column * (self._panel_width + _GAP)
        top = _TITLE_HEIGHT + row * self._row_height + _CAPTION_HEIGHT
        return left, top

    def _add_axes(self, left: int, top: int, width: int, height: int) -> Axes:
        x, y = self._as_shares(left, top + height)
        return self.figure.add_axes((x, y, width / self._width, height / self._height))

    def _add_text(self, left: int, baseline: int, text: str, **style: Any) -> None:
        x, y = self._as_shares(left, baseline)
        self.figure.text(x, y, text, parse_math=False, **style)

    def _as_shares(self, left: int, top: int) -> tuple[float, float]:
        """Convert a place in pixels to matplotlib's figure coordinates."""
        return left / self._width, 1 - top / self._height


def _draw_window(axes: Axes, window: list[tuple[int, int]], candidates: np.ndarray) -> None:
    """Draw the candidates as squares, the chosen ones in colour, and a dot on the origin."""
    for dy, dx in candidates.tolist():
        colour = BLUE if (dy, dx) in window else "#dddddd"
        axes.add_patch(Rectangle((dx - 0.5, dy - 0.5), 1, 1, facecolor=colour, edgecolor="white"))
    axes.add_patch(Circle((0, 0), 0.25, facecolor=ORANGE))
    axes.margins(0)
    axes.autoscale_view()
    axes.invert_yaxis()
    axes.set(aspect="equal", anchor="SE")
    axes.set_axis_off()


def _error_text(error: float | None) -> str:
    return "no pixels left" if error is None else f"error {error:.2%}"
