"""Images that go through a model block by block, from disk to disk."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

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
from ..io.images.volumes import volume_name, warn_of_channels_as_pages
from ..io.models.schema import describe
from ..io.pairs.pair import Pair
from ..io.paths import ZARR, is_zarr
from ..io.regions import open_regions
from ..objects.properties import ObjectTable
from ..operators.engine.planner import Store
from ..operators.model.cascade import Model
from ..operators.running.blocks.block_objects import (
    find_in_blocks,
    new_labels,
    object_grid,
    read_decoded,
    tables_of,
)
from ..operators.running.blocks.block_passes import (
    Sink,
    grid_of,
    predicted,
    run_blocks,
    write_prediction,
)
from ..operators.running.blocks.block_rating import StoredPrediction
from ..operators.running.blocks.block_regions import RegionStore, keep_within
from ..operators.running.blocks.block_scoring import score_blocks
from ..operators.running.blocks.grid import Block, Grid
from ..operators.running.blocks.stitching import PageObjects
from ..operators.running.blocks.work import Work
from ..operators.running.object_sizes import check_object_sizes
from ..operators.running.rated_pages import RatedPage
from ..operators.running.zoom import zoom_for
from ..operators.tasks.evaluation import ImageCounts
from ..operators.tasks.finders import Selection
from ..operators.tasks.task import Form
from ..support.parallel import Mapper, thread_map
from ..support.progress import Progress, silent
from ..support.version import __version__

_NUMBERED_OBJECTS = OutputLegend(np.dtype(np.int32), labels=())

#: Takes the next pages or volumes of a file, once they have been rated.
Review = Callable[[list[RatedPage]], None]


class MeasuredBlocks(NamedTuple):
    """The objects of a large image, while their numbers can still be read."""

    image: ImageSource
    regions: ImageSource | None  # that they lie within
    labels: Store
    tables: list[ObjectTable]  # for each page or volume, in the file's order
    work: Work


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

    def apply(
        self, source: Path, target: Path, *, scores: bool = False, review: Review | None = None
    ) -> None:
        """Write an image's output, or its `scores`, as a pyramid. `review` gets each rated page."""
        model, image = self.model, self._open(source)
        if model.task.numbers_objects and not scores:
            of_objects = Selection(), review is not None
            with self._label_store(source, target, image, of_objects) as (labels, work):
                self._find(image, Selection(), work, labels, review)
            return
        grid, legend = grid_of(model, image), model.task.legend(scores=scores)
        options = scores, review is not None
        with self._output(source, target, image, grid, legend, options) as output:
            work, sink = output.work, partial(write_prediction, output.levels[0], 255)
            form: Form = "shades" if scores else "output"
            if review is None:
                run_blocks(model, image, grid, work, form, sink, self.max_pixels)
                return
            logits = predicted(model, image, work, "logits", self.max_pixels)
            work.each("writing", partial(_write_decoded, model, logits, form, sink), grid.blocks())
            if model.task.numbers_objects:
                labels = new_labels(work, "labels", object_grid(model, image))
                self._find(image, Selection(), work, labels, review, logits)
            else:
                review(StoredPrediction(model, image, logits).rated_pages(work, objects=None))

    @contextmanager
    def measured(
        self,
        source: Path,
        target: Path | None,
        selection: Selection,
        review: Review | None = None,
        within: Path | None = None,
    ) -> Iterator[MeasuredBlocks]:
        """Measure the objects, and keep them open. They are written to any target.

        With regions to be `within`, only the objects in those are kept.
        """
        model, image = self.model, self._open(source)
        grid = object_grid(model, image)
        regions = None
        options: tuple[object, ...] = selection, review is not None
        if within is not None:
            regions = open_regions(within, image, source, self.level, model.ndim, self.max_pixels)
            options += (stamp(within),)
        with self._label_store(source, target, image, options) as (labels, work):
            found = labels if regions is None else new_labels(work, "all-labels", grid)
            pages = self._find(image, selection, work, found, review)
            tables = list(tables_of(model, image, found, pages, work))
            if regions is not None:
                tables = image.in_standard_order(tables)
                stores = RegionStore(regions), found, labels
                tables = image.in_file_order(keep_within(*stores, tables, grid, model.ndim, work))
            yield MeasuredBlocks(image, regions, labels, tables, work)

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
    def _label_store(
        self, source: Path, target: Path | None, image: ImageSource, options: object
    ) -> Iterator[tuple[Store, Work]]:
        """Provide the place for numbered objects: the target, or else scratch space."""
        grid = object_grid(self.model, image)
        if target is None:
            with scratch_space(self.mapper, self.progress, "Applying") as work:
                yield new_labels(work, "labels", grid), work
        else:
            with self._output(source, target, image, grid, _NUMBERED_OBJECTS, options) as output:
                yield output.levels[0], output.work

    def _find(
        self,
        image: ImageSource,
        selection: Selection,
        work: Work,
        labels: Store,
        review: Review | None,
        logits: Store | None = None,
    ) -> list[PageObjects]:
        """Number the objects into `labels`, and check their sizes. Any `logits` are used."""
        model = self.model
        if review is not None and logits is None:
            logits = predicted(model, image, work, "logits", self.max_pixels)
        pages = find_in_blocks(model, image, selection, work, labels, self.max_pixels, logits)
        if review is None or logits is None:
            zoom = zoom_for(model, image.dpi, image.voxel, image.name)
            for page in pages:
                check_object_sizes(model, page.sizes, zoom, image.name, rate=None)
        elif model.task.numbers_objects:
            review(StoredPrediction(model, image, logits, labels).rated_pages(work, pages))
        else:
            review(StoredPrediction(model, image, logits).rated_pages(work, objects=None))
        return pages

    def _open(self, source: Path) -> ImageSource:
        image = open_chunked(source, self.level, reads_channels_apart(self.model), self.max_pixels)
        if self.model.ndim == 3:
            image = image.as_volumes()
        warn_of_channels_as_pages(image.axes, source)
        return image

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
        settings = self.level, self.model.adjustments, grid, options
        digest.update(ascii((__version__, stamp(source), settings)).encode())
        key = digest.hexdigest()[:24]
        with workspace_for(target, key, self.mapper, self.progress, resume=self.resume) as work:
            output = Output(target, image.axes, legend, grid, work)
            yield output
            output.finish()


def _write_decoded(model: Model, logits: Store, form: Form, sink: Sink, block: Block) -> None:
    """Give `sink` one block of a store of logits, in another `form`."""
    sink(block, read_decoded(model.task, logits, form, *block))


def reads_channels_apart(model: Model) -> Apart:
    """Tell whether the model takes each of a file's channels as a page.

    A model of one channel does, unless a choice or their names tell which it needs. One that
    learned from a file for each channel reads such files.
    """
    preprocessing = model.preprocessing
    names = preprocessing.names if isinstance(preprocessing, Normalization) else ()
    if channel_files := channel_files_for(names):
        return channel_files
    of_examples = model.example_channels or ()
    is_chosen_by_number = any(isinstance(channel, int) for channel in of_examples)
    if model.adjustments.channels is not None or is_chosen_by_number:
        return False
    if isinstance(preprocessing, Normalization) and preprocessing.channels > 1:
        return None if preprocessing.coloured else False  # time points are never colours
    return "unnamed" if names or of_examples else True
