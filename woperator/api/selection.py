"""Feature selection on a file of samples."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from ..entropy.categorical import CategoricalEntropy, entropy_cost
from ..entropy.cost_names import COSTS
from ..entropy.penalized import BinaryEntropy, PenalizedEntropy
from ..io.foreign.csv_layout import matching_headings, quoted_list
from ..io.foreign.csv_samples import read_csv_samples
from ..io.foreign.featsel import read_samples
from ..io.paths import PathLike, check_file
from ..sampling.categorical_table import CategoricalTable
from ..sampling.counts import PatternCounts
from ..sampling.discretizing import BINS
from ..solvers.chance import find_chance_features, with_guessing
from ..solvers.minimize import solve
from ..solvers.search import Result
from ..solvers.search_options import SearchOptions
from ..support.errors import InputError, check_choice, check_count, option, option_with_value, warn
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

    The options that are not listed here are those of `minimize`. The solver ``"auto"`` answers
    within seconds, with a proof where one is that quick.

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
        warn(f"{path}: {problem.binning_phrase()}")
    if not progress:
        progress = silent
    return problem.solve(options, include, progress)


@dataclass(frozen=True)
class Problem:
    """A feature-selection problem: the cost of a table's subsets, and what to call its columns."""

    cost: PenalizedEntropy
    labels: int  # how many different labels there are
    names: list[str] | None = None  # of the features, if the table has headings
    binned: list[str] = field(default_factory=list)  # the columns that were cut into quantiles
    bins: int = BINS  # how many quantiles those were cut into

    def binning_phrase(self) -> str:
        """Return a phrase for the user that says which columns were cut into quantile bins."""
        return f"cut into {self.bins} bins at their quantiles: {quoted_list(self.binned)}"

    def solve(
        self, options: SearchOptions, include: Iterable[int | str], progress: Progress
    ) -> Result:
        """Search for the subset of least cost, and add its features' names and worth to the result.

        `include` has the features that every subset must have, by index or heading. A feature's
        worth is the rise in cost without it. The paper's cost warns if it keeps chance features.
        """
        if isinstance(include, str) or not isinstance(include, Iterable):
            raise InputError(f"{option('include')} must be a list of features; got {include!r}")
        options = replace(options, include=[self._index_of(feature) for feature in include])
        result = solve(self.cost, options, progress)
        included = sorted(set(map(int, options.include)))
        if isinstance(self.cost, CategoricalEntropy) and self.cost.is_mdl:
            result = with_guessing(self.cost, result, included)
        elif result.stopped != "interrupt":
            self._warn_of_chance_features(list(result.subset), included)

        subset = list(result.subset)
        worth: tuple[float, ...] = ()
        if subset:
            cost_without_each = self.cost.costs_of_removals(subset, subset)
            worth = tuple((cost_without_each - self.cost.value(subset)).tolist())
        names = None if self.names is None else tuple(self.names[feature] for feature in subset)
        return replace(result, names=names, worth=worth)

    def _warn_of_chance_features(self, subset: list[int], included: list[int]) -> None:
        """Warn of the features in `subset`, other than `included`, that fit only by chance."""
        chance_features, sound_features = find_chance_features(self.cost, subset, included)
        if not chance_features:
            return
        if self.names:
            names = quoted_list([self.names[feature] for feature in chance_features])
        else:
            names = ", ".join(map(repr, chance_features))
        if len(chance_features) > 1:
            columns_tell = f"the columns {names} tell"
        else:
            columns_tell = f"the column {names} tells"
        beside = ", beside better ones" if sound_features else ""
        warn(
            f"{columns_tell} no more about the label than chance would{beside}; "
            f"{option_with_value('cost', 'mdl')} leaves such columns out"
        )

    def _index_of(self, feature: int | str) -> int:
        """Return the index of a feature that is given by its heading, or by its index already."""
        if not isinstance(feature, str):
            return feature
        indices = matching_headings(feature, self.names or [])
        if len(indices) != 1:
            choices = f"are {quoted_list(self.names)}" if self.names else "have only indices"
            raise InputError(f"{option('include')} names {feature!r}, but the features {choices}")
        return indices[0]


def read_problem(
    path: PathLike,
    *,
    label: str | None,
    bins: int | None,
    label_columns: int | None,
    cost: str = "paper",
) -> Problem:
    """Check the options, and read a file of samples as a problem with the cost "paper" or "mdl".

    Given `label`, the heading of the column to predict, the file is a CSV table whose columns of
    many numbers are cut into `bins` quantiles. Otherwise it is a ``.dat`` file whose last
    `label_columns` columns are counts; None guesses how many.
    """
    check_choice("cost", cost, COSTS)
    mdl = cost == "mdl"
    check_count("bins", bins, least=2)
    check_count("label_columns", label_columns)
    if label is None:
        if bins is not None:
            raise InputError(f"{option('bins')} is for a CSV table, which needs {option('label')}")
        return _read_dat_problem(path, label_columns, mdl=mdl)
    if not isinstance(label, str) or not label.strip():
        raise InputError(f"{option('label')} must be the heading of a column; got {label!r}")
    if label_columns is not None:
        raise InputError(
            f"give {option('label')} for a CSV table or {option('label_columns')} for a .dat file, "
            "not both"
        )
    return _read_csv_problem(path, label, BINS if bins is None else bins, mdl=mdl)


def _read_csv_problem(path: PathLike, label: str, bins: int, *, mdl: bool) -> Problem:
    """Read a CSV table with a row for each sample, as the problem of predicting column `label`.

    The cost is the description length if `mdl`, or else the paper's.
    """
    samples = read_csv_samples(path, label, bins, cut_whole_label=mdl)
    label_count = int(samples.labels.max()) + 1
    table = CategoricalTable.from_samples(samples.features, samples.labels, label_count)
    return Problem(
        entropy_cost(table, mdl=mdl),
        label_count,
        names=samples.names,
        binned=samples.binned,
        bins=bins,
    )


def _read_dat_problem(path: PathLike, label_columns: int | None, *, mdl: bool) -> Problem:
    """Read a ``.dat`` file, whose rows are features and then `label_columns` counts, as a problem.

    The cost is the description length if `mdl`, or else the paper's. If the file's name suggests
    a CSV table of samples, a warning or the error says how to read it as one.
    """
    path = check_file(path)
    may_be_csv_table = label_columns is None and path.suffix.lower() in (".csv", ".tsv")
    advice = f"if it has a row for each sample, name the column to predict with {option('label')}"
    try:
        features, counts = read_samples(path, label_columns)
    except InputError as error:
        if may_be_csv_table:
            raise InputError(f"{error}; {advice}") from None
        raise
    label_count = counts.shape[1]
    if may_be_csv_table:
        warn(f"the last {label_count} columns of {path} are taken as counts; {advice}")

    is_binary = label_count == 2 and features.min(initial=0) >= 0 and features.max(initial=0) <= 1
    if is_binary and not mdl:
        return Problem(BinaryEntropy(PatternCounts.from_rows(features, counts)), label_count)
    table = CategoricalTable.from_rows(features, counts)
    return Problem(entropy_cost(table, mdl=mdl), label_count)
