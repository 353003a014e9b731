"""Writing TIFF: scans as fax software expects them, and stacks as ImageJ and OME do."""

import io
import itertools
import json
import math
import re
import struct
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ..encoding import UnwritableError, encoded, has_channels, to_pillow
from ..page import Page, Stack

_CLASSIC_BYTES = 2**32 - 2**26  # what surely fits in a TIFF that is not a BigTIFF
_NO_STACK = Stack("imagej", "", ())


class TiffWriter:
    """Takes pages one at a time. The first decides the kind of file."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._writer: _PagesWriter | _StackWriter | None = None

    def add(self, page: Page) -> None:
        if self._writer is None:
            dialect = page.stack and page.stack.dialect
            is_stack = dialect in ("imagej", "ome") or has_channels(page.raster)
            self._writer = _StackWriter(self._file, page) if is_stack else _PagesWriter(self._file)
        self._writer.add(page)

    def finish(self) -> None:
        if isinstance(self._writer, _StackWriter):
            self._writer.finish()


class _PagesWriter:
    """Binary pages in G4, which tifffile cannot encode, and others deflated."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._stack: Stack | None = None
        self._described: bool | None = None

    def add(self, page: Page) -> None:
        from PIL.TiffImagePlugin import AppendingTiffWriter

        data = _whole_file(page, self._description(page))
        _check_room(self._file, len(data))
        if self._file.tell() == 0:
            self._file.write(data)
            return
        self._file.seek(0)
        writer = AppendingTiffWriter(self._file)
        writer.write(data)
        writer.newFrame()

    def _description(self, page: Page) -> dict[str, str]:
        """tifffile's note of a stack's shape, where the run of pages does not say it all."""
        stack, is_first = page.stack, page.stack is not self._stack
        self._stack = stack
        if self._described is None:  # tifffile wants it of every stack in a file, or of none
            self._described = stack is not None and stack.axes not in ("", "Q", "I")
        if not (stack and is_first and self._described):
            return {}
        values = page.raster.values
        note = {"shape": (*stack.shape, *values.shape), "axes": stack.axes + "YXS"[: values.ndim]}
        return {"description": json.dumps(note)}


def _whole_file(page: Page, tags: dict[str, str]) -> bytes:
    binary = page.raster.values.dtype == bool
    image = to_pillow(page.raster, white_is_zero=binary)
    compression = "group4" if binary else "tiff_adobe_deflate"
    data = encoded(image, "TIFF", compression=compression, dpi=page.dpi, **tags)
    if not binary:
        return data
    # Fax software takes zero for white whatever the tag says. Asked for that, Pillow inverts
    # pixel by pixel in Python; so it was given inverted bits, and the tag is corrected here.
    order = "<" if data.startswith(b"II") else ">"
    (start,) = struct.unpack_from(order + "I", data, 4)
    old, new = (struct.pack(order + "HHIH", 262, 3, 1, photometric) for photometric in (1, 0))
    return data[:start] + data[start:].replace(old, new, 1)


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
        import tifffile

        values = first.raster.values
        count = math.prod(first.stack.shape) if first.stack else 1
        size = count * values.nbytes // (8 if values.dtype == bool else 1)
        self._file, self._is_big = file, size > _CLASSIC_BYTES
        self._tiff = tifffile.TiffWriter(file, bigtiff=self._is_big, ome=False, shaped=False)
        self._forms: list[_Form] = []

    def add(self, page: Page) -> None:
        values = page.raster.values
        if not self._is_big:
            _check_room(self._file, values.nbytes)
        planes = np.moveaxis(values, 2, 0) if has_channels(page.raster) else values[None]
        options = _plane_options(page)
        for number, plane in enumerate(planes):
            description = None if self._forms or number else "to come"
            self._tiff.write(plane, description=description, software=False, **options)
        self._forms.append(
            _Form(page.stack or _NO_STACK, planes.shape[1:], planes.dtype, len(planes))
        )

    def finish(self) -> None:
        import tifffile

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
    options: dict[str, Any] = {"photometric": "minisblack", "maxworkers": 1}
    if raster.values.dtype != bool:  # ImageJ opens 1-bit planes only if they are not compressed
        options["compression"] = "zlib"
    if raster.palette is not None:
        colormap = np.zeros((3, 256), np.uint16)
        colormap[:, : len(raster.palette)] = raster.palette[:256, :3].T * np.uint16(257)
        options.update(photometric="palette", colormap=colormap)
    elif raster.values.ndim == 3 and not has_channels(raster):
        options["photometric"] = "rgb"
    if page.stack and page.stack.per_unit:
        unit = {"inch": "inch", "cm": "centimeter"}.get(page.stack.scales["unit"], "none")
        options.update(resolution=page.stack.per_unit, resolutionunit=unit)
    elif page.dpi:
        options.update(resolution=page.dpi, resolutionunit="inch")
    return options


def _imagej_description(forms: list[_Form]) -> str:
    import tifffile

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
    import tifffile

    xml = tifffile.OmeXml()
    for form, run in itertools.groupby(forms):
        count = len(list(run))
        shape, axes = form.layout(count, "[TZC]*")
        rows, columns, *samples = form.plane
        stored = count * form.channels, 1, 1, rows, columns, math.prod(samples)
        xml.addimage(form.dtype, shape, stored, axes=axes, **form.stack.scales)
    # A random identifier would make two runs on one input differ.
    return re.sub(r' UUID="[^"]*"', "", xml.tostring(declaration=True), count=1)
