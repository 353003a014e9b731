"""`measure`: from an image to the table of its objects."""

import os
from typing import Any

from numpy.typing import NDArray

from ..image.arrays import as_raster
from ..image.channel_choice import ChannelsArgument, as_channel_choice
from ..image.raster import Raster
from ..io.images.page import MAX_PIXELS, Page
from ..io.outlines.on_images import PageCanvas
from ..io.paths import as_path, check_file
from ..io.regions import PageRegions, check_same_grid
from ..objects.channel_columns import aligned_tables
from ..objects.properties import concatenate_tables
from ..objects.regions import keep_in_regions, region_numbers
from ..operators.model.adjustments import Adjustments, Rescale
from ..operators.running.model_input import channel_axis_for
from ..operators.running.object_tables import selection_for, table_for
from ..support.errors import InputError, check_count
from .file_batch import FileBatch, FileJob
from .measure_action import MeasureObjects
from .operator import Operator, check_operator
from .types import Image


def measure(
    operator: Operator,
    image: Image,
    *,
    class_: int | str | None = None,
    split: bool = False,
    min_size: int | None = None,
    within: Image | None = None,
    cutoff: float | None = None,
    rescale: Rescale | None = None,
    channels: ChannelsArgument | None = None,
    channel_axis: int | None = None,
    threads: int | None = None,
    max_pixels: int = MAX_PIXELS,
) -> dict[str, NDArray[Any]]:
    """Find the objects in an image, and measure each.

    An object model numbers the objects itself. For other models they are the connected components
    of the foreground, or of each class other than 0.

    Parameters
    ----------
    operator : Operator
    image : array, Pillow image or path
        If it is a file, every page or volume in it is measured.
    class_ : int or str, optional
        The value or the name of the one class to measure; or ``"black"`` or ``"white"``.
    split : bool
        Cut touching objects apart at their necks. An object model does not need this.
    min_size : int, optional
        Leave out objects of fewer pixels. This replaces the minimum that an object model stores.
    within : array, Pillow image or path, optional
        Numbered regions, or a file of outlines. Only the objects whose centre lies in a region are
        kept, and the column ``parent`` has that region's number. For a file, give a file.
    cutoff, rescale, channels, channel_axis, threads
        As for `Operator.apply`. Every channel is measured, whichever the operator reads.
    max_pixels : int
        The limit on the size of an image file.

    Returns
    -------
    dict of arrays
        A row for each object: ``image``, ``page``, ``label``, ``touches_edge``, and columns named
        as by scikit-image's ``regionprops_table``. ``docs/objects.md`` lists them.

    Examples
    --------
    >>> import woperator
    >>> row = [[0, 1, 1, 0, 0, 1, 0, 0]]
    >>> table = woperator.measure(woperator.design([(row, row)], "1x1"), row)
    >>> table["area"], table["centroid-1"]
    (array([2, 1]), array([1.5, 5. ]))
    """
    check_operator(operator)
    check_count("threads", threads)
    runner = operator._adjusted(Adjustments(cutoff, rescale, as_channel_choice(channels)))
    model = runner.model
    selection = selection_for(model, class_, split, min_size)
    if isinstance(image, str | os.PathLike):
        if within is not None and not isinstance(within, str | os.PathLike):
            raise InputError("within must be the path of a file, since the image is one")
        job = FileJob(as_path(image), regions=None if within is None else check_file(within))
        batch = FileBatch(runner, threads=threads, max_pixels=max_pixels)
        (outcome,) = batch.run(MeasureObjects(selection), [job])
        if outcome.error is not None:
            raise InputError(outcome.error)
        return concatenate_tables(aligned_tables(outcome.result.tables))

    raster = as_raster(image, "image", channel_axis_for(model, channel_axis), operator.ndim)
    objects = runner.find_objects(raster, selection=selection, threads=threads)
    table = table_for(model, objects, raster)
    if within is None:
        return table
    return keep_in_regions(table, _regions_of_array(raster, within, max_pixels)).table


def _regions_of_array(image: Raster, within: Image, max_pixels: int) -> NDArray[Any]:
    """Return the number of the region at each pixel of an image that is in memory."""
    ndim = len(image.grid)
    if not isinstance(within, str | os.PathLike):
        regions = as_raster(within, "within", ndim=ndim)
        check_same_grid("the image", image.grid, "within", regions.grid)
        return region_numbers(regions, "within")
    pages = PageRegions(check_file(within), None, PageCanvas(None, ndim), 0, max_pixels)
    regions = pages.of_next(Page(image))
    pages.check_all_used()
    return region_numbers(regions, str(within))
