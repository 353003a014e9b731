"""Fitting a page to its image, so that renderers give each pixel back as it is."""

POINTS_AN_INCH = 72
#: Pixels. Poppler stretches an image that ends exactly on the edge of a pixel over one pixel more.
INSET = 0.02


def side(points: float, pixels: int, *, is_moved: bool = False) -> float:
    """To the four decimals that are written, and less one where a renderer might round it up.

    At the image's own resolution, an error in the last bit becomes a whole row of white. A page
    that `is_moved` from the origin has its side as a difference, which is never exact.
    """
    points = round(points, 4)
    scale = round(pixels * POINTS_AN_INCH / points) / POINTS_AN_INCH
    is_safe = points.is_integer() and not pixels < points * scale < pixels + 1e-3
    return points if is_safe and not is_moved else points - 1e-4
