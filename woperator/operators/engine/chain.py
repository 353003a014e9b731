"""Running a designed operator: a chain of tables, each on the input and the earlier outputs."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ..model.table_model import MAX_SUM, TableModel
from .lookup import RUN, Lookup

_LEAST_UNCOPIED = 1 << 19  # pixels; a smaller image is padded sooner than its edges are mended


class PaddedSources:
    """The input and the outputs made so far, each with a margin of what lies beyond the image.

    There is room for `count` images in all. The margins are wide enough for all of `lookups`.
    """

    def __init__(
        self, model: TableModel, image: np.ndarray, lookups: Sequence[Lookup], *, count: int
    ) -> None:
        self._model = model
        self._margins = [0] * image.ndim
        for lookup in lookups:
            self._margins = list(map(max, self._margins, lookup.reach))
        sides = list(zip(image.shape, self._margins, strict=True))
        self._shape = tuple(length + 2 * margin for length, margin in sides)
        self._inner = tuple(slice(margin, margin + length) for length, margin in sides)
        size = count * math.prod(self._shape)
        self._pixels = np.empty(size + RUN, bool)
        self._padded = self._pixels[:size].reshape(count, *self._shape)
        self._count = 0
        self.append(image)

    @property
    def images(self) -> np.ndarray:
        """The images so far without their margins, of shape (sources, *image shape)."""
        return self._padded[: self._count, *self._inner]

    def append(self, image: np.ndarray) -> None:
        """Copy in the next image, and fill its margins."""
        padded = self._padded[self._count]
        padded[self._inner] = image
        for axis, margin in enumerate(self._margins):
            if margin:
                self._fill_margins(padded.swapaxes(0, axis), margin)
        self._count += 1

    def look_up(self, lookup: Lookup, threads: int | None) -> np.ndarray:
        """Return the table's entry for every pixel."""
        return lookup(self._pixels, self._shape, threads)[self._inner]

    def run_pass(self, lookup: Lookup, threads: int | None) -> np.ndarray:
        """Return a truth table's output, with the input's colour where that passes through."""
        output = lookup(self._pixels, self._shape, threads)
        _restore_passthrough(self._model, output, self._padded[0])
        return output[self._inner]

    def _fill_margins(self, padded: np.ndarray, margin: int) -> None:
        """Fill both margins along the first axis, as the model's border says."""
        length = len(padded) - 2 * margin
        if self._model.border == "background":
            padded[:margin] = padded[-margin:] = self._model.background
            return
        beyond = np.r_[-margin:0, length : length + margin]
        if self._model.border == "nearest":
            within = beyond.clip(0, length - 1)
        else:
            folded = beyond % (2 * length)
            within = np.minimum(folded, 2 * length - 1 - folded)
        padded[beyond + margin] = padded[within + margin]


class TableChain:
    """The passes of a designed operator. All methods take a bool picture or volume."""

    def __init__(self, model: TableModel) -> None:
        self._model = model
        self._lookups = [
            Lookup(table.points, table.scores > -stage.bias)
            for stage, table in zip(model.stages, model.tables, strict=True)
        ]

    def output(self, image: np.ndarray, threads: int | None) -> np.ndarray:
        """Return the last pass's output: True where it is white."""
        output = self._look_up_last_pass(self._lookups[-1], image, threads)
        _restore_passthrough(self._model, output, image)
        return output

    def scores(self, image: np.ndarray, threads: int | None) -> np.ndarray:
        """Return the last pass's scores, as int16. They are positive where the output is white."""
        model, table = self._model, self._model.tables[-1]
        scores = self._look_up_last_pass(Lookup(table.points, table.scores), image, threads)
        scores = scores + np.int16(model.stages[-1].bias)
        if "black" in model.passthrough:
            scores[np.logical_not(image)] = -MAX_SUM - 1
        if "white" in model.passthrough:
            scores[image] = MAX_SUM + 1
        return scores

    def unseen(self, image: np.ndarray, threads: int | None) -> np.ndarray:
        """Return True where any pass meets a pattern that training never saw.

        Pixels that pass through unchanged are not looked up, so they are never unseen.
        """
        sources = self._sources_of_last_pass(image, threads)
        by_pass = [sources.look_up(lookup, threads) for lookup in self._unseen_lookups]
        return np.any(by_pass, axis=0) & changeable_pixels(self._model, image)

    def _look_up_last_pass(
        self, lookup: Lookup, image: np.ndarray, threads: int | None
    ) -> np.ndarray:
        """Return the entries of `lookup`, which has the last pass's window, for every pixel."""

        def with_padding(part: np.ndarray) -> np.ndarray:
            return self._sources_of_last_pass(part, threads).look_up(lookup, threads)

        sides = zip(image.shape, lookup.reach, strict=True)
        is_mostly_edge = any(length <= 8 * reach for length, reach in sides)
        if len(self._lookups) > 1 or image.size < _LEAST_UNCOPIED or is_mostly_edge:
            return np.ascontiguousarray(with_padding(image))
        entries = lookup(image.ravel(), image.shape, threads)
        _mend_edges(entries, image, lookup.reach, with_padding)
        return entries

    def _sources_of_last_pass(self, image: np.ndarray, threads: int | None) -> PaddedSources:
        """Pad the input, and run all passes but the last."""
        sources = PaddedSources(self._model, image, self._lookups, count=len(self._lookups))
        for lookup in self._lookups[:-1]:
            sources.append(sources.run_pass(lookup, threads))
        return sources

    @cached_property
    def _unseen_lookups(self) -> list[Lookup]:
        """For each pass, a truth table that is True for the patterns that training never met."""
        lookups = []
        for table in self._model.tables:
            assert table.seen is not None
            is_unseen = np.ones(len(table.scores), bool)
            is_unseen[table.seen[:, 0]] = False
            lookups.append(Lookup(table.points, is_unseen))
        return lookups


def changeable_pixels(model: TableModel, image: np.ndarray) -> np.ndarray:
    """Return True where the input has a colour that the model may change."""
    return np.where(image, "white" not in model.passthrough, "black" not in model.passthrough)


def _restore_passthrough(model: TableModel, output: np.ndarray, image: np.ndarray) -> None:
    """Give `output` the input's colour wherever that is one which the model never changes."""
    if "black" in model.passthrough:
        np.logical_and(output, image, out=output)
    if "white" in model.passthrough:
        np.logical_or(output, image, out=output)


def _mend_edges(
    entries: np.ndarray,
    image: np.ndarray,
    reaches: Sequence[int],
    with_padding: Callable[[np.ndarray], np.ndarray],
) -> None:
    """Look up again the strips of `entries` where the window reached beyond the image.

    Each is made from a strip of the image twice as wide, which holds all that its windows see.
    """
    for axis, reach in enumerate(reaches):
        if reach == 0:
            continue
        before = (slice(None),) * axis
        entries[*before, :reach] = with_padding(image[*before, : 2 * reach])[*before, :reach]
        entries[*before, -reach:] = with_padding(image[*before, -2 * reach :])[*before, -reach:]
