"""A table as hit-or-miss rules: an irredundant cover by maximal intervals.

An interval is a pair of bit masks. Its patterns are `ones` with any of the bits of `free` added.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...image.conventions import COLOURS
from ...kernels.jit import inlined, kernel
from .table_model import Table, TableModel

Point = tuple[int, ...]
Interval = tuple[int, int]

#: The search ends with this many intervals, which also keeps their depth within 16 bits,
MAX_INTERVALS = 60_000
#: or when their sizes add up to this many patterns,
MAX_VOLUME = 1 << 30
#: or when ranking them would take this many comparisons with training patterns.
MAX_COMPARISONS = 1 << 32

_CHUNK = 1 << 12


@dataclass(frozen=True)
class Rule:
    """Matches where all of the `white` points are white and all of the `black` points black."""

    white: tuple[Point, ...]
    black: tuple[Point, ...]
    pixels: int | None  # training pixels that it matches and no earlier rule does, if known


@dataclass(frozen=True)
class Basis:
    """The output has `colour` exactly where a rule matches. No rule or point can be left out."""

    colour: str
    points: tuple[Point, ...]  # all that the operator reads
    rules: tuple[Rule, ...]  # the most used first
    pixels: int  # training pixels that were given this colour, other than by passing through
    complete: bool  # if not, the search reached its limit, and more rules would be needed
    sources: int = 1  # the images that the pass may read; if several, a point starts with its own


def truth_table(model: TableModel, index: int = 0) -> tuple[list[Point], np.ndarray]:
    """Return the points that one pass reads, and whether each of their patterns makes white.

    Colours that pass through are part of it, so the input's origin may be added as the last point.
    The first pass's points are offsets. Those of later passes have their source in front.
    """
    table = model.passes[index]
    rows = table.points if index else table.points[:, 1:]
    points = [tuple(point) for point in rows.tolist()]
    origin = (0,) * rows.shape[1]
    white = table.scores > -model.stages[index].bias
    if model.passthrough and origin not in points:
        points, white = [*points, origin], np.tile(white, 2)
    for value in map(COLOURS.index, model.passthrough):
        white.reshape(-1, 2, 1 << points.index(origin))[:, value] = value
    return points, white


def find_basis(model: TableModel, colour: str, index: int = 0) -> Basis:
    """Find the rules by which one pass of a designed operator makes `colour`."""
    points, white = truth_table(model, index)
    wanted = white if colour == "white" else ~white
    patterns, counts = _training_patterns(model, model.passes[index], points)
    patterns, counts = patterns[wanted[patterns]], counts[wanted[patterns]]
    intervals, complete = _cover(wanted, patterns[np.argsort(-counts, kind="stable")])

    def rule(interval: Interval, pixels: int | None) -> Rule:
        ones, free = interval
        white, black = (
            tuple(sorted(point for bit, point in enumerate(points) if mask >> bit & 1))
            for mask in (ones, ~(ones | free))
        )
        return Rule(white, black, pixels)

    rules = [
        rule(interval, pixels if len(patterns) else None)
        for interval, pixels in _by_use(intervals, patterns, counts)
    ]
    if colour in model.passthrough:  # no count is kept of the pixels that this rule is for
        kept = [r for r in rules if r.white + r.black == ((0,) * len(points[0]),)]
        rules = [Rule(r.white, r.black, None) for r in kept] + [r for r in rules if r not in kept]
    return Basis(
        colour, tuple(sorted(points)), tuple(rules), int(counts.sum()), complete, index + 1
    )


def _training_patterns(
    model: TableModel, table: Table, points: list[Point]
) -> tuple[np.ndarray, np.ndarray]:
    """The patterns on `points` that training met and that do not pass through, with counts."""
    if table.seen is None or set(model.passthrough) == set(COLOURS):
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    patterns, counts = table.seen.astype(np.int64).T
    if len(points) > len(table.points) and "black" in model.passthrough:
        patterns = patterns | 1 << len(table.points)  # the origin was white in all of them
    return patterns, counts


def _cover(wanted: np.ndarray, first: np.ndarray) -> tuple[list[Interval], bool]:
    """Grow an interval from each pattern that is in none yet, then drop those not needed."""
    depth = np.zeros(len(wanted), np.uint16)  # how many intervals each pattern is in
    intervals: list[Interval] = []
    most = min(MAX_INTERVALS, MAX_COMPARISONS // max(len(first), 1))
    volume, complete = 0, True
    for seed in _uncovered(wanted, depth, first):
        if len(intervals) == most or volume > MAX_VOLUME:
            complete = False
            break
        free = _grow(wanted, depth, seed)
        intervals.append((seed & ~free, free))
        volume += 1 << free.bit_count()
    needed = [interval for interval in reversed(intervals) if not _drop_if_spare(depth, *interval)]
    return needed[::-1], complete


def _uncovered(wanted: np.ndarray, depth: np.ndarray, first: np.ndarray) -> Iterator[int]:
    """The wanted patterns that are in no interval when their turn comes, from `first` on."""
    yield from (pattern for pattern in first.tolist() if not depth[pattern])
    for start in range(0, len(wanted), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        while (left := wanted[chunk] & (depth[chunk] == 0)).any():
            yield start + int(left.argmax())


def _by_use(
    intervals: list[Interval], patterns: np.ndarray, counts: np.ndarray
) -> Iterator[tuple[Interval, int]]:
    """Each time, the interval with the most pixels that are in none before it; or the largest."""
    intervals = sorted(intervals, key=lambda interval: -interval[1].bit_count())
    ones, free = np.array(intervals, np.int32).reshape(-1, 2).T.copy()
    patterns, pixels = patterns.astype(np.int32), np.zeros(len(intervals), np.int64)
    for start in range(0, len(patterns), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        _tally(ones, free, patterns[chunk], counts[chunk], pixels)
    unused = dict(enumerate(intervals))
    while unused and pixels[best := int(pixels.argmax())] > 0:
        yield unused.pop(best), int(pixels[best])
        inside = patterns & ~free[best] == ones[best]
        _tally(ones, free, patterns[inside], -counts[inside], pixels)
        patterns, counts = patterns[~inside], counts[~inside]
    yield from ((interval, 0) for interval in unused.values())


@inlined
def _next_subset(subset: int, free: int) -> int:
    return (subset - free) & free


@kernel
def _grow(wanted: np.ndarray, depth: np.ndarray, seed: int) -> int:
    """Add a maximal interval around `seed` to `depth`, and return its free bits."""
    free = 0
    bit = len(wanted) >> 1  # a table's last points are its least informative
    while bit:
        mirror, subset = (seed ^ bit) & ~free, 0
        while wanted[mirror | subset]:
            subset = _next_subset(subset, free)
            if subset == 0:
                free |= bit
                break
        bit >>= 1
    _deepen(depth, seed & ~free, free, 1)
    return free


@kernel
def _drop_if_spare(depth: np.ndarray, ones: int, free: int) -> bool:
    subset = 0
    while depth[ones | subset] > 1:
        subset = _next_subset(subset, free)
        if subset == 0:
            _deepen(depth, ones, free, -1)
            return True
    return False


@inlined
def _deepen(depth: np.ndarray, ones: int, free: int, step: int) -> None:
    subset = 0
    while True:
        depth[ones | subset] += step
        subset = _next_subset(subset, free)
        if subset == 0:
            return


@kernel
def _tally(
    ones: np.ndarray, free: np.ndarray, patterns: np.ndarray, counts: np.ndarray, pixels: np.ndarray
) -> None:
    """Add each pattern's count to the `pixels` of every interval that it is in."""
    for row in range(len(patterns)):
        pattern, count = patterns[row], counts[row]
        for i in range(len(ones)):
            pixels[i] += count if pattern & ~free[i] == ones[i] else 0
