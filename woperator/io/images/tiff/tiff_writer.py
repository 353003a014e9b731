"""Writing a TIFF page by page: scans as fax software expects them, stacks as ImageJ and OME do."""

import io
import json
import math
import re
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import tifffile

from ....image.axes import LETTERS, page_axes, scale_of_axes
from ....image.scale import Scale
from ...atomic import atomic_write
from ..encoding import UnwritableError, encode_group4, has_non_rgb_channels
from ..own_labels import PROGRAM_NAME, mark_tiff
from ..page import Page
from ..stacks import Dialect, Stack, StepKeys
from . import fax
from .step_entries import imagej_entries, ome_entries, resolution_options

_CLASSIC_TIFF_BYTES = 2**32 - 2**26  # what surely fits in a TIFF that is not a BigTIFF
_IMAGEJ_ORDER = re.compile("T?Z?C?")
_PLAIN_SEQUENCES = ("", "Q", "I")  # axes that tifffile finds without being told


def write_tiff_file(path: Path, pages: Iterator[Page], source: Path | None) -> None:
    """Write pages as a TIFF at `path`, whole or not at all. Nothing is taken from `source`."""
    with atomic_write(path) as file:
        write_tiff(file, pages)


def write_tiff(file: BinaryIO, pages: Iterator[Page]) -> None:
    """Write pages to an open file, taking one at a time. The first decides the kind of TIFF."""
    writer: _PlainWriter | _StackWriter | None = None
    is_numbered = False
    for page in pages:
        if writer is None:
            is_numbered = page.raster.values.dtype == np.int32
            writer = _StackWriter(file, page) if _needs_stack(page) else _PlainWriter(file, page)
        writer.add(page)
        del page  # before the next one is made
    if writer is not None:
        writer.finish()
    if is_numbered:
        mark_tiff(file)


def _needs_stack(page: Page) -> bool:
    """Tell whether a file that starts with this page needs ImageJ's or OME's description."""
    had_such_description = page.stack is not None and page.stack.dialect != "tifffile"
    # Programs for volumes take a fax's zero for black, whatever its tags say.
    is_binary_volume = page.is_slice and page.raster.values.dtype == bool
    return had_such_description or is_binary_volume or has_non_rgb_channels(page.raster)


class _PlainWriter:
    """Writes binary pages in CCITT G4 and others deflated, with at most tifffile's description."""

    def __init__(self, file: BinaryIO, first: Page) -> None:
        self._file = file
        self._tiff = tifffile.TiffWriter(file, ome=False, shaped=False)
        self._last_stack: Stack | None = None
        # tifffile wants its description for every series in a file, or for none.
        self._has_descriptions = first.stack is not None and (
            first.stack.step_keys is not None or first.stack.axes not in _PLAIN_SEQUENCES
        )

    def add(self, page: Page) -> None:
        """Write the next page."""
        if has_non_rgb_channels(page.raster):
            raise UnwritableError("pages with and without channels do not mix; split the input")
        starts_series = page.stack is None or page.stack is not self._last_stack
        self._last_stack = page.stack
        is_described = self._has_descriptions and starts_series
        step_keys = _step_keys(page.stack, "tifffile") if self._has_descriptions else None
        options = _plane_options(page) | _resolution_options(page, "tifffile", step_keys)
        options["description"] = _tifffile_description(page) if is_described else None
        values = page.raster.values
        if values.dtype == bool:
            data = encode_group4(page.raster)
            _check_room(self._file, len(data))
            fax.add_page(self._tiff, data, values.shape, **options)
        else:
            _check_room(self._file, values.nbytes)
            self._tiff.write(values, **options)

    def finish(self) -> None:
        """Complete the file, once all pages have been added."""
        self._tiff.close()
        fax.relabel_as_group4(self._file)


class _PageForm(NamedTuple):
    """What the pages of one series have in common."""

    stack: Stack | None
    plane_shape: tuple[int, ...]  # rows, columns, and 3 if the planes are RGB
    dtype: np.dtype
    channels: int  # each of which is written as a plane

    def series_layout(self, page_count: int) -> tuple[tuple[int, ...], str]:
        """Return the shape and the letters of the array that so many of these pages make."""
        shape, letters = _page_layout(self.stack, page_count, has_channels=self.channels > 1)
        if self.channels > 1:
            shape += (self.channels,)
            letters += "C"
        return shape + self.plane_shape, letters + "YXS"[: len(self.plane_shape)]


