"""The slices of an image that is read in parts, as pages."""

import math

from ...image.raster import Raster
from ...image.scale import METRES
from ...image.source import ImageSource
from .page import Page, Stack, check_size, whole_dpi

_SLAB_PIXELS = 1 << 26


class SliceReader:
    def __init__(self, image: ImageSource) -> None:
        self._image, self.count = image, image.stacks * image.shape[0]
        self._slab: dict[int, Raster] = {}  # slices that were decoded with the last
        leading = [axis for axis in image.axes[:-2] if axis.length > 1]
        scales: dict[str, object] = {}
        for axis in image.axes:
            if axis.name in "zyx" and axis.unit in METRES:
                key = f"PhysicalSize{axis.name.upper()}"
                scales |= {key: axis.step, f"{key}Unit": axis.unit.replace("inch", "in")}
        letters = "".join(axis.name for axis in leading).replace("p", "c").upper()
        self._stack = Stack("ome", letters, tuple(axis.length for axis in leading), scales)

    def read(self, index: int, name: str, max_pixels: int) -> Page:
        image, (depth, *size) = self._image, self._image.shape
        check_size(name, size[1], size[0], max_pixels)
        if index not in self._slab:
            stack, front = divmod(index, depth)
            deep = max(min(image.chunk[0], _SLAB_PIXELS // math.prod(size)), 1)
            box = slice(front, min(front + deep, depth)), *(slice(0, side) for side in size)
            self._slab = dict(enumerate(image.read(stack, box), index))
        scale = image.scale
        return Page(self._slab.pop(index), whole_dpi(scale), name, self._stack, scale=scale)
