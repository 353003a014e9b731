"""Short accounts in plain text of a model, a search and an evaluation."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..objects.splitting import Splitting
from ..operators.model.basis import Basis
from ..operators.model.cascade import Model
from ..support.plain import counted

if TYPE_CHECKING:
    from ..operators.tasks.evaluation import Evaluation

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
ENDINGS = {
    "limit": "no more passes were allowed",
    "no gain": "another pass did not lower the held-out error",
    "no errors": "no held-out pixel was wrong",
    "interrupt": "it was interrupted",
}


def source_name(source: int) -> str:
    """Name the image that a point of a pass reads."""
    return f"pass {source}" if source else "the input"


def headline(model: Model) -> str:
    stages = f"{len(model.stages)} stages, " if len(model.stages) > 1 else ""
    tables = counted(len(model.tables), "table")
    if len(model.passes) > 1:
        stages, tables = "", f"{len(model.passes)} passes"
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
    """Return the row and column at which each point is drawn.

    What comes before ``dy`` and ``dx`` in a point, a slice or a source or both, chooses a panel.
    The panels go from left to right, with an empty column between.

    >>> side_by_side([(-1, 0, 0), (0, 1, 1)])
    {(-1, 0, 0): (0, -3), (0, 1, 1): (1, 1)}
    """
    columns = [0, *(point[-1] for point in points)]
    panel_width = max(columns) - min(columns) + 2
    slices = [0, *(point[1] for point in points if len(point) == 4)]
    panels_per_source = max(slices) - min(slices) + 1

    def panel(point: tuple[int, ...]) -> int:
        return point[0] * panels_per_source + point[1] if len(point) == 4 else sum(point[:-2])

    return {point: (point[-2], point[-1] + panel_width * panel(point)) for point in points}


def panels_phrase(basis: Basis) -> str:
    """Say what the panels of `side_by_side` are; nothing if the rules have only one."""
    offsets = [point[1:] if basis.sources > 1 else point for point in basis.points]
    slices = [0, *(sum(offset[:-2]) for offset in offsets)]
    of_slices = f"slices {min(slices)} to {max(slices)}" if any(slices) else ""
    last_source = max((point[0] for point in basis.points), default=0) if basis.sources > 1 else 0
    if last_source == 0:
        return f"{of_slices} lie side by side" if of_slices else ""
    sources = ", ".join(map(source_name, range(last_source + 1)))
    return f"from left to right: {sources}" + (f", each with {of_slices}" if of_slices else "")


def grid_lines(
    cells: Mapping[Any, str],
    rows: Sequence[int],
    columns: Sequence[int],
    width: int,
    blank: str,
    origins: Collection[Any] = ((0, 0),),
) -> list[str]:
    """Cells by ``(dy, dx)`` as lines of text, with the `origins` in brackets."""
    lines = []
    for y in rows:
        line = " "
        for x in columns:
            cell = cells.get((y, x), blank)
            if (y, x) in origins:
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


def evaluation_lines(scores: "Evaluation", model: Model) -> list[str]:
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
    unseen = []
    if scores.unseen is not None:
        share = percent(scores.unseen)
        unseen = [f"Unseen      {share} of the pixels have a pattern that training never saw"]
    return [
        *lines,
        f"Error       {percent(scores.error)} of {counted(scores.pixels, 'pixel')} "
        f"in {counted(scores.images, 'image')}",
        *(
            f"{title:<{width}} precision {own.precision:.2%}, recall {own.recall:.2%}, "
            f"F1 {own.f1:.2%}, IoU {own.iou:.2%}"
            for title, own in rated.items()
        ),
        *unseen,
    ]


def percent(fraction: float) -> str:
    """A share to three digits, so that only no error at all reads as 0%.

    >>> percent(0.03767), percent(0.0000012), percent(0), percent(1)
    ('3.77%', '0.00012%', '0%', '100%')
    """
    return f"{float(f'{100 * fraction:.3g}'):.12f}".rstrip("0").rstrip(".") + "%"
