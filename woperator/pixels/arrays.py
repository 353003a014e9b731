"""Whatever a caller passes as an image, as a raster."""

from numbers import Integral
from typing import Any

import numpy as np

from ..support.errors import InputError
from .pillow import from_pillow
from .raster import MAX_CHANNELS, Channels, Raster


def as_raster(image: Any, name: str = "image", channel_axis: int | None = None) -> Raster:
    """An array's second or fourth and last channel is alpha, unless `channel_axis` is given."""
    if isinstance(image, Raster):
        return image
    if hasattr(image, "getbands"):
        return from_pillow(image, name)
    try:
        array = np.asarray(image)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths") from None
    if array.dtype.kind not in "biuf":
        found = f"values of type {array.dtype}" if array.ndim else type(image).__name__
        raise InputError(f"{name} must be an array of real numbers; got {found}")
    array = channels_last(array, name, channel_axis)
    if array.size == 0:
        raise InputError(f"{name} has no pixels: its shape is {array.shape}")
    if array.ndim == 2:
        return Raster(array)
    alpha = None
    if channel_axis is None and array.shape[2] in (2, 4):
        array, alpha = array[..., :-1], array[..., -1]
    if array.shape[2] == 1:
        return Raster(array[..., 0], alpha)
    return (Raster if array.shape[2] == 3 else Channels)(array, alpha)


def channels_last(array: Any, name: str, channel_axis: int | None) -> Any:
    """A NumPy or Dask array as (rows, columns) or (rows, columns, channels)."""
    if channel_axis is not None:
        if not isinstance(channel_axis, Integral) or not -3 <= channel_axis < 3:
            raise InputError(f"channel_axis must be an axis from -3 to 2; got {channel_axis!r}")
        if array.ndim == 3:
            last = int(channel_axis) % 3  # not by np.moveaxis, which some Dask arrays do not take
            array = array.transpose([axis for axis in range(3) if axis != last] + [last])
    if array.ndim != 2 and not (array.ndim == 3 and 1 <= array.shape[2] <= MAX_CHANNELS):
        raise InputError(
            f"{name} must have the shape (rows, columns), or (rows, columns, channels) "
            f"with up to {MAX_CHANNELS} channels; got {array.shape}"
        )
    return array
