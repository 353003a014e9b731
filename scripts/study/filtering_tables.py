"""The windows that the solvers chose and their errors, as tables."""

from collections.abc import Iterable, Sequence
from statistics import fmean

from .filtering import FilteredPair
from .formats import Cell, Table
from .tables import SOLVER_NAMES

_TITLE = "Windows, and errors on the pixels that were not sampled"
_NOTE = (
    "Each window is the one that the solver ended with in Table 2. Its table is learned from the "
    "sampled pixels alone, and applied to the whole input. A window is written row by row: "
    "`#` is a chosen point, and the pixel being decided is `O` if chosen and `o` if not."
)


def filtering_by_window(pairs: Sequence[FilteredPair]) -> Table:
    """Build the table to read, in which solvers that chose the same window share a row."""
    rows: list[list[Cell]] = []
    for pair in pairs:
        solvers_by_window: dict[str, list[str]] = {}
        for solver in pair.filters:
            solvers_by_window.setdefault(_window_text(pair, solver), []).append(solver)
        for window, solvers in solvers_by_window.items():
            names = ", ".join(SOLVER_NAMES[solver] for solver in solvers)
            if len(solvers) == len(pair.filters):
                names = "all"
            rows.append([pair.name, names, window, *_errors([pair], solvers[0])])
    for solver in pairs[0].filters:
        rows.append(["mean", SOLVER_NAMES[solver], "", *_errors(pairs, solver)])
    return Table(_TITLE, _NOTE, ["pair", "solvers", "window", "input error %", "error %"], rows)


def filtering_by_solver(pairs: Sequence[FilteredPair]) -> Table:
    """Build the table for programs, which has a row for each pair and solver."""
    header = [
        "sample set",
        "solver",
        "window",
        "offsets",
        "points",
        "unsampled pixels",
        "input error %",
        "error %",
    ]
    rows: list[list[Cell]] = []
    for pair in pairs:
        for solver, solver_filter in pair.filters.items():
            rows.append(
                [
                    pair.name,
                    SOLVER_NAMES[solver],
                    _window_text(pair, solver),
                    str([list(point) for point in solver_filter.window]),
                    len(solver_filter.window),
                    pair.unsampled_pixels,
                    *_errors([pair], solver),
                ]
            )
    for solver in pairs[0].filters:
        points = fmean(len(pair.filters[solver].window) for pair in pairs)
        pixels = fmean(pair.unsampled_pixels for pair in pairs)
        rows.append(["mean", SOLVER_NAMES[solver], "", "", points, pixels, *_errors(pairs, solver)])
    return Table(_TITLE, _NOTE, header, rows)


def _window_text(pair: FilteredPair, solver: str) -> str:
    """Spell a window on one line, such as ``.#./#O#/.#.`` for a cross."""
    window = pair.filters[solver].window
    symbols = dict.fromkeys(window, "#")
    symbols[0, 0] = "O" if (0, 0) in window else "o"
    top, left = pair.candidates.min(axis=0, initial=0)
    bottom, right = pair.candidates.max(axis=0, initial=0)
    rows = [
        "".join(symbols.get((dy, dx), ".") for dx in range(left, right + 1))
        for dy in range(top, bottom + 1)
    ]
    return "/".join(rows)


def _errors(pairs: Sequence[FilteredPair], solver: str) -> list[Cell]:
    """Average the input's error and the solver's over `pairs`, in per cent."""
    return [
        _mean_percent(pair.input_error for pair in pairs),
        _mean_percent(pair.filters[solver].error for pair in pairs),
    ]


def _mean_percent(shares: Iterable[float | None]) -> float | None:
    known = [share for share in shares if share is not None]
    return 100 * fmean(known) if known else None
