"""`sample`: from example pairs to the counts of their patterns."""

from collections.abc import Iterator
from dataclasses import replace
from typing import overload

import numpy as np

from ..io.atomic import check_output
from ..io.foreign.featsel import write_samples
from ..io.foreign.window_files import load_window
from ..io.images.reading import MAX_PIXELS
from ..io.pairs.sets import in_black_and_white
from ..io.paths import PathLike
from ..kernels import bitsets
from ..operators.design.counting import count_examples
from ..operators.design.from_samples import sample_examples
from ..operators.design.survey import Conventions, survey
from ..sampling.counts import PatternCounts
from ..sampling.samples import Samples
from ..sampling.window import MAX_POINTS
from ..support.cluster import workers
from ..support.errors import check_count
from ..support.progress import Progress, silent
from .ideal_values import with_ideal_values
from .types import Pairs, Window, checked_pairs

_PATTERNS_PER_BLOCK = 1 << 16  # unpacked at a time, which bounds the memory


@overload
def sample(
    pairs: Pairs,
    window: Window,
    path: None = None,
    *,
    max_samples: int | None = None,
    border: str = "background",
    foreground: str | None = None,
    threshold: str | float | None = None,
    seed: int = 0,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    max_pixels: int = MAX_PIXELS,
    max_window_points: int = MAX_POINTS,
) -> Samples: ...
@overload
def sample(
    pairs: Pairs,
    window: Window,
    path: PathLike,
    *,
    max_samples: int | None = None,
    border: str = "background",
    foreground: str | None = None,
    threshold: str | float | None = None,
    seed: int = 0,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    max_pixels: int = MAX_PIXELS,
    max_window_points: int = MAX_POINTS,
) -> int: ...
def sample(
    pairs: Pairs,
    window: Window,
    path: PathLike | None = None,
    *,
    max_samples: int | None = None,
    border: str = "background",
    foreground: str | None = None,
    threshold: str | float | None = None,
    seed: int = 0,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    max_pixels: int = MAX_PIXELS,
    max_window_points: int = MAX_POINTS,
) -> Samples | int:
    """Count the patterns that a window sees in the inputs, by the colour of the ideal pixel.

    This is the first step of `design`, which explains the other parameters.

    Parameters
    ----------
    path : str or path, optional
        Write the counts to this file, in featsel's ``.dat`` format. Each row has the points' values
        in row-major order, 1 for white, and then how often the ideal pixel was black and white.

    Returns
    -------
    Samples or int
        The samples; or, with a `path`, the number of distinct patterns that were written.

    Examples
    --------
    >>> import pathlib, tempfile, woperator
    >>> woperator.sample([([[0, 1, 1, 1]], [[0, 0, 1, 0]])], "1x2")
    <Samples: 3 patterns on 2 points, from 4 pixels>
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "counts.dat")
    ...     _ = woperator.sample([([[0, 1, 1, 1]], [[0, 0, 1, 0]])], "1x2", path)
    ...     print(path.read_text(), end="")
    0 0  1 0
    0 1  1 0
    1 1  1 1
    """
    check_count("max_samples", max_samples)
    check_count("seed", seed, least=0, optional=False)
    points = load_window(window, max_points=max_window_points)
    conventions = Conventions(border=border, foreground=foreground, threshold=threshold)
    sources = checked_pairs(pairs, max_pixels, scheduler, ndim=points.shape[1])
    if not progress:
        progress = silent
    if path is not None:
        input_files = [file for source in sources for file in source.paths]
        check_output(path, input_files)

    with workers(scheduler, threads) as mapper:
        sources, conventions, encoder = in_black_and_white(sources, conventions, mapper)
        examples = survey(sources, conventions, mapper, progress)
        examples.warn_of_threshold()
        if path is None:
            samples = sample_examples(
                examples,
                points,
                max_samples=max_samples,
                seed=seed,
                mapper=mapper,
                progress=progress,
            )
            # `Operator.from_samples` puts its table into this model.
            blank_model = with_ideal_values(examples.blank_model, encoder)
            samples._provenance = replace(samples._provenance, blank_model=blank_model)
            return samples
        counts = count_examples(
            examples, points, max_samples=max_samples, seed=seed, mapper=mapper, progress=progress
        )
    write_samples(path, _unpacked_blocks(counts))
    return len(counts)


def _unpacked_blocks(counts: PatternCounts) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the patterns in blocks: their (rows, points) bits, and their (rows, 2) label counts."""
    for start in range(0, len(counts), _PATTERNS_PER_BLOCK):
        rows = slice(start, start + _PATTERNS_PER_BLOCK)
        yield bitsets.unpack(counts.patterns[rows], counts.n), counts.by_label[rows]
