"""Writing TIFF: scans as fax software expects them, and stacks as ImageJ and OME do."""

import io
import itertools
import json
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import tifffile

from ....image.scale import METRES, Scale, converted
from ..encoding import UnwritableError, group4, has_channels
from ..page import Page, Stack
from . import fax

_CLASSIC_BYTES = 2**32 - 2**26  # what surely fits in a TIFF that is not a BigTIFF
_NO_STACK = Stack("tifffile", "", ())


def write_tiff(file: BinaryIO, pages: Iterator[Page]) -> None:
    """Takes pages one at a time. The first decides the kind of file."""
    writer: _PagesWriter | _StackWriter | None = None
    for page in pages:
        if writer is None:
            is_stack = (page.stack or _NO_STACK).dialect != "tifffile" or has_channels(page.raster)
            # Programs for volumes take a fax's zero for black, whatever its tags say.
            is_stack |= page.is_slice and page.raster.values.dtype == bool
            writer = (_StackWriter if is_stack else _PagesWriter)(file, page)
        writer.add(page)
        del page  # before the next one is made
    if writer is not None:
        writer.finish()


class _PagesWriter:
    """Binary pages in G4, and others deflated."""

    def __init__(self, file: BinaryIO, first: Page) -> None:
        self._file, self._tiff = file, tifffile.TiffWriter(file, ome=False, shaped=False)
        self._stack: Stack | None = None
        # tifffile wants its note of every stack in a file, or of none.
        stack = first.stack or _NO_STACK
        self._is_noted = bool(stack.scales) or stack.axes not in ("", "Q", "I")

    def add(self, page: Page) -> None:
        values = page.raster.values
        if has_channels(page.raster):
            raise UnwritableError("pages with and without channels do not mix; split the input")
        options = _plane_options(page) | {"description": self._note(page)}
        if values.dtype == bool:
            data = group4(page.raster)
            _check_room(self._file, len(data))
            fax.add_page(self._tiff, data, values.shape, **options)
        else:
            _check_room(self._file, values.nbytes)
            self._tiff.write(values, **options)

    def finish(self) -> None:
        self._tiff.close()
        fax.relabel(self._file)

    def _note(self, page: Page) -> str | None:
        """A stack's shape and scales, on its first page."""
        is_first, self._stack = page.stack is None or page.stack is not self._stack, page.stack
        if not (is_first and self._is_noted):
            return None
        stack, values = page.stack or _NO_STACK, page.raster.values
        shape, axes = (*stack.shape, *values.shape), stack.axes + "YXS"[: values.ndim]
        return json.dumps({"shape": shape, "axes": axes, **stack.scales})


class _Form(NamedTuple):
    """What the pages of one stack have in common."""

    stack: Stack
    plane: tuple[int, ...]  # rows, columns, and three if they are RGB
    dtype: np.dtype
    channels: int

    def layout(self, count: int, order: str) -> tuple[tuple[int, ...], str]:
        """The shape and axes of `count` pages: the stack's if they fit `order`, or else slices."""
        shape, axes = self.stack.shape, self.stack.axes
        fits = math.prod(shape) == count and re.fullmatch(order, axes)
        if not fits or (self.channels > 1 and "C" in axes):
            shape, axes = (count,), "Z"
        if self.channels > 1:
            shape, axes = (*shape, self.channels), axes + "C"
        return (*shape, *self.plane), axes + "YXS"[: len(self.plane)]


class _StackWriter:
    """Planes first, and their description once it is known how many there were."""

    def __init__(self, file: BinaryIO, first: Page) -> None:
        values = first.raster.values
        count = math.prod(first.stack.shape) if first.stack else 1
        size = count * values.nbytes // (8 if values.dtype == bool else 1)
        self._file, self._is_big = file, size > _CLASSIC_BYTES
        self._tiff = tifffile.TiffWriter(file, bigtiff=self._is_big, ome=False, shaped=False)
        self._forms: list[_Form] = []
        self._respelled: dict[Stack | None, Stack] = {}

    def add(self, page: Page) -> None:
        if page.stack is None or page.stack.dialect == "tifffile":
            page = replace(page, stack=self._respelled.setdefault(page.stack, _respelled(page)))
        values = page.raster.values
        if not self._is_big:
            _check_room(self._file, values.nbytes)
        planes = np.moveaxis(values, 2, 0) if has_channels(page.raster) else values[None]
        options = _plane_options(page)
        for number, plane in enumerate(planes):
            description = None if self._forms or number else "to come"
            self._tiff.write(plane, description=description, **options)
        self._forms.append(
            _Form(page.stack or _NO_STACK, planes.shape[1:], planes.dtype, len(planes))
        )

    def finish(self) -> None:
        self._tiff.close()
        is_ome = self._forms[0].stack.dialect == "ome"
        description = (_ome_description if is_ome else _imagej_description)(self._forms)
        self._file.seek(0)
        tifffile.tiffcomment(self._file, description.encode())


