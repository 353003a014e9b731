"""What `measure` does to each file of a batch, page by page or block by block."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..image.drawing import Drawing, OutlineLegend
from ..image.raster import Raster
from ..io.images.page import Page
from ..io.images.reading import read_pages, write_pages
from ..io.images.volumes import map_volumes, with_channels_noted
from ..io.outlines.on_images import PageCanvas, canvas_of_source
from ..io.outlines.outline_files import outline_writer
from ..io.regions import PageRegions
from ..objects.properties import ObjectTable, row_count
from ..objects.regions import keep_in_regions, region_numbers, with_contents
from ..objects.tracing import corners_of
from ..operators.model.cascade import Model
from ..operators.running.blocks.block_objects import object_grid, tables_of
from ..operators.running.blocks.block_regions import RegionStore, corners_by_page
from ..operators.running.object_tables import calibration_of, table_for
from ..operators.running.rated_pages import RatedPage
from ..operators.tasks.finders import Objects, Selection
from .file_batch import FileJob, FileResult, PageReading
from .large_images import BlockRunner, MeasuredBlocks, reads_channels_apart
from .object_outlines import outlines_of
from .page_reviews import FileReviewer, Reviewing, reviewer_for


class _MeasuredPage(NamedTuple):
    """The objects of one page or volume."""

    labels: np.ndarray
    table: ObjectTable
    parents: ObjectTable | None = None  # the table of its regions, if that is wanted


@dataclass(frozen=True)
class MeasureObjects:
    """Gives a table for each page or volume, and writes any numbered objects and outlines."""

    selection: Selection
    reviewing: Reviewing | None = None
    #: Whether to give tables of the regions too, for jobs that have regions.
    with_parents: bool = field(default=False, kw_only=True)

    def by_pages(self, job: FileJob, reading: PageReading) -> FileResult:
        model = reading.runner.model
        reviewer = reviewer_for(model, self.reviewing, job.overlay)
        canvas = PageCanvas(job.source, model.ndim, reading.level, reads_channels_apart(model))
        regions = None
        if job.regions is not None:
            regions = PageRegions(
                job.regions, job.source, canvas, reading.level, reading.max_pixels
            )
        tables: list[ObjectTable] = []
        parents: list[ObjectTable] = []

        def number_and_measure(page: Page) -> Page:
            index = len(tables)
            in_regions = None if regions is None else regions.of_next(page)
            objects = self._find(page, reading, reviewer)
            measured = self._measure(model, page, objects, in_regions, job, number=index + 1)
            tables.append(measured.table)
            if measured.parents is not None:
                parents.append(measured.parents)
            if job.outlines or job.rois:
                slices = measured.labels.reshape(-1, *measured.labels.shape[-2:])
                corners, on_canvas = map(corners_of, slices), canvas.of(page)
                for outline in outlines_of(corners, measured.table, on_canvas, index, model.ndim):
                    write_outline(outline, on_canvas)
            return replace(page, image=measured.labels)

        def numbered_pages() -> Iterator[Page]:
            yield from _converted_pages(job.source, reading, number_and_measure)
            if regions is not None:
                regions.check_all_used()

        with outline_writer(geojson=job.outlines, rois=job.rois) as write_outline:
            if job.target is None:
                deque(numbered_pages(), maxlen=0)  # go through them, and hold none
            else:
                write_pages(job.target, numbered_pages())
        return _result(tables, parents, reviewer)

    def by_blocks(self, job: FileJob, block_runner: BlockRunner) -> FileResult:
        model = block_runner.model
        reviewer = reviewer_for(model, self.reviewing, job.overlay)
        with block_runner.measured(
            job.source, job.target, self.selection, reviewer, job.regions
        ) as measured:
            parents = self._parents_by_blocks(model, measured) if self.with_parents else []
            if job.outlines or job.rois:
                _write_outlines_by_blocks(job, block_runner, measured)
        return _result(measured.tables, parents, reviewer)

    def _find(self, page: Page, reading: PageReading, reviewer: FileReviewer | None) -> Objects:
        """Find the selected objects in a page or volume, and show it to any reviewer."""
        runner, image = reading.runner, (page.raster, page.dpi, page.name)
        if reviewer is None:
            return runner.find_objects(*image, selection=self.selection, threads=reading.threads)
        result = runner.rated(*image, selection=self.selection, threads=reading.threads)
        reviewer([RatedPage.of(page.raster, result)])
        assert result.objects is not None
        return result.objects

    def _measure(
        self,
        model: Model,
        page: Page,
        objects: Objects,
        regions: Raster | None,
        job: FileJob,
        number: int,
    ) -> _MeasuredPage:
        """Measure the objects of the page that has this `number`: those within any `regions`."""
        on_page = page.raster, calibration_of(page.scale, page.dpi), str(job.source), number
        table = table_for(model, objects, *on_page)
        if regions is None:
            return _MeasuredPage(objects.labels, table)
        numbers = region_numbers(regions, str(job.regions))
        table, new_labels = keep_in_regions(table, numbers)
        parents = None
        if self.with_parents:
            of_regions = table_for(model, Objects(numbers), *on_page)
            parents = with_contents(of_regions, table, _legend_of(regions), self._classes(model))
        return _MeasuredPage(new_labels[objects.labels], table, parents)

    def _parents_by_blocks(self, model: Model, measured: MeasuredBlocks) -> list[ObjectTable]:
        """Measure the regions of each page or volume, and count the objects in each."""
        assert measured.regions is not None
        legend, classes = _legend_of(measured.regions.pixel()), self._classes(model)
        regions = RegionStore(measured.regions)
        of_regions = tables_of(model, measured.image, regions, None, measured.work)
        return [
            with_contents(table, objects, legend, classes)
            for table, objects in zip(of_regions, measured.tables, strict=True)
        ]

    def _classes(self, model: Model) -> dict[int, str]:
        """Return the name of each selected class by its value, if several are selected."""
        if len(self.selection.indices) < 2:
            return {}
        values = model.task.class_columns(np.array(self.selection.indices))["class"].tolist()
        names = [model.task.share_names[index] for index in self.selection.indices]
        return dict(zip(values, names, strict=True))


def _converted_pages(
    source: Path, reading: PageReading, convert: Callable[[Page], Page]
) -> Iterator[Page]:
    """Read a file as its model does, convert each page or volume, and yield the outputs' pages."""
    model = reading.runner.model
    pages = read_pages(
        source,
        max_pixels=reading.max_pixels,
        apart=reads_channels_apart(model),
        level=reading.level,
        done=reading.done,
    )
    pages = with_channels_noted(pages, source, model.ndim)
    if model.ndim == 2:
        return map(convert, pages)
    return map_volumes(convert, pages, source, reading.max_pixels)


