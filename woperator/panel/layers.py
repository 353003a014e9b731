"""The viewer's layers: which are images, and whose strokes are which."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from ..support.errors import InputError
from ..support.plain import printable
from .legend import Legend
from .pictures import Opened, Picture, picture_of

Layer: TypeAlias = Any  # napari's, which need not be installed

_PLACEMENT = ("scale", "translate", "rotate", "shear", "affine", "units")
_CHANNEL_COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue", "bop orange", "gray")


@dataclass(eq=False)
class _Subject:
    """One image. It has a layer, or one for each channel, and may have a layer of strokes."""

    stem: str = ""
    file: Path | None = None  # if it is read here
    picture: Picture | None = None  # if it was
    arrays: list[np.ndarray] = field(default_factory=list)  # as its layers were given them


# These outlive a panel, so that one which is closed and opened again finds things as they were.
_SUBJECTS: WeakKeyDictionary[Layer, _Subject] = WeakKeyDictionary()
_LEGENDS: WeakKeyDictionary[Layer, Legend] = WeakKeyDictionary()  # of all that ever held strokes
RESULTS: WeakKeyDictionary[Layer, str] = WeakKeyDictionary()  # the role of each


class Layers:
    """Layers are known by identity, never by name. An image stands for all its channels."""

    def __init__(self, viewer: Any) -> None:
        # A plugin gets a proxy, which wraps each layer anew whenever it is asked for one.
        self.viewer = getattr(viewer, "__wrapped__", viewer)
        self.legend: Legend = next((_LEGENDS[own] for own in self.painted()), Legend())

    def images(self) -> list[Layer]:
        first: dict[_Subject, Layer] = {}
        for layer in self._of_type("Image"):
            first.setdefault(_subject(layer), layer)
        return list(first.values())

    def labels(self) -> list[Layer]:
        return self._of_type("Labels")

    def painted(self) -> list[Layer]:
        """The layers that are an image's strokes, or once were."""
        return [own for own in self.viewer.layers if own in _LEGENDS]

    def files(self) -> list[Path]:
        return [path for own in self.images() if (path := self.picture(own).path)]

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

    def file_of(self, strokes: Layer) -> Path | None:
        return _SUBJECTS[strokes].file if strokes in _SUBJECTS else None

    def pair(self, image: Layer, strokes: Layer | None) -> None:
        if (before := self.strokes_of(image)) is not None:
            del _SUBJECTS[before]
        if strokes is not None:
            _SUBJECTS[strokes] = _subject(image)
            self._colour(strokes)

    def set_legend(self, legend: Legend) -> None:
        self.legend = legend
        for strokes in self.painted():
            self._colour(strokes)

    def page_in_view(self, image: Layer) -> int:
        leading = self.picture(image).shape[:-2]
        if not leading:
            return 0
        place = np.rint(image.world_to_data(self.viewer.dims.point)[:-2]).astype(int)
        return int(np.ravel_multi_index(tuple(place), leading, mode="clip"))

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
                self.viewer.add_image(
                    shown[..., channel],
                    name=f"{name}, channel {channel + 1}",
                    rgb=False,
                    colormap=_CHANNEL_COLOURS[channel],
                    blending="additive",
                )
                for channel in range(shown.shape[-1])
            ]
        else:
            added = [self.viewer.add_image(shown, name=name, rgb=opened.kind == "colour")]
        subject = _Subject(
            stem, opened.picture.path, opened.picture, [layer.data for layer in added]
        )
        _SUBJECTS.update(dict.fromkeys(added, subject))
        return added[0]

    def add_strokes(self, image: Layer, data: np.ndarray | None = None) -> Layer:
        data = np.zeros(self.picture(image).shape, np.uint8) if data is None else data
        strokes = self._add_labels(_subject(image).stem or image.name, data, placement(image))
        self.pair(image, strokes)
        self.take_brush(strokes)
        return strokes

    def add_lone_strokes(self, stem: str, file: Path | None, data: np.ndarray) -> Layer:
        """Those of an image that is not there."""
        strokes = self._add_labels(stem, data, {"visible": False})
        _SUBJECTS[strokes] = _Subject(stem, file)
        self._colour(strokes)
        return strokes

    def remove(self, images: list[Layer]) -> None:
        """These images, and all strokes."""
        subjects = set(map(_subject, images))
        for layer in list(self.viewer.layers):
            if layer in _LEGENDS or _SUBJECTS.get(layer) in subjects:
                self.viewer.layers.remove(layer)

    def set_label(self, strokes: Layer, label: int) -> None:
        if label > np.iinfo(strokes.dtype).max:
            raise InputError(f"{strokes.name} holds labels up to {np.iinfo(strokes.dtype).max:,}")
        strokes.selected_label = label

    def take_brush(self, strokes: Layer) -> None:
        self.viewer.layers.selection.active = strokes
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
        for layer in self.viewer.layers:
            if layer is not image and _SUBJECTS.get(layer) is _subject(image):
                lay_on(image, layer)

    def check_placement(self, image: Layer, strokes: Layer) -> None:
        """Strokes count by pixel, so they must be seen on the pixels that they count for."""
        corners = np.vstack([np.zeros(image.ndim), np.diag(pixels(strokes).shape)])
        seen = [image.world_to_data(strokes.data_to_world(point)) for point in corners]
        if not np.allclose(seen, corners, atol=0.51):
            raise InputError(
                f"{strokes.name} does not lie on {image.name}: their scales or positions differ; "
                "give both the same, or make a new layer of strokes"
            )

    def _add_labels(self, stem: str, data: np.ndarray, options: dict[str, Any]) -> Layer:
        layer = self.viewer.add_labels(
            data, name=f"{printable(stem)} strokes", opacity=1, **options
        )
        layer.brush_size = 5
        return layer

    def _colour(self, strokes: Layer) -> None:
        _LEGENDS[strokes], strokes.colormap = self.legend, self.legend.colormap()

    def _of_type(self, name: str) -> list[Layer]:
        import napari.layers

        kind = getattr(napari.layers, name)
        return [own for own in self.viewer.layers if isinstance(own, kind) and own not in RESULTS]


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


def placement(image: Layer) -> dict[str, Any]:
    found = {name: getattr(image, name) for name in _PLACEMENT}
    return found | {"affine": image.affine.affine_matrix.copy()}


def lay_on(image: Layer, layer: Layer) -> None:
    if layer.ndim != image.ndim:
        return
    own = placement(layer)
    for name, value in placement(image).items():
        if not np.array_equal(value, own[name]):
            setattr(layer, name, value)
