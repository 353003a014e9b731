"""Choosing the tests of one table by forward selection."""

import numpy as np

from ..kernels.jit import kernel
from ..kernels.scalars import ahead, raw
from ..kernels.vectors import LANES, add, as_int16, if_above, load, store
from ..operators.model.cascade import TESTS

_F = np.float32
_VOTES = 24000  # for all pixels together; a tally has 16 bits
_RIDGE = 0.002 * _VOTES


def choose_tests(
    values: np.ndarray, cuts: np.ndarray, gradients: np.ndarray, phase: float
) -> tuple[np.ndarray, np.ndarray]:
    """The columns of `values` that make the best tests with their `cuts`, and the gains.

    Each pixel casts votes, in proportion to its gradient, for a higher score or a lower one. A
    pattern with `a` and `b` of them gains ``(a - b)**2 / (a + b)``, much as a Newton step does.
    The columns are a multiple of `LANES`.
    """
    running = np.cumsum(np.abs(gradients), dtype=float)
    unit = max(running[-1], 1e-30) / _VOTES
    votes = np.diff((running / unit + phase).astype(np.int64), prepend=0)
    voters = np.flatnonzero(votes)
    cells = (gradients[voters] > 0).astype(np.int64)  # twice the pattern, plus the side voted for
    votes = votes[voters].astype(np.int16)
    chosen, gains = np.empty(TESTS, np.int64), np.empty(TESTS + 1)
    gains[0] = float(np.where(cells, votes, -votes).sum()) ** 2 / (_VOTES + _RIDGE)

    def tally(some: np.ndarray | slice, count: int) -> tuple[np.ndarray, ...]:
        counted = np.zeros((count, len(cuts)), np.int16), np.zeros(count, np.int64)
        _tally(values, cuts, voters[some], votes[some], cells[some], *counted)
        return counted

    counted = tally(slice(None), 2)
    for bit in range(TESTS):
        if bit:  # only the smaller side of the last test is counted; the other is what is left
            above = values[:, chosen[bit - 1]][voters] > cuts[chosen[bit - 1]]
            fewer = np.flatnonzero(above ^ (2 * np.count_nonzero(above) > len(above)))
            pairs = zip(counted, tally(fewer, 1 << bit), strict=True)
            counted = tuple(np.concatenate([whole - part, part]) for whole, part in pairs)
            cells[fewer] += 1 << bit
        each = np.zeros(cuts.size, _F)
        _add_gains(*counted, each)
        chosen[bit], gains[bit + 1] = each.argmax(), each.max()
    return chosen, unit * np.diff(gains).clip(0)


@kernel
def _tally(
    values: np.ndarray,
    cuts: np.ndarray,
    voters: np.ndarray,
    votes: np.ndarray,
    cells: np.ndarray,
    tallies: np.ndarray,
    totals: np.ndarray,
) -> None:
    """For each cell, all its votes, and for each column those of the pixels above its cut."""
    columns = len(cuts)
    for voter in range(len(voters)):
        own, vote = ahead(raw(values), raw(voters)[voter] * columns), raw(votes)[voter]
        raw(totals)[raw(cells)[voter]] += vote
        tally = ahead(raw(tallies), raw(cells)[voter] * columns)
        for at in range(0, columns, LANES):
            above = if_above(load(own, at), load(raw(cuts), at), as_int16(vote))
            store(tally, at, add(load(tally, at), above))


@kernel
def _add_gains(tallies: np.ndarray, totals: np.ndarray, gains: np.ndarray) -> None:
    for cell in range(0, len(totals), 2):
        downs = ahead(raw(tallies), cell * len(gains))
        ups = ahead(downs, len(gains))
        net = _F(raw(totals)[cell + 1] - raw(totals)[cell])
        size = _F(raw(totals)[cell + 1] + raw(totals)[cell])
        for test in range(len(gains)):
            lead, votes = _F(ups[test]) - _F(downs[test]), _F(ups[test]) + _F(downs[test])
            above = lead * lead / (votes + _F(_RIDGE))
            below = (net - lead) * (net - lead) / (size - votes + _F(_RIDGE))
            raw(gains)[test] += above + below
