"""Scoring a model on examples in memory."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...image.examples import Example, ExampleReader
from ...image.raster import Raster, batch_name, in_batches, stacked
from ...objects.matching import Matching, ObjectScores
from ...support.errors import InputError, collected_warnings
from ...support.parallel import Mapper
from ...support.progress import Progress, tracked
from ..model.cascade import Model
from ..tasks.evaluation import Evaluation, ImageCounts
from .runner import Runner


def score(
    model: Model, sources: Sequence[ExampleReader], mapper: Mapper, threads: int, progress: Progress
) -> Evaluation:
    """Apply the model to all examples and score it, with `threads` threads for each pair."""
    outcomes = mapper(partial(_count_pages, Runner(model), threads), sources)
    by_pair = tracked(outcomes, len(sources), "Scoring", progress)
    return evaluation_of([counts for pages in by_pair for counts in pages], model)


def evaluation_of(images: Sequence[ImageCounts], model: Model) -> Evaluation:
    """Work out the scores of each image, and those of all their pixels together."""
    pixels = np.sum([image.pixels for image in images], axis=0)
    if not pixels.any():
        raise InputError("no pixel counts: the masks and the unlabelled pixels leave none")
    objects = [image.objects for image in images if image.objects is not None]
    unseen = [image.unseen for image in images if image.unseen is not None]
    overall = ImageCounts(
        name="",
        pixels=pixels,
        objects=sum(objects, ObjectScores()) if objects else None,
        unseen=sum(unseen) if unseen else None,
    )
    per_image = tuple((image.name, model.task.evaluation(image)) for image in images)
    return replace(model.task.evaluation(overall), images=len(images), per_image=per_image)


def scored_output(
    runner: Runner, example: Example, threads: int | None
) -> tuple[np.ndarray, ImageCounts, Matching | None]:
    """Predict one example in the terms of its ideal image, and count how the two agree.

    Of objects, also return which found one is which true one.
    """
    form = runner.model.task.compared_form
    output = runner.run(example.raster, example.dpi, example.name, form=form, threads=threads)
    return output, *_compare(runner, example, output, threads)


def _count_pages(runner: Runner, threads: int, read_examples: ExampleReader) -> list[ImageCounts]:
    """Score each page of one pair. Small pages go through the model together."""
    task = runner.model.task

    def count_batch(batch: list[Example]) -> list[ImageCounts]:
        if len(batch) == 1:
            return [scored_output(runner, batch.pop(), threads)[1]]
        raster = stacked([example.raster for example in batch])
        name = batch_name(batch[0].name, len(batch))
        outputs = runner.run(raster, batch[0].dpi, name, form=task.compared_form, threads=threads)
        return [
            _compare(runner, example, output, threads)[0]
            for example, output in zip(batch, outputs, strict=True)
        ]

    def stackable(example: Example) -> Raster | None:
        return None if task.numbers_objects else example.raster

    batches = in_batches(read_examples(), stackable)
    return [counts for batch in batches for counts in count_batch(batch)]


def _compare(
    runner: Runner, example: Example, output: np.ndarray, threads: int | None
) -> tuple[ImageCounts, Matching | None]:
    """Count how an output agrees with the example's ideal image, and match their objects."""
    pixels, matching = runner.model.task.compare(output, example.ideal, example.mask)
    counts = ImageCounts(
        example.name,
        pixels,
        objects=None if matching is None else matching.scores,
        unseen=_count_unseen(runner, example, threads),
    )
    return counts, matching


def _count_unseen(runner: Runner, example: Example, threads: int | None) -> int | None:
    """Count the pixels whose pattern training never saw, if the model can tell."""
    if not runner.model.knows_seen_patterns:
        return None
    with collected_warnings():  # they were given when the output was made
        unseen = runner.run(example.raster, form="unseen", threads=threads)
    return int(np.count_nonzero(unseen if example.mask is None else unseen & example.mask))
