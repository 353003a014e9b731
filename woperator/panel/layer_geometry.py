"""Where napari's layers lie in its world coordinates, and which part of them is in view.

A layer's *placement* is its scale, translation, rotation, shear, affine transform and units.
"""

from typing import Any, TypeAlias

import numpy as np

from ..support.errors import InputError
from .regions import Footprint, Region
from .slides import Slide

Layer: TypeAlias = Any  # a napari layer; napari need not be installed

_PLACEMENT_ATTRIBUTES = ("scale", "translate", "rotate", "shear", "affine", "units")
_MAX_MISALIGNMENT = 0.51  # pixels between strokes and their image


def full_size_data(layer: Layer) -> Any:
    """Return a layer's array, which may be lazy. Of a pyramid, return the largest level."""
    return layer.data[0] if layer.multiscale else layer.data


def placement_of(layer: Layer, footprint: Footprint | None = None) -> dict[str, Any]:
    """Return a layer's scale, position and other transforms, as keywords for a new layer.

    With a `footprint`, they are for an array that covers only that part of the layer.
    """
    placement = {name: getattr(layer, name) for name in _PLACEMENT_ATTRIBUTES}
    placement["affine"] = layer.affine.affine_matrix.copy()
    if footprint is not None:
        placement["scale"] = layer.scale * footprint.steps
        placement["translate"] = layer.affine.inverse(layer.data_to_world(footprint.origin))
    return placement


def placement_events(layer: Layer) -> list[Any]:
    """Return the napari events that fire when a layer is scaled, moved or otherwise transformed."""
    return [getattr(layer.events, name) for name in _PLACEMENT_ATTRIBUTES]


def align_with_image(layer: Layer, image: Layer, footprint: Footprint | None = None) -> None:
    """Lay `layer` on `image`, or on the part that `footprint` says, if it has as many axes."""
    if layer.ndim != image.ndim:
        return
    current = placement_of(layer)
    for name, value in placement_of(image, footprint).items():
        if not np.array_equal(value, current[name]):
            setattr(layer, name, value)


def check_aligned(strokes: Layer, image: Layer, footprint: Footprint | None = None) -> None:
    """Raise `InputError` unless the strokes are drawn within half a pixel of the image's grid.

    Training pairs the two arrays by index, so a stroke must be seen on the pixels that it labels.
    `footprint` says where the strokes belong, if they cover only a part of the image.
    """
    origin = np.zeros(image.ndim)
    ends_of_axes = np.diag(full_size_data(strokes).shape)
    corners = np.vstack([origin, ends_of_axes])
    on_image = [image.world_to_data(strokes.data_to_world(corner)) for corner in corners]
    if footprint is not None:
        corners = footprint.origin + corners * footprint.steps
    if not np.allclose(on_image, corners, atol=_MAX_MISALIGNMENT):
        raise InputError(
            f"{strokes.name} does not lie on {image.name}: their scales or positions differ; "
            "give both the same, or make a new layer of strokes"
        )


def region_in_view(viewer: Any, slide: Slide, layer: Layer) -> Region | None:
    """Return the rectangle of a slide that is on the canvas. `layer` is one that shows the slide.

    Return None if none of it is, or if the viewer shows anything but the rows and columns of
    one slice.
    """
    dims = viewer.dims
    last_two_axes = tuple(range(dims.ndim))[-2:]
    if tuple(dims.displayed) != last_two_axes or dims.ndisplay > 2:
        return None
    camera = viewer.scene.camera

    def pixel_at(offset_from_centre: np.ndarray) -> np.ndarray:
        """Return the index of the slide's pixel at a (row, column) offset in world units."""
        row, column = camera.center[-2:] + offset_from_centre
        point = (*dims.point[:-2], row, column)
        return np.rint(layer.world_to_data(point)).astype(int)

    half_canvas = np.divide(viewer.canvas.size, 2 * camera.zoom)  # in world units
    first_pixel = pixel_at(-half_canvas)
    last_pixel = pixel_at(half_canvas)
    page = np.ravel_multi_index(tuple(first_pixel[:-2]), slide.leading_shape, mode="clip")
    top, left = np.clip(first_pixel[-2:], 0, slide.page_shape).tolist()
    bottom, right = np.clip(last_pixel[-2:] + 1, 0, slide.page_shape).tolist()
    if top == bottom or left == right:
        return None
    return Region(int(page), top, left, bottom, right)