def _write_outlines_by_blocks(job: FileJob, runner: BlockRunner, measured: MeasuredBlocks) -> None:
    """Trace the numbered objects of a large image, and write their outlines."""
    image, ndim = measured.image, runner.model.ndim
    canvas = canvas_of_source(image, job.source, runner.level)
    grid = object_grid(runner.model, image)
    pages = corners_by_page(measured.labels, grid, ndim, measured.work)
    tables = image.in_standard_order(measured.tables)
    with outline_writer(geojson=job.outlines, rois=job.rois) as write_outline:
        for index, (corners, table) in enumerate(zip(pages, tables, strict=True)):
            for outline in outlines_of(corners, table, canvas, index, ndim):
                write_outline(outline, canvas)


def _legend_of(regions: Raster) -> OutlineLegend | None:
    """Return the names and classes of regions, if they are outlines."""
    return regions.legend if isinstance(regions, Drawing) else None


def _result(
    tables: list[ObjectTable], parents: list[ObjectTable], reviewer: FileReviewer | None
) -> FileResult:
    """Gather a file's result. Any reviews get the number of objects, and that of any regions."""
    reviews = [] if reviewer is None else reviewer.reviews
    for review, table in zip(reviews, tables, strict=False):
        review["objects"] = np.array([row_count(table)])
    for review, regions in zip(reviews, parents, strict=False):
        count = row_count(regions)
        review["regions"] = np.array([count])
        review["objects_per_region"] = review["objects"] / (count or np.nan)
    return FileResult(tables, reviews, parents)
