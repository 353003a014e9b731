"""The entry point of the solvers: check the options, pick a solver and run it."""

from collections.abc import Callable, Iterable
from functools import partial

from ..entropy.conditional import ConditionalEntropy, as_solver_cost
from ..entropy.cost import Cost
from ..entropy.penalized import PenalizedEntropy
from ..support.errors import InputError, check_count, option, warn
from ..support.progress import Progress, catch_interrupt, silent
from .exact.branch_and_bound import exact, exact_if_quick
from .search import Result, Search
from .search_options import SearchOptions
from .sffs import sffs
from .ubb import exhaustive, ubb
from .ucs.algorithm import ucs

#: A solver reports to the search, and returns what it guarantees if it was not stopped.
Solver = Callable[[Search], str]

_BY_NAME: dict[str, Solver] = {
    "ucs": ucs,
    "ubb": ubb,
    "sffs": sffs,
    "exhaustive": exhaustive,
    "exact": exact,
}
_AUTO_EFFORT = 1 << 28  # table rows: about three seconds of one core
# For a cost that offers no bound, "auto" picks a solver by the number of allowed subsets.
_MAX_SUBSETS_FOR_EXHAUSTIVE = 1 << 12
_MAX_SUBSETS_FOR_UCS = 1 << 16


def minimize(
    cost: Callable[[tuple[int, ...]], float],
    n: int | None = None,
    *,
    solver: str = "auto",
    include: Iterable[int] = (),
    max_size: int | None = None,
    max_evaluations: int | None = None,
    time_limit: float | None = None,
    target: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Find the subset of ``range(n)`` with the lowest cost.

    A budget or Ctrl-C ends the search with the best subset so far.

    Parameters
    ----------
    cost : callable
        Takes a sorted tuple of indices and returns a number. It is called from this thread only.
        A `ConditionalEntropy` runs at compiled speed.
    n : int, optional
        The number of features. A `ConditionalEntropy` knows its own.
    solver : {"auto", "ucs", "ubb", "sffs", "exhaustive", "exact"}
        ``"auto"`` is exhaustive up to 4,096 subsets, UCS up to 65,536 and SFFS beyond. A plain
        function offers no bound to prune by, so ``"exact"`` searches it exhaustively. For a
        `ConditionalEntropy` both are as in `design`.
    include : iterable of int
        Features that every subset must have.
    max_size : int, optional
        The most features in a subset, the included ones among them.
    max_evaluations : int, optional
    time_limit : float, optional
        In seconds.
    target : float, optional
        Stop once a subset costs this or less. SFFS first finishes its step.
    seed : int
        For the random choices of UCS.
    threads : int, optional
        For the exact solver; all cores by default.
    progress : callable, optional
        Called now and then as ``progress(task, share_done_or_None, remark)``.

    Returns
    -------
    Result

    Examples
    --------
    >>> import woperator
    >>> weights = [8, 5, 3, 1]
    >>> result = woperator.minimize(lambda s: abs(9 - sum(weights[i] for i in s)), 4, solver="ucs")
    >>> result.cost, result.minima
    (0.0, [(0, 3), (1, 2, 3)])
    """
    if isinstance(cost, ConditionalEntropy):
        point_count = len(cost.samples.points)
        if n is None:
            n = point_count
        if n != point_count:
            raise InputError(f"n is {n!r}, but the samples have {point_count} points")
    check_count("n", n, least=0, optional=False)
    assert n is not None
    if not callable(cost):
        raise InputError(f"cost must be a function of a tuple of indices; got {cost!r}")
    options = SearchOptions(
        solver=solver,
        include=include,
        max_size=max_size,
        max_evaluations=max_evaluations,
        time_limit=time_limit,
        target=target,
        seed=seed,
        threads=threads,
    )
    return solve(as_solver_cost(cost, int(n)), options, progress or silent)


def solve(
    cost: Cost, options: SearchOptions, progress: Progress = silent, *, effort: int = _AUTO_EFFORT
) -> Result:
    """Run the solver that `options` names on `cost`, and return the best subset that it found.

    `effort` is the work, in table rows, that the solver ``"auto"`` may spend on a proof. Ctrl-C
    ends the search with a warning and the best subset so far.
    """
    highest_included = max(options.include, default=-1)
    if highest_included >= cost.n:
        raise InputError(
            f"{option('include')} names feature {highest_included}, but the last is {cost.n - 1}"
        )
    with catch_interrupt() as interrupt:
        search = Search(cost, options, progress, interrupt)
        cost.should_stop = search.should_stop
        cost.failure = None
        search.solver, run_solver = _choose_solver(options.solver, search, effort)
        search.report()
        guarantee = run_solver(search)
        result = search.result(guarantee)
        cost.should_stop = lambda: False  # so that the cost does not keep the search alive
    if interrupt.is_set() and result.stopped != "interrupt":
        raise KeyboardInterrupt  # it came too late to stop the search, so it is the caller's
    if result.stopped == "interrupt":
        warn("the search was interrupted; this is the best subset found so far")
    return result


def _choose_solver(name: str, search: Search, effort: int) -> tuple[str, Solver]:
    """Return the name to report and the solver to run, for the option ``solver=name``.

    On the entropy, "auto" is SFFS and then a proof within `effort` table rows. Any other cost
    offers no bound, so there "exact" is exhaustive, and "auto" goes by the number of subsets.
    """
    if isinstance(search.cost, PenalizedEntropy):
        if name == "auto":
            return "sffs", partial(exact_if_quick, effort=effort)
    elif name == "auto":
        name = _solver_for_size(search.count_subsets())
    elif name == "exact":
        name = "exhaustive"
    return name, _BY_NAME[name]


def _solver_for_size(subset_count: int) -> str:
    """Return the name of the most thorough solver that is quick on `subset_count` subsets."""
    if subset_count <= _MAX_SUBSETS_FOR_EXHAUSTIVE:
        return "exhaustive"
    if subset_count <= _MAX_SUBSETS_FOR_UCS:
        return "ucs"
    return "sffs"
