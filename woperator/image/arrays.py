"""Turning what a caller passes as an image (an array, lists or a Pillow image) into a `Raster`."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from ..support.errors import InputError, warn
from .pillow import from_pillow
from .raster import MAX_CHANNELS, Channels, Raster, tall
from .voxels import option_for_volumes

_MIN_PICTURE_SIDE = 32  # pixels, for an array to look like a colour picture


def as_raster(
    image: Any, name: str = "image", channel_axis: int | None = None, ndim: int = 2
) -> Raster:
    """Check an array, nested lists or a Pillow image, and return it as a `Raster`.

    `ndim` is the number of axes of space: 2 for a picture, 3 for a volume. An array may have one
    more axis, of channels, which is the last unless `channel_axis` names it. Without
    `channel_axis`, the last of two or of four channels is alpha. `name` is for messages.
    """
    if isinstance(image, Raster):
        return image
    is_pillow_image = hasattr(image, "getbands")
    if is_pillow_image:
        if ndim == 3:
            raise InputError(f"{name} is one picture, but a volume is needed: give its path")
        return from_pillow(image, name)

    array = channels_last(_as_real_array(image, name), name, channel_axis, ndim)
    if array.size == 0:
        raise InputError(f"{name} has no pixels: its shape is {array.shape}")
    may_have_alpha = channel_axis is None
    if ndim == 3:
        all_slices = _picture_raster(tall(array), may_have_alpha=may_have_alpha)
        return replace(all_slices, slices=len(array))
    return _picture_raster(array, may_have_alpha=may_have_alpha)


def _as_real_array(image: Any, name: str) -> np.ndarray:
    """Convert `image` to an array of bools, integers or floats, or raise `InputError`."""
    try:
        array = np.asarray(image)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths") from None
    if array.dtype.kind not in "biuf":
        description = f"values of type {array.dtype}" if array.ndim else type(image).__name__
        raise InputError(f"{name} must be an array of real numbers; got {description}")
    return array


def _picture_raster(array: np.ndarray, *, may_have_alpha: bool) -> Raster:
    """Wrap a (rows, columns[, channels]) array as grey, as RGB, or as `Channels` of no colour.

    With `may_have_alpha`, the last of two or of four channels is split off as alpha.
    """
    if array.ndim == 2:
        return Raster(array)
    alpha = None
    if may_have_alpha and array.shape[2] in (2, 4):
        alpha = array[..., -1]
        array = array[..., :-1]
    if array.shape[2] == 1:
        return Raster(array[..., 0], alpha)
    if array.shape[2] == 3:
        return Raster(array, alpha)
    return Channels(array, alpha)


def channels_last(array: Any, name: str, channel_axis: int | None, ndim: int = 2) -> Any:
    """Move the `channel_axis` of a NumPy or Dask array to the end, and check the array's shape.

    The result has `ndim` axes of space, and then perhaps one of up to `MAX_CHANNELS` channels.
    Any other shape raises `InputError`, in which the array is called `name`.
    """
    has_channel_axis = array.ndim == ndim + 1
    if channel_axis is not None:
        if not isinstance(channel_axis, Integral) or not -ndim - 1 <= channel_axis <= ndim:
            raise InputError(
                f"channel_axis must be an axis from {-ndim - 1} to {ndim}; got {channel_axis!r}"
            )
        if has_channel_axis:
            moved_axis = int(channel_axis) % array.ndim
            space_axes = [axis for axis in range(array.ndim) if axis != moved_axis]
            # Some Dask arrays do not take np.moveaxis.
            array = array.transpose([*space_axes, moved_axis])
    if array.ndim == ndim or (has_channel_axis and 1 <= array.shape[-1] <= MAX_CHANNELS):
        return array
    raise InputError(_wrong_shape_message(array.shape, name, ndim))


def _wrong_shape_message(shape: tuple[int, ...], name: str, ndim: int) -> str:
    """Say which shapes an image with `ndim` axes of space may have, and that it has `shape`."""
    axes = "rows, columns" if ndim == 2 else "slices, rows, columns"
    requirement = "be a volume, and have" if ndim == 3 else "have"
    message = (
        f"{name} must {requirement} the shape ({axes}), "
        f"or ({axes}, channels) with up to {MAX_CHANNELS} channels; got {shape}"
    )
    if ndim == 2 and len(shape) > 2:
        message += f". A volume needs a model made with {option_for_volumes()}"
    return message


def warn_of_colour_picture(shape: tuple[int, ...], name: str) -> None:
    """Warn if an array that was taken for a volume has the shape of an RGB or RGBA picture."""
    if len(shape) == 3 and shape[2] in (3, 4) and min(shape[:2]) >= _MIN_PICTURE_SIDE:
        warn(
            f"{name} was taken for a volume of {shape[2]} columns, since the model is for volumes; "
            f"with the shape {shape}, is it one colour picture?",
            topic="axes",
        )
