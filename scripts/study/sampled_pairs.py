"""An image pair, and which of its pixels were drawn for its sample set."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from woperator.io.pairs.pair import Pair
from woperator.operators.design.counting import count_examples, draw_ranks
from woperator.operators.design.survey import Conventions, Survey, survey
from woperator.operators.running.model_input import ModelInput
from woperator.sampling.counts import PatternCounts
from woperator.support.progress import silent


@dataclass(frozen=True)
class Page:
    """One page of a pair, as boolean arrays of one shape."""

    image: np.ndarray  # the input, thresholded if it was grey
    ideal: np.ndarray
    sampled: np.ndarray
    unsampled: np.ndarray  # the other pixels, within the pair's mask if it has one


@dataclass(frozen=True)
class SampledPair:
    surveyed: Survey  # of this pair alone
    candidates: np.ndarray  # rows of (dy, dx)
    max_samples: int
    seed: int

    def count(self) -> PatternCounts:
        """Count the patterns that the candidates see at the sampled pixels."""
        return count_examples(
            self.surveyed,
            self.candidates,
            max_samples=self.max_samples,
            seed=self.seed,
            mapper=map,
            progress=silent,
        )

    def pages(self) -> Iterator[Page]:
        """Read each page, and mark the pixels that `count` counts."""
        [read_examples] = self.surveyed.sources
        threshold = self.surveyed.blank_model.preprocessing
        page_sizes = [int(summary.input_confusion.sum()) for summary in self.surveyed.summaries]
        ranks_by_page = draw_ranks(page_sizes, self.max_samples, self.seed)
        for example, ranks in zip(read_examples(), ranks_by_page, strict=True):
            eligible = np.ones_like(example.ideal) if example.mask is None else example.mask
            places = np.flatnonzero(eligible)
            sampled = np.zeros(eligible.shape, bool)
            sampled.flat[places if ranks is None else places[ranks]] = True
            image = ModelInput.of_example(threshold, example.raster, example.name).pixels
            yield Page(image, example.ideal, sampled, unsampled=eligible & ~sampled)


def sample_pair(pair: Pair, candidates: np.ndarray, max_samples: int, seed: int) -> SampledPair:
    """Read the pair once, to settle its size, its threshold and the colour beyond its edges."""
    surveyed = survey([pair], Conventions(), map, silent)
    surveyed.warn_of_threshold()
    return SampledPair(surveyed, candidates, max_samples, seed)
