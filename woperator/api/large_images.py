"""Images that go through a model block by block, from disk to disk."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from ..image.normalization import Normalization
from ..image.output_legend import OutputLegend
from ..image.source import ImageSource
from ..io.chunked.large_pair import LargePair
from ..io.chunked.opening import has_zarr, is_large, is_tiled, open_chunked, peek, stamp
from ..io.chunked.pyramid_output import Output
from ..io.chunked.workspace import scratch_space, workspace_for
from ..io.images.channel_files import channel_files_for
from ..io.images.page import MAX_PIXELS, Apart, page_name
from ..io.images.volumes import volume_name
from ..io.models.schema import describe
from ..io.pairs.pair import Pair
from ..io.paths import ZARR, is_zarr
from ..objects.properties import ObjectTable
from ..operators.engine.planner import Store
from ..operators.model.cascade import Model
from ..operators.running.blocks.block_objects import (
    find_in_blocks,
    new_labels,
    object_grid,
    tables_of,
)
from ..operators.running.blocks.block_passes import grid_of, run_blocks, write_prediction
from ..operators.running.blocks.block_scoring import score_blocks
from ..operators.running.blocks.grid import Grid
from ..operators.running.blocks.stitching import PageObjects
from ..operators.running.blocks.work import Work
from ..operators.tasks.evaluation import ImageCounts
from ..operators.tasks.finders import Selection
from ..operators.tasks.task import Form
from ..support.parallel import Mapper, thread_map
from ..support.progress import Progress, silent
from ..support.version import __version__

_NUMBERED_OBJECTS = OutputLegend(np.dtype(np.int32), labels=())


@dataclass(frozen=True)
class BlockRunner:
    """A model, and how it is to work on large images."""

    model: Model
    mapper: Mapper = thread_map
    progress: Progress = silent
    level: int = 0  # of a pyramid
    max_pixels: int = MAX_PIXELS
    resume: bool = False  # whether to go on with an output that an earlier run left unfinished

    def takes(self, source: Path, target: Path | None) -> bool:
        """Tell whether a file goes block by block, rather than page by page."""
        suffixes = [] if target is None else [suffix.lower() for suffix in target.suffixes[-2:]]
        if suffixes[-1:] == [ZARR]:
            return True
        if suffixes and suffixes[-1] not in (".tif", ".tiff"):
            return False
        if suffixes and is_zarr(source):
            return True
        image = peek(source, self.level, reads_channels_apart(self.model))
        if image is None:
            return False
        if suffixes and self.level:
            return True
        is_slide = suffixes[:-1] == [".ome"] and is_tiled(image) and has_zarr()
        return is_slide or is_large(source, image, self.model.ndim, self.max_pixels)

    def map_pairs(self, score_whole: Callable[[Any], Any], pairs: Iterable[Pair]) -> Iterator[Any]:
        """Map a scoring function over the small pairs, and score each large one by blocks."""
        for large, run in groupby(pairs, lambda pair: pair.open_if_large()):
            if large is None:
                yield from self.mapper(score_whole, list(run))
            else:
                yield self._score(large)

    def apply(self, source: Path, target: Path, *, scores: bool = False) -> None:
        """Write an image's output, or its `scores`, as a pyramid."""
        model, image = self.model, self._open(source)
        if model.task.numbers_objects and not scores:
            with self._numbered(source, target, image, Selection()):
                return
        grid, legend = grid_of(model, image), model.task.legend(scores=scores)
        with self._output(source, target, image, grid, legend, options=scores) as output:
            sink = partial(write_prediction, output.levels[0], 255)
            form: Form = "shades" if scores else "output"
            run_blocks(model, image, grid, output.work, form, sink, self.max_pixels)

    def measure(self, source: Path, target: Path | None, selection: Selection) -> list[ObjectTable]:
        """Return a table for each page or volume, and write the numbered objects to any target."""
        image = self._open(source)
        with self._numbered(source, target, image, selection) as (labels, pages, work):
            return list(tables_of(self.model, image, labels, pages, work))

    def _score(self, pair: LargePair) -> list[ImageCounts]:
        """Score each page or volume of a large pair."""
        with scratch_space(self.mapper, self.progress, "Scoring") as work:
            pages = score_blocks(self.model, pair.image, pair.truth(), work, self.max_pixels)
        name_of = page_name if self.model.ndim == 2 else volume_name
        return [
            counts._replace(name=name_of(pair.name, number))
            for number, counts in enumerate(pair.image.in_file_order(pages), 1)
        ]

    @contextmanager
    def _numbered(
        self, source: Path, target: Path | None, image: ImageSource, selection: Selection
    ) -> Iterator[tuple[Store, list[PageObjects], Work]]:
        """Number the objects into the target, or else into scratch space, and keep that open."""
        grid = object_grid(self.model, image)
        with ExitStack() as stack:
            if target is None:
                work = stack.enter_context(scratch_space(self.mapper, self.progress, "Applying"))
                labels = new_labels(work, "labels", grid)
            else:
                making = self._output(source, target, image, grid, _NUMBERED_OBJECTS, selection)
                output = stack.enter_context(making)
                work, labels = output.work, output.levels[0]
            pages = find_in_blocks(self.model, image, selection, work, labels, self.max_pixels)
            yield labels, pages, work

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
        legend: OutputLegend,
        options: object,
    ) -> Iterator[Output]:
        """Open an output for its finest level to be written, and then finish it.

        Unfinished work is taken up only if the model, the source and the `options` are the same.
        """
        description, data = describe(self.model)
        digest = hashlib.sha256(json.dumps(description, default=np.generic.item).encode())
        for member in data.values():
            digest.update(member)
        digest.update(ascii((__version__, stamp(source), self.level, grid, options)).encode())
        key = digest.hexdigest()[:24]
        with workspace_for(target, key, self.mapper, self.progress, resume=self.resume) as work:
            output = Output(target, image.axes, legend, grid, work)
            yield output
            output.finish()


def reads_channels_apart(model: Model) -> Apart:
    """Tell whether the model takes each of a file's channels as a page.

    A model of one channel does, unless their names tell which it needs. One that learned from a
    file for each channel reads such files.
    """
    preprocessing = model.preprocessing
    if not isinstance(preprocessing, Normalization):
        return True
    if preprocessing.channels > 1:
        by_axis = None if preprocessing.coloured else False  # time points are never colours
        return channel_files_for(preprocessing.names) or by_axis
    return "unnamed" if preprocessing.names else True
