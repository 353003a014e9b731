"""The viewer's layers: which are images, whose strokes are which, and those that show results."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from ..support.errors import InputError
from ..support.plain import printable
from .jobs import Prediction
from .pictures import Opened, Picture, picture_of

Layer: TypeAlias = Any  # napari's, which need not be installed

_PLACEMENT = ("scale", "translate", "rotate", "shear", "affine", "units")
_CHANNEL_COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue", "bop orange", "gray")
_UNSURE_COLOURS = {"name": "unsure", "colors": [(0, 0, 0, 0), (0, 0, 0, 1)]}
#: For labels 1 to 16: unlike each other, and unlike most stains.
CLASS_COLOURS = (
    "#ffd21f", "#e6198c", "#12b5e8", "#2fbf4a", "#ff7a1a", "#8a4dff", "#e02424", "#19e0b4",
    "#2447e0", "#b8e62e", "#ffa3c7", "#00807a", "#9c5a1e", "#c9b3ff", "#7a7a00", "#800040",
)  # fmt: skip


@dataclass(eq=False)
class _Subject:
    """One image. It has a layer, or one for each channel, and may have a layer of strokes."""

    stem: str = ""
    picture: Picture | None = None  # if it was read here
    arrays: list[np.ndarray] = field(default_factory=list)  # as its layers were given them


# These outlive a panel, so that one which is closed and opened again finds things as they were.
_SUBJECTS: WeakKeyDictionary[Layer, _Subject] = WeakKeyDictionary()
_RESULTS: WeakKeyDictionary[Layer, str] = WeakKeyDictionary()


class Layers:
    """Layers are known by identity, never by name. An image stands for all its channels."""

    def __init__(self, viewer: Any) -> None:
        # A plugin gets a proxy, which wraps each layer anew whenever it is asked for one.
        self._viewer = getattr(viewer, "__wrapped__", viewer)

    def images(self) -> list[Layer]:
        first: dict[_Subject, Layer] = {}
        for layer in self._of_type("Image"):
            first.setdefault(_subject(layer), layer)
        return list(first.values())

    def labels(self) -> list[Layer]:
        return self._of_type("Labels")

    def strokes_of(self, image: Layer) -> Layer | None:
        return next((own for own in self.labels() if _SUBJECTS.get(own) is _subject(image)), None)

    def image_of(self, strokes: Layer) -> Layer | None:
        return next((own for own in self.images() if _subject(own) is _SUBJECTS.get(strokes)), None)

    def stem_of(self, strokes: Layer) -> str | None:
        """What the file of a layer's strokes is named after; None if it is no image's strokes."""
        if strokes not in _SUBJECTS:
            return None
        image = self.image_of(strokes)
        return str(_SUBJECTS[strokes].stem or (strokes if image is None else image).name)

    def pair(self, image: Layer, strokes: Layer | None) -> None:
        if (before := self.strokes_of(image)) is not None:
            del _SUBJECTS[before]
        if strokes is not None:
            _SUBJECTS[strokes] = _subject(image)

    def picture(self, image: Layer) -> Picture:
        subject = _subject(image)
        if subject.picture is not None and any(image.data is own for own in subject.arrays):
            return replace(subject.picture, name=name_of(image))
        path = Path(image.source.path) if image.source.path else None
        return picture_of(pixels(image), image.name, rgb=image.rgb, path=path)

    def add_image(self, opened: Opened) -> Layer:
        assert opened.picture.path is not None
        stem = opened.picture.path.stem
        name, shown = printable(stem), opened.shown
        if opened.kind == "channels":
            added = [
                self._viewer.add_image(
                    shown[..., channel],
                    name=f"{name}, channel {channel + 1}",
                    rgb=False,
                    colormap=_CHANNEL_COLOURS[channel],
                    blending="additive",
                )
                for channel in range(shown.shape[-1])
            ]
        else:
            added = [self._viewer.add_image(shown, name=name, rgb=opened.kind == "colour")]
        subject = _Subject(stem, opened.picture, [layer.data for layer in added])
        _SUBJECTS.update(dict.fromkeys(added, subject))
        return added[0]

    def add_strokes(self, image: Layer, data: np.ndarray | None = None) -> Layer:
        from napari.utils.colormaps import CyclicLabelColormap

        shape = self.picture(image).shape
        strokes = self._viewer.add_labels(
            np.zeros(shape, np.uint8) if data is None else data,
            name=f"{printable(_subject(image).stem) or image.name} strokes",
            # napari gives label n the colour at place n, and 0 the first.
            colormap=CyclicLabelColormap(colors=["transparent", *CLASS_COLOURS]),
            opacity=1,
            **_placement(image),
        )
        strokes.brush_size = 5
        self.pair(image, strokes)
        self.take_brush(strokes)
        return strokes

    def take_brush(self, strokes: Layer) -> None:
        self._viewer.layers.selection.active = strokes
        strokes.mode = "paint"

    def bring_forward(self, image: Layer) -> None:
        """Show an image and its strokes, and hide the other images that are being painted."""
        for layer in self._of_type("Image") + self.labels():
            subject = _SUBJECTS.get(layer)
            if subject is _subject(image):
                layer.visible = True
            elif subject and any(_SUBJECTS.get(own) is subject for own in self.labels()):
                layer.visible = False
        if (strokes := self.strokes_of(image)) is not None:
            self.take_brush(strokes)

    def follow(self, image: Layer) -> None:
        """Lay an image's other channels and its strokes exactly on it."""
        for layer in self._viewer.layers:
            if layer is not image and _SUBJECTS.get(layer) is _subject(image):
                _lay_on(image, layer)

    def check_placement(self, image: Layer, strokes: Layer) -> None:
        """Strokes count by pixel, so they must be seen on the pixels that they count for."""
        corners = np.vstack([np.zeros(image.ndim), np.diag(pixels(strokes).shape)])
        seen = [image.world_to_data(strokes.data_to_world(point)) for point in corners]
        if not np.allclose(seen, corners, atol=0.51):
            raise InputError(
                f"{strokes.name} does not lie on {image.name}: their scales or positions differ; "
                "give both the same, or make a new layer of strokes"
            )

    def show_results(self, image: Layer, prediction: Prediction) -> None:
        """Layers that are there keep their names and looks, and the brush stays in hand."""
        layers, strokes = self._viewer.layers, self.strokes_of(image)
        selected = list(layers.selection)
        for role, data in (("prediction", prediction.labels), ("unsure", prediction.unsure)):
            layer = self.result(role)
            if layer is not None and layer.data.shape == data.shape:
                layer.data = data
            else:
                if layer is not None:
                    layers.remove(layer)
                layer = self._add_result(role, data, image)
                if strokes is not None and layers.index(strokes) > layers.index(image):
                    layers.move(layers.index(layer), layers.index(strokes))
            _lay_on(image, layer)
            if role == "prediction":
                layer.editable = False  # what is painted here would be gone with the next result
                if strokes is not None and layer.colormap is not strokes.colormap:
                    layer.colormap = strokes.colormap
        if set(selected) != set(layers.selection):
            layers.selection = [layer for layer in selected if layer in layers]

    def move_results(self, image: Layer) -> None:
        for layer in self._viewer.layers:
            if layer in _RESULTS:
                _lay_on(image, layer)

    def remove_results(self) -> None:
        for layer in [layer for layer in self._viewer.layers if layer in _RESULTS]:
            self._viewer.layers.remove(layer)

    def result(self, role: str) -> Layer | None:
        return next((layer for layer in self._viewer.layers if _RESULTS.get(layer) == role), None)

    def _add_result(self, role: str, data: np.ndarray, image: Layer) -> Layer:
        options = {"name": role, **_placement(image)}
        if role == "prediction":
            layer = self._viewer.add_labels(data, opacity=0.4, **options)
        else:
            layer = self._viewer.add_image(
                data,
                rgb=False,
                colormap=_UNSURE_COLOURS,
                contrast_limits=(0, 255),
                opacity=0.7,
                **options,
            )
        _RESULTS[layer] = role
        return layer

    def _of_type(self, name: str) -> list[Layer]:
        import napari.layers

        kind = getattr(napari.layers, name)
        return [own for own in self._viewer.layers if isinstance(own, kind) and own not in _RESULTS]


