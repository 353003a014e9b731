"""``woperator paint``."""

from argparse import Namespace

from ..io.images.finding import find_images
from ..panel.launching import paint
from ..support.errors import check_count
from .arguments import options_given
from .console import Console


def run(args: Namespace, console: Console) -> None:
    """Open the images in napari with the painting panel."""
    check_count("threads", args.threads)
    check_count("max_pixels", args.max_pixels)
    paint(find_images(args.images), **options_given(args, "channels", "threads", "max_pixels"))
