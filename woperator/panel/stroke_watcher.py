"""Noticing that strokes may have changed, and waiting for a pause before they are scanned."""

import time
from collections.abc import Iterable
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

from .layer_geometry import Layer
from .layers import Layers
from .stroke_summaries import scan_strokes

_PAUSE_SECONDS = 0.4  # without painting, before the strokes are scanned


class StrokeWatcher:
    """Collects the *dirty* layers: those whose strokes may have changed since the last scan."""

    def __init__(self, layers: Layers) -> None:
        #: Whether strokes have certainly changed since the last scan, and not just possibly.
        self.is_painting = False
        self._layers = layers
        self._dirty: WeakSet[Layer] = WeakSet()
        self._last_change_time: float | None = None  # None if no scan is pending
        # The position of the sliders when each layer was last redrawn.
        self._sliders_at_redraw: WeakKeyDictionary[Layer, tuple[float, ...]] = WeakKeyDictionary()

    @property
    def is_scan_pending(self) -> bool:
        """Return whether a possible change has been noted since the last scan."""
        return self._last_change_time is not None

    @property
    def is_scan_due(self) -> bool:
        """Return whether a possible change has been noted, and a pause has followed it."""
        if self._last_change_time is None:
            return False
        return time.monotonic() - self._last_change_time > _PAUSE_SECONDS

    def watch(self, layer: Layer) -> None:
        """Listen to a labels layer's events, so that painting or undoing marks it as dirty."""
        for event in (layer.events.labels_update, layer.events.paint):
            event.connect(self._on_paint)
        layer.events.data.connect(self._on_new_data)
        layer.events.set_data.connect(self._on_redraw)

    def mark_dirty(self, layers: Iterable[Layer]) -> None:
        """Note that these layers may have changed, and start the wait for a pause again."""
        self._last_change_time = time.monotonic()
        self._dirty.update(layers)

    def mark_all_dirty(self) -> None:
        """Have all layers of strokes scanned after the next pause."""
        self.mark_dirty(self._layers.stroke_layers())

    def scan_dirty(self) -> None:
        """Update the summaries of the layers of strokes that may have changed."""
        self._scan([layer for layer in self._layers.stroke_layers() if layer in self._dirty])

    def scan_all(self) -> None:
        """Update the summaries of all layers of strokes, without waiting for a pause."""
        self._scan(self._layers.stroke_layers())

    def _scan(self, layers: list[Layer]) -> None:
        """Forget all noted changes, and update the summaries of these layers."""
        self._last_change_time = None
        self.is_painting = False
        self._dirty.clear()
        scan_strokes(layers)

    def _on_paint(self, event: Any) -> None:
        """Mark a layer as dirty, since it was painted on."""
        self.is_painting = True
        self.mark_dirty([event.source])

    def _on_new_data(self, event: Any) -> None:
        """Mark a layer as dirty. Its data was replaced, as a slide's is whenever the view moves."""
        self.mark_dirty([event.source])

    def _on_redraw(self, event: Any) -> None:
        """Mark a redrawn layer as dirty, unless the sliders have moved since its last redraw.

        A redraw is the only sign of undoing, but turning to another slice causes one too.
        """
        layer = event.source
        sliders = tuple(self._layers.viewer.dims.point)
        if self._sliders_at_redraw.get(layer, sliders) == sliders:
            self.mark_dirty([layer])
        self._sliders_at_redraw[layer] = sliders