def name_of(layer: Layer) -> str:
    """A layer's name; but a channel stands for its whole image, and takes the file's."""
    subject = _SUBJECTS.get(layer)
    if subject and len(subject.arrays) > 1 and any(layer.data is own for own in subject.arrays):
        return f"{subject.stem} ({len(subject.arrays)} channels)"
    return str(layer.name)


def pixels(layer: Layer) -> Any:
    """A layer's array; of a pyramid, the largest."""
    return layer.data[0] if layer.multiscale else layer.data


def placement_events(layer: Layer) -> list[Any]:
    return [getattr(layer.events, name) for name in _PLACEMENT]


def _subject(image: Layer) -> _Subject:
    if image not in _SUBJECTS:
        _SUBJECTS[image] = _Subject(Path(image.source.path).stem if image.source.path else "")
    return _SUBJECTS[image]


def _placement(image: Layer) -> dict[str, Any]:
    found = {name: getattr(image, name) for name in _PLACEMENT}
    return found | {"affine": image.affine.affine_matrix.copy()}


def _lay_on(image: Layer, layer: Layer) -> None:
    if layer.ndim != image.ndim:
        return
    own = _placement(layer)
    for name, value in _placement(image).items():
        if not np.array_equal(value, own[name]):
            setattr(layer, name, value)
