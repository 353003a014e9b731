"""Several pictures side by side, each under a caption."""

from collections.abc import Mapping

import numpy as np
from PIL import Image, ImageDraw, ImageFont

# Sizes, in pixels.
_GAP = 8
_CAPTION_HEIGHT = 34
_CAPTION_TOP = 6
_FONT_SIZE = 18

# Grey levels.
_BACKGROUND_GREY = 225
_TEXT_GREY = 20


def side_by_side(pictures: Mapping[str, np.ndarray]) -> np.ndarray:
    """Set binary pictures of one shape in a row, each under its key, as one uint8 grey picture."""
    height, width = next(iter(pictures.values())).shape
    sheet_width = _GAP + len(pictures) * (width + _GAP)
    sheet_height = _CAPTION_HEIGHT + height + _GAP
    sheet = Image.new("L", (sheet_width, sheet_height), color=_BACKGROUND_GREY)
    font = ImageFont.load_default(size=_FONT_SIZE)
    for index, (caption, picture) in enumerate(pictures.items()):
        left = _GAP + index * (width + _GAP)
        sheet.paste(Image.fromarray(picture), (left, _CAPTION_HEIGHT))
        ImageDraw.Draw(sheet).text((left, _CAPTION_TOP), caption, fill=_TEXT_GREY, font=font)
    return np.asarray(sheet)
