"""A pass of a designed operator, as its users hold it."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..operators.model.basis import find_basis, truth_table
from ..operators.model.table_model import TableModel
from ..support.errors import warn
from ..support.plain import counted


class LookupTable:
    """One pass of a designed operator: a window, and the output for each pattern in it.

    `Operator.tables` has them. They are the whole rule: where the operator never changes one
    colour, the input's origin is among the points, even if the search did not choose it.

    Attributes
    ----------
    points : list of tuple
        The ``(dy, dx)`` or ``(dz, dy, dx)`` that it reads, the most informative first.
    sources : list of int
        The image that each point reads: 0 for the input, or ``k`` for the output of pass ``k``.
    lookup : (2**len(points),) array of bool
        True where the output is white. In an index, bit ``i`` is 1 if point ``i`` is white.
    basis : (rules, len(points)) array of int8
        The same as hit-or-miss rules, the most used first. A rule asks for white where it has 1
        and for black where it has −1, and ignores the points where it has 0. The output is white
        exactly where a rule matches. Each is a maximal interval, and none can be left out.

    Examples
    --------
    >>> import numpy as np, woperator
    >>> image = np.random.default_rng(0).random((64, 64)) < 0.5
    >>> below = np.pad(image, ((0, 1), (0, 0)))[1:]
    >>> (table,) = woperator.design([(image, image & ~below)], "3x3").tables
    >>> table.points, table.lookup.astype(int), table.basis
    ([(1, 0), (0, 0)], array([0, 0, 1, 0]), array([[-1,  1]], dtype=int8))
    """

    def __init__(self, model: TableModel, index: int) -> None:
        self._model = model
        self._index = index
        self._keys, self.lookup = truth_table(model, index)
        self.lookup.flags.writeable = False  # a change would not reach the operator
        self.points = [key[-model.ndim :] for key in self._keys]
        self.sources = [key[0] if index else 0 for key in self._keys]

    @cached_property
    def basis(self) -> NDArray[np.int8]:
        found = find_basis(self._model, "white", self._index)
        if not found.complete:
            warn(
                f"this table needs more than {len(found.rules):,} rules, so the basis leaves some "
                "white patterns out; the lookup has them all"
            )
        column_of = {key: column for column, key in enumerate(self._keys)}
        rules = np.zeros((len(found.rules), len(self._keys)), np.int8)
        for row, rule in zip(rules, found.rules, strict=True):
            row[[column_of[point] for point in rule.white]] = 1
            row[[column_of[point] for point in rule.black]] = -1
        return rules

    def __repr__(self) -> str:
        return f"<LookupTable on {counted(len(self.points), 'point')}>"
