"""Noisy and clean binary pairs, made from the free pictures that ship with scikit-image."""

import zlib

import numpy as np

_FLIP_PROBABILITY = 0.1  # for each pixel


def noisy_pair(name: str, *, longest_side: int = 512) -> tuple[np.ndarray, np.ndarray]:
    """Return a noisy and a clean 2-D bool image, made from the picture ``skimage.data.<name>``.

    The picture is shrunk to at most `longest_side` pixels, and thresholded by Otsu's method. The
    noise flips a tenth of the pixels, and is always the same for one `name`.
    """
    from skimage import color, data, filters, transform, util

    picture = util.img_as_float(getattr(data, name)())
    grey = color.rgb2gray(picture) if picture.ndim == 3 else picture
    if max(grey.shape) > longest_side:
        grey = transform.rescale(grey, longest_side / max(grey.shape), anti_aliasing=True)
    clean = grey > filters.threshold_otsu(grey)
    rng = np.random.default_rng(seed=zlib.crc32(name.encode()))
    is_flipped = rng.random(clean.shape) < _FLIP_PROBABILITY
    return clean ^ is_flipped, clean
