"""A table as hit-or-miss rules: an irredundant cover of its patterns by maximal intervals.

A *pattern* is an integer whose bit ``i`` is 1 if point ``i`` of the window is white. An *interval*
is the set of patterns that agree on some of their bits, and so are matched by one rule.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...image.conventions import COLOURS
from ...kernels.jit import inlined, kernel
from .table_model import Table, TableModel

#: An offset, ``(dy, dx)`` or ``(dz, dy, dx)``. After the first pass it has its source in front.
Point = tuple[int, ...]

#: The search stops at this many intervals, so that a count of them fits in 16 bits.
MAX_INTERVALS = 60_000
#: The search stops when the intervals' sizes add up to more than this many patterns.
MAX_VOLUME = 1 << 30
#: The search stops before ranking would take more comparisons of intervals with training patterns.
MAX_COMPARISONS = 1 << 32

_PATTERNS_AT_ONCE = 1 << 12


@dataclass(frozen=True)
class Rule:
    """A hit-or-miss rule. It matches where its `white` points are white and its `black` black."""

    white: tuple[Point, ...]
    black: tuple[Point, ...]
    pixels: int | None  # training pixels that it matches and no earlier rule does, if known


@dataclass(frozen=True)
class Basis:
    """The rules of one pass: its output has `colour` exactly where one of them matches.

    No rule, and no point of a rule, can be left out.
    """

    colour: str
    points: tuple[Point, ...]  # all that the pass reads
    rules: tuple[Rule, ...]  # the most used first
    pixels: int  # training pixels that were given this colour, other than by passing through
    complete: bool  # if not, the search reached its limit, and more rules would be needed
    sources: int = 1  # how many images the pass may read; if several, a point starts with its image


class _Interval(NamedTuple):
    """The patterns that consist of the bits `ones` and any subset of the bits `free`."""

    ones: int  # a bit mask of the points that must be white
    free: int  # a bit mask of the points that may have either colour


def truth_table(model: TableModel, index: int = 0) -> tuple[list[Point], np.ndarray]:
    """Return the points that pass `index` reads, and whether each pattern on them makes white.

    The second result is a bool array of length ``2**len(points)``. It allows for the colours that
    pass through, so the input's origin may be added as the last point. The first pass's points
    are offsets. Those of later passes have their source in front.
    """
    table = model.passes[index]
    point_rows = table.points if index > 0 else table.points[:, 1:]
    points = [tuple(point) for point in point_rows.tolist()]
    origin = (0,) * point_rows.shape[1]
    makes_white = table.scores > -model.stages[index].bias
    if model.passthrough and origin not in points:
        points.append(origin)
        makes_white = np.tile(makes_white, 2)
    for colour in model.passthrough:
        value = COLOURS.index(colour)
        # The middle axis of this view is the origin's bit.
        by_origin = makes_white.reshape(-1, 2, 1 << points.index(origin))
        by_origin[:, value] = value
    return points, makes_white


def find_basis(model: TableModel, colour: str, index: int = 0) -> Basis:
    """Find the rules by which pass `index` of a designed operator makes "white" or "black"."""
    points, makes_white = truth_table(model, index)
    makes_colour = makes_white if colour == "white" else ~makes_white

    patterns, counts = _training_patterns(model, model.passes[index], points)
    has_colour = makes_colour[patterns]
    patterns = patterns[has_colour]
    counts = counts[has_colour]
    commonest_first = patterns[np.argsort(-counts, kind="stable")]
    intervals, is_complete = _cover(makes_colour, first_seeds=commonest_first)

    has_counts = len(patterns) > 0
    rules = [
        _as_rule(interval, points, pixels if has_counts else None)
        for interval, pixels in _ranked_by_use(intervals, patterns, counts)
    ]
    if colour in model.passthrough:
        rules = _with_passthrough_first(rules, origin=(0,) * len(points[0]))
    return Basis(
        colour=colour,
        points=tuple(sorted(points)),
        rules=tuple(rules),
        pixels=int(counts.sum()),
        complete=is_complete,
        sources=index + 1,
    )


def _as_rule(interval: _Interval, points: list[Point], pixels: int | None) -> Rule:
    """Return the rule that matches an interval's patterns, whose bit ``i`` is ``points[i]``."""
    zeros = ~(interval.ones | interval.free)
    return Rule(
        white=_points_in_mask(points, interval.ones),
        black=_points_in_mask(points, zeros),
        pixels=pixels,
    )


