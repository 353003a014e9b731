"""Following the view across a slide: wherever it comes to rest, it can be painted and predicted."""

from typing import NamedTuple

from .layer_geometry import Layer, region_in_view
from .layers import Layers
from .regions import Region
from .slide_strokes import step_for
from .stroke_windows import move_window

_MAX_VIEW_SIDE = 3072  # pixels of the chosen level; a wider view is an overview
_OVERVIEW_CELLS = 512  # at least so many cells of strokes, and under twice that, span an overview


class _Situation(NamedTuple):
    """All that decides which part of a slide is to be painted and predicted."""

    image: Layer
    strokes: Layer | None
    level: int
    view: Region  # in full-size pixels


class SlideFollower:
    """Moves a slide's layer of strokes, and its region to predict, to the part that is in view."""

    def __init__(self, layers: Layers) -> None:
        self._layers = layers
        self._chosen_level = 0
        self._latest: _Situation | None = None  # at the last poll; None if no slide was in view
        self._handled: _Situation | None = None  # where the view last came to rest

    @property
    def level_count(self) -> int:
        """Return how many levels all open slides have; 1 if there is no slide."""
        return min((len(slide.levels) for slide in self._layers.slides().values()), default=1)

    @property
    def level(self) -> int:
        """Return the level that is painted, learned and predicted: as chosen, or the nearest."""
        return min(self._chosen_level, self.level_count - 1)

    def choose_level(self, level: int) -> None:
        """Choose the level of all slides, which `match_level` puts them on. 0 is full size."""
        self._chosen_level = level

    def match_level(self) -> bool:
        """Put each slide's region on the present level. Return whether any was on another."""
        level = self.level
        has_changed = False
        for image in self._layers.slides():
            slide_region = self._layers.slide_region_of(image)
            if slide_region is not None and slide_region.level != level:
                part = slide_region.slide.part_around(slide_region.middle_pixel(), level)
                self._layers.set_slide_region(image, part)
                has_changed = True
        return has_changed

    @property
    def is_settled(self) -> bool:
        """Return whether no slide is in view, or the view has come to rest and been handled."""
        return self._latest is None or self._latest == self._handled

    def poll(self, image: Layer | None, *, is_painting: bool) -> bool:
        """Follow a view that has just come to rest. Return whether the region to predict is new.

        `image` is the chosen image, and need not be a slide. While the user `is_painting`, the
        strokes are not moved from under the brush.
        """
        previous = self._latest
        self._latest = self._situation_of(image)
        if self._latest is None:
            self._handled = None
            return False
        if self._latest != previous or self.is_settled or is_painting:
            return False
        self._handled = self._latest
        return self._follow(self._latest)

    def _situation_of(self, image: Layer | None) -> _Situation | None:
        """Return the present situation, or None unless some of a slide is in view."""
        slide_region = self._layers.slide_region_of(image)
        if slide_region is None:
            return None
        view = region_in_view(self._layers.viewer, slide_region.slide, image)
        if view is None:
            return None
        return _Situation(image, self._layers.strokes_of(image), slide_region.level, view)

    def _follow(self, situation: _Situation) -> bool:
        """Move the strokes and the region to the view. Return whether the region has changed."""
        image, strokes, level, view = situation
        slide_region = self._layers.slide_region_of(image)
        assert slide_region is not None
        slide = slide_region.slide
        view_on_level = slide.on_level(view, level)
        is_overview = max(view_on_level.shape) > _MAX_VIEW_SIDE
        if strokes is not None:
            step = slide.stroke_step(level)
            if is_overview:
                step = max(step, step_for(max(view.shape) / _OVERVIEW_CELLS))
            move_window(strokes, image, slide, view, step)
        if is_overview or slide_region.region.contains(view_on_level):
            return False
        self._layers.set_slide_region(image, slide.part_around(view, level))
        return True
