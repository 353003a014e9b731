"""Reading whole pages of a TIFF. Here a `directory` is a `tifffile.TiffPage`."""

import math
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
from tifffile import PLANARCONFIG

from ....image.raster import Raster
from ..page import Page, ReadRequest, check_size, raster_of, upright
from . import libtiff, photometric
from .directories import load_page
from .grouping import find_series, open_tiff
from .left_out import left_out_of
from .series import Series, SeriesPlane, orientation_of


class TiffReader:
    """A `PageReader` of the pages of all the series in a TIFF."""

    def __init__(self, request: ReadRequest) -> None:
        self._file = request.file
        self._libtiff = request.resources.enter_context(closing(libtiff.LibtiffFile(request.path)))
        self._tiff = open_tiff(request.path, request.file)
        #: For each page of the file, its series and its number in that.
        self._pages = [
            (series, number)
            for series in find_series(self._tiff, str(request.path), apart=request.apart)
            for number in range(len(series.pages))
        ]
        self.count = len(self._pages)
        # Where one decoding yields several pages, the latest is kept, by what it is of.
        self._decoded_volume: dict[object, np.ndarray] = {}
        self._decoded_series: dict[Series, np.ndarray] = {}

    def read(self, index: int, name: str, max_pixels: int) -> Page:
        """Decode the page at `index`, from 0, and call it `name`. Refuse one over `max_pixels`."""
        series, number = self._pages[index]
        first_plane, *other_planes = series.pages[number]
        directory = self._load_directory(first_plane, name, max_pixels)
        if series.transposition is None:
            planes = [self._decode_plane(series, directory, first_plane, name)]
            for plane in other_planes:
                plane_directory = self._load_directory(plane, name, max_pixels)
                planes.append(self._decode_plane(series, plane_directory, plane, name))
            raster, lut = series.join_planes(directory, planes)
        else:
            pages = self._transposed_pages(series, directory, name, max_pixels)
            samples = np.atleast_3d(pages[np.unravel_index(number, series.shape)].copy())
            raster = upright(raster_of(samples, rgb=False), orientation_of(directory))
            raster = series.with_channel_names(raster)
            lut = None
        scale = series.scale(directory)
        dpi = None if scale is None else scale.dpi
        stack = series.stack if series.is_described else None
        return Page(raster, dpi, name, stack, scale=scale, lut=lut)

    def _load_directory(self, plane: SeriesPlane, name: str, max_pixels: int) -> Any:
        """Read the tags of a plane's directory. Refuse it if it or a tile is over `max_pixels`."""
        directory = load_page(self._tiff, plane.directory)
        rows = directory.imagelength * directory.imagedepth
        check_size(name, directory.imagewidth, rows, max_pixels)
        tile_rows = directory.tilelength * directory.tiledepth
        check_size(name, directory.tilewidth, tile_rows, max_pixels)
        return directory

    def _decode_plane(
        self, series: Series, directory: Any, plane: SeriesPlane, name: str
    ) -> Raster:
        """Decode a plane of the page `name` as an upright raster, with the library that suits."""
        if not photometric.decodes_without_pillow(directory):
            frame = plane.directory.frame
            return photometric.decode_with_pillow(directory, frame, self._libtiff, self._file)
        if photometric.is_plain_binary(directory):
            raster = photometric.decode_binary(directory, self._libtiff)
        else:
            samples = self._stored_samples(directory, plane)
            raster = photometric.samples_to_raster(
                directory, samples, is_measurement=series.is_measurement
            )
        left_out = left_out_of(directory)
        if left_out is not None:
            left_out.warn_if_empty(name)
            everywhere = tuple(slice(0, side) for side in raster.shape)
            raster = replace(raster, gaps=left_out.gaps(everywhere, plane.number, plane.sample))
        return upright(raster, orientation_of(directory))

    def _stored_samples(self, directory: Any, plane: SeriesPlane) -> np.ndarray:
        """Decode a plane's samples as they are stored, as (rows, columns, samples)."""
        if directory.imagedepth > 1 or plane.sample is not None:
            if plane.directory not in self._decoded_volume:
                volume = photometric.decode_samples(directory, self._libtiff)
                self._decoded_volume = {plane.directory: volume}
            samples = self._decoded_volume[plane.directory][plane.number]
            return samples.copy() if plane.sample is None else samples[..., [plane.sample]]
        if plane.number:
            return photometric.read_following_plane(directory, plane.number)
        return photometric.decode_samples(directory, self._libtiff)[0]

    def _transposed_pages(
        self, series: Series, first_directory: Any, name: str, max_pixels: int
    ) -> np.ndarray:
        """Return all of a transposed series, as (*series.shape, rows, columns[, channels]).

        Each of its planes holds a little of every page, so it is decoded whole, and kept.
        """
        if series in self._decoded_series:
            return self._decoded_series[series]
        assert series.transposition is not None
        stored_shape, order = series.transposition
        columns = stored_shape[order[len(series.shape) + 1]]
        check_size(name, columns, math.prod(stored_shape) // columns, max_pixels)

        planes = series.pages[0]
        plane_shape = (
            first_directory.imagelength,
            first_directory.imagewidth,
            first_directory.samplesperpixel if planes[0].sample is None else 1,
        )
        samples = np.empty((len(planes), *plane_shape), first_directory.dtype)
        for number, plane in enumerate(planes):
            directory = self._load_directory(plane, name, max_pixels)
            samples[number] = self._stored_samples(directory, plane)
        photometric.undo_min_is_white(
            first_directory, samples, is_measurement=series.is_measurement
        )
        if first_directory.planarconfig == PLANARCONFIG.SEPARATE:  # samples come first in each
            by_directory = samples.reshape(-1, first_directory.imagedepth, *plane_shape)
            samples = np.moveaxis(by_directory, -1, 1)
        self._decoded_series = {series: samples.reshape(stored_shape).transpose(order)}
        return self._decoded_series[series]
