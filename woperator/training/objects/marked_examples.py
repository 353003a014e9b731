"""Examples that have only marks: dots or a few outlines, and strokes of background.

A quick classifier learns the marked pixels, and its foreground guides the marks as they grow.
The object model then learns from the grown labels, as it would from full ones.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...image.binarization import Threshold
from ...image.classes import Classes
from ...image.examples import Example, ExampleReader
from ...image.normalization import Normalization
from ...objects.mark_growing import GrownMarks, grow_marks
from ...objects.marks import are_small_and_alike, has_marks, lie_within_larger_things
from ...operators.design.survey import Conventions
from ...operators.model.cascade import Model
from ...operators.running.model_input import ModelInput
from ...operators.running.runner import Runner
from ...support.errors import InputError, collected_warnings, option, warn
from ...support.parallel import Mapper
from ...support.progress import Progress, tracked
from ..array_spool import ArraySpool
from ..fitting import TrainOptions, train_model

_BACKGROUND_AND_OBJECT = Classes((0, 1))


class GrownExamples(NamedTuple):
    """The examples to learn objects from."""

    sources: Sequence[ExampleReader]
    #: How many "images" had marks, and their "dots" and "outlines"; None if there are no marks.
    record: dict[str, int] | None


class _SourceSummary(NamedTuple):
    """What the examples of one source have."""

    first_with_marks: str | None  # the name of that example
    has_background: bool
    first_like_dots: str | None  # the first that is labelled all over, but seems to have only dots


class _StoredLabels(NamedTuple):
    """Functions that give back an example's grown labels, and where they count."""

    labels: Callable[[], np.ndarray]
    labelled: Callable[[], np.ndarray]


@dataclass(frozen=True)
class _ForegroundReader:
    """Reads the examples of `source` with all their objects as class 1."""

    source: ExampleReader

    def __call__(self) -> Iterator[Example]:
        for example in self.source():
            yield replace(example, ideal=(example.ideal > 0).astype(np.uint8))


@dataclass(frozen=True, eq=False)
class _GrownReader:
    """Reads the examples of `source` with their marks replaced by the labels grown from them."""

    source: ExampleReader
    grown: dict[int, _StoredLabels]  # by the example's index in the source

    @property
    def name(self) -> str | None:
        """Return the name of the source, if it has one."""
        return getattr(self.source, "name", None)

    def __call__(self) -> Iterator[Example]:
        for index, example in enumerate(self.source()):
            stored = self.grown.get(index)
            if stored is None:
                yield example
            else:
                yield replace(example, ideal=stored.labels(), mask=stored.labelled())


def with_marks_grown(
    sources: Sequence[ExampleReader],
    conventions: Conventions,
    options: TrainOptions,
    mapper: Mapper,
    progress: Progress,
) -> GrownExamples:
    """Return the examples with any marks grown into labels. The others stay as they are.

    Raise `InputError` if there are marks, but no background in any example.
    """
    summaries = list(tracked(mapper(_summarize, sources), len(sources), "Reading", progress))
    _check_marks(summaries)
    marked = [index for index, summary in enumerate(summaries) if summary.first_with_marks]
    if not marked:
        return GrownExamples(sources, record=None)

    # Whole images would outvote the marks, so they teach the classifier only if it needs them.
    have_background = any(summaries[index].has_background for index in marked)
    teachers = [sources[index] for index in marked] if have_background else sources
    spool = ArraySpool()
    grown_sources = list(sources)
    record = {"images": 0, "dots": 0, "outlines": 0}
    with collected_warnings():  # training on the grown labels will give those that matter
        classifier = _train_classifier(teachers, conventions, options, mapper, progress)
        for index in tracked(marked, len(marked), "Growing the marks", progress):
            stored = {}
            for page, example in enumerate(sources[index]()):
                if not has_marks(example.ideal, example.mask):
                    continue
                grown = _grow(example, classifier, options.threads)
                stored[page] = _StoredLabels(spool.store(grown.labels), spool.store(grown.labelled))
                record["images"] += 1
                record["dots"] += grown.dots
                record["outlines"] += grown.outlines
            grown_sources[index] = _GrownReader(sources[index], stored)
    return GrownExamples(grown_sources, record)


def _summarize(source: ExampleReader) -> _SourceSummary:
    """Read a source's examples, and note which have marks, and whether any has background."""
    with_marks = None
    like_dots = None
    has_background = False
    with collected_warnings():  # reading the examples again will give these
        for example in source():
            counted = example.ideal if example.mask is None else example.ideal[example.mask]
            has_background |= not counted.all()
            if has_marks(example.ideal, example.mask):
                with_marks = with_marks or example.name
            elif like_dots is None and _looks_like_dots(example):
                like_dots = example.name
    return _SourceSummary(with_marks, has_background, like_dots)


def _looks_like_dots(example: Example) -> bool:
    """Return whether an example's objects seem to be dots within the real ones."""
    if not are_small_and_alike(example.ideal):
        return False
    pixels = example.raster.without_palette().values.reshape(*example.ideal.shape, -1)
    return lie_within_larger_things(example.ideal, np.moveaxis(pixels, -1, 0).astype(np.float32))


def _check_marks(summaries: list[_SourceSummary]) -> None:
    """Refuse marks without any background, and warn of dots that are taken for whole objects."""
    with_marks = [summary.first_with_marks for summary in summaries if summary.first_with_marks]
    if with_marks and not any(summary.has_background for summary in summaries):
        raise InputError(
            f"objects are marked for {with_marks[0]}, but no background is marked in any image; "
            "add a few strokes of background, with the value 0, or with another that "
            f"{option('background')} names (in a file of outlines, with the class Background)"
        )
    for summary in summaries:
        if summary.first_like_dots:
            warn(
                f"the objects of {summary.first_like_dots} look like dots within larger ones, but "
                "all round them is labelled as background, so only the dots will be learned. To "
                "learn whole objects, add strokes of background, and name their value with "
                f"{option('background')}, or that of the unmarked pixels with "
                f"{option('unlabelled')}",
                topic="dots",
            )


def _train_classifier(
    sources: Sequence[ExampleReader],
    conventions: Conventions,
    options: TrainOptions,
    mapper: Mapper,
    progress: Progress,
) -> Model:
    """Train a quick model that tells the marked objects' pixels from the background's."""

    def report(_task: str, share: float | None, remark: str) -> None:
        progress("Learning the marks", share, remark)

    classifier = train_model(
        [_ForegroundReader(source) for source in sources],
        replace(conventions, classes=_BACKGROUND_AND_OBJECT, foreground=None),
        replace(options, quick=True),
        mapper,
        report,
    )
    if classifier.info["stopped"] == "interrupt":
        raise KeyboardInterrupt  # there is no model of objects yet that could be kept
    return classifier


def _grow(example: Example, classifier: Model, threads: int | None) -> GrownMarks:
    """Grow one example's marks, guided by the `classifier`."""
    assert example.mask is not None
    assert isinstance(classifier.preprocessing, Threshold | Normalization)
    raster = example.raster
    scores = Runner(classifier).run(raster, name=example.name, form="scores", threads=threads)
    model_input = ModelInput.of_example(classifier.preprocessing, raster, example.name)
    channels = model_input.read(tuple(slice(0, side) for side in raster.grid))
    return grow_marks(
        example.ideal,
        example.mask,
        channels.reshape(-1, *raster.grid),
        looks_like_object=scores[..., 1] > scores[..., 0],
        spacing=raster.spacing,
    )
