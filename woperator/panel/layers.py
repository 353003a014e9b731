"""The viewer's layers: which are images, and whose strokes are which."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from ..image.raster import Channels
from ..image.scale import Scale
from ..image.voxels import Voxel
from ..io.paths import stem_of
from ..support.errors import InputError
from ..support.plain import printable
from .legend import Legend
from .pictures import Kind, Opened, Picture, picture_of
from .slides import Region, Slide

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
_SLIDES: WeakKeyDictionary[Layer, Slide] = WeakKeyDictionary()  # which the panel only shows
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
            picture = replace(subject.picture, name=name_of(image))
        else:
            path = Path(image.source.path) if image.source.path else None
            picture = picture_of(pixels(image), image.name, rgb=image.rgb, path=path)
        scale = np.abs(image.scale).tolist()
        if len(scale) < 3 or set(scale) == {1}:
            return picture
        sides = scale[:-2][picture.depth_axis], scale[-1], scale[-2]
        return replace(picture, voxel=Voxel.of(Scale("", sides[1:], sides[0])))

    def add_image(self, opened: Opened) -> Layer:
        assert opened.picture.path is not None
        stem = stem_of(opened.picture.path)
        name, shown = printable(stem), opened.shown
        if opened.picture.part is None:
            added = self._show([shown], name, opened.kind)
        else:
            slide, region = opened.picture.part
            self._show_slide(slide)
            stem = f"{slide.stem} at {', '.join(map(str, slide.corner(region)))}"
            options = {"translate": slide.corner(region), "opacity": 0}
            added = [self.viewer.add_image(shown, name=printable(stem), rgb=False, **options)]
        subject = _Subject(
            stem, opened.picture.path, opened.picture, [layer.data for layer in added]
        )
        _SUBJECTS.update(dict.fromkeys(added, subject))
        return added[0]

    def part_of(self, layer: Layer | None) -> tuple[Slide, Region] | None:
        """The region of a slide that an image or its strokes are of."""
        subject = None if layer is None else _SUBJECTS.get(layer)
        return subject.picture.part if subject and subject.picture else None

    def view_of(self, slide: Slide) -> Region | None:
        """What is in view of a slide; None if nothing is, or not as a picture of one slice."""
        layer, dims, camera = (
            next(iter(self._layers_of(slide)), None),
            self.viewer.dims,
            self.viewer.scene.camera,
        )
        if (
            layer is None
            or tuple(dims.displayed) != tuple(range(dims.ndim))[-2:]
            or dims.ndisplay > 2
        ):
            return None
        half = np.divide(self.viewer.canvas.size, 2 * camera.zoom)
        points = ((*dims.point[:-2], *camera.center[-2:] + side) for side in (-half, half))
        first, last = (np.rint(layer.world_to_data(point)).astype(int) for point in points)
        page = np.ravel_multi_index(tuple(first[:-2]), slide.leading, mode="clip")
        corners = np.clip([first[-2:], last[-2:] + 1], 0, slide.levels[0].shape[1:])
        return (
            Region(int(page), *corners.ravel().tolist()) if np.diff(corners, axis=0).all() else None
        )

    def look_at(self, image: Layer) -> None:
        centre = image.data_to_world((np.array(pixels(image).shape) - 1) / 2)
        dims = self.viewer.dims
        dims.set_point(range(dims.ndim - len(centre), dims.ndim), centre)
        self.viewer.scene.camera.center = tuple(centre[-2:])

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
            if layer in _LEGENDS or layer in _SLIDES or _SUBJECTS.get(layer) in subjects:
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
        path = self._slide_path(image)
        for slide in {_SLIDES[own] for own in self.viewer.layers if own in _SLIDES}:
            layers = self._layers_of(slide)
            if slide.path != path or not any(own.visible for own in layers):  # else as they are
                for layer in layers:
                    layer.visible = slide.path == path
        for layer in self._of_type("Image") + self.labels():
            subject = _SUBJECTS.get(layer)
            if subject is _subject(image) or (path and self._slide_path(layer) == path):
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

    def _show(self, pyramid: list[Any], name: str, kind: Kind) -> list[Layer]:
        """A layer, or one for each channel."""

        def add(levels: list[Any], **options: Any) -> Layer:
            data = levels if len(levels) > 1 else levels[0]
            return self.viewer.add_image(data, multiscale=len(levels) > 1, **options)

        if kind != "channels":
            return [add(pyramid, name=name, rgb=kind == "colour")]
        return [
            add(
                [level[..., channel] for level in pyramid],
                name=f"{name}, channel {channel + 1}",
                rgb=False,
                colormap=_CHANNEL_COLOURS[channel % len(_CHANNEL_COLOURS)],
                blending="additive",
            )
            for channel in range(pyramid[0].shape[-1])
        ]

    def _show_slide(self, slide: Slide) -> None:
        if not self._layers_of(slide):
            pixel = slide.levels[0].pixel()
            kind: Kind = "colour" if pixel.channels == 3 else "grey"
            kind = "channels" if isinstance(pixel, Channels) else kind
            added = self._show(slide.shown(), printable(slide.stem), kind)
            _SLIDES.update(dict.fromkeys(added, slide))

    def _layers_of(self, slide: Slide) -> list[Layer]:
        return [o for o in self.viewer.layers if o in _SLIDES and _SLIDES[o].path == slide.path]

    def _slide_path(self, layer: Layer) -> Path | None:
        return part[0].path if (part := self.part_of(layer)) else None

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
        found = (own for own in self.viewer.layers if isinstance(own, kind))
        return [own for own in found if own not in RESULTS and own not in _SLIDES]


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
