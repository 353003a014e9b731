"""Noisy and clean binary pairs, made from the free pictures that ship with scikit-image."""

import zlib

import numpy as np

NOISE = 0.1  # the share of pixels flipped


def noisy_pair(name: str, *, longest_side: int = 512) -> tuple[np.ndarray, np.ndarray]:
    """``skimage.data.<name>``, shrunk to fit and cut at Otsu's level: with noise, and without."""
    from skimage import color, data, filters, transform, util

    picture = util.img_as_float(getattr(data, name)())
    grey = color.rgb2gray(picture) if picture.ndim == 3 else picture
    if max(grey.shape) > longest_side:
        grey = transform.rescale(grey, longest_side / max(grey.shape), anti_aliasing=True)
    ideal = grey > filters.threshold_otsu(grey)
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    return ideal ^ (rng.random(ideal.shape) < NOISE), ideal
