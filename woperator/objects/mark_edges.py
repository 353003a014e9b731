"""Moving a rough foreground out to the edges that the image shows.

Dots lie deep within their objects, so a classifier that learns from them draws objects too small.
Arrays have any number of axes. Lengths are in units of a voxel's shortest side.
"""

import numpy as np

from .distances import Spacing, distance_map, relative_spacing

_NOISE_SIGMA = 1.0  # of the blur that the image is read through
#: An edge lies this share of the way from the brightness of the background to that of its object.
#: People draw outlines a little outside the half-way line.
_EDGE_LEVEL = 0.4
# These are multiples of the objects' radius: the sides of the boxes in which the brightness of
# objects and of the background is averaged, and how far the background must lie from any object.
_OBJECT_BOX = 2.5
_BACKGROUND_BOX = 7.0
_BACKGROUND_DISTANCE = 0.7
_MIN_BOX_SHARE = 1e-4  # a box with less of what is averaged is empty but for rounding


def object_brightness(
    channels: np.ndarray, is_object: np.ndarray, is_background: np.ndarray, spacing: Spacing
) -> np.ndarray:
    """Return the image as one channel, in which the background is about 0 and objects about 1.

    `channels` has an axis of channels first. The result is 0 throughout if brightness and colour
    do not tell the two samples of pixels apart, as where only their textures differ.
    """
    from scipy import ndimage

    blank = np.zeros(is_object.shape, np.float32)
    if not is_object.any() or not is_background.any():
        return blank
    sigmas = np.divide(_NOISE_SIGMA, relative_spacing(spacing, is_object.ndim))
    smooth = ndimage.gaussian_filter(channels, (0, *sigmas))
    background = np.median(smooth[:, is_background], axis=1)
    contrast = np.median(smooth[:, is_object], axis=1) - background
    if not contrast.any():
        return blank
    weights = contrast / (contrast @ contrast)
    brightness = np.tensordot(weights, smooth, axes=1) - weights @ background
    varies_more_than_objects_differ = np.median(np.abs(brightness[is_background])) > 1
    return blank if varies_more_than_objects_differ else brightness


def extended_to_edges(
    foreground: np.ndarray, brightness: np.ndarray, radius: float, spacing: Spacing
) -> np.ndarray:
    """Return the boolean `foreground`, with the pixels near it that are about as bright as it.

    It grows by at most `radius`, which is that of a typical object. Each pixel is compared with
    the objects and the background near it, so dim objects grow as far as bright ones.
    """
    from scipy import ndimage

    distance = distance_map(~foreground, spacing)
    is_background = distance > _BACKGROUND_DISTANCE * radius
    inside = _local_mean(brightness, foreground, _OBJECT_BOX * radius, spacing)
    outside = _local_mean(brightness, is_background, _BACKGROUND_BOX * radius, spacing)
    is_bright = (inside > outside) & (brightness > outside + _EDGE_LEVEL * (inside - outside))
    reachable = foreground | (is_bright & (distance <= radius))
    return np.asarray(ndimage.binary_propagation(foreground, mask=reachable))


def _local_mean(values: np.ndarray, where: np.ndarray, side: float, spacing: Spacing) -> np.ndarray:
    """Return the mean of `values[where]` in a box of this `side` round each pixel; 0 if none."""
    from scipy import ndimage

    sizes = [2 * round(side / step / 2) + 1 for step in relative_spacing(spacing, values.ndim)]
    sums = ndimage.uniform_filter(values * where, sizes)
    shares = ndimage.uniform_filter(where.astype(np.float32), sizes)
    return np.divide(sums, shares, out=np.zeros_like(sums), where=shares > _MIN_BOX_SHARE)
