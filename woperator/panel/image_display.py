"""Adding an image's pixels to the viewer: as one layer, or as a layer for each channel."""

from typing import Any

from ..support.plain import printable
from .channel_options import channel_title
from .layer_geometry import Layer
from .picture_files import OpenedPicture

_CHANNEL_COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue", "bop orange", "gray")


def add_image_layers(viewer: Any, opened: OpenedPicture, stem: str) -> list[Layer]:
    """Add one grey or colour layer to the viewer, or one for each channel, and return them."""
    pyramid = opened.display_pyramid
    scale = opened.display_scale
    if opened.display_mode != "channels":
        is_colour = opened.display_mode == "colour"
        return [_add_layer(viewer, pyramid, name=printable(stem), rgb=is_colour, scale=scale)]
    return [
        _add_layer(
            viewer,
            [level[..., channel] for level in pyramid],
            name=printable(f"{stem}, {channel_title(name, channel)}"),
            rgb=False,
            scale=scale,
            colormap=_CHANNEL_COLOURS[channel % len(_CHANNEL_COLOURS)],
            blending="additive",
        )
        for channel, name in enumerate(opened.picture.channel_names)
    ]


def _add_layer(viewer: Any, pyramid: list[Any], **options: Any) -> Layer:
    """Add and return one image layer, which is multiscale if `pyramid` has several levels."""
    is_multiscale = len(pyramid) > 1
    data = pyramid if is_multiscale else pyramid[0]
    return viewer.add_image(data, multiscale=is_multiscale, **options)
