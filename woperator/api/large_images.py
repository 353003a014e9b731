"""Images that go through a model block by block, from disk to disk."""

import colorsys
import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from ..image.conventions import COLOURS
from ..image.source import ImageSource
from ..io.chunked.large_pair import LargePair
from ..io.chunked.opening import has_zarr, is_large, is_tiled, open_chunked, peek, stamp
from ..io.chunked.pyramid_output import Output
from ..io.chunked.workspace import scratch_space, workspace_for
from ..io.images.ngff.ngff_writer import Contents, Entry
from ..io.images.page import MAX_PIXELS, page_name
from ..io.images.volumes import volume_name
from ..io.models.schema import describe
from ..io.pairs.pair import Pair
from ..io.paths import ZARR, is_zarr
from ..objects.properties import ObjectTable
from ..operators.model.cascade import Model
from ..operators.running.blocks.block_objects import find_in_blocks, object_grid, tables_of
from ..operators.running.blocks.block_passes import grid_of, run_blocks, write_output
from ..operators.running.blocks.block_scoring import score_blocks
from ..operators.running.blocks.grid import Grid
from ..operators.running.blocks.work import Store, Work
from ..operators.running.metrics import ImageCounts
from ..operators.running.object_finding import Selection
from ..operators.running.predictions import Form
from ..support.parallel import Mapper, thread_map
from ..support.progress import Progress, silent
from ..support.version import __version__
from .output_files import reads_channels_apart

Job = tuple[Path, Any]  # an image, and where its output goes, if anywhere

_WHITE = 0xFFFFFF


@dataclass(frozen=True)
class Slides:
    """A model, and how it is to work on large images."""

    model: Model
    mapper: Mapper = thread_map
    progress: Progress = silent
    level: int = 0
    max_pixels: int = MAX_PIXELS
    resume: bool = False

    def takes(self, source: Path, target: Path | None) -> bool:
        """Whether a file goes block by block, rather than page by page."""
        suffixes = [] if target is None else [suffix.lower() for suffix in target.suffixes[-2:]]
        if suffixes[-1:] == [ZARR]:
            return True
        if suffixes and suffixes[-1] not in (".tif", ".tiff"):
            return False
        if suffixes and (self.level or is_zarr(source)):
            return True
        image = peek(source, self.level, reads_channels_apart(self.model))
        if image is None:
            return False
        is_slide = suffixes[:-1] == [".ome"] and is_tiled(image) and has_zarr()
        return is_slide or is_large(source, image, self.model.ndim, self.max_pixels)

    def map(
        self, whole: Callable[[Job], Any], in_blocks: Callable[[Job], Any], jobs: Sequence[Job]
    ) -> Iterator[Any]:
        """In order. The workers share out the small files, and then the blocks of a large one."""
        for are_large, run in groupby(jobs, lambda job: self.takes(*job)):
            own = list(run)
            yield from map(in_blocks, own) if are_large else self.mapper(whole, own)

    def map_pairs(self, whole: Callable[[Any], Any], pairs: Iterable[Pair]) -> Iterator[Any]:
        """A `Mapper` for scoring, which scores the large pairs itself."""
        for large, run in groupby(pairs, lambda pair: pair.large()):
            yield from self.mapper(whole, list(run)) if large is None else [self._score(large)]

    def apply(self, source: Path, target: Path, *, scores: bool = False) -> None:
        model, image = self.model, self._open(source)
        if model.objects is not None and not scores:
            with self._numbered(source, target, image, Selection()):
                return
        grid = grid_of(model, image)
        with self._output(source, target, image, grid, _contents(model, scores), scores) as output:
            sink = partial(write_output, output.levels[0], 255)
            form: Form = "shades" if scores else "output"
            run_blocks(model, image, grid, output.work, form, sink, self.max_pixels)

    def measure(self, source: Path, target: Path | None, selection: Selection) -> list[ObjectTable]:
        """A table for each page or volume. The numbered objects go to `target`, if it is given."""
        image = self._open(source)
        with self._numbered(source, target, image, selection) as (labels, indices, work):
            return list(tables_of(self.model, image, labels, indices, work))

    def _score(self, pair: LargePair) -> list[ImageCounts]:
        with scratch_space(self.mapper, self.progress, "Scoring") as work:
            truth = pair.surveyed().truth
            pages = score_blocks(self.model, pair.image, truth, work, self.max_pixels)
        name_of = page_name if self.model.ndim == 2 else volume_name
        return [own._replace(name=name_of(pair.name, n)) for n, own in enumerate(pages, 1)]

    @contextmanager
    def _numbered(
        self, source: Path, target: Path | None, image: ImageSource, selection: Selection
    ) -> Iterator[tuple[Store, list[np.ndarray], Work]]:
        grid, contents = object_grid(self.model, image), Contents(np.dtype(np.int32), ())
        with ExitStack() as stack:
            if target is None:
                work = stack.enter_context(scratch_space(self.mapper, self.progress, "Applying"))
                labels = work.array("labels", (grid.stacks, 1, *grid.shape), grid.chunk, np.int32)
            else:
                making = self._output(source, target, image, grid, contents, selection)
                output = stack.enter_context(making)
                work, labels = output.work, output.levels[0]
            indices = find_in_blocks(self.model, image, selection, work, labels, self.max_pixels)
            yield labels, indices, work

    def _open(self, source: Path) -> ImageSource:
        image = open_chunked(source, self.level, reads_channels_apart(self.model), self.max_pixels)
        return image.as_volumes() if self.model.ndim == 3 else image

    @contextmanager
    def _output(
        self,
        source: Path,
        target: Path,
        image: ImageSource,
        grid: Grid,
        contents: Contents,
        options: object,
    ) -> Iterator[Output]:
        description, data = describe(self.model)
        digest = hashlib.sha256(json.dumps(description, default=np.generic.item).encode())
        for member in data.values():
            digest.update(member)
        digest.update(ascii((__version__, stamp(source), self.level, grid, options)).encode())
        key = digest.hexdigest()[:24]
        with workspace_for(target, key, self.mapper, self.progress, resume=self.resume) as work:
            output = Output(target, image.axes, contents, grid, work)
            yield output
            output.finish()


def _contents(model: Model, scores: bool) -> Contents:
    classes, byte = model.classes, np.dtype(np.uint8)
    if classes is None:
        black, white = Entry(0, COLOURS[0], 0), Entry(255, COLOURS[1], _WHITE)
        return Contents(byte, channels=(white,)) if scores else Contents(byte, (black, white))
    colours = classes.values if classes.style == "colour" else classes.colours
    colours = colours or tuple(_hue(i) if value else 0 for i, value in enumerate(classes.values))
    entries = tuple(
        Entry(value, classes.given_name(value) or classes.name(value), colour)
        for value, colour in zip(classes.values, colours, strict=True)
    )
    if scores:
        return Contents(
            byte, channels=tuple(e._replace(colour=e.colour or _WHITE) for e in entries)
        )
    return Contents(classes.table.dtype, entries, are_colours=classes.style == "colour")


def _hue(index: int) -> int:
    """Colours that stay well apart, however many there are."""
    red, green, blue = (round(255 * c) for c in colorsys.hsv_to_rgb(0.382 * index % 1, 0.75, 0.95))
    return red << 16 | green << 8 | blue
