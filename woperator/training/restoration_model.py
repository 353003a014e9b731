"""A model that restores: a cascade whose scores are the intensities of a grey or colour image."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..image.classes import Classes
from ..image.examples import Example, ExampleReader
from ..image.intensities import Intensities
from ..operators.design.survey import Conventions
from ..operators.model.cascade import Cascade
from ..operators.tasks.restoration_task import RestorationTask
from ..support.parallel import Mapper
from ..support.progress import Progress
from .fitting import TrainOptions, train_model

_ONE_CLASS = Classes((0,))


@dataclass(frozen=True)
class _TargetReader:
    """Reads the examples of `source` with their ideal intensities as targets."""

    source: ExampleReader
    intensities: Intensities

    def __call__(self) -> Iterator[Example]:
        for example in self.source():
            target = self.intensities.fractions_of(example.ideal)
            yield replace(example, ideal=np.zeros(target.shape[1:], np.uint8), target=target)


def train_restoration(
    sources: Sequence[ExampleReader],
    intensities: Intensities,
    conventions: Conventions,
    options: TrainOptions,
    mapper: Mapper,
    progress: Progress,
) -> Cascade:
    """Learn to turn inputs into their ideal images, which have these `intensities`."""
    readers = [_TargetReader(source, intensities) for source in sources]
    model = train_model(
        readers, replace(conventions, classes=_ONE_CLASS), options, mapper, progress
    )
    assert isinstance(model, Cascade)
    info = model.info | {"input_error": None}  # the input may be on another scale
    return replace(model, task=RestorationTask(intensities), info=info)