def _points_in_mask(points: list[Point], mask: int) -> tuple[Point, ...]:
    """Return, sorted, each ``points[i]`` for which bit ``i`` of `mask` is set."""
    return tuple(sorted(point for bit, point in enumerate(points) if (mask >> bit) & 1))


def _with_passthrough_first(rules: list[Rule], origin: Point) -> list[Rule]:
    """Move the rule that reads only the origin to the front, and mark its count as unknown.

    That rule is for the pixels that pass through, of which training keeps no count.
    """
    passthrough_rules = [rule for rule in rules if rule.white + rule.black == (origin,)]
    learned_rules = [rule for rule in rules if rule not in passthrough_rules]
    return [replace(rule, pixels=None) for rule in passthrough_rules] + learned_rules


def _training_patterns(
    model: TableModel, table: Table, points: list[Point]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the patterns on `points` that training met, and how often, as two int64 arrays.

    `points` are the table's, and perhaps the origin after them. Pixels that pass through are left
    out. Both arrays are empty if the table kept no counts.
    """
    if table.seen is None or set(model.passthrough) == set(COLOURS):
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    patterns, counts = table.seen.astype(np.int64).T
    origin_was_added = len(points) > len(table.points)
    if origin_was_added and "black" in model.passthrough:
        origin_bit = 1 << len(table.points)
        patterns = patterns | origin_bit  # the origin was white in all of them
    return patterns, counts


def _cover(is_wanted: np.ndarray, first_seeds: np.ndarray) -> tuple[list[_Interval], bool]:
    """Cover the wanted patterns with maximal intervals, none of which can be left out.

    `is_wanted` has a bool for each pattern. An interval is grown from each wanted pattern that is
    in none yet, starting with `first_seeds`, and then the redundant ones are dropped. Return the
    intervals, and False if a limit stopped the search before they covered everything.
    """
    cover_counts = np.zeros(len(is_wanted), np.uint16)  # how many intervals each pattern is in
    max_intervals = min(MAX_INTERVALS, MAX_COMPARISONS // max(len(first_seeds), 1))
    intervals: list[_Interval] = []
    volume = 0
    is_complete = True
    for seed in _uncovered_patterns(is_wanted, cover_counts, first_seeds):
        if len(intervals) == max_intervals or volume > MAX_VOLUME:
            is_complete = False
            break
        free = _grow_interval(is_wanted, cover_counts, seed)
        intervals.append(_Interval(ones=seed & ~free, free=free))
        volume += 1 << free.bit_count()

    needed = []
    for interval in reversed(intervals):
        if not _drop_if_redundant(cover_counts, interval.ones, interval.free):
            needed.append(interval)
    return needed[::-1], is_complete


def _uncovered_patterns(
    is_wanted: np.ndarray, cover_counts: np.ndarray, first_seeds: np.ndarray
) -> Iterator[int]:
    """Yield each wanted pattern that no interval covers when its turn comes.

    `first_seeds` have their turns first, and then all patterns in ascending order. The caller must
    raise a pattern's entry in `cover_counts` before it asks for the next.
    """
    for pattern in first_seeds.tolist():
        if not cover_counts[pattern]:
            yield pattern
    for start in range(0, len(is_wanted), _PATTERNS_AT_ONCE):
        chunk = slice(start, start + _PATTERNS_AT_ONCE)
        while True:
            is_uncovered = is_wanted[chunk] & (cover_counts[chunk] == 0)
            if not is_uncovered.any():
                break
            yield start + int(is_uncovered.argmax())


def _ranked_by_use(
    intervals: list[_Interval], patterns: np.ndarray, counts: np.ndarray
) -> Iterator[tuple[_Interval, int]]:
    """Yield the intervals, each with the training pixels that it covers and no earlier one does.

    `counts` has the pixels of each of the training `patterns`. The interval that adds the most
    pixels comes next, and of equals the largest.
    """
    intervals = sorted(intervals, key=lambda interval: -interval.free.bit_count())
    ones, free = np.array(intervals, np.int32).reshape(-1, 2).T.copy()
    patterns = patterns.astype(np.int32)
    new_pixels = np.zeros(len(intervals), np.int64)
    for start in range(0, len(patterns), _PATTERNS_AT_ONCE):
        chunk = slice(start, start + _PATTERNS_AT_ONCE)
        _add_counts_to_intervals(ones, free, patterns[chunk], counts[chunk], new_pixels)

    remaining = dict(enumerate(intervals))
    while remaining:
        best = int(new_pixels.argmax())
        if new_pixels[best] <= 0:
            break
        yield remaining.pop(best), int(new_pixels[best])
        is_covered = (patterns & ~free[best]) == ones[best]
        _add_counts_to_intervals(ones, free, patterns[is_covered], -counts[is_covered], new_pixels)
        patterns = patterns[~is_covered]
        counts = counts[~is_covered]
    for interval in remaining.values():
        yield interval, 0


@inlined
def _next_subset(subset: int, mask: int) -> int:
    """Return the next larger subset of the bits of `mask` after `subset`, or 0 after the last."""
    return (subset - mask) & mask


@kernel
def _grow_interval(is_wanted: np.ndarray, cover_counts: np.ndarray, seed: int) -> int:
    """Grow a maximal interval of wanted patterns around the pattern `seed`; return its free bits.

    `is_wanted` has a bool for each pattern. `cover_counts` has how many intervals each pattern is
    in, and the new interval is added to it.
    """
    free = 0
    bit = len(is_wanted) >> 1  # a table's last points are its least informative
    while bit:
        # The bit can be freed if all of the interval's patterns are still wanted with it flipped.
        flipped = (seed ^ bit) & ~free
        subset = 0
        while is_wanted[flipped | subset]:
            subset = _next_subset(subset, free)
            if subset == 0:
                free |= bit
                break
        bit >>= 1
    _add_to_cover_counts(cover_counts, seed & ~free, free, 1)
    return free


@kernel
def _drop_if_redundant(cover_counts: np.ndarray, ones: int, free: int) -> bool:
    """Take an interval out of `cover_counts` if others cover all of it; return whether they do.

    `cover_counts` has how many intervals each pattern is in. The interval's patterns are the bits
    `ones` with any subset of the bits `free`.
    """
    subset = 0
    while cover_counts[ones | subset] > 1:
        subset = _next_subset(subset, free)
        if subset == 0:
            _add_to_cover_counts(cover_counts, ones, free, -1)
            return True
    return False


@inlined
def _add_to_cover_counts(cover_counts: np.ndarray, ones: int, free: int, change: int) -> None:
    """Add `change` to the count of each pattern that is `ones` with a subset of the bits `free`."""
    subset = 0
    while True:
        cover_counts[ones | subset] += change
        subset = _next_subset(subset, free)
        if subset == 0:
            return


@kernel
def _add_counts_to_intervals(
    ones: np.ndarray, free: np.ndarray, patterns: np.ndarray, counts: np.ndarray, totals: np.ndarray
) -> None:
    """Add each pattern's count to the total of every interval that it is in.

    Interval ``i`` has the fixed white bits ``ones[i]``, the free bits ``free[i]`` and the total
    ``totals[i]``. `counts` has a number, which may be negative, for each of the `patterns`.
    """
    for row in range(len(patterns)):
        pattern = patterns[row]
        count = counts[row]
        for interval in range(len(ones)):
            is_inside = (pattern & ~free[interval]) == ones[interval]
            totals[interval] += count if is_inside else 0