class _StackWriter:
    """Writes planes, and then ImageJ's or OME's description once their number is known."""

    def __init__(self, file: BinaryIO, first: Page) -> None:
        values = first.raster.values
        page_count = 1 if first.stack is None else first.stack.page_count
        expected_bytes = page_count * values.nbytes
        if values.dtype == bool:
            expected_bytes //= 8
        self._file = file
        self._is_big = expected_bytes > _CLASSIC_TIFF_BYTES
        self._tiff = tifffile.TiffWriter(file, bigtiff=self._is_big, ome=False, shaped=False)
        self._dialect = _dialect_for(first)
        self._forms: list[_PageForm] = []  # of each page so far

    def add(self, page: Page) -> None:
        """Write the next page, with a plane for each of its channels."""
        values = page.raster.values
        if not self._is_big:
            _check_room(self._file, values.nbytes)
        planes = np.moveaxis(values, 2, 0) if has_non_rgb_channels(page.raster) else values[None]
        step_keys = _step_keys(page.stack, self._dialect)
        options = _plane_options(page) | _resolution_options(page, self._dialect, step_keys)
        for number, plane in enumerate(planes):
            is_first_in_file = not self._forms and number == 0
            self._tiff.write(plane, description="to come" if is_first_in_file else None, **options)
        self._forms.append(_PageForm(page.stack, planes.shape[1:], planes.dtype, len(planes)))

    def finish(self) -> None:
        """Write the description, once all pages have been added."""
        self._tiff.close()
        stacks = {form.stack for form in self._forms if form.stack is not None}
        # ImageJ's description holds only one series.
        has_several_series = len(stacks) > 1 and any(stack.page_count > 1 for stack in stacks)
        if self._dialect == "ome" or has_several_series:
            description = _ome_description(self._forms)
        else:
            description = _imagej_description(self._forms)
        self._file.seek(0)
        tifffile.tiffcomment(self._file, description.encode())


def _dialect_for(first: Page) -> Dialect:
    """Choose OME for a stack that had its description or whose axes ImageJ cannot hold in order."""
    stack = first.stack
    values = first.raster.values
    if values.ndim == 3 and values.dtype != np.uint8:  # ImageJ's colour has 8 bits
        return "ome"
    if stack is None:
        return "imagej"
    if stack.dialect == "ome":
        return "ome"
    _, letters = _page_layout(
        stack, stack.page_count, has_channels=has_non_rgb_channels(first.raster)
    )
    return "imagej" if _IMAGEJ_ORDER.fullmatch(letters) else "ome"


def _page_layout(
    stack: Stack | None, page_count: int, *, has_channels: bool
) -> tuple[tuple[int, ...], str]:
    """Return the lengths of the axes along which pages lie, and their letters among T, C and Z.

    They are the stack's named axes, if those fit `page_count` pages and need no letter twice.
    `has_channels` says that the pages need the letter C themselves. Otherwise the pages are
    slices.
    """
    as_slices = (page_count,), "Z"
    if stack is None or stack.page_count != page_count:
        return as_slices
    long_axes = [axis for axis in page_axes(stack.named_axes) if axis.length > 1]
    shape: tuple[int, ...] = ()
    letters = ""
    for name, neighbours in groupby(long_axes, key=lambda axis: axis.name):
        shape += (math.prod(axis.length for axis in neighbours),)
        letters += LETTERS[name]
    if len(set(letters)) < len(letters) or (has_channels and "C" in letters):
        return as_slices
    return shape, letters


def _check_room(file: BinaryIO, more_bytes: int) -> None:
    """Raise UnwritableError if so many more bytes may not fit in a TIFF that is not a BigTIFF."""
    if file.seek(0, io.SEEK_END) + more_bytes > _CLASSIC_TIFF_BYTES:
        raise UnwritableError("it would pass the 4 GiB that a TIFF holds; split the input")


