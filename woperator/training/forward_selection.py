"""Choosing the tests of one table by forward selection.

The pixels' gradients are rounded to whole *votes*, each for a higher score or a lower one, so that
they can be tallied in bytes and in 16 bits. A *cell* holds the voters that gave the same answers to
the tests so far, and vote the same way. Cells come in pairs: a pattern's votes down, and then up.
"""

from typing import NamedTuple

import numpy as np

from ..kernels.jit import inlined, kernel
from ..kernels.scalars import Pointer, advance, data_pointer
from ..kernels.vectors import LANES, add, as_int16, as_uint8, load, store, where
from ..operators.model.cascade import TESTS_PER_TABLE

_VOTES = 24000  # of all pixels together
_RIDGE = 0.002 * _VOTES
_CELLS = 1 << TESTS_PER_TABLE  # before the last test
#: So many voters are tallied together in signed bytes, so none of them may have more votes.
_VOTERS_AT_ONCE = 8
_MAX_VOTES = 127 // _VOTERS_AT_ONCE
_PIXEL_SHIFT = 8  # a voter is its pixel shifted by this, plus its votes
_VOTES_MASK = (1 << _PIXEL_SHIFT) - 1


class ChosenTests(NamedTuple):
    """The tests of one table."""

    indices: np.ndarray  # among the candidates
    gains: np.ndarray
    patterns: np.ndarray  # uint8: each pixel's answers, with the first test as the lowest bit


class _Tally(NamedTuple):
    """The voters, cell after cell, and the votes in each cell."""

    voters: np.ndarray  # int64
    ranges: np.ndarray  # int64, (cells, 2): where each cell starts and stops among the voters
    totals: np.ndarray  # int64, (cells,)
    above_cut: np.ndarray  # int16, (cells, candidates): those of the voters that pass each test


def choose_tests(answers: np.ndarray, gradients: np.ndarray, phase: float) -> ChosenTests:
    """Choose `TESTS_PER_TABLE` candidates greedily.

    `answers` is int64, (pixels, words), with a bit for each test that a pixel passes. It votes in
    proportion to its entry in `gradients`, rounded from the random `phase` between 0 and 1. A
    pattern with `a` votes up and `b` down gains ``(a - b)**2 / (a + b)``, as a Newton step would.
    """
    gradients = np.ascontiguousarray(gradients, np.float32)
    gradient_per_vote = max(np.abs(gradients).sum(dtype=float), 1e-30) / _VOTES
    candidates = LANES * answers.shape[1]
    tally = _Tally(
        voters=np.empty(_VOTES + 1, np.int64),
        ranges=np.zeros((_CELLS, 2), np.int64),
        totals=np.zeros(_CELLS, np.int64),
        above_cut=np.zeros((_CELLS, candidates), np.int16),
    )
    _cast_votes(answers, gradients, gradient_per_vote, phase, tally)

    chosen = np.empty(TESTS_PER_TABLE, np.int64)
    patterns = np.zeros(len(answers), np.uint8)
    total_gains = np.empty(TESTS_PER_TABLE + 1)  # with no test, with one, and so on
    total_gains[0] = float(tally.totals[1] - tally.totals[0]) ** 2 / (_VOTES + _RIDGE)
    for bit in range(TESTS_PER_TABLE):
        cell_count = 2 << bit
        candidate_gains = np.zeros(candidates, np.float32)
        _add_gains(tally.above_cut, tally.totals[:cell_count], candidate_gains)
        best = chosen[bit] = candidate_gains.argmax()
        total_gains[bit + 1] = candidate_gains[best]
        byte, bit_in_byte = divmod(int(best), 8)
        passes = (answers.view(np.uint8)[:, byte].copy() & (1 << bit_in_byte)) != 0
        patterns += passes.view(np.uint8) * np.uint8(1 << bit)
        if cell_count < _CELLS:
            _split_cells(answers, passes, cell_count, tally)
    return ChosenTests(chosen, gradient_per_vote * np.diff(total_gains).clip(min=0), patterns)


