"""Whatever a caller passes as an image, as a raster."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from ..support.errors import InputError, warn
from .pillow import from_pillow
from .raster import MAX_CHANNELS, Channels, Raster, tall
from .voxels import option_for_volumes

_LEAST_PICTURE = 32  # pixels on a side, for an array to look like a colour picture


def as_raster(
    image: Any, name: str = "image", channel_axis: int | None = None, ndim: int = 2
) -> Raster:
    """An array's second or fourth and last channel is alpha, unless `channel_axis` is given."""
    if isinstance(image, Raster):
        return image
    if hasattr(image, "getbands"):
        if ndim == 3:
            raise InputError(f"{name} is one picture, but a volume is needed: give its path")
        return from_pillow(image, name)
    try:
        array = np.asarray(image)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths") from None
    if array.dtype.kind not in "biuf":
        found = f"values of type {array.dtype}" if array.ndim else type(image).__name__
        raise InputError(f"{name} must be an array of real numbers; got {found}")
    array = channels_last(array, name, channel_axis, ndim)
    if array.size == 0:
        raise InputError(f"{name} has no pixels: its shape is {array.shape}")
    if ndim == 3:
        picture = as_raster(tall(array), name, None if channel_axis is None else -1)
        return replace(picture, slices=len(array))
    if array.ndim == 2:
        return Raster(array)
    alpha = None
    if channel_axis is None and array.shape[2] in (2, 4):
        array, alpha = array[..., :-1], array[..., -1]
    if array.shape[2] == 1:
        return Raster(array[..., 0], alpha)
    return (Raster if array.shape[2] == 3 else Channels)(array, alpha)


def channels_last(array: Any, name: str, channel_axis: int | None, ndim: int = 2) -> Any:
    """A NumPy or Dask array with `ndim` axes of space, and perhaps then one of channels."""
    if channel_axis is not None:
        if not isinstance(channel_axis, Integral) or not -ndim - 1 <= channel_axis <= ndim:
            raise InputError(
                f"channel_axis must be an axis from {-ndim - 1} to {ndim}; got {channel_axis!r}"
            )
        if array.ndim == ndim + 1:
            last = int(channel_axis) % array.ndim  # some Dask arrays do not take np.moveaxis
            array = array.transpose([axis for axis in range(array.ndim) if axis != last] + [last])
    if array.ndim != ndim and not (array.ndim == ndim + 1 and 1 <= array.shape[-1] <= MAX_CHANNELS):
        axes = "rows, columns" if ndim == 2 else "slices, rows, columns"
        hint = f". A volume needs a model made with {option_for_volumes()}"
        raise InputError(
            f"{name} must {'be a volume, and ' * (ndim == 3)}have the shape ({axes}), or ({axes}, "
            f"channels) with up to {MAX_CHANNELS} channels; got {array.shape}"
            + hint
            * (array.ndim > ndim == 2)
        )
    return array


def warn_of_colour_picture(shape: tuple[int, ...], name: str) -> None:
    """Of an array that was taken for a volume."""
    if len(shape) == 3 and shape[2] in (3, 4) and min(shape[:2]) >= _LEAST_PICTURE:
        warn(
            f"{name} was taken for a volume of {shape[2]} columns, since the model is for volumes; "
            f"with the shape {shape}, is it one colour picture?",
            topic="axes",
        )
