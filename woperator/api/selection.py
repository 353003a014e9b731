"""Feature selection on a file of samples."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from ..entropy.categorical import entropy_cost
from ..entropy.cost_names import COSTS
from ..entropy.penalized import Entropy, PenalizedEntropy
from ..io.foreign.csv_layout import listing, matches
from ..io.foreign.csv_samples import read_table
from ..io.foreign.featsel import read_samples
from ..io.paths import PathLike, check_file
from ..sampling.categorical_table import CategoricalTable
from ..sampling.counts import PatternCounts
from ..sampling.discretizing import BINS
from ..solvers.chance import by_chance
from ..solvers.minimize import solve
from ..solvers.search import Result
from ..solvers.search_options import SearchOptions
from ..support.errors import InputError, check_choice, check_count, option, setting, warn
from ..support.progress import Progress, silent


def select(
    path: PathLike,
    *,
    label: str | None = None,
    cost: str = "paper",
    bins: int | None = None,
    label_columns: int | None = None,
    solver: str = "auto",
    include: Iterable[int | str] = (),
    max_size: int | None = None,
    max_evaluations: int | None = None,
    time_limit: float | None = None,
    target: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Find the features of a table that tell most about its label, for their penalty.

    The other options are those of `minimize`, and ``"auto"`` is as in `design`.

    Parameters
    ----------
    path : path
        A ``.dat`` file of features and counts or, given `label`, a CSV table with headings.
    label : str, optional
        The heading of the column to predict. The other columns are the features, counted from 0.
    cost : {"paper", "mdl"}
        ``"mdl"``, the description length, leaves out columns that fit only by chance, and is best
        for tables. ``"paper"``, the penalized entropy of `design`, warns if it keeps some.
    bins : int, optional
        The quantiles that a CSV column of more than ten different numbers is cut into. The default
        is 4, with a warning that names those columns. A label of whole numbers is cut only under
        ``"mdl"``.
    label_columns : int, optional
        How many of a ``.dat`` file's last columns are counts, if its layout does not show that.
    include : iterable of int or str
        Features that every subset must have, by index or by heading.

    Returns
    -------
    Result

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
        solver=solver,
        max_size=max_size,
        max_evaluations=max_evaluations,
        time_limit=time_limit,
        target=target,
        seed=seed,
        threads=threads,
    )
    problem = read_problem(path, label=label, cost=cost, bins=bins, label_columns=label_columns)
    if problem.binned and bins is None:
        warn(f"{path}: {problem.cutting()}")
    return problem.solve(options, include, progress or silent)


@dataclass(frozen=True)
class Problem:
    """A table of samples, as it was read."""

    cost: PenalizedEntropy
    labels: int
    names: list[str] | None = None
    binned: list[str] = field(default_factory=list)
    bins: int = BINS

    def cutting(self) -> str:
        return f"cut into {self.bins} bins at their quantiles: {listing(self.binned)}"

    def solve(
        self, options: SearchOptions, include: Iterable[int | str], progress: Progress
    ) -> Result:
        if isinstance(include, str) or not isinstance(include, Iterable):
            raise InputError(f"{option('include')} must be a list of features; got {include!r}")
        options = replace(options, include=[self._index_of(feature) for feature in include])
        result = solve(self.cost, options, progress)
        subset = list(result.subset)
        if not self.cost.is_mdl and result.stopped != "interrupt":
            self._warn_of_chance(subset, sorted(set(map(int, options.include))))
        worth = self.cost.removals(subset, subset) - result.cost if subset else np.zeros(0)
        names = None if self.names is None else tuple(self.names[feature] for feature in subset)
        return replace(result, names=names, worth=tuple(worth.tolist()))

    def _warn_of_chance(self, subset: list[int], include: list[int]) -> None:
        idle, sound = by_chance(self.cost, subset, include)
        if idle:
            names = listing([self.names[f] for f in idle]) if self.names else str(idle)[1:-1]
            plural = "s" * (len(idle) > 1)
            given = ", beside better ones" if sound else ""
            warn(
                f"the column{plural} {names} tell{'s' * (not plural)} no more about the "
                f"label than chance would{given}; {setting('cost', 'mdl')} leaves such columns out"
            )

    def _index_of(self, feature: int | str) -> int:
        if not isinstance(feature, str):
            return feature
        found = matches(feature, self.names or [])
        if len(found) != 1:
            known = f"are {listing(self.names)}" if self.names else "have only indices"
            raise InputError(f"{option('include')} names {feature!r}, but the features {known}")
        return found[0]


def read_problem(
    path: PathLike,
    *,
    label: str | None,
    bins: int | None,
    label_columns: int | None,
    cost: str = "paper",
) -> Problem:
    check_choice("cost", cost, COSTS)
    mdl = cost == "mdl"
    check_count("bins", bins, least=2)
    check_count("label_columns", label_columns)
    if label is None:
        if bins is not None:
            raise InputError(f"{option('bins')} is for a CSV table, which needs {option('label')}")
        return _read_counts(path, label_columns, mdl=mdl)
    if not isinstance(label, str) or not label.strip():
        raise InputError(f"{option('label')} must be the heading of a column; got {label!r}")
    if label_columns is not None:
        raise InputError(
            f"give {option('label')} for a CSV table or {option('label_columns')} for a .dat file, "
            "not both"
        )
    samples = read_table(path, label, bins or BINS, cut_whole_label=mdl)
    labels = int(samples.labels.max()) + 1
    table = CategoricalTable.from_samples(samples.features, samples.labels, labels)
    return Problem(
        entropy_cost(table, mdl=mdl),
        labels,
        names=samples.names,
        binned=samples.binned,
        bins=bins or BINS,
    )


def _read_counts(path: PathLike, label_columns: int | None, *, mdl: bool) -> Problem:
    path = check_file(path)
    may_be_table = label_columns is None and path.suffix.lower() in (".csv", ".tsv")
    advice = f"if it has a row for each sample, name the column to predict with {option('label')}"
    try:
        features, counts = read_samples(path, label_columns)
    except InputError as error:
        raise InputError(f"{error}; {advice}") if may_be_table else error from None
    labels = counts.shape[1]
    if may_be_table:
        warn(f"the last {labels} columns of {path} are taken as counts; {advice}")
    if not mdl and labels == 2 and features.min(initial=0) >= 0 and features.max(initial=0) <= 1:
        return Problem(Entropy(PatternCounts.from_rows(features, counts)), labels)
    return Problem(entropy_cost(CategoricalTable.from_rows(features, counts), mdl=mdl), labels)
