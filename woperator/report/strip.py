"""Several pictures side by side, each under a caption."""

from collections.abc import Mapping

import numpy as np
from PIL import Image, ImageDraw, ImageFont

_GAP, _CAPTION = 8, 34
_PAPER, _INK = 225, 20


def side_by_side(pictures: Mapping[str, np.ndarray]) -> np.ndarray:
    """An 8-bit grey picture of equally large binary ones."""
    height, width = next(iter(pictures.values())).shape
    size = _GAP + len(pictures) * (width + _GAP), _CAPTION + height + _GAP
    sheet = Image.new("L", size, _PAPER)
    for index, (caption, picture) in enumerate(pictures.items()):
        left = _GAP + index * (width + _GAP)
        sheet.paste(Image.fromarray(picture), (left, _CAPTION))
        ImageDraw.Draw(sheet).text((left, 6), caption, _INK, ImageFont.load_default(18))
    return np.asarray(sheet)
