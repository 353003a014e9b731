"""Scores as the cells of tables, for the terminal and the page, and the ranking of images.

Where objects were matched, or images restored, those scores take the place of the pixels' rates.
"""

from typing import NamedTuple

from ..objects.matching import ObjectScores
from ..operators.tasks.evaluation import ClassScores, Evaluation
from .numbers import percent
from .object_colours import FATES
from .summary import extent_phrase, fidelity_cells

RATE_HEADINGS = ("Precision", "Recall", "F1", "IoU")

_OBJECT_CELL_WIDTH = 8  # characters


class RankedImage(NamedTuple):
    """One image of an evaluation."""

    position: int  # in the evaluation's `per_image`
    name: str
    scores: Evaluation


class TerminalCell(NamedTuple):
    """One cell of a table in the terminal, with its column's heading and width."""

    heading: str
    text: str
    width: int  # characters


def ranking_error(scores: Evaluation) -> float:
    """Return how wrong an image is: 1 - ap50 for objects, or else its `error`."""
    return scores.error if scores.objects is None else 1 - scores.objects.ap50


def worst_first(scores: Evaluation) -> list[RankedImage]:
    """Return the images of an evaluation, from the most wrong to the least."""
    images = [
        RankedImage(position, name, image_scores)
        for position, (name, image_scores) in enumerate(scores.per_image)
    ]
    return sorted(images, key=lambda image: -ranking_error(image.scores))


def rate_cells(scores: Evaluation | ClassScores) -> dict[str, str]:
    """Format precision, recall, F1 and IoU as percentages, by their headings."""
    rates = (scores.precision, scores.recall, scores.f1, scores.iou)
    return {heading: f"{rate:.2%}" for heading, rate in zip(RATE_HEADINGS, rates, strict=True)}


def terminal_cells(scores: Evaluation) -> list[TerminalCell]:
    """Format one image's scores as a row of the table in the terminal."""
    if scores.objects is not None:
        cells = {"ap50": f"{scores.objects.ap50:.3f}", **_object_counts(scores.objects)}
        return [TerminalCell(heading, text, _OBJECT_CELL_WIDTH) for heading, text in cells.items()]
    if scores.rmse is not None:
        cells = fidelity_cells(scores)
        return [TerminalCell(heading, text, width=10) for heading, text in cells.items()]
    return [
        TerminalCell("error", percent(scores.error), width=10),
        TerminalCell("precision", f"{scores.precision:.2%}", width=11),
        TerminalCell("recall", f"{scores.recall:.2%}", width=9),
        TerminalCell("F1", f"{scores.f1:.2%}", width=9),
    ]


def page_cells(scores: Evaluation) -> dict[str, str]:
    """Format one image's scores as a row of the table on the page, by their headings."""
    if scores.objects is not None:
        counts = _object_counts(scores.objects)
        capitalized = {heading.capitalize(): text for heading, text in counts.items()}
        return {"ap50": f"{scores.objects.ap50:.3f}", **capitalized}
    if scores.rmse is not None:
        return {**fidelity_cells(scores), "Pixels": f"{scores.pixels:,}"}
    return {"Error": percent(scores.error), **rate_cells(scores), "Pixels": f"{scores.pixels:,}"}


def total_cells(scores: Evaluation, rates_subject: str) -> dict[str, str]:
    """Format the scores of all images together for the top of the page, by their labels.

    `rates_subject` says what precision and recall are of, such as "white".
    """
    objects = scores.objects
    if objects is not None:
        return {
            f"Objects found, for {objects.true:,} true": f"{objects.found:,}",
            "ap50": f"{objects.ap50:.3f}",
            "Panoptic quality": f"{objects.panoptic_quality:.3f}",
            **{fate.capitalize(): f"{getattr(objects, fate):,}" for fate in FATES},
        }
    extent = extent_phrase(scores)
    if scores.rmse is not None:
        cells = fidelity_cells(scores)
        return {f"PSNR on {extent}": cells.pop("PSNR"), **cells}
    cells = {f"Error on {extent}": percent(scores.error)}
    for heading, text in rate_cells(scores).items():
        cells[f"{heading} ({rates_subject})"] = text
    if scores.unseen is not None:
        cells["Patterns that training never saw"] = percent(scores.unseen)
    return cells


def _object_counts(objects: ObjectScores) -> dict[str, str]:
    """Format the numbers of true and found objects, and of each kind of mistake, by headings."""
    headings = ("true", "found", "missed", "merged", "split", "extra")
    return {heading: f"{getattr(objects, heading):,}" for heading in headings}
