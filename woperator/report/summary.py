"""Short accounts in plain text of a model, a search and an evaluation."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..model.cascade import AnyModel
from ..objects.splitting import Splitting
from ..support.plain import counted

if TYPE_CHECKING:
    from ..applying.metrics import Evaluation

GUARANTEES = {
    "proven": "proven: no allowed subset costs less",
    "if-u-shaped": "the minimum if the cost is U-shaped; the exact solver can prove it",
    "none": "not proven to be the minimum",
}
STOPS = {
    "evaluations": "the budget of evaluations ran out",
    "time": "the time limit was reached",
    "interrupt": "it was interrupted",
    "effort": "a proof would take longer; the exact solver goes on to the end",
}


def headline(model: AnyModel) -> str:
    stages = f"{len(model.stages)} stages, " if len(model.stages) > 1 else ""
    tables = counted(len(model.tables), "table")
    points = counted(len(model.window), "point")
    output = f"{model.foreground} foreground"
    if model.objects is not None:
        output = "numbered objects"
    elif model.classes is not None:
        output = f"{len(model.classes.values)} class{'es' * (len(model.classes.values) > 1)}"
    return f"{stages}{tables} on {points}{' in 3-D' * (model.ndim == 3)}, {output}"


def window_lines(chosen: Iterable[Iterable[int]], candidates: Iterable[Iterable[int]]) -> list[str]:
    """Draw a window: ``#`` for its points, ``.`` for the other candidates, the origin in brackets.

    >>> window_lines([(0, 1)], [(0, -1), (0, 0), (0, 1)])
    ['  .[.]#']
    """
    marks = {tuple(point): "." for point in candidates} | {tuple(point): "#" for point in chosen}
    places = side_by_side(marks)
    marks = {places[point]: mark for point, mark in marks.items()}
    rows, columns = (range(min(axis), max(axis) + 1) for axis in zip((0, 0), *marks, strict=True))
    return [" " + line for line in grid_lines(marks, rows, columns, 1, " ")]


def side_by_side(points: Collection[tuple[int, ...]]) -> dict[tuple[int, ...], tuple[int, int]]:
    """Where each point is drawn. Slices go from left to right, with an empty column between.

    >>> side_by_side([(-1, 0, 0), (0, 1, 1)])
    {(-1, 0, 0): (0, -3), (0, 1, 1): (1, 1)}
    """
    columns = [0, *(point[-1] for point in points)]
    step = max(columns) - min(columns) + 2
    return {point: (point[-2], point[-1] + step * sum(point[:-2])) for point in points}


def slices_phrase(points: Iterable[Sequence[int]]) -> str:
    """How `side_by_side` draws them; empty if they are in one slice."""
    slices = [0, *(sum(point[:-2]) for point in points)]
    return f"slices {min(slices)} to {max(slices)} lie side by side" if any(slices) else ""


def grid_lines(
    cells: Mapping[Any, str], rows: Sequence[int], columns: Sequence[int], width: int, blank: str
) -> list[str]:
    """Cells by ``(dy, dx)`` as lines of text, with the origin in brackets."""
    lines = []
    for y in rows:
        line = " "
        for x in columns:
            cell = cells.get((y, x), blank)
            if (y, x) == (0, 0):
                line = line[:-1] + f"[{cell}]".rjust(width + 2)
            else:
                line += f"{cell:>{width}} "
        lines.append(line.rstrip())
    return lines


def search_lines(search: Mapping[str, Any]) -> list[str]:
    """`search` has the attributes of a `Result` as its keys."""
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


def splitting_phrase(splitting: Splitting) -> str:
    reliefs = {0.0: "learned depth", 1.0: "shape"}
    relief = reliefs.get(splitting.shape, f"shape ({splitting.shape:.0%}) and learned depth")
    return (
        f"by {relief}, where the probability is over {splitting.threshold:g}; "
        f"objects have at least {counted(max(splitting.min_size, 1), 'pixel')}"
    )


def objects_phrase(scores: Any) -> str | None:
    """From `ObjectScores.as_dict`, or from a model's record, which may hold anything."""
    try:
        return (
            "{found:,d} objects found for {true:,d} true, {matched:,d} matched: "
            "ap50 {ap50:.3f}, panoptic quality {panoptic_quality:.3f}"
        ).format(**scores)
    except (KeyError, OverflowError, TypeError, ValueError):
        return None


def evaluation_lines(scores: "Evaluation", model: AnyModel) -> list[str]:
    rated: dict[str, Any] = {model.foreground.capitalize(): scores}
    lines = []
    if (objects := scores.objects) is not None:
        rated = {"Pixels": scores}
        lines = [
            f"Objects     {objects_phrase(objects.as_dict())}",
            f"Unmatched   {objects.missed:,} missed, {objects.merged:,} merged, "
            f"{objects.split:,} split",
        ]
    elif model.classes is not None:
        rated = {f"Class {model.classes.title(own.value)}": own for own in scores.per_class}
        rated["Mean"] = scores
    width = max(11, *map(len, rated))
    return [
        *lines,
        f"Error       {percent(scores.error)} of {counted(scores.pixels, 'pixel')} "
        f"in {counted(scores.images, 'image')}",
        *(
            f"{title:<{width}} precision {own.precision:.2%}, recall {own.recall:.2%}, "
            f"F1 {own.f1:.2%}, IoU {own.iou:.2%}"
            for title, own in rated.items()
        ),
    ]


def percent(fraction: float) -> str:
    """A share to three digits, so that only no error at all reads as 0%.

    >>> percent(0.03767), percent(0.0000012), percent(0), percent(1)
    ('3.77%', '0.00012%', '0%', '100%')
    """
    return f"{float(f'{100 * fraction:.3g}'):.12f}".rstrip("0").rstrip(".") + "%"
