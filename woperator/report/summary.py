"""Short accounts in plain text of a model, a search and an evaluation."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from ..operators.model.basis import Point
from ..operators.model.cascade import Model
from ..support.plain import counted
from .numbers import percent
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


def extent_phrase(scores: "Evaluation") -> str:
    """Say how much was scored, such as "4,096 pixels in 2 images"."""
    return f"{counted(scores.pixels, 'pixel')} in {counted(scores.images, 'image')}"


def evaluation_lines(scores: "Evaluation", model: Model) -> list[str]:
    """Describe a model's overall scores: objects matched, error, rates, and unseen patterns."""
    if scores.rmse is not None:
        cells = fidelity_cells(scores) | {"Over": extent_phrase(scores)}
        return [f"{label:<{LABEL_WIDTH}}{text}" for label, text in cells.items()]
    lines = []
    objects = scores.objects
    if objects is not None:
        lines.append(f"Objects     {objects_phrase(objects.as_dict())}")
        lines.append(
            f"Unmatched   {objects.missed:,} missed, {objects.merged:,} merged, "
            f"{objects.split:,} split, {objects.extra:,} extra"
        )
    lines.append(f"Error       {percent(scores.error)} of {extent_phrase(scores)}")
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


def fidelity_cells(scores: "Evaluation") -> dict[str, str]:
    """Format the scores of restored images, by their headings."""
    ssim = "too small" if scores.ssim is None else f"{scores.ssim:.4f}"
    return {"PSNR": f"{scores.psnr:.2f} dB", "RMSE": f"{scores.rmse:.4g}", "SSIM": ssim}
