"""Rating the output for an image on the disk, and sampling it for a picture, block by block."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ....image.raster import Raster
from ....image.source import ImageSource
from ...engine.planner import Store
from ...model.cascade import Model
from ...tasks.ratings import Rating
from ..rated_pages import PageSample, RatedPage, sampling_step
from ..runner import confidence_in_objects, rating_of
from ..zoom import zoom_for
from .block_objects import object_grid
from .block_passes import read_prediction
from .grid import Block
from .stitching import PageObjects, by_page
from .work import Work


@dataclass(frozen=True, eq=False)
class StoredPrediction:
    """An image on the disk, with its logits, and an object model's numbered objects."""

    model: Model
    image: ImageSource
    logits: Store
    labels: Store | None = None

    def rated_pages(self, work: Work, objects: list[PageObjects] | None) -> list[RatedPage]:
        """Rate each page or volume, in the file's order. An object model's `objects` are needed."""
        model, image = self.model, self.image
        grid = object_grid(model, image)
        blocks = grid.blocks()
        ratings = list(
            by_page(work.collect("rating", self._rate, blocks, Rating), grid, model.ndim)
        )
        zoom = zoom_for(model, image.dpi, image.voxel, image.name)
        pages = []
        for index, page_blocks in enumerate(by_page(iter(blocks), grid, model.ndim)):
            rating = Rating.total(ratings[index])
            confidence = rating.expected_dice
            if objects is not None:
                sizes = objects[index].sizes
                confidence = confidence_in_objects(model, rating, sizes, zoom, image.name)
            pages.append(RatedPage(rating, confidence, partial(self._sample, page_blocks, work)))
        return image.in_file_order(pages)

    def _output(self, block: Block, logits: np.ndarray | None = None) -> np.ndarray:
        """Read a block of the output, in the task's `compared_form`. Its `logits` may be given."""
        if self.labels is not None:
            return self.labels.read(*block)[0]
        task = self.model.task
        logits = read_prediction(self.logits, *block) if logits is None else logits
        return task.from_logits(logits, task.compared_form)

    def _rate(self, block: Block) -> Rating:
        logits = read_prediction(self.logits, *block)
        return rating_of(self.model, logits, self._output(block, logits))

    def _sample(self, page_blocks: list[Block], work: Work) -> PageSample:
        """Join the samples of the blocks of a page, or of the middle slice of a volume."""
        z = (page_blocks[0].box[0].start + page_blocks[-1].box[0].stop) // 2
        in_slice = [
            Block(stack, (slice(z, z + 1), rows, columns))
            for stack, (slices, rows, columns) in page_blocks
            if slices.start <= z < slices.stop
        ]
        samples = list(work.map("drawing", self._sample_block, in_slice))
        across = len({block.box[2].start for block in in_slice})

        def joined(parts: list[np.ndarray]) -> np.ndarray:
            rows = [parts[first : first + across] for first in range(0, len(parts), across)]
            return np.concatenate([np.concatenate(row, axis=1) for row in rows])

        first = samples[0].image
        values = joined([sample.image.values for sample in samples])
        image = replace(first, values=values, alpha=None, gaps=None)
        return PageSample(image, joined([sample.output for sample in samples]))

    def _sample_block(self, block: Block) -> PageSample:
        """Take those pixels of a block of one slice that lie on the sample's lattice."""
        step = sampling_step(self.image.shape)
        lattice = tuple(slice(-side.start % step, None, step) for side in block.box[1:])
        (tile,) = self.image.read(*block)
        image: Raster = tile.rearranged(lambda array: array[lattice].copy())
        return PageSample(image, self._output(block)[0][lattice].copy())
