"""An output with its pyramid: made as OME-Zarr in a workspace, and put in its place once whole."""

import os
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path

from ...image.source import Axis
from ...operators.running.blocks.grid import Block, Grid
from ...support.errors import InputError
from ..atomic import atomic_write
from ..images.ngff.ngff_writer import Contents, check_ngff_output, create_pyramid, describe_pyramid
from ..images.ngff.zarr_arrays import ZarrArray
from ..paths import ZARR, status
from .workspace import Workspace


@dataclass
class Output:
    target: Path  # OME-Zarr, or else OME-TIFF
    axes: tuple[Axis, ...]
    contents: Contents
    grid: Grid
    work: Workspace

    def __post_init__(self) -> None:
        if len(self.contents.channels) > 1 and any(axis.name == "p" for axis in self.axes):
            raise InputError(
                f"cannot write {self.target}: the input's channels are taken one by one, and there "
                "is no axis left for the scores of the classes"
            )
        self._folder = self.work.folder / "image"
        self.levels = create_pyramid(self._folder, self.axes, self.contents, self.grid.chunk)

    def finish(self, written: list[Block] | None = None) -> None:
        """Once level 0 has been written; if only in part, say where."""
        for number, (fine, coarse) in enumerate(pairwise(self.levels), 1):
            sides = zip(self.grid.block, self.grid.chunk, (1, 2, 2), strict=True)
            block = tuple(max(side // factor, least) for side, least, factor in sides)
            blocks = replace(self.grid, shape=coarse.shape, block=block).blocks()
            if written is not None:
                blocks = [own for own in blocks if any(_meet(own, b, number) for b in written)]
            self.work.each(f"pyramid level {number}", partial(_reduce, fine, coarse), blocks)
        if self.target.suffix.lower() == ZARR:
            self._place_folder()
        else:
            self._write_tiff()

    def _place_folder(self) -> None:
        name = self.target.name.partition(".")[0]
        describe_pyramid(self._folder, name, self.axes, self.contents, len(self.levels))
        for pattern in ("*.partial", ".*.part"):  # which a writer that is killed leaves behind
            for leftover in self._folder.rglob(pattern):
                leftover.unlink()
        check_ngff_output(self.target)
        target = Path(os.path.realpath(self.target))
        (self.work.folder / "finished").unlink()  # it would no longer be true
        if status(target):
            target.rename(self.work.folder / f"replaced-{os.urandom(4).hex()}")
        self._folder.rename(target)

    def _write_tiff(self) -> None:
        from ..images.tiff.pyramids import write_pyramid

        done = self.work.meter("writing the TIFF", "row")
        with atomic_write(self.target, through=self.work.folder / "image.part") as file:
            write_pyramid(file, self.levels, self.axes, self.contents, done)


def _meet(coarse: Block, fine: Block, level: int) -> bool:
    sides = zip(coarse.box, fine.box, (0, level, level), strict=True)
    overlaps = (a.start << times < b.stop and b.start < a.stop << times for a, b, times in sides)
    return coarse.stack == fine.stack and all(overlaps)


def _reduce(fine: ZarrArray, coarse: ZarrArray, block: Block) -> None:
    slices, *sides = block.box
    doubled = (
        slice(2 * side.start, min(2 * side.stop, length))
        for side, length in zip(sides, fine.shape[1:], strict=True)
    )
    coarse.write(*block, fine.read(block.stack, (slices, *doubled))[..., ::2, ::2])