def _check_room(file: BinaryIO, more: int) -> None:
    if file.seek(0, io.SEEK_END) + more > _CLASSIC_BYTES:
        raise UnwritableError("it would pass the 4 GiB that a TIFF holds; split the input")


def _plane_options(page: Page) -> dict[str, Any]:
    raster = page.raster
    options: dict[str, Any] = {"photometric": "minisblack", "software": False, "maxworkers": 1}
    if raster.values.dtype != bool:  # ImageJ opens 1-bit planes only if they are not compressed
        options["compression"] = "zlib"
    if raster.palette is not None:
        colormap = np.zeros((3, 256), np.uint16)
        colormap[:, : len(raster.palette)] = raster.palette[:256, :3].T * np.uint16(257)
        options.update(photometric="palette", colormap=colormap)
    elif raster.values.ndim == 3 and not has_channels(raster):
        options["photometric"] = "rgb"
    if (tags := _resolution_tags(page)) and max(tags) < 2**32 and min(tags) > 2**-31:
        options.update(resolution=tags[:2], resolutionunit=tags[2])
    return options


def _resolution_tags(page: Page) -> tuple[float, float, int] | None:
    """In inches, centimetres or no unit, which are all that TIFF itself knows."""
    stack, scale = page.stack or _NO_STACK, page.scale
    if "unit" in stack.scales and stack.tags and (stack.tags[2] <= 3 or stack.dialect == "imagej"):
        return *stack.tags[:2], stack.tags[2] if stack.tags[2] <= 3 else 1
    is_in_inches = scale is None or scale.unit == "inch" or stack.dialect == "ome"
    if page.dpi and is_in_inches:
        return *page.dpi, 2
    if scale is None or scale.pixel is None:
        return None
    width, height = (converted(side, scale.unit, "cm") or side for side in scale.pixel)
    return 1 / width, 1 / height, 3 if scale.unit in METRES else 1


def _respelled(page: Page) -> Stack:
    """The stack of a page from elsewhere: in ImageJ's terms, or in OME's if time runs fastest."""
    stack, scale = page.stack or _NO_STACK, page.scale
    scale = scale if scale and stack.scales else Scale("")
    width, height = scale.pixel or (None, None)
    if stack.axes == "ZT":
        scales: dict[str, Any] = {}
        for axis, size in zip("XYZ", (width, height, scale.spacing), strict=True):
            scales[f"PhysicalSize{axis}"] = size and converted(size, scale.unit, "µm")
    else:
        scales = {"unit": scale.unit.replace("µ", "u"), "spacing": scale.spacing}
    return replace(
        stack,
        dialect="ome" if stack.axes == "ZT" else "imagej",
        scales={key: value for key, value in scales.items() if value},
        tags=(1 / (width or 1), 1 / (height or 1), 1),
    )


def _imagej_description(forms: list[_Form]) -> str:
    first, count = forms[0], len(forms)
    if any(form._replace(stack=first.stack) != first for form in forms):
        if any(form.channels > 1 for form in forms):
            raise UnwritableError("pages with channels must be of one size; split the input")
        count = 1  # they are no stack, and only the scales can be stated
    shape, axes = first.layout(count, "T?Z?C?")
    text = tifffile.imagej_description(shape, axes=axes, rgb="S" in axes, **first.stack.scales)
    # Told how many uncompressed images there are, ImageJ takes them to lie end to end.
    return re.sub(r"images=\d+\n", "", text) if first.dtype == bool else text


def _ome_description(forms: list[_Form]) -> str:
    xml = tifffile.OmeXml()
    for form, run in itertools.groupby(forms):
        count = len(list(run))
        shape, axes = form.layout(count, "[TZC]*")
        rows, columns, *samples = form.plane
        stored = count * form.channels, 1, 1, rows, columns, math.prod(samples)
        xml.addimage(form.dtype, shape, stored, axes=axes, **form.stack.scales)
    # A random identifier would make two runs on one input differ.
    return re.sub(r' UUID="[^"]*"', "", xml.tostring(declaration=True), count=1)
