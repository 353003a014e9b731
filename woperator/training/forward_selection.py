"""Choosing the tests of one table by forward selection.

The pixels' gradients are rounded to whole *votes*, each for a higher score or a lower one, so that
they can be tallied in 16 bits. A *cell* holds the pixels that gave the same answers to the tests so
far, and vote the same way. Its index is twice their pattern, plus 1 if they vote for higher.
"""

from typing import NamedTuple

import numpy as np

from ..kernels.jit import kernel
from ..kernels.scalars import advance, data_pointer
from ..kernels.vectors import LANES, add, as_int16, if_above, load, store
from ..operators.model.cascade import TESTS_PER_TABLE

_VOTES = 24000  # of all pixels together
_RIDGE = 0.002 * _VOTES


class _Tally(NamedTuple):
    """The votes in each cell."""

    above_cut: np.ndarray  # int16, (cells, candidates): those of the pixels that pass each test
    totals: np.ndarray  # int64, (cells,)


def choose_tests(
    values: np.ndarray, cuts: np.ndarray, gradients: np.ndarray, phase: float
) -> tuple[np.ndarray, np.ndarray]:
    """Choose `TESTS_PER_TABLE` candidates greedily, and return their indices and the gain of each.

    `values` is int8, (pixels, candidates), and the candidates are a multiple of `LANES`. A pixel
    passes a test if its value is above that candidate's entry in `cuts`. Each pixel votes in
    proportion to its entry in `gradients`, rounded from the random `phase` between 0 and 1. A
    pattern with `a` votes up and `b` down gains ``(a - b)**2 / (a + b)``, as a Newton step would.
    """
    running_total = np.cumsum(np.abs(gradients), dtype=float)
    gradient_per_vote = max(running_total[-1], 1e-30) / _VOTES
    votes = np.diff((running_total / gradient_per_vote + phase).astype(np.int64), prepend=0)
    voters = np.flatnonzero(votes)
    votes = votes[voters].astype(np.int16)
    cells = (gradients[voters] > 0).astype(np.int64)

    def tally_of(subset: np.ndarray | slice, cell_count: int) -> _Tally:
        """Count the votes of a subset of the voters."""
        tally = _Tally(np.zeros((cell_count, len(cuts)), np.int16), np.zeros(cell_count, np.int64))
        _add_votes(values, cuts, voters[subset], votes[subset], cells[subset], *tally)
        return tally

    chosen = np.empty(TESTS_PER_TABLE, np.int64)
    total_gains = np.empty(TESTS_PER_TABLE + 1)  # with no test, with one, and so on
    total_gains[0] = float(np.where(cells, votes, -votes).sum()) ** 2 / (_VOTES + _RIDGE)
    tally = tally_of(slice(None), cell_count=2)
    for bit in range(TESTS_PER_TABLE):
        if bit > 0:
            # The last test splits each cell. Its smaller side is counted, and the rest is left.
            last_test = chosen[bit - 1]
            passes = values[:, last_test][voters] > cuts[last_test]
            most_pass = 2 * np.count_nonzero(passes) > len(passes)
            smaller_side = np.flatnonzero(~passes if most_pass else passes)
            tally = _split(tally, tally_of(smaller_side, cell_count=1 << bit))
            cells[smaller_side] += 1 << bit
        candidate_gains = np.zeros(cuts.size, np.float32)
        _add_gains(tally.above_cut, tally.totals, candidate_gains)
        chosen[bit] = candidate_gains.argmax()
        total_gains[bit + 1] = candidate_gains.max()
    return chosen, gradient_per_vote * np.diff(total_gains).clip(min=0)


def _split(whole: _Tally, part: _Tally) -> _Tally:
    """Return a tally of twice the cells: those of `whole` without `part`, then those of `part`."""
    return _Tally(
        above_cut=np.concatenate([whole.above_cut - part.above_cut, part.above_cut]),
        totals=np.concatenate([whole.totals - part.totals, part.totals]),
    )


@kernel
def _add_votes(
    values: np.ndarray,
    cuts: np.ndarray,
    voters: np.ndarray,
    votes: np.ndarray,
    cells: np.ndarray,
    above_cut: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Add each voter's votes to its cell: in `totals`, and in `above_cut` for the tests it passes.

    `values` is int8, (pixels, candidates), and `cuts` has one for each candidate. `voters` are rows
    of `values`, each with its `votes` (int16) and its entry in `cells`. `above_cut` is int16,
    (cells, candidates), and `totals` is int64, (cells,).
    """
    candidates = len(cuts)
    for voter in range(len(voters)):
        voter_values = advance(data_pointer(values), data_pointer(voters)[voter] * candidates)
        vote = data_pointer(votes)[voter]
        cell = data_pointer(cells)[voter]
        data_pointer(totals)[cell] += vote
        cell_votes = advance(data_pointer(above_cut), cell * candidates)
        for first in range(0, candidates, LANES):
            passed = if_above(
                load(voter_values, first), load(data_pointer(cuts), first), as_int16(vote)
            )
            store(cell_votes, first, add(load(cell_votes, first), passed))


@kernel
def _add_gains(above_cut: np.ndarray, totals: np.ndarray, gains: np.ndarray) -> None:
    """Add to `gains`, float32 (candidates,), the gain of all patterns once a candidate splits them.

    `totals` has each cell's votes, and `above_cut`, (cells, candidates), those that pass each test.
    Cells come in pairs: a pattern's votes down, and then its votes up.
    """
    ridge = np.float32(_RIDGE)
    for cell in range(0, len(totals), 2):
        downs = advance(data_pointer(above_cut), cell * len(gains))
        ups = advance(downs, len(gains))
        net = np.float32(data_pointer(totals)[cell + 1] - data_pointer(totals)[cell])
        count = np.float32(data_pointer(totals)[cell + 1] + data_pointer(totals)[cell])
        for test in range(len(gains)):
            net_above = np.float32(ups[test]) - np.float32(downs[test])
            count_above = np.float32(ups[test]) + np.float32(downs[test])
            net_below = net - net_above
            gain_above = net_above * net_above / (count_above + ridge)
            gain_below = net_below * net_below / (count - count_above + ridge)
            data_pointer(gains)[test] += gain_above + gain_below
