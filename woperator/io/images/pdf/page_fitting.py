"""Fitting a page to its image, so that renderers give each pixel back as it is."""

POINTS_AN_INCH = 72
#: Pixels by which an image stays inside each edge of its page. Poppler stretches an image that ends
#: exactly on the edge of a pixel over one pixel more.
INSET = 0.02
DECIMALS = 4  # with which a page's size is written

_LAST_DECIMAL = 1e-4
_MAX_ROUNDING_ERROR = 1e-3  # pixels; a side that is over by more is really longer than its image


def safe_side_length(points: float, pixels: int, *, is_offset: bool = False) -> float:
    """Return the length to write for a side of a page that is `points` long and holds `pixels`.

    It is rounded to four decimals, and is 0.0001 less wherever a renderer might round it up: at the
    image's resolution, an error in the last bit becomes a whole row of white. A side that
    `is_offset` from the origin is found as a difference, which is never exact.
    """
    points = round(points, DECIMALS)
    whole_dpi = round(pixels * POINTS_AN_INCH / points)
    rendered_pixels = points * (whole_dpi / POINTS_AN_INCH)
    is_barely_over = pixels < rendered_pixels < pixels + _MAX_ROUNDING_ERROR
    if points.is_integer() and not is_barely_over and not is_offset:
        return points
    return points - _LAST_DECIMAL
