"""The layers that show a prediction."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .jobs import Prediction
from .layers import RESULTS, Layer, Layers, lay_on, placement

_UNSURE_COLOURS = {"name": "unsure", "colors": [(0, 0, 0, 0), (0, 0, 0, 1)]}
_TINT = 0.4  # the opacity of filled classes
_SIDE_PER_WIDTH = 512  # of an image, for each pixel of its outlines' width
_WIDEST = 4


class Results:
    def __init__(self, layers: Layers) -> None:
        self.outlines = False
        self._layers, self._viewer = layers, layers.viewer
        self._hidden: set[str] | None = None  # the roles that `set_shown` has hidden
        self._styles: WeakKeyDictionary[Layer, tuple[int, float]] = WeakKeyDictionary()

    @property
    def is_shown(self) -> bool:
        """A layer's own eye in napari counts too."""
        return bool(own.visible) if (own := self._of("prediction")) else self._hidden is None

    def set_shown(self, shown: bool) -> None:
        """Hide all, later ones too; or bring back the prediction and what was hidden with it."""
        present = {RESULTS[own]: own for own in self._all()}
        if shown:
            roles, self._hidden = {"prediction", *(self._hidden or ())}, None
        else:
            roles = self._hidden = {role for role, own in present.items() if own.visible}
        for role in roles & present.keys():
            present[role].visible = shown

    def set_outlines(self, outlines: bool) -> None:
        self.outlines = outlines
        self._style()

    def recolour(self) -> None:
        if (layer := self._of("prediction")) is not None:
            layer.colormap = self._layers.legend.colormap()

    def show(self, image: Layer, prediction: Prediction) -> None:
        self._show(image, "unsure", prediction.unsure)  # beneath, or it would darken the outlines
        self._show(image, "prediction", prediction.labels)
        if prediction.objects is not None:
            self._show(image, "objects", prediction.objects)
        elif (layer := self._of("objects")) is not None:
            self._viewer.layers.remove(layer)
        self._style()

    def move(self, image: Layer) -> None:
        for layer in self._all():
            lay_on(image, layer)

    def remove(self) -> None:
        for layer in self._all():
            self._viewer.layers.remove(layer)

    def _show(self, image: Layer, role: str, data: np.ndarray) -> None:
        """A layer that is there keeps its name and looks, and the brush stays in hand."""
        layers, layer = self._viewer.layers, self._of(role)
        selected, strokes = list(layers.selection), self._layers.strokes_of(image)
        if layer is not None and layer.data.shape == data.shape:
            layer.data = data
        else:
            if layer is not None:
                layers.remove(layer)
            layer = self._add(role, data, image)
            if strokes is not None and layers.index(strokes) > layers.index(image):
                layers.move(layers.index(layer), layers.index(strokes))
        lay_on(image, layer)
        if role != "unsure":
            layer.editable = False  # what is painted here would be gone with the next result
        if set(selected) != set(layers.selection):
            layers.selection = [layer for layer in selected if layer in layers]

    def _add(self, role: str, data: np.ndarray, image: Layer) -> Layer:
        options: dict[str, Any] = {"name": role, "visible": self._hidden is None}
        options |= placement(image)
        if role == "unsure":
            layer = self._viewer.add_image(
                data,
                rgb=False,
                colormap=_UNSURE_COLOURS,
                contrast_limits=(0, 255),
                opacity=0.7,
                **options,
            )
        else:
            colormap = self._layers.legend.colormap() if role == "prediction" else None
            layer = self._viewer.add_labels(data, colormap=colormap, **options)
        RESULTS[layer] = role
        if self._hidden is not None:
            self._hidden.add(role)
        return layer

    def _style(self) -> None:
        """Only once for each layer and choice, so that napari's own controls work too."""
        objects = self._of("objects")
        for layer in filter(None, (self._of("prediction"), objects)):
            width = min(1 + max(layer.data.shape[-2:]) // _SIDE_PER_WIDTH, _WIDEST)
            style = (width, 1.0) if self.outlines else (0, _TINT)
            if objects is not None and layer is not objects:  # their colours would mix
                style = 0, 0.0
            if self._styles.get(layer) != style:
                layer.contour, layer.opacity = self._styles[layer] = style

    def _of(self, role: str) -> Layer | None:
        return next((own for own in self._all() if RESULTS[own] == role), None)

    def _all(self) -> list[Layer]:
        return [own for own in self._viewer.layers if own in RESULTS]
