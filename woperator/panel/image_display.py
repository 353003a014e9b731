"""Adding an image's pixels to the viewer: as one layer, or as a layer for each channel."""

from typing import Any

from ..image.raster import Channels
from ..support.plain import printable
from .layer_geometry import Layer
from .picture_files import DisplayMode
from .slides import Slide

_CHANNEL_COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue", "bop orange", "gray")


def add_image_layers(viewer: Any, pyramid: list[Any], name: str, mode: DisplayMode) -> list[Layer]:
    """Add one grey or colour layer to the viewer, or one for each channel, and return them.

    `pyramid` holds one array, or several from full size down. Colours or channels come last.
    """
    if mode != "channels":
        return [_add_layer(viewer, pyramid, name=name, rgb=mode == "colour")]
    channel_count = pyramid[0].shape[-1]
    return [
        _add_layer(
            viewer,
            [level[..., channel] for level in pyramid],
            name=f"{name}, channel {channel + 1}",
            rgb=False,
            colormap=_CHANNEL_COLOURS[channel % len(_CHANNEL_COLOURS)],
            blending="additive",
        )
        for channel in range(channel_count)
    ]


def add_slide_layers(viewer: Any, slide: Slide) -> list[Layer]:
    """Add layers that read a large image only where it is in view, and return them."""
    sample_pixel = slide.levels[0].pixel()
    mode: DisplayMode
    if isinstance(sample_pixel, Channels):
        mode = "channels"
    elif sample_pixel.channels == 3:
        mode = "colour"
    else:
        mode = "grey"
    return add_image_layers(viewer, slide.display_pyramid(), printable(slide.stem), mode)


def _add_layer(viewer: Any, pyramid: list[Any], **options: Any) -> Layer:
    """Add and return one image layer, which is multiscale if `pyramid` has several levels."""
    is_multiscale = len(pyramid) > 1
    data = pyramid if is_multiscale else pyramid[0]
    return viewer.add_image(data, multiscale=is_multiscale, **options)
