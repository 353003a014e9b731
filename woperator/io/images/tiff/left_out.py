"""The strips and tiles that a TIFF leaves out because they are blank, and the gaps that they make.

Throughout, `page` is a `tifffile.TiffPage`, and a *segment* is one of its strips or tiles.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ....image.source import Box
from ....support.errors import warn
from ....support.integers import ceil_div
from .segments import is_sparse, segment_shape


class LeftOut(NamedTuple):
    """Which segments of a page were left out."""

    #: True for each such, in a grid of (separate samples, depth, rows, columns).
    segments: np.ndarray
    segment_shape: tuple[int, int, int]  # depth, rows and columns
    #: How many of them have an offset or a length all the same, and so may have been lost.
    empty_count: int

    def gaps(self, region: Box, depth: int = 0, sample: int | None = None) -> np.ndarray | None:
        """Return True where a region of rows and columns was left out; None if it has no gap.

        The region is in the page's slice at `depth`. Unless one `sample` is named, a pixel is in a
        gap only if all its samples are.
        """
        slices, height, width = self.segment_shape
        of_samples = self.segments if sample is None else self.segments[sample : sample + 1]
        rows, columns = (np.arange(side.start, side.stop) for side in region)
        grid = np.logical_and.reduce(of_samples[:, depth // slices])
        gaps = grid[rows // height][:, columns // width]
        return gaps if gaps.any() else None

    def warn_if_empty(self, name: object) -> None:
        """Warn of the image `name` if it has segments that are listed, but have no data."""
        if self.empty_count:
            warn(
                f"{name} has no data for {self.empty_count:,} of its {self.segments.size:,} tiles "
                "or strips; those pixels are missing, and were read as background",
                topic="empty-tiles",
            )


def left_out_of(page: Any) -> LeftOut | None:
    """Find the segments that a page leaves out, if it leaves out any. All must be listed."""
    if not is_sparse(page):
        return None
    separate_samples, *page_shape, _ = page.shaped
    shape = segment_shape(page)
    grid_shape = (separate_samples, *map(ceil_div, page_shape, shape))
    count = math.prod(grid_shape)
    has_no_offset = np.equal(page.dataoffsets[:count], 0)
    has_no_length = np.equal(page.databytecounts[:count], 0)
    return LeftOut(
        (has_no_offset | has_no_length).reshape(grid_shape),
        shape,
        empty_count=int(np.count_nonzero(has_no_offset != has_no_length)),
    )
