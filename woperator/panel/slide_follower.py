"""Following the view across a slide: wherever it comes to rest, there is a region to paint on."""

from .layer_geometry import Layer, full_size_data, region_in_view
from .layers import Layers
from .picture_files import open_region
from .slides import Region, Slide

_MAX_VIEW_SIDE = 3072  # pixels of the slide; a wider view gets no region


class SlideFollower:
    """Finds or adds the region of a slide that holds the view, and removes unpainted regions."""

    def __init__(self, layers: Layers) -> None:
        self._layers = layers
        self._last_view: Region | None = None  # at the last poll; None if no slide was in view
        self._handled_view: Region | None = None  # where the view last came to rest

    @property
    def is_settled(self) -> bool:
        """Return whether no slide is in view, or the view has come to rest and been handled."""
        return self._last_view is None or self._last_view == self._handled_view

    def poll(self, image: Layer | None) -> Layer | None:
        """Return the image layer of the region to change to, or None to stay with `image`.

        There is one only if `image` is a region of a slide, and the view has just come to rest
        outside it, zoomed in far enough. The region is read and added if none holds the view yet.
        """
        slide_region = self._layers.slide_region_of(image)
        if slide_region is None:
            self._last_view = None
            return None
        slide, region = slide_region
        previous_view = self._last_view
        view = self._view_of(slide)
        self._last_view = view
        is_moving = view != previous_view
        if view is None or is_moving or view == self._handled_view:
            return None
        self._handled_view = view
        if region.contains(view) or view.longer_side > _MAX_VIEW_SIDE:
            return None
        return self._find_or_add_region(slide, view)

    def leave_region(self, old_image: Layer, new_image: Layer) -> None:
        """Carry the brush size over to the new region, and remove the old one if it is blank."""
        old_strokes = self._layers.strokes_of(old_image)
        new_strokes = self._layers.strokes_of(new_image)
        if old_strokes is None or new_strokes is None:
            return
        new_strokes.brush_size = old_strokes.brush_size
        if not full_size_data(old_strokes).any():
            self._layers.viewer.layers.remove(old_strokes)
            self._layers.viewer.layers.remove(old_image)
            self._layers.select_brush(new_strokes)

    def _view_of(self, slide: Slide) -> Region | None:
        """Return the rectangle of a slide that is on the canvas, or None if there is none."""
        channels = self._layers.slide_layers(slide)
        if not channels:
            return None
        return region_in_view(self._layers.viewer, slide, channels[0])

    def _find_or_add_region(self, slide: Slide, view: Region) -> Layer:
        """Return the image layer of a region that contains `view`.

        If there is none, read a new region, and add it with a blank layer of strokes.
        """
        for image in self._layers.images():
            candidate = self._layers.slide_region_of(image)
            if candidate is None or candidate.slide.path != slide.path:
                continue
            if candidate.region.contains(view):
                return image
        image = self._layers.add_image(open_region(slide, slide.region_around(view)))
        self._layers.add_strokes(image)
        return image
