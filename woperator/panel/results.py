"""The layers that show a prediction. Each has a *role*, and is named after it when it is added."""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .layer_geometry import Layer, align_with_image, placement_of
from .layers import RESULT_ROLES, Layers
from .picture_prediction import MAX_UNCERTAINTY, PicturePrediction
from .pictures import page_index

_PREDICTION = "prediction"  # the role of a labels layer with each pixel's class
_UNSURE = "unsure"  # the role of an image layer that is dark where the model is uncertain
_OBJECTS = "objects"  # the role of a labels layer with numbered objects
_NUMBERS = "numbers"  # the role of a points layer that writes each object's number on it

_CLEAR_TO_BLACK = {"name": "unsure", "colors": [(0, 0, 0, 0), (0, 0, 0, 1)]}
_UNSURE_OPACITY = 0.7
_IMAGE_SIDE_PER_OUTLINE_PIXEL = 512  # outlines get a pixel wider for each so many of the image
_MAX_OUTLINE_WIDTH = 4  # pixels
_MAX_NUMBERS_IN_SLICE = 500  # more could not be read, and would be slow to draw
_MAX_NUMBERS = 20_000  # in all slices
_NUMBER_TEXT = {"string": "{number}", "size": 8, "color": "white"}


class _LabelsStyle(NamedTuple):
    """How a labels layer is drawn."""

    outline_width: int  # in pixels; 0 fills the regions
    opacity: float


_FILLED = _LabelsStyle(outline_width=0, opacity=0.4)
_INVISIBLE = _LabelsStyle(outline_width=0, opacity=0.0)


