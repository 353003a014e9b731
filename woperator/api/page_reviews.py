"""What is noted of each page of a batch: its row of the summary, its overlay and its pictures."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..io.images.page import Page
from ..io.images.writing import write_pages
from ..operators.model.cascade import Model
from ..operators.running.model_input import select_channels
from ..operators.running.rated_pages import RatedPage
from ..report.batch_page import LARGE_SIDE, SMALL_SIDE
from ..report.output_display import display_for
from ..report.overlays import displayable, small_jpeg, with_outlines
from ..support.errors import collected_warnings

#: A page's columns of the summary, each with one row; and perhaps the `PICTURES`, as JPEG's bytes.
PageReview = dict[str, np.ndarray]

#: The sides of the pictures for a report, by their keys in a `PageReview`.
PICTURES = {"large picture": LARGE_SIDE, "small picture": SMALL_SIDE}


@dataclass(frozen=True)
class Reviewing:
    """Says that a batch's pages are to be rated."""

    with_pictures: bool  # for a report


class FileReviewer:
    """Takes the rated pages of one file in order, writes their overlays, and keeps the reviews."""

    def __init__(self, model: Model, reviewing: Reviewing, overlay: Path | None) -> None:
        self._model = model
        self._reviewing = reviewing
        self._overlay = overlay
        self.reviews: list[PageReview] = []

    def __call__(self, pages: list[RatedPage]) -> None:
        """Review the next pages."""
        for page in pages:
            number = len(self.reviews) + 1
            review = {"page": np.array([number]), "confidence": np.array([page.confidence])}
            shares = page.rating.pixels / page.rating.pixels.sum()
            for name, share in zip(self._model.task.share_names, shares, strict=True):
                review[f"share-{name}"] = np.array([share])
            if self._overlay is not None or self._reviewing.with_pictures:
                review |= self._draw(page, number)
            self.reviews.append(review)

    def _draw(self, page: RatedPage, number: int) -> PageReview:
        """Write any overlay of a page, and return its pictures for any report."""
        raster, output = page.sample()
        with collected_warnings():  # applying the model has given them
            image = displayable(select_channels(self._model, raster, "", is_whole=False))
        display = display_for(self._model)
        regions, colours = display.regions(output), display.outline_colours()
        if self._overlay is not None:
            picture = with_outlines(image, regions, colours)
            write_pages(path_of_page(self._overlay, number), [Page(picture)])
        if not self._reviewing.with_pictures:
            return {}
        return {
            key: np.frombuffer(small_jpeg(image, regions, colours, side), np.uint8)
            for key, side in PICTURES.items()
        }


def reviewer_for(
    model: Model, reviewing: Reviewing | None, overlay: Path | None
) -> FileReviewer | None:
    """Return a reviewer for a file's pages, if they are to be reviewed."""
    return None if reviewing is None else FileReviewer(model, reviewing, overlay)


def path_of_page(first: Path, number: int) -> Path:
    """Name the file for a page, from 1, of an image whose `first` page has that file.

    >>> path_of_page(Path("scan.png"), 1).name, path_of_page(Path("scan.png"), 2).name
    ('scan.png', 'scan.page2.png')
    """
    return first if number == 1 else first.with_name(f"{first.stem}.page{number}{first.suffix}")