def _plane_options(page: Page) -> dict[str, Any]:
    """Return tifffile's options for the compression and the colours of a page's planes."""
    raster = page.raster
    options: dict[str, Any] = {"photometric": "minisblack", "software": False, "maxworkers": 1}
    if raster.values.dtype == np.int32:  # the tag is needed for the mark of numbered objects
        options["software"] = PROGRAM_NAME
    if raster.values.dtype != bool:  # ImageJ opens 1-bit planes only if they are not compressed
        options["compression"] = "zlib"
    if raster.palette is not None:
        colormap = np.zeros((3, 256), np.uint16)
        colormap[:, : len(raster.palette)] = raster.palette[:256, :3].T * np.uint16(257)
        options.update(photometric="palette", colormap=colormap)
    elif raster.values.ndim == 3 and not has_non_rgb_channels(raster):
        options["photometric"] = "rgb"
    return options


def _resolution_options(page: Page, dialect: Dialect, step_keys: StepKeys | None) -> dict[str, Any]:
    """Return tifffile's options for a page's resolution tags, to suit the file's description."""
    if page.stack is not None and step_keys == "imagej":
        return resolution_options(scale_of_axes(page.stack.named_axes), per_stated_unit=True)
    is_in_inches = page.scale is None or page.scale.unit == "inch" or dialect == "ome"
    if page.dpi and is_in_inches:
        return resolution_options(Scale.from_dpi(page.dpi))
    return resolution_options(page.scale)


def _step_keys(stack: Stack | None, dialect: Dialect) -> StepKeys | None:
    """Choose the keys for a stack's steps in a description. None if the tags say all there is."""
    if stack is None or stack.step_keys is None:
        return None
    return stack.step_keys if dialect == "tifffile" else dialect


def _step_entries(stack: Stack | None, dialect: Dialect) -> dict[str, Any]:
    """Return the entries that state a stack's steps and units in a description of this dialect."""
    step_keys = _step_keys(stack, dialect)
    if stack is None or step_keys is None:
        return {}
    if step_keys == "ome":
        return ome_entries(stack.named_axes)
    entries = imagej_entries(stack.named_axes)
    if stack.frames_per_second is not None:
        entries["fps"] = stack.frames_per_second
    return entries


def _tifffile_description(first: Page) -> str:
    """Return tifffile's JSON description of the series that starts with this page."""
    values = first.raster.values
    shape = values.shape
    letters = "YXS"[: values.ndim]
    if first.stack is not None:
        shape = first.stack.shape + shape
        letters = first.stack.axes + letters
    return json.dumps({"shape": shape, "axes": letters, **_step_entries(first.stack, "tifffile")})


def _imagej_description(forms: list[_PageForm]) -> str:
    """Return ImageJ's description of a file whose pages have these forms."""
    first = forms[0]
    page_count = len(forms)
    if any(form._replace(stack=first.stack) != first for form in forms):
        if any(form.channels > 1 for form in forms):
            raise UnwritableError("pages with channels must be of one size; split the input")
        page_count = 1  # they are no stack, and only the steps can be stated
    shape, letters = first.series_layout(page_count)
    entries = _step_entries(first.stack, "imagej")
    text = tifffile.imagej_description(shape, axes=letters, rgb="S" in letters, **entries)
    # Told how many uncompressed images there are, ImageJ takes them to lie end to end.
    return re.sub(r"images=\d+\n", "", text) if first.dtype == bool else text


def _ome_description(forms: list[_PageForm]) -> str:
    """Return OME's description of pages of these forms, with an image for each run of one form."""
    xml = tifffile.OmeXml()
    for form, run in groupby(forms):
        page_count = len(list(run))
        shape, letters = form.series_layout(page_count)
        rows, columns, *samples = form.plane_shape
        # Planes, separate samples, depth, rows, columns and interleaved samples.
        stored_shape = (page_count * form.channels, 1, 1, rows, columns, math.prod(samples))
        entries = _step_entries(form.stack, "ome")
        xml.addimage(form.dtype, shape, stored_shape, axes=letters, **entries)
    # A random identifier would make two runs on one input differ.
    return re.sub(r' UUID="[^"]*"', "", xml.tostring(declaration=True), count=1)
