"""From example pairs to an operator, or to their pattern counts."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, overload

from ..image.binary_labels import BinaryEncoder
from ..image.voxels import option_for_volumes
from ..io.atomic import check_output
from ..io.foreign.featsel import write_samples
from ..io.foreign.window_files import load_window
from ..io.images.reading import MAX_PIXELS
from ..io.pairs.sets import in_black_and_white, in_classes, in_objects
from ..io.paths import PathLike
from ..kernels import bitsets
from ..operators.design.counting import count_examples
from ..operators.design.from_samples import sample_examples
from ..operators.design.one_pass import design_one_pass
from ..operators.design.passes import check_passes, default_candidates, design_passes
from ..operators.design.survey import Conventions, survey
from ..operators.design.window_search import CostChoice, candidate_indices, check_cost
from ..operators.model.cascade import Model
from ..sampling.samples import Samples
from ..sampling.window import MAX_POINTS
from ..solvers.search_options import SearchOptions
from ..support.cluster import workers
from ..support.errors import InputError, check_count
from ..support.progress import Progress, silent
from ..training.fitting import TrainOptions, train_model
from ..training.objects.object_model import train_objects
from .operator import Operator
from .types import Pairs, Points, Window, check_labels, sources_of

_ROWS_AT_ONCE = 1 << 16


def design(
    pairs: Pairs,
    window: Window | None = None,
    *,
    passes: int = 1,
    cost: CostChoice = "paper",
    solver: str = "auto",
    include: Points | None = (),
    max_size: int | None = None,
    max_samples: int | None = None,
    max_evaluations: int | None = None,
    time_limit: float | None = None,
    border: str = "background",
    foreground: str | None = None,
    threshold: str | float | None = None,
    seed: int = 0,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    max_pixels: int = MAX_PIXELS,
    max_window_points: int = MAX_POINTS,
) -> Operator:
    """Find the window of least penalized conditional entropy, and learn the rule on it.

    Parameters
    ----------
    pairs : iterable or path
        Tuples ``(input, ideal)`` or ``(input, ideal, mask)`` of arrays, Pillow images or paths;
        or the path of a CSV or TRIOSlib ``.set`` list. A mask's bright pixels are those that count.
    window : str, array, list of tuples or path, optional
        The candidate points: ``"9x7"`` (rows by columns), ``"disk:3"``, ``"diamond:2"``,
        ``"cross:2"``, a list or set of ``(dy, dx)`` tuples, a 0/1 array or a window file. An
        array's origin is at ``(h // 2, w // 2)``. With ``"3x3x3"`` (slices first), ``"ball:2"`` or
        three axes, the examples are volumes. By default it is 5×5 for one pass. For more it is
        9×9, and round that every other pixel of 17×17.
    passes : int
        Chain up to so many tables. Each chooses its window among the candidates on the input and
        on every earlier output. The chain ends when a pass does not lower the held-out error.
    cost : {"paper", "mdl"} or callable
        The penalty of `ConditionalEntropy`; or a function that takes `Samples` and returns the
        cost, as a function of a tuple of indices of their points.
    solver : {"auto", "ucs", "ubb", "sffs", "exhaustive", "exact"}
        ``"auto"`` answers within seconds, with a proof where one is that quick.
    include : iterable
        Points that the window must have: ``(dy, dx)``, an index of a candidate, or ``"origin"``.
    max_size : int, optional
        The most points that the window may have.
    max_samples : int, optional
        Count only this many pixels, drawn at random. Without it, a pass in a chain searches its
        window on 250,000 pixels and fits its table on all.
    max_evaluations, time_limit : optional
        Budgets for the search, which like Ctrl-C end it with the best window so far. Passes
        share the time, and each has the evaluations.
    border : {"background", "reflect", "nearest"}
        What lies beyond the image.
    foreground : {"black", "white"}, optional
        By default, the rarer colour of the ideal images.
    threshold : "otsu" or float, optional
        How grey inputs become binary, here and in `Operator.apply`; see `read_image`.
    seed : int
    threads : int, optional
        All cores by default. The result does not depend on it.
    scheduler : str, optional
        The address of a Dask scheduler whose workers are to read and count the pairs.
    progress : callable, optional
        Called now and then as ``progress(task, share_done_or_None, remark)``.
    max_pixels, max_window_points : int
        Limits on the size of an image file and on the number of candidates.

    Returns
    -------
    Operator
        Its ``info`` has the search's cost, guarantee and lower bound; and with `passes`, the
        ``"held_out_error"``.

    Examples
    --------
    >>> import numpy as np, woperator
    >>> image = np.random.default_rng(0).random((64, 64)) < 0.5
    >>> eroded = image & np.pad(image, ((0, 1), (0, 0)))[1:]
    >>> woperator.design([(image, eroded)], window="5x5").window
    [(0, 0), (1, 0)]
    """
    check_count("max_samples", max_samples)
    check_count("passes", passes, optional=False)
    check_cost(cost)
    if window is None:
        window = "5x5" if passes == 1 else default_candidates()
    candidates = load_window(window, max_points=max_window_points)
    check_passes(passes, candidates)
    included = tuple(candidate_indices(candidates, include))
    options = SearchOptions(
        solver, included, max_size, max_evaluations, time_limit, None, seed, threads
    )
    conventions = Conventions(border, foreground, threshold)
    sources = sources_of(pairs, max_pixels, scheduler, ndim=candidates.shape[1])
    progress = progress or silent
    with workers(scheduler, threads) as mapper:
        sources, tones = in_black_and_white(sources, mapper)
        surveyed = survey(sources, conventions, mapper, progress)
        surveyed.warn_of_threshold()
        method = design_one_pass if passes == 1 else partial(design_passes, passes=int(passes))
        model, seconds = method(
            surveyed,
            candidates,
            options,
            cost=cost,
            max_samples=max_samples,
            mapper=mapper,
            progress=progress,
        )
    return Operator(_with_tones(model, tones), search_seconds=seconds)


def train(
    pairs: Pairs,
    window: Window | None = None,
    *,
    classes: bool = False,
    objects: bool = False,
    unlabelled: int | None = None,
    channel_axis: int | None = None,
    ndim: int = 2,
    spacing: Sequence[float] | None = None,
    symmetry: str = "auto",
    time_limit: float | None = None,
    border: str = "background",
    foreground: str | None = None,
    threshold: str | float | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
    max_pixels: int = MAX_PIXELS,
    max_window_points: int = MAX_POINTS,
) -> Operator:
    """Learn the most accurate operator: stages of many small tables, from coarse to fine.

    The input may be binary, grey or colour, or have up to eight channels. The stages, their tables
    and the symmetries of the task are chosen on held-out pixels.

    Parameters
    ----------
    pairs : iterable or path
        As for `design`.
    window : str, array or path, optional
        The candidate points of every stage, all of which then work at full size.
    classes : bool
        Learn each value or colour of the ideal images as a class, up to 16. Their transparent
        pixels do not count.
    objects : bool
        Learn to number objects. Each value or colour of an ideal image but 0 is one; where there is
        only one such value, each separate blob of the `foreground` is.
    unlabelled : int, optional
        The value, or the colour as ``0xRRGGBB``, of pixels that do not count. It implies `classes`,
        unless `objects` is set.
    channel_axis : int, optional
        The axis of the channels of inputs that are arrays, none of which is then alpha.
    ndim : {2, 3}
        With 3 the examples are volumes: arrays of (slices, rows, columns), or files of slices.
    spacing : three numbers, optional
        The distances between slices, rows and columns, in any one unit. By default they are those
        that the files state, or else equal.
    symmetry : {"auto", "none", "flip-x", "flip-y", "flips", "rotations", "all"}
        Also learn from the examples mirrored left to right, top to bottom or both ways, turned by
        right angles, or all of these. ``"auto"`` takes those that held-out pixels confirm.
    time_limit : float, optional
        In seconds. Like Ctrl-C, it ends training with the best operator so far.
    threshold : "otsu" or float, optional
        Make grey inputs binary first. By default their shades are used.
    border, foreground, seed, threads, progress, max_pixels, max_window_points
        As for `design`.

    Returns
    -------
    Operator
        Its ``info["held_out_error"]`` estimates the error on new images.

    Examples
    --------
    >>> import numpy as np, woperator
    >>> clean = np.kron(np.random.default_rng(0).random((12, 12)) < 0.4, np.ones((8, 8))) > 0
    >>> noisy = clean ^ (np.random.default_rng(1).random(clean.shape) < 0.1)
    >>> woperator.train([(noisy, clean)]).info["held_out_error"] < 0.05
    True
    """
    check_count("max_window_points", max_window_points, optional=False)
    candidates = None if window is None else load_window(window, max_points=max_window_points)
    if candidates is not None and candidates.shape[1] == 3 and ndim == 2:
        raise InputError(f"a window with slices is for volumes; add {option_for_volumes()}")
    options = TrainOptions(candidates, symmetry, time_limit, seed, threads)
    conventions = Conventions(border, foreground, threshold)
    check_labels(classes, unlabelled, objects)
    sources = sources_of(pairs, max_pixels, None, channel_axis, ndim, spacing)
    with workers(None, threads) as mapper:
        if objects:
            sources = in_objects(sources, unlabelled, foreground)
            return Operator(
                train_objects(sources, conventions, options, mapper, progress or silent)
            )
        if classes or unlabelled is not None:
            sources, labelling = in_classes(sources, mapper, unlabelled)
            conventions, tones = replace(conventions, classes=labelling.classes), BinaryEncoder()
        else:
            sources, tones = in_black_and_white(sources, mapper)
        model = train_model(sources, conventions, options, mapper, progress or silent)
    return Operator(_with_tones(model, tones))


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

    This is the first step of `design`, and the parameters are as there.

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
    conventions = Conventions(border, foreground, threshold)
    sources = sources_of(pairs, max_pixels, scheduler, ndim=points.shape[1])
    progress = progress or silent
    if path is not None:
        check_output(path, [file for source in sources for file in source.paths])
    with workers(scheduler, threads) as mapper:
        sources, tones = in_black_and_white(sources, mapper)
        surveyed = survey(sources, conventions, mapper, progress)
        surveyed.warn_of_threshold()
        drawing: dict[str, Any] = {
            "max_samples": max_samples,
            "seed": seed,
            "mapper": mapper,
            "progress": progress,
        }
        if path is None:
            samples = sample_examples(surveyed, points, **drawing)
            blank_model = _with_tones(surveyed.blank_model, tones)
            samples._provenance = replace(samples._provenance, blank_model=blank_model)
            return samples
        counts = count_examples(surveyed, points, **drawing)
    blocks = (slice(row, row + _ROWS_AT_ONCE) for row in range(0, len(counts), _ROWS_AT_ONCE))
    write_samples(
        path, ((bitsets.unpack(counts.patterns[b], counts.n), counts.by_label[b]) for b in blocks)
    )
    return len(counts)


def _with_tones(model: Model, tones: BinaryEncoder) -> Model:
    """Record the two values of ideal images that are neither 0 nor white, for `evaluate`."""
    values = sorted(tones.white)
    if len(values) != 2 or values in ([0, 1], [0, 255]):
        return model
    return replace(model, info={**model.info, "ideal_values": values})