@kernel
def _cast_votes(
    answers: np.ndarray,
    gradients: np.ndarray,
    gradient_per_vote: float,
    phase: float,
    tally: _Tally,
) -> None:
    """Fill a zeroed `tally`'s first cell from the start of its voters, and its second from the end.

    A pixel gets a vote whenever the running total of the `gradients`' sizes passes a multiple of
    `gradient_per_vote`. One with many votes becomes several voters.
    """
    voters = data_pointer(tally.voters)
    down_stop = 0
    up_start = len(tally.voters)
    votes_per_gradient = 1 / gradient_per_vote
    running_total = phase
    cast = 0
    for pixel in range(len(gradients)):
        gradient = data_pointer(gradients)[pixel]
        running_total += abs(gradient) * votes_per_gradient
        due = min(int(running_total), _VOTES)
        while cast < due:
            votes = min(due - cast, _MAX_VOTES)
            cast += votes
            # It is written at both ends, and kept at one. That is faster than a branch.
            voters[down_stop] = voters[up_start - 1] = (pixel << _PIXEL_SHIFT) + votes
            up_start -= gradient > 0
            down_stop += gradient <= 0
    tally.ranges[0, 1] = down_stop
    tally.ranges[1, 0] = up_start
    tally.ranges[1, 1] = len(tally.voters)
    for cell in range(2):
        _count_cell(answers, cell, tally)


@kernel
def _split_cells(answers: np.ndarray, passes: np.ndarray, cell_count: int, tally: _Tally) -> None:
    """Split each of the first `cell_count` cells of a `tally` by whether a pixel `passes` a test.

    The smaller side of each pair of cells moves `cell_count` cells on, and is counted anew. The
    other side keeps what is left.
    """
    ranges = tally.ranges
    candidates = LANES * answers.shape[1]
    for pair in range(0, cell_count, 2):
        passing = 0
        for cell in range(pair, pair + 2):
            start, stop = ranges[cell, 0], ranges[cell, 1]
            middle = _partition(data_pointer(tally.voters), start, stop, data_pointer(passes))
            ranges[cell_count + cell, 0] = middle
            passing += (middle - start) - (stop - middle)
        for cell in range(pair, pair + 2):
            moved = cell_count + cell
            start, middle, stop = ranges[cell, 0], ranges[moved, 0], ranges[cell, 1]
            if passing > 0:
                ranges[cell, 1], ranges[moved, 1] = middle, stop
            else:
                ranges[cell, 0], ranges[moved, 0], ranges[moved, 1] = middle, start, middle
            _count_cell(answers, moved, tally)
            tally.totals[cell] -= tally.totals[moved]
            kept_votes = advance(data_pointer(tally.above_cut), cell * candidates)
            moved_votes = advance(data_pointer(tally.above_cut), moved * candidates)
            for test in range(candidates):
                kept_votes[test] -= moved_votes[test]


@inlined
def _partition(voters: Pointer, start: int, stop: int, passes: Pointer) -> int:
    """Put first those `voters` in a range whose pixel `passes`, and return where they end."""
    middle = start
    for index in range(start, stop):
        voter = voters[index]
        voters[index] = voters[middle]
        voters[middle] = voter
        middle += passes[voter >> _PIXEL_SHIFT]
    return middle


@inlined
def _count_cell(answers: np.ndarray, cell: int, tally: _Tally) -> None:
    """Add up the votes of a `cell` of the `tally`: all of them, and those that pass each test."""
    words = answers.shape[1]
    candidates = LANES * words
    cell_votes = advance(data_pointer(tally.above_cut), cell * candidates)
    stop = tally.ranges[cell, 1]
    for start in range(tally.ranges[cell, 0], stop, _VOTERS_AT_ONCE):
        voters = advance(data_pointer(tally.voters), start)
        count = min(_VOTERS_AT_ONCE, stop - start)
        for index in range(count):
            tally.totals[cell] += voters[index] & _VOTES_MASK
        for word in range(words):
            passed = as_uint8(0)
            for index in range(count):
                voter = voters[index]
                bits = data_pointer(answers)[(voter >> _PIXEL_SHIFT) * words + word]
                passed = add(passed, where(bits, as_uint8(voter), as_uint8(0)))
            first = word * LANES
            store(cell_votes, first, add(load(cell_votes, first), as_int16(passed)))


@kernel
def _add_gains(above_cut: np.ndarray, totals: np.ndarray, gains: np.ndarray) -> None:
    """Add to `gains`, float32 (candidates,), the gain of all patterns once a candidate splits them.

    `totals` has each cell's votes, and `above_cut`, (cells, candidates), those that pass each test.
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
