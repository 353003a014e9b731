"""Short accounts in plain text of a model, a search and an evaluation."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from ..operators.model.basis import Point
from ..operators.model.cascade import Model
from ..support.plain import counted
from .output_display import display_for
from .window_grids import grid_lines, panel_positions, spanned_ranges

if TYPE_CHECKING:
    from ..operators.tasks.evaluation import Evaluation

#: What a solver guarantees of the subset that it returns.
GUARANTEES = {
    "proven": "proven: no allowed subset costs less",
    "if-u-shaped": "the minimum if the cost is U-shaped; the exact solver can prove it",
    "none": "not proven to be the minimum",
}
#: Why a search stopped early.
STOPS = {
    "evaluations": "the budget of evaluations ran out",
    "time": "the time limit was reached",
    "interrupt": "it was interrupted",
    "effort": "a proof would take longer; the exact solver goes on to the end",
}
#: Why a design added no further pass.
ENDINGS = {
    "limit": "no more passes were allowed",
    "no gain": "another pass did not lower the held-out error",
    "no errors": "no held-out pixel was wrong",
    "interrupt": "it was interrupted",
}

#: The characters that the label at the start of a line takes, with the space after it.
LABEL_WIDTH = 12


def source_name(source: int) -> str:
    """Name the image that a point of a pass reads: 0 is the input, and n the output of pass n."""
    return f"pass {source}" if source else "the input"


def headline(model: Model) -> str:
    """Sum up a model in one phrase, such as "1 table on 9 points, white foreground"."""
    if len(model.passes) > 1:
        structure = f"{len(model.passes)} passes"
    elif len(model.stages) > 1:
        structure = f"{len(model.stages)} stages, {counted(len(model.tables), 'table')}"
    else:
        structure = counted(len(model.tables), "table")
    window = counted(len(model.window), "point")
    if model.ndim == 3:
        window += " in 3-D"
    return f"{structure} on {window}, {display_for(model).output_phrase()}"


def window_lines(chosen: Iterable[Iterable[int]], candidates: Iterable[Iterable[int]]) -> list[str]:
    """Draw a window: ``#`` for its points, ``.`` for the other candidates, the origin in brackets.

    >>> window_lines([(0, 1)], [(0, -1), (0, 0), (0, 1)])
    ['  .[.]#']
    """
    marks = {tuple(point): "." for point in candidates}
    marks |= {tuple(point): "#" for point in chosen}
    positions = panel_positions(marks)
    cells: dict[Point, str] = {positions[point]: mark for point, mark in marks.items()}
    rows, columns = spanned_ranges(cells)
    return [" " + line for line in grid_lines(cells, rows, columns, cell_width=1, blank=" ")]


def search_lines(search: Mapping[str, Any]) -> list[str]:
    """Describe a finished search: its solver, its effort, the best cost, and what is proven.

    `search` has the attributes of a solver's `Result` as its keys.
    """
    lines = [
        f"Solver      {search['solver']}, {counted(search['evaluations'], 'evaluation')} "
        f"in {search['seconds']:.3g} s",
        f"Cost        {search['cost']:.8f} bits; {GUARANTEES[search['guarantee']]}",
    ]
    if search["guarantee"] != "proven":
        if search["lower_bound"] is not None:
            lines.append(f"Lower bound {search['lower_bound']:.8f} bits")
        if search["stopped"] in STOPS:
            lines.append(f"Stopped     {STOPS[search['stopped']]}")
    return lines


def objects_phrase(scores: Any) -> str | None:
    """Say how many objects were found and matched, and how well; None if `scores` is malformed.

    `scores` comes from `ObjectScores.as_dict`, or from a model's record, which may hold anything.
    """
    try:
        return (
            "{found:,d} objects found for {true:,d} true, {matched:,d} matched: "
            "ap50 {ap50:.3f}, panoptic quality {panoptic_quality:.3f}"
        ).format(**scores)
    except (KeyError, OverflowError, TypeError, ValueError):
        return None


def evaluation_lines(scores: "Evaluation", model: Model) -> list[str]:
    """Describe a model's overall scores: objects matched, error, rates, and unseen patterns."""
    lines = []
    objects = scores.objects
    if objects is not None:
        lines.append(f"Objects     {objects_phrase(objects.as_dict())}")
        lines.append(
            f"Unmatched   {objects.missed:,} missed, {objects.merged:,} merged, "
            f"{objects.split:,} split"
        )
    lines.append(
        f"Error       {percent(scores.error)} of {counted(scores.pixels, 'pixel')} "
        f"in {counted(scores.images, 'image')}"
    )
    rows = display_for(model).rate_rows(scores)
    title_width = max(LABEL_WIDTH - 1, *map(len, rows))
    for title, rates in rows.items():
        lines.append(
            f"{title:<{title_width}} precision {rates.precision:.2%}, recall {rates.recall:.2%}, "
            f"F1 {rates.f1:.2%}, IoU {rates.iou:.2%}"
        )
    if scores.unseen is not None:
        share = percent(scores.unseen)
        lines.append(f"Unseen      {share} of the pixels have a pattern that training never saw")
    return lines


def percent(fraction: float) -> str:
    """Format a fraction as a percentage of three significant digits, so that only 0 reads as 0%.

    >>> percent(0.03767), percent(0.0000012), percent(0), percent(1)
    ('3.77%', '0.00012%', '0%', '100%')
    """
    rounded = float(f"{100 * fraction:.3g}")
    without_exponent = f"{rounded:.12f}"
    return without_exponent.rstrip("0").rstrip(".") + "%"


def short_number(value: float) -> str:
    """Format a number in few characters: with one decimal below 10, and with none from there on.

    >>> short_number(44.5), short_number(6.66), short_number(-0.04)
    ('44', '6.7', '0.0')
    """
    rounds_to_ten_or_more = abs(value) >= 9.95
    return f"{value:z.0f}" if rounds_to_ten_or_more else f"{value:z.1f}"
