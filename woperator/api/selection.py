"""Feature selection on a file of samples."""

from collections.abc import Iterable

from ..costs.entropy import Entropy
from ..files.foreign.samples import read_samples
from ..files.paths import PathLike
from ..patterns.counts import Counts
from ..search.minimize import solve
from ..search.options import SearchOptions
from ..search.search import Result
from ..support.progress import Progress, silent


def select(
    path: PathLike,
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
    """Find the features of a ``.dat`` file that have the least penalized conditional entropy.

    The options are those of `minimize`, and ``"auto"`` is as in `design`.

    Examples
    --------
    >>> import pathlib, tempfile, woperator
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "counts.dat")
    ...     _ = path.write_text("0 0  4 0\\n0 1  0 4\\n1 0  4 0\\n1 1  0 4\\n")
    ...     result = woperator.select(path)
    >>> result.subset, result.cost, result.guarantee
    ((1,), 0.0, 'proven')
    """
    options = SearchOptions(
        solver, include, max_size, max_evaluations, time_limit, target, seed, threads
    )
    return solve(Entropy(Counts.from_rows(*read_samples(path))), options, progress or silent)
