"""From an `ImageSource` to pages, and from pages to the axes of one."""

import math
from collections.abc import Sequence

from ...image.axes import Axes, Axis, describe_axes
from ...image.raster import Raster
from ...image.scale import Scale
from ...image.source import ImageSource
from .page import Page, PageReader, check_size
from .stacks import Stack

_SLAB_PIXELS = 1 << 26  # the most that are held, of slices that are decoded together


class SliceReader:
    """A `PageReader` whose pages are the slices of an `ImageSource`, stack after stack."""

    def __init__(self, image: ImageSource) -> None:
        self._image = image
        self._scale = image.scale
        self._stack = Stack(tuple(map(_unstored_if_single, image.axes)))
        self._decoded: dict[int, Raster] = {}  # by page, the slices decoded with the last one
        self.count = self._stack.page_count

    def read(self, index: int, name: str, max_pixels: int) -> Page:
        """Return the page at `index`, from 0, and call it `name`. Refuse one over `max_pixels`."""
        _, rows, columns = self._image.shape
        check_size(name, width=columns, height=rows, max_pixels=max_pixels)
        if index not in self._decoded:
            self._decoded = dict(enumerate(self._read_slab(index), start=index))
        dpi = None if self._scale is None else self._scale.dpi
        return Page(self._decoded.pop(index), dpi, name, self._stack, scale=self._scale)

    def _read_slab(self, index: int) -> list[Raster]:
        """Read the page at `index`, and as many after it as a chunk of the file is deep."""
        depth, rows, columns = self._image.shape
        stack, first_slice = divmod(index, depth)
        chunk_depth = self._image.chunk[0]
        slab_depth = max(min(chunk_depth, _SLAB_PIXELS // (rows * columns)), 1)
        slices = slice(first_slice, min(first_slice + slab_depth, depth))
        return self._image.read(stack, (slices, slice(0, rows), slice(0, columns)))


class ChainedReader:
    """A `PageReader` of the pages of several readers, one after another."""

    def __init__(self, readers: Sequence[PageReader]) -> None:
        self._pages = [(reader, index) for reader in readers for index in range(reader.count)]
        self.count = len(self._pages)

    def read(self, index: int, name: str, max_pixels: int) -> Page:
        """Return the page at `index`, from 0, and call it `name`. Refuse one over `max_pixels`."""
        reader, own_index = self._pages[index]
        return reader.read(own_index, name, max_pixels)


def arranging_stack(page: Page) -> Stack | None:
    """Return the stack that places a page among others, or None if it is a loose page.

    Loose pages that follow each other count as slices.
    """
    return None if page.stack is None or page.stack.is_loose_page else page.stack


def axes_of_pages(pages: Sequence[Page]) -> Axes:
    """Return the named axes of all the pages of a file, which must be of one size.

    Loose pages are slices. Several series count as time points, so that no model looks across them.
    """
    first = pages[0]
    scale = first.scale or Scale.from_dpi(first.dpi)
    stacks = [stack for stack in dict.fromkeys(map(arranging_stack, pages)) if stack is not None]
    if not stacks and len(pages) == 1:
        return describe_axes("", (), first.raster.shape, scale)
    if not stacks:
        return describe_axes("Z", (len(pages),), first.raster.shape, scale)
    layouts = {(stack.axes, stack.shape) for stack in stacks}
    if len(layouts) > 1 or len(stacks) * math.prod(stacks[0].shape) != len(pages):
        return describe_axes("T", (len(pages),), first.raster.shape, scale)
    if len(stacks) > 1:
        return Axis("t", len(stacks)), *stacks[0].named_axes
    return stacks[0].named_axes


def _unstored_if_single(axis: Axis) -> Axis:
    """Mark an axis along which there is only one page as absent from the array, as TIFFs do."""
    is_single = axis.length == 1 and axis.name not in "yx"
    return axis._replace(is_stored=False) if is_single else axis
