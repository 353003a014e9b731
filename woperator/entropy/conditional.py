"""The public cost of a window, which is the second of the four steps of a design."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..sampling.categorical_table import CategoricalTable
from ..sampling.samples import Samples, check_samples, checked_subset
from ..sampling.window import squared_distances
from ..support.errors import check_choice
from .categorical import CategoricalEntropy
from .cost import Cost, PythonCost
from .cost_names import COSTS
from .penalized import BinaryEntropy, PenalizedEntropy


class ConditionalEntropy:
    """The penalized mean conditional entropy of the ideal pixel, given some points of a window.

    Calling it with a subset of the points' indices gives Equation 1 of the U-curve paper, in bits:
    the mean entropy over the patterns that were seen more than once, plus the share of the pixels
    whose pattern was seen only once. `minimize` runs it at compiled speed.

    Parameters
    ----------
    samples : Samples
    penalty : {"paper", "mdl"}
        With ``"mdl"`` the penalty is that of the minimum description length, which charges for
        every pattern and every point, and so chooses smaller windows.

    Attributes
    ----------
    samples : Samples
    penalty : str

    Examples
    --------
    >>> import woperator
    >>> samples = woperator.Samples([(0, 0)], [[0], [1]], [[4, 0], [0, 4]])
    >>> cost = woperator.ConditionalEntropy(samples)
    >>> cost(()), cost((0,))
    (1.0, 0.0)
    """

    def __init__(self, samples: Samples, penalty: str = "paper") -> None:
        check_samples(samples)
        check_choice("penalty", penalty, COSTS)
        self.samples = samples
        self.penalty = penalty
        self._compiled = _compiled_cost(samples, penalty)

    def __call__(self, subset: Iterable[int]) -> float:
        return self._compiled.value(checked_subset(subset, self.samples))

    def parts(self, subset: Iterable[int]) -> tuple[float, float]:
        """Return the entropy and the penalty of a subset, in bits. Their sum is its cost.

        Examples
        --------
        >>> import woperator
        >>> samples = woperator.Samples([(0, 0)], [[0], [1]], [[3, 0], [0, 1]])
        >>> woperator.ConditionalEntropy(samples).parts((0,))
        (0.0, 0.25)
        """
        return self._compiled.parts(checked_subset(subset, self.samples))

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the compiled cost, which holds addresses in this process."""
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._compiled = _compiled_cost(self.samples, self.penalty)

    def __repr__(self) -> str:
        return f"ConditionalEntropy({self.samples!r}, penalty={self.penalty!r})"


def as_solver_cost(function: Callable[[tuple[int, ...]], float], n: int) -> Cost:
    """Wrap a function of the subsets of ``range(n)`` as the `Cost` that solvers take.

    A `ConditionalEntropy` gives its compiled cost, unless a subclass has changed what it returns.
    """
    if isinstance(function, ConditionalEntropy) and function._compiled.n == n:
        is_overridden = type(function).__call__ is not ConditionalEntropy.__call__
        if not is_overridden:
            return function._compiled
    return PythonCost(function, n)


def spread_of(samples: Samples) -> np.ndarray:
    """Return each point's squared distance from the origin, by which ties are broken."""
    offsets = samples._points[:, 1:]  # the first column says which image a point lies on
    return squared_distances(offsets)


def _compiled_cost(samples: Samples, penalty: str) -> PenalizedEntropy:
    """Return the compiled cost of the samples' subsets, with the penalty "paper" or "mdl"."""
    if penalty == "mdl":
        table = CategoricalTable.from_counts(samples._counts)
        return CategoricalEntropy(table, spread_of(samples), mdl=True)
    return BinaryEntropy(samples._counts, spread_of(samples))
