"""An output with its pyramid: made as OME-Zarr in a workspace, and put in its place once whole."""

import os
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from ...image.axes import Axes, axis_named
from ...image.output_legend import OutputLegend
from ...operators.running.blocks.grid import Block, Grid
from ...support.errors import InputError
from ..atomic import atomic_write
from ..images.ngff.ngff_writer import check_ngff_output, create_pyramid, describe_pyramid
from ..images.ngff.zarr_arrays import ZarrArray
from ..images.own_labels import mark_tiff, mark_zarr
from ..paths import ZARR, status
from .workspace import Workspace

#: What a writer that is killed leaves behind: zarr's temporary files, and ours.
_LEFTOVER_PATTERNS = ("*.partial", ".*.part")


@dataclass
class Output:
    """An image that is written by blocks. The caller fills ``levels[0]``, and calls `finish`."""

    target: Path  # OME-Zarr if its suffix says so, and otherwise OME-TIFF
    axes: Axes  # the input's
    legend: OutputLegend
    grid: Grid
    work: Workspace

    def __post_init__(self) -> None:
        if len(self.legend.channels) > 1 and axis_named(self.axes, "p").is_stored:
            raise InputError(
                f"cannot write {self.target}: the input's channels are taken one by one, and there "
                "is no axis left for the scores of the classes"
            )
        self._folder = self.work.folder / "image"
        #: The arrays of the pyramid, finest first.
        self.levels = create_pyramid(self._folder, self.axes, self.legend, self.grid.chunk)

    def finish(self, written: list[Block] | None = None) -> None:
        """Make the coarser levels from the finest, and put the image at its target.

        If only some blocks of the finest level were `written`, the rest is left empty in all.
        """
        for level, (fine, coarse) in enumerate(pairwise(self.levels), start=1):
            blocks = self._blocks_of(coarse)
            if written is not None:
                blocks = [block for block in blocks if _covers_any(block, level, written)]
            self.work.each(f"pyramid level {level}", partial(_reduce, fine, coarse), blocks)
        if self.target.suffix.lower() == ZARR:
            self._move_folder_to_target()
        else:
            self._write_tiff()

    @property
    def _is_numbered(self) -> bool:
        """Whether the image is of numbered objects, and not of classes, scores or strokes."""
        return self.legend.labels == () and self.legend.dtype == np.int32

    def _blocks_of(self, coarse: ZarrArray) -> list[Block]:
        """Cut a coarser level into blocks, each made from about one block of the level before."""
        slices, rows, columns = self.grid.block
        halved = (slices, rows // 2, columns // 2)
        block_shape = tuple(map(max, halved, self.grid.chunk))
        return replace(self.grid, shape=coarse.shape, block=block_shape).blocks()

    def _move_folder_to_target(self) -> None:
        """Complete the OME-Zarr, and rename it. An earlier output is moved into the workspace."""
        name = self.target.name.partition(".")[0]
        describe_pyramid(self._folder, name, self.axes, self.legend, len(self.levels))
        for pattern in _LEFTOVER_PATTERNS:
            for leftover in self._folder.rglob(pattern):
                leftover.unlink()
        if self._is_numbered:
            mark_zarr(self._folder)
        check_ngff_output(self.target)
        target = Path(os.path.realpath(self.target))
        self.work.forget_progress()  # the finished blocks are about to leave the workspace
        if status(target):
            target.rename(self.work.folder / f"replaced-{os.urandom(4).hex()}")
        self._folder.rename(target)

    def _write_tiff(self) -> None:
        """Copy the pyramid into a tiled OME-TIFF at the target."""
        from ..images.tiff.pyramids import write_pyramid

        done = self.work.meter("writing the TIFF", unit="row")
        with atomic_write(self.target, through=self.work.folder / "image.part") as file:
            write_pyramid(file, self.levels, self.axes, self.legend, done)
            if self._is_numbered:
                mark_tiff(file)


def _covers_any(coarse: Block, level: int, finest_blocks: list[Block]) -> bool:
    """Tell whether a block of a pyramid's `level` overlaps any of these blocks of level 0."""
    slices, *sides = coarse.box
    factor = 2**level
    covered = [slices, *(slice(side.start * factor, side.stop * factor) for side in sides)]
    for block in finest_blocks:
        overlaps = (
            side.start < block_side.stop and block_side.start < side.stop
            for side, block_side in zip(covered, block.box, strict=True)
        )
        if block.stack == coarse.stack and all(overlaps):
            return True
    return False


def _reduce(fine: ZarrArray, coarse: ZarrArray, block: Block) -> None:
    """Fill a block of a level with every other row and column of the next finer level."""
    slices, rows, columns = block.box
    _, fine_height, fine_width = fine.shape
    fine_rows = slice(2 * rows.start, min(2 * rows.stop, fine_height))
    fine_columns = slice(2 * columns.start, min(2 * columns.stop, fine_width))
    values = fine.read(block.stack, (slices, fine_rows, fine_columns))
    coarse.write(block.stack, block.box, values[..., ::2, ::2])
