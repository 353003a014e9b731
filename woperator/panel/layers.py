"""The viewer's layers: which of them are images, and which labels layer holds whose strokes."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..image.scale import Scale
from ..image.voxels import Voxel
from ..io.paths import stem_of
from ..support.errors import InputError
from ..support.plain import printable
from .image_display import add_image_layers
from .layer_geometry import Layer, align_with_image, full_size_data, placement_of
from .legend import Legend
from .picture_files import OpenedPicture
from .pictures import Picture, picture_from_array, picture_of_region
from .regions import Footprint
from .slide_strokes import SlideStrokes
from .slides import Slide, SlideRegion
from .stroke_windows import attach_strokes, move_window, strokes_in, window_of
from .strokes import check_shape

_BRUSH_SIZE = 5  # pixels


@dataclass(eq=False)
class _LayerGroup:
    """What the layers of one image share: those of its channels, and that of its strokes."""

    stem: str = ""  # of the image's file; "" if there is none
    file: Path | None = None  # only if the panel reads the image itself
    picture: Picture | None = None  # only if the panel has read it; of a slide, a region
    scale: tuple[float, ...] = ()  # of its layers when they were added
    arrays: list[np.ndarray] = field(default_factory=list)  # each image layer's data when added

    def has_original_data(self, layer: Layer) -> bool:
        """Return whether a layer still holds an array that the panel read for this image."""
        return any(layer.data is array for array in self.arrays)


# These outlive a panel, so that a panel that is closed and opened again finds them as they were.
#: The group of each image layer, and of each labels layer that holds an image's strokes.
_GROUPS: WeakKeyDictionary[Layer, _LayerGroup] = WeakKeyDictionary()
#: The legend of each labels layer that holds strokes, or once did.
_LEGENDS: WeakKeyDictionary[Layer, Legend] = WeakKeyDictionary()
#: The role of each layer that shows a result: "prediction", "unsure", "objects" or "numbers".
RESULT_ROLES: WeakKeyDictionary[Layer, str] = WeakKeyDictionary()


class Layers:
    """The images and strokes in a napari viewer.

    Layers are known by identity, never by name. Where an image has a layer for each channel, the
    first of them stands for the whole image.
    """

    def __init__(self, viewer: Any) -> None:
        # A plugin gets a proxy, which wraps each layer anew whenever it is asked for one.
        self.viewer = getattr(viewer, "__wrapped__", viewer)
        earlier_strokes = self.stroke_layers()
        self.legend: Legend = _LEGENDS[earlier_strokes[0]] if earlier_strokes else Legend()

    # Finding layers

    def images(self) -> list[Layer]:
        """Return one layer for each image that can be painted: that of its first channel."""
        first_layers: dict[_LayerGroup, Layer] = {}
        for layer in self._of_type("Image"):
            first_layers.setdefault(_group_of(layer), layer)
        return list(first_layers.values())

    def labels_layers(self) -> list[Layer]:
        """Return all of the viewer's labels layers, except those that show results."""
        return self._of_type("Labels")

    def stroke_layers(self) -> list[Layer]:
        """Return the layers that hold an image's strokes, or once did."""
        return [layer for layer in self.viewer.layers if layer in _LEGENDS]

    def slides(self) -> dict[Layer, Slide]:
        """Return the slide of each image that is one."""
        parts = {image: self.slide_region_of(image) for image in self.images()}
        return {image: part.slide for image, part in parts.items() if part is not None}

    def strokes_of(self, image: Layer) -> Layer | None:
        """Return the labels layer that holds an image's strokes, or None if it has none."""
        for layer in self.labels_layers():
            if _GROUPS.get(layer) is _group_of(image):
                return layer
        return None

    def image_of(self, strokes: Layer) -> Layer | None:
        """Return the image that a layer of strokes is paired with, or None if there is none."""
        for image in self.images():
            if _group_of(image) is _GROUPS.get(strokes):
                return image
        return None

    # What is known of a layer

    def image_files(self) -> list[Path]:
        """Return the paths of all open images that came from files."""
        paths = [self.picture(image).path for image in self.images()]
        return [path for path in paths if path is not None]

    def stem_for_strokes(self, strokes: Layer) -> str | None:
        """Return the stem for a file of these strokes: their image's, or else a layer's name.

        Return None for a layer that is not paired with an image, present or removed.
        """
        if strokes not in _GROUPS:
            return None
        if _GROUPS[strokes].stem:
            return _GROUPS[strokes].stem
        image = self.image_of(strokes)
        return str(strokes.name if image is None else image.name)

    def image_file_of(self, strokes: Layer) -> Path | None:
        """Return the file of the image that strokes were painted on, if the panel opened one."""
        return _GROUPS[strokes].file if strokes in _GROUPS else None

    def slide_region_of(self, layer: Layer | None) -> SlideRegion | None:
        """Return the region to predict, of a slide or of the slide of strokes; else None."""
        group = None if layer is None else _GROUPS.get(layer)
        if group is None or group.picture is None:
            return None
        return group.picture.slide_region

    def footprint_of(self, layer: Layer) -> Footprint | None:
        """Return where a slide's layer of strokes lies on the slide; None for any other layer."""
        window = window_of(layer)
        return None if window is None else window.footprint

    def picture(self, image: Layer) -> Picture:
        """Return the pages of an image layer, to learn from or to predict.

        They are the pages that the panel read, with all channels, unless the layer came from
        elsewhere or its data was replaced. A stack's scale gives the voxel size, once the user has
        changed it. Of a slide, the picture is the region that was last in view.
        """
        group = _group_of(image)
        if group.picture is not None and group.has_original_data(image):
            picture = replace(group.picture, name=display_name(image))
        else:
            path = Path(image.source.path) if image.source.path else None
            data = full_size_data(image)
            picture = picture_from_array(data, image.name, rgb=image.rgb, path=path)
        steps = np.abs(image.scale).tolist()
        is_unscaled = set(steps) == {1} and not group.scale
        if len(steps) < 3 or is_unscaled or tuple(steps) == group.scale:
            return picture
        *leading_steps, height, width = steps
        scale = Scale(unit="", pixel=(width, height), spacing=leading_steps[picture.depth_axis])
        return replace(picture, voxel=Voxel.of(scale))

    def page_in_view(self, image: Layer) -> int:
        """Return the number, from 0, of the image's page that is nearest to the sliders."""
        leading_shape = self.picture(image).leading_shape
        if not leading_shape:
            return 0
        position = image.world_to_data(self.viewer.dims.point)
        index = np.rint(position[:-2]).astype(int)
        return int(np.ravel_multi_index(tuple(index), leading_shape, mode="clip"))

    # Adding and removing layers

    def add_image(self, opened: OpenedPicture) -> Layer:
        """Add the layers of an opened file, and return the first."""
        picture = opened.picture
        assert picture.path is not None
        slide_region = picture.slide_region
        stem = stem_of(picture.path) if slide_region is None else slide_region.slide.stem
        added = add_image_layers(self.viewer, opened, stem)
        arrays = [layer.data for layer in added]
        group = _LayerGroup(stem, picture.path, picture, opened.display_scale, arrays)
        for layer in added:
            _GROUPS[layer] = group
        return added[0]

    def add_strokes(self, image: Layer, painted: np.ndarray | SlideStrokes | None = None) -> Layer:
        """Add and return a new layer for an image's strokes, with the brush selected on it.

        It holds what is `painted`: a slide's strokes, or labels in the picture's shape.
        """
        slide_region = self.slide_region_of(image)
        if painted is None and slide_region is not None:
            painted = SlideStrokes(slide_region.slide.shape)
        elif painted is None:
            painted = np.zeros(self.picture(image).shape, np.uint8)
        stem = _group_of(image).stem or image.name
        strokes = self._add_labels_layer(stem, painted, image.ndim, **placement_of(image))
        self.pair(image, strokes)
        self.select_brush(strokes)
        return strokes

    def add_orphan_strokes(
        self, stem: str, image_file: Path | None, painted: np.ndarray | SlideStrokes
    ) -> Layer:
        """Add and return a hidden layer for strokes whose image is missing, so as to keep them."""
        strokes = self._add_labels_layer(stem, painted, ndim=2, visible=False)
        _GROUPS[strokes] = _LayerGroup(stem, image_file)
        self._apply_legend(strokes)
        return strokes

    def remove_work(self, images: list[Layer]) -> None:
        """Remove these images with all their channels, and also all strokes."""
        groups = {_group_of(image) for image in images}
        for layer in list(self.viewer.layers):
            if layer in _LEGENDS or _GROUPS.get(layer) in groups:
                self.viewer.layers.remove(layer)

    # Changing layers

    def pair(self, image: Layer, strokes: Layer | None) -> None:
        """Make a labels layer the image's strokes, in place of any before. None only unpairs."""
        if strokes is not None:
            self._lay_on_any_slide(image, strokes)
        previous_strokes = self.strokes_of(image)
        if previous_strokes is not None:
            del _GROUPS[previous_strokes]
        if strokes is not None:
            _GROUPS[strokes] = _group_of(image)
            self._apply_legend(strokes)

    def set_slide_region(self, image: Layer, slide_region: SlideRegion) -> None:
        """Make a region the picture of a slide, which is what gets predicted."""
        group = _group_of(image)
        assert group.picture is not None
        group.picture = picture_of_region(slide_region, group.picture.channel_names)

    def set_legend(self, legend: Legend) -> None:
        """Use this list of classes, and give its colours to all layers of strokes."""
        self.legend = legend
        for strokes in self.stroke_layers():
            self._apply_legend(strokes)

    def set_brush_label(self, strokes: Layer, label: int) -> None:
        """Choose the label to paint on a layer. Raise `InputError` if its dtype is too narrow."""
        highest_label = np.iinfo(strokes.dtype).max
        if label > highest_label:
            raise InputError(f"{strokes.name} holds labels up to {highest_label:,}")
        strokes.selected_label = label

    def select_brush(self, strokes: Layer) -> None:
        """Make a layer of strokes the active layer, with the brush as its tool."""
        self.viewer.layers.selection.active = strokes
        strokes.mode = "paint"

    def bring_forward(self, image: Layer) -> None:
        """Show an image and its strokes, select the brush, and hide other images with strokes."""
        for layer in self._of_type("Image") + self.labels_layers():
            group = _GROUPS.get(layer)
            if group is _group_of(image):
                layer.visible = True
            elif group is not None and self._has_strokes(group):
                layer.visible = False
        strokes = self.strokes_of(image)
        if strokes is not None:
            self.select_brush(strokes)

    def align_group_with(self, image: Layer) -> None:
        """Give an image's other channels and its strokes the image's scale and position."""
        for layer in self.viewer.layers:
            if layer is not image and _GROUPS.get(layer) is _group_of(image):
                align_with_image(layer, image, self.footprint_of(layer))

    def _lay_on_any_slide(self, image: Layer, strokes: Layer) -> None:
        """Put the strokes' window on the image, if that is a slide. Refuse any that do not fit."""
        slide_region = self.slide_region_of(image)
        if slide_region is not None or window_of(strokes) is not None:
            check_shape(self.picture(image), strokes_in(strokes), strokes.name)
        if slide_region is None:
            return
        slide, level, _ = slide_region
        if self.footprint_of(strokes) is None:
            move_window(strokes, image, slide, slide.middle_pixel(), slide.stroke_step(level))
        align_with_image(strokes, image, self.footprint_of(strokes))

    def _has_strokes(self, group: _LayerGroup) -> bool:
        """Return whether the viewer has a layer of strokes for this group's image."""
        return any(_GROUPS.get(layer) is group for layer in self.labels_layers())

    def _add_labels_layer(
        self, stem: str, painted: np.ndarray | SlideStrokes, ndim: int, **options: Any
    ) -> Layer:
        """Add and return an opaque labels layer named "`stem` strokes"; `options` go to napari.

        For a slide's strokes, it is a window of `ndim` axes that is not yet placed.
        """
        name = f"{printable(stem)} strokes"
        data = np.zeros((1,) * ndim, np.uint8) if isinstance(painted, SlideStrokes) else painted
        layer = self.viewer.add_labels(data, name=name, opacity=1, **options)
        if isinstance(painted, SlideStrokes):
            attach_strokes(layer, painted)
        layer.brush_size = _BRUSH_SIZE
        return layer

    def _apply_legend(self, strokes: Layer) -> None:
        """Record a labels layer as one of strokes, and give it the colours of the classes."""
        colormap = self.legend.colormap()
        _LEGENDS[strokes] = self.legend
        strokes.colormap = colormap

    def _of_type(self, type_name: str) -> list[Layer]:
        """Return the viewer's "Image" or "Labels" layers, except those of results."""
        import napari.layers

        layer_type = getattr(napari.layers, type_name)
        return [
            layer
            for layer in self.viewer.layers
            if isinstance(layer, layer_type) and layer not in RESULT_ROLES
        ]


def display_name(layer: Layer) -> str:
    """Return a layer's name; for one channel of an opened file, "STEM (N channels)" instead."""
    group = _GROUPS.get(layer)
    if group is not None and len(group.arrays) > 1 and group.has_original_data(layer):
        return f"{group.stem} ({len(group.arrays)} channels)"
    return str(layer.name)


def _group_of(image: Layer) -> _LayerGroup:
    """Return an image layer's group. A layer that the panel did not add gets one at first use."""
    if image not in _GROUPS:
        stem = Path(image.source.path).stem if image.source.path else ""
        _GROUPS[image] = _LayerGroup(stem)
    return _GROUPS[image]
