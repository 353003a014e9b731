"""`design`: from example pairs to the best window and its look-up table."""

from functools import partial

from ..io.foreign.window_files import load_window
from ..io.images.reading import MAX_PIXELS
from ..io.pairs.sets import in_black_and_white
from ..operators.design.one_pass import design_one_pass
from ..operators.design.passes import check_passes, default_candidates, design_passes
from ..operators.design.survey import Conventions, survey
from ..operators.design.window_search import CostChoice, candidate_indices, check_cost
from ..sampling.window import MAX_POINTS
from ..solvers.search_options import SearchOptions
from ..support.cluster import workers
from ..support.errors import check_count
from ..support.progress import Progress, silent
from .ideal_values import with_ideal_values
from .operator import Operator
from .types import Pairs, Points, Window, checked_pairs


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
        all of 9×9, and beyond that every second pixel of 17×17.
    passes : int
        Chain up to this many tables. Each chooses its window among the candidates on the input and
        on every earlier output. The chain ends when a pass does not lower the held-out error.
    cost : {"paper", "mdl"} or callable
        The penalty of `ConditionalEntropy`; or a function that takes `Samples` and returns the
        cost, as a function of a tuple of indices of their points.
    solver : {"auto", "ucs", "ubb", "sffs", "exhaustive", "exact"}
        ``"auto"`` answers within seconds, and proves its answer optimal if that is quick.
    include : iterable
        Points that the window must have: ``(dy, dx)``, an index of a candidate, or ``"origin"``.
    max_size : int, optional
        The most points that the window may have.
    max_samples : int, optional
        Count only this many pixels, drawn at random. Without it, a pass in a chain searches its
        window on 250,000 pixels and fits its table on all.
    max_evaluations, time_limit : optional
        Budgets for the search, in evaluations of the cost and in seconds. Like Ctrl-C, they end it
        with the best window so far. Passes share the time, but each has all the evaluations.
    border : {"background", "reflect", "nearest"}
        What lies beyond the image.
    foreground : {"black", "white"}, optional
        By default, the rarer colour of the ideal images.
    threshold : "otsu" or float, optional
        How grey inputs become binary, here and in `Operator.apply`; see `read_image`.
    seed : int
        The seed of every random choice.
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
    options = SearchOptions(
        solver=solver,
        include=tuple(candidate_indices(candidates, include)),
        max_size=max_size,
        max_evaluations=max_evaluations,
        time_limit=time_limit,
        seed=seed,
        threads=threads,
    )
    conventions = Conventions(border=border, foreground=foreground, threshold=threshold)
    sources = checked_pairs(pairs, max_pixels, scheduler, ndim=candidates.shape[1])
    if not progress:
        progress = silent
    design_model = design_one_pass if passes == 1 else partial(design_passes, passes=int(passes))

    with workers(scheduler, threads) as mapper:
        sources, conventions, encoder = in_black_and_white(sources, conventions, mapper)
        examples = survey(sources, conventions, mapper, progress)
        examples.warn_of_threshold()
        model, search_seconds = design_model(
            examples,
            candidates,
            options,
            cost=cost,
            max_samples=max_samples,
            mapper=mapper,
            progress=progress,
        )
    return Operator(with_ideal_values(model, encoder), search_seconds=search_seconds)
