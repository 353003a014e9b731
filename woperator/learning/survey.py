"""A first look at the examples, which settles what must be known before patterns are counted."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from statistics import median
from typing import Any

import numpy as np

from ..applying.likeness import looks_reversed, warn_of_threshold, white_share
from ..applying.metrics import confusion
from ..model.tables import BORDERS, COLOURS, Model, Stage
from ..pixels.examples import Example, Source
from ..pixels.thresholds import check_threshold, is_nearly_binary
from ..planes.recipes import Threshold, encode
from ..support.errors import check_choice, warn
from ..support.parallel import Mapper
from ..support.progress import Progress, tracked
from ..support.version import __version__


@dataclass(frozen=True)
class Conventions:
    """How the user wants the examples to be read."""

    border: str = "background"
    foreground: str | None = None
    threshold: str | float | None = None

    def __post_init__(self) -> None:
        check_choice("border", self.border, BORDERS)
        if self.foreground is not None:
            check_choice("foreground", self.foreground, COLOURS)
        check_threshold(self.threshold)


@dataclass(frozen=True)
class Summary:
    """One example, in a few numbers."""

    name: str
    shape: tuple[int, ...]
    kind: str  # binary, two-tone, grey or colour
    changes: np.ndarray  # counted pixels by [thresholded input, ideal]
    input_white: float
    ideal_white: float
    dpi: tuple[float, float] | None


@dataclass(frozen=True)
class Survey:
    sources: Sequence[Source]
    pages: list[list[Summary]]  # for each source
    conventions: Conventions

    @property
    def summaries(self) -> list[Summary]:
        return [summary for pages in self.pages for summary in pages]

    @property
    def changes(self) -> np.ndarray:
        return np.sum([summary.changes for summary in self.summaries], axis=0)

    @property
    def is_grey(self) -> bool:
        return any(summary.kind in ("grey", "colour") for summary in self.summaries)

    def blank_model(self) -> Model:
        """A model for thresholded inputs that has everything but its tables."""
        summaries, changes = self.summaries, self.changes
        white = np.average(
            [summary.ideal_white for summary in summaries],
            weights=[summary.shape[0] * summary.shape[1] for summary in summaries],
        )
        return Model(
            (Stage(0, ()),),
            Threshold(check_threshold(self.conventions.threshold)),
            self.conventions.border,
            self.conventions.foreground or ("white" if white <= 0.5 else "black"),
            tuple(colour for value, colour in enumerate(COLOURS) if changes[value, 1 - value] == 0),
            self._record(),
        )

    def warn_of_threshold(self) -> None:
        """Say how inputs that are not binary are thresholded, unless the user chose it."""
        others = [summary for summary in self.summaries if summary.kind != "binary"]
        if others and self.conventions.threshold is None:
            first = min(others, key=lambda summary: summary.kind == "two-tone")
            warn_of_threshold(first.name, "otsu", nearly_binary=first.kind == "two-tone")

    def _record(self) -> dict[str, Any]:
        shares = [round(summary.input_white, 4) for summary in self.summaries]
        dpis = [float(dpi) for summary in self.summaries for dpi in summary.dpi or ()]
        return {
            "woperator": __version__,
            "images": len(shares),
            "input_white": [min(shares), max(shares)],
            "input_dpi": [min(dpis), max(dpis)] if dpis else None,
            "grey_input": self.is_grey,
        }


def survey(
    sources: Sequence[Source], conventions: Conventions, mapper: Mapper, progress: Progress
) -> Survey:
    recipe = Threshold(check_threshold(conventions.threshold))
    outcomes = mapper(partial(_summarize_source, recipe), sources)
    found = Survey(sources, list(tracked(outcomes, len(sources), "Reading", progress)), conventions)
    _warn_of_reversals(found.summaries)
    return found


def _summarize_source(recipe: Threshold, source: Source) -> list[Summary]:
    return [_summarize(recipe, example) for example in source()]


def _summarize(recipe: Threshold, example: Example) -> Summary:
    pixels, ideal = example.image, example.ideal
    if is_nearly_binary(pixels):
        kind = "binary" if pixels.dtype == bool else "two-tone"
    else:
        kind = "grey" if pixels.ndim == 2 else "colour"
    return Summary(
        example.name,
        ideal.shape,
        kind,
        confusion(encode(recipe, pixels)[0], ideal, example.mask),
        white_share(pixels, recipe),
        float(np.count_nonzero(ideal) / ideal.size),
        example.dpi,
    )


def _warn_of_reversals(summaries: list[Summary]) -> None:
    for role, shares in (
        ("input", [summary.input_white for summary in summaries]),
        ("ideal image", [summary.ideal_white for summary in summaries]),
    ):
        # Of two pairs, the second is held against the first.
        usual = shares[0] if len(shares) == 2 else median(shares)
        odd = [i for i, share in enumerate(shares) if looks_reversed(share, usual, usual)]
        if odd:
            more = f" and {len(odd) - 1} more" if len(odd) > 1 else ""
            warn(
                f"the polarity of {summaries[odd[0]].name}{more} looks reversed: its {role} is "
                f"{shares[odd[0]]:.0%} white, where the others have about {usual:.0%}"
            )
            return
