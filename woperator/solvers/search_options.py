"""The options of a search, checked as they are made. Importing them does not load numba."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real

from ..support.errors import InputError, check_choice, check_count, check_seconds, option

SOLVERS = ("auto", "ucs", "ubb", "sffs", "exhaustive", "exact")


@dataclass(frozen=True)
class SearchOptions:
    """The solver, the allowed subsets and the budgets of a search. `minimize` explains each."""

    solver: str = "auto"
    include: Iterable[int] = ()
    max_size: int | None = None
    max_evaluations: int | None = None
    time_limit: float | None = None
    target: float | None = None
    seed: int = 0
    threads: int | None = None

    def __post_init__(self) -> None:
        check_choice("solver", self.solver, SOLVERS)
        if not isinstance(self.include, Iterable):
            raise InputError(f"{option('include')} must be a list of indices; got {self.include!r}")
        object.__setattr__(self, "include", tuple(self.include))
        for feature in self.include:
            check_count("include", feature, least=0, optional=False)
        check_count("max_size", self.max_size, least=0)
        check_count("max_evaluations", self.max_evaluations)
        check_seconds("time_limit", self.time_limit)
        check_count("seed", self.seed, least=0, optional=False)
        check_count("threads", self.threads)
        if self.target is not None and not _is_number(self.target):
            raise InputError(f"{option('target')} must be a number; got {self.target!r}")
        included_count = len(set(self.include))
        if self.max_size is not None and included_count > self.max_size:
            raise InputError(
                f"{option('include')} names {included_count} points, more than "
                f"{option('max_size')} allows ({self.max_size})"
            )


def _is_number(value: object) -> bool:
    """Return whether `value` is a real number other than NaN."""
    return isinstance(value, Real) and not math.isnan(value)
