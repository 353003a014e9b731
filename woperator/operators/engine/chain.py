"""Running a designed operator: a chain of tables, each on the input and the earlier outputs."""

from functools import cached_property

import numpy as np

from ..model.table_model import MAX_SUM, Table, TableModel
from .lookup import Lookup


class TableChain:
    """The passes of a designed `TableModel`. All methods take a bool picture or volume."""

    def __init__(self, model: TableModel) -> None:
        self._model = model
        self._lookups = [
            lookup_for(model, table, table.scores > -stage.bias)
            for stage, table in zip(model.stages, model.tables, strict=True)
        ]

    def output(self, image: np.ndarray, threads: int | None) -> np.ndarray:
        """Return the last pass's output: True where it is white."""
        images = self._sources_of_last_pass(image, threads)
        return run_pass(self._model, self._lookups[-1], images, threads)

    def scores(self, image: np.ndarray, threads: int | None) -> np.ndarray:
        """Return the last pass's scores, as int16. They are positive where the output is white."""
        model, table = self._model, self._model.tables[-1]
        images = self._sources_of_last_pass(image, threads)
        scores = lookup_for(model, table, table.scores)(images, threads)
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
        images = self._sources_of_last_pass(image, threads)
        unseen = changeable_pixels(self._model, image)
        unseen &= np.any([lookup(images, threads) for lookup in self._unseen_lookups], axis=0)
        return unseen

    def _sources_of_last_pass(self, image: np.ndarray, threads: int | None) -> np.ndarray:
        """Stack the input and the outputs of all passes but the last."""
        if len(self._lookups) == 1:
            return image[None]
        images = np.empty((len(self._lookups), *image.shape), bool)
        images[0] = image
        for made, lookup in enumerate(self._lookups[:-1], 1):
            images[made] = run_pass(self._model, lookup, images[:made], threads)
        return images

    @cached_property
    def _unseen_lookups(self) -> list[Lookup]:
        lookups = []
        for table in self._model.tables:
            assert table.seen is not None
            is_unseen = np.ones(len(table.scores), bool)
            is_unseen[table.seen[:, 0]] = False
            lookups.append(lookup_for(self._model, table, is_unseen))
        return lookups


def lookup_for(model: TableModel, table: Table, entries: np.ndarray) -> Lookup:
    """Lay out `entries` for look-ups through the window of `table`, with the model's border."""
    return Lookup(table.points, entries, border=model.border, background=model.background)


def run_pass(
    model: TableModel, lookup: Lookup, images: np.ndarray, threads: int | None
) -> np.ndarray:
    """Look up `images`, the first of which is the input, and restore what passes through."""
    output = lookup(images, threads)
    if "black" in model.passthrough:
        np.logical_and(output, images[0], out=output)
    if "white" in model.passthrough:
        np.logical_or(output, images[0], out=output)
    return output


def changeable_pixels(model: TableModel, image: np.ndarray) -> np.ndarray:
    """Return True where the input has a colour that the model may change."""
    return np.where(image, "white" not in model.passthrough, "black" not in model.passthrough)