class ResultLayers:
    """Adds, updates, hides and removes the layers of the classes, the uncertainty and objects."""

    def __init__(self, layers: Layers) -> None:
        #: Whether classes and objects are drawn as outlines, and not filled.
        self.outlines = False
        self._layers = layers
        self._viewer = layers.viewer
        # The roles that `set_shown` has hidden; None while the results are shown.
        self._hidden_roles: set[str] | None = None
        self._applied_styles: WeakKeyDictionary[Layer, _LabelsStyle] = WeakKeyDictionary()

    @property
    def is_shown(self) -> bool:
        """Return whether the prediction's layer is visible, or would be if there were one."""
        layer = self._layer_with_role(_PREDICTION)
        if layer is None:
            return self._hidden_roles is None
        return bool(layer.visible)  # the user may have changed it in napari's list of layers

    def set_shown(self, shown: bool) -> None:
        """Hide all results, also future ones; or show the prediction and what was hidden with it.

        A layer that the user had hidden separately stays hidden.
        """
        by_role = {RESULT_ROLES[layer]: layer for layer in self._all_layers()}
        if shown:
            roles = {_PREDICTION, *(self._hidden_roles or ())}
            self._hidden_roles = None
        else:
            roles = {role for role, layer in by_role.items() if layer.visible}
            self._hidden_roles = roles
        for role in roles & by_role.keys():
            by_role[role].visible = shown

    def set_outlines(self, outlines: bool) -> None:
        """Draw the classes and objects as outlines, or else filled."""
        self.outlines = outlines
        self._apply_styles()

    def recolour(self) -> None:
        """Give the prediction's layer the present colours of the classes."""
        layer = self._layer_with_role(_PREDICTION)
        if layer is not None:
            layer.colormap = self._layers.legend.colormap()

    def show(self, image: Layer, prediction: PicturePrediction) -> None:
        """Show a prediction's uncertainty, classes and any objects in layers over its image.

        The selection of layers stays as it was, so that the user can go on painting.
        """
        layer_list = self._viewer.layers
        selected_before = list(layer_list.selection)
        # The uncertainty comes first and lies beneath, or it would darken the outlines.
        self._show_array(image, _UNSURE, prediction.uncertainty)
        self._show_array(image, _PREDICTION, prediction.labels)
        if prediction.objects is not None:
            self._show_array(image, _OBJECTS, prediction.objects)
        else:
            self._remove_role(_OBJECTS)
        self._show_numbers(image, prediction)
        self._apply_styles()
        if set(selected_before) != set(layer_list.selection):
            layer_list.selection = [layer for layer in selected_before if layer in layer_list]

    def align_with(self, image: Layer) -> None:
        """Give all layers of results the image's scale and position."""
        footprint = self._layers.picture(image).footprint
        for layer in self._all_layers():
            align_with_image(layer, image, footprint)

    def remove(self) -> None:
        """Remove all layers of results from the viewer."""
        for layer in self._all_layers():
            self._viewer.layers.remove(layer)

    def _remove_role(self, role: str) -> None:
        """Remove the layer with this role from the viewer, if there is one."""
        layer = self._layer_with_role(role)
        if layer is not None:
            self._viewer.layers.remove(layer)

    def _show_array(self, image: Layer, role: str, data: np.ndarray) -> None:
        """Put an array into the layer with this role, or into a new one beneath the strokes.

        A layer of the right shape is reused, and so keeps its name and looks.
        """
        layer_list = self._viewer.layers
        strokes = self._layers.strokes_of(image)
        layer = self._layer_with_role(role)
        if layer is not None and layer.data.shape == data.shape:
            layer.data = data
        else:
            self._remove_role(role)
            layer = self._add_layer(image, role, data)
            if strokes is not None and layer_list.index(strokes) > layer_list.index(image):
                layer_list.move(layer_list.index(layer), layer_list.index(strokes))
        align_with_image(layer, image, self._layers.picture(image).footprint)
        if role != _UNSURE:
            layer.editable = False  # what is painted here would be gone with the next result

    def _show_numbers(self, image: Layer, prediction: PicturePrediction) -> None:
        """Write each object's number on it, in a layer above the strokes, unless they are many."""
        numbers, points = _numbers_and_points(prediction)
        if not 0 < len(numbers) <= _MAX_NUMBERS:
            self._remove_role(_NUMBERS)
            return
        layer = self._layer_with_role(_NUMBERS)
        if layer is None:
            layer = self._add_layer(image, _NUMBERS, points)
        layer.data = points
        layer.features = {"number": numbers}
        layer.text = _NUMBER_TEXT
        layer.selected_data = set()
        layer.editable = False

    def _add_layer(self, image: Layer, role: str, data: np.ndarray) -> Layer:
        """Add and return a layer for a role, placed as the image, and hidden if the results are."""
        options: dict[str, Any] = {
            "name": role,
            "visible": self._hidden_roles is None,
            **placement_of(image, self._layers.picture(image).footprint),
        }
        if role == _UNSURE:
            layer = self._viewer.add_image(
                data,
                rgb=False,
                colormap=_CLEAR_TO_BLACK,
                contrast_limits=(0, MAX_UNCERTAINTY),
                opacity=_UNSURE_OPACITY,
                **options,
            )
        elif role == _NUMBERS:
            layer = self._viewer.add_points(
                data, size=1, face_color="transparent", border_color="transparent", **options
            )
        else:
            colormap = self._layers.legend.colormap() if role == _PREDICTION else None
            layer = self._viewer.add_labels(data, colormap=colormap, **options)
        RESULT_ROLES[layer] = role
        if self._hidden_roles is not None:
            self._hidden_roles.add(role)
        return layer

    def _apply_styles(self) -> None:
        """Draw the objects, or else the classes, as outlines or filled, as the user chose."""
        prediction = self._layer_with_role(_PREDICTION)
        objects = self._layer_with_role(_OBJECTS)
        if prediction is not None:
            # Beneath objects the classes are invisible, since their colours would mix.
            style = self._chosen_style(prediction) if objects is None else _INVISIBLE
            self._set_style(prediction, style)
        if objects is not None:
            self._set_style(objects, self._chosen_style(objects))

    def _chosen_style(self, layer: Layer) -> _LabelsStyle:
        """Return the filled style, or that of outlines, which are wider on a larger layer."""
        if not self.outlines:
            return _FILLED
        longer_side = max(layer.data.shape[-2:])
        width = min(1 + longer_side // _IMAGE_SIDE_PER_OUTLINE_PIXEL, _MAX_OUTLINE_WIDTH)
        return _LabelsStyle(outline_width=width, opacity=1.0)

    def _set_style(self, layer: Layer, style: _LabelsStyle) -> None:
        """Set a layer's outline width and opacity, unless this style was the last that was set.

        So what the user changes with napari's controls lasts until the style changes.
        """
        if self._applied_styles.get(layer) != style:
            layer.contour = style.outline_width
            layer.opacity = style.opacity
            self._applied_styles[layer] = style

    def _layer_with_role(self, role: str) -> Layer | None:
        """Return the viewer's layer of results that has this role, or None."""
        return next((layer for layer in self._all_layers() if RESULT_ROLES[layer] == role), None)

    def _all_layers(self) -> list[Layer]:
        """Return the viewer's layers that show results."""
        return [layer for layer in self._viewer.layers if layer in RESULT_ROLES]


def _numbers_and_points(prediction: PicturePrediction) -> tuple[np.ndarray, np.ndarray]:
    """Return the objects' numbers, and their centres in the picture. Leave out crowded slices."""
    shape = prediction.picture.shape
    numbers = [np.zeros(0, int)]
    points = [np.zeros((0, len(shape)))]
    for page, centres in prediction.object_centres.copy().items():  # the job's thread adds more
        if len(centres) <= _MAX_NUMBERS_IN_SLICE:
            leading_index = np.tile(page_index(page, shape), (len(centres), 1))
            numbers.append(centres[:, 0].astype(int))
            points.append(np.hstack([leading_index, centres[:, 1:]]))
    return np.concatenate(numbers), np.concatenate(points)
