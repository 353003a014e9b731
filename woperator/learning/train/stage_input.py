"""What one stage learns from: the pieces, and the held-out output of the stage before it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...applying.engine import Engine
from ...model.tables import SCORE_SCALE, Model, Stage
from ...patterns.sampling import gather_patterns
from ...support.parallel import thread_map
from .pieces import Piece
from .rows import Rows

#: The next stage sees a stage's output at these log-odds, and so how sure it was.
CUTS = tuple(SCORE_SCALE * log_odds for log_odds in (-3, -1, 0, 1, 3))

_MOST_BITS = 10**9  # rows times candidates
_PROBES = 1 << 16
_LEAST_INTEREST = np.float32(0.02)


class Sample(NamedTuple):
    """Rows by fold. A weight of 1 stands for `unit` pixels."""

    candidates: np.ndarray
    originals: list[list[Rows]]
    copies: list[list[Rows]]
    unit: float

    def of(self, *folds: int) -> list[Rows]:
        return [rows for fold in folds for rows in self.originals[fold] + self.copies[fold]]


@dataclass(frozen=True)
class StageInput:
    """Its planes are the input's, and then those of `earlier` at each of the `CUTS`."""

    model: Model
    pieces: list[Piece]
    threads: int | None
    earlier: list[np.ndarray] | None = None  # sums, for each piece

    @property
    def families(self) -> list[range]:
        inputs = self.model.recipe.planes
        return [range(inputs)] + [range(inputs, inputs + len(CUTS))] * (self.earlier is not None)

    @property
    def counted(self) -> int:
        """The pixels that errors are measured on."""
        return sum(piece.counted for piece in self.pieces if not piece.copied)

    def planes(self, index: int) -> np.ndarray:
        inputs = self.pieces[index].planes
        if self.earlier is None:
            return inputs
        return np.concatenate([inputs, [self.earlier[index] > cut for cut in CUTS]])

    def held_out_sums(self, stages: list[Stage]) -> list[np.ndarray]:
        """Each piece's sums from ``stages[piece.fold]``, which has not seen it."""
        engines = [Engine(replace(self.model, stages=(stage,))) for stage in stages]

        def run(index: int) -> np.ndarray:
            sums = np.empty(self.pieces[index].ideal.shape, np.int16)
            engines[self.pieces[index].fold].run_planes(self.planes(index), 0, sums)
            return sums

        return list(thread_map(run, range(len(self.pieces)), threads=self.threads))

    def error(self, sums: list[np.ndarray]) -> float:
        wrong = (
            np.count_nonzero(((own > 0) != piece.ideal) & piece.learnable)
            for piece, own in zip(self.pieces, sums, strict=True)
            if not piece.copied
        )
        return int(sum(wrong)) / self.counted

    def draw(
        self, points: np.ndarray, count: int, guide: list[np.ndarray] | None, seed: int
    ) -> Sample:
        """About `count` learnable pixels. Those that the sums in `guide` find hard are favoured."""
        guides: Sequence[np.ndarray | None] = [None] * len(self.pieces) if guide is None else guide
        scale = self._scale_for(min(count, _MOST_BITS // len(points)), guides)

        def draw_piece(index: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            piece, model = self.pieces[index], self.model
            places = np.flatnonzero(piece.learnable)
            chances = np.minimum(scale * _interest(piece, guides[index], places), 1)
            drawn = np.random.default_rng([seed, index]).random(len(places), np.float32) < chances
            places = places[drawn]
            patterns = gather_patterns(
                self.planes(index), places, points, border=model.border, background=model.background
            )
            # The hardest pixels weigh 1, so that a pace's ridge is in units of real evidence.
            return patterns, piece.ideal.ravel()[places], min(scale, 1) / chances[drawn]

        def rows_of(fold: int, copied: bool) -> list[Rows]:
            indices = [i for i, p in enumerate(self.pieces) if (p.fold, p.copied) == (fold, copied)]
            parts = list(thread_map(draw_piece, indices, threads=self.threads))
            return (
                [Rows.from_patterns(*map(np.concatenate, zip(*parts, strict=True)))]
                if parts
                else []
            )

        originals, copies = ([rows_of(fold, copied) for fold in (0, 1)] for copied in (False, True))
        return Sample(points, originals, copies, 1 / min(scale, 1))

    def _scale_for(self, count: int, guides: Sequence[np.ndarray | None]) -> float:
        """What interest must be multiplied by for the chances to add up to `count`."""
        learnable = sum(int(np.count_nonzero(piece.learnable)) for piece in self.pieces)
        if learnable <= count:
            return float(1 / _LEAST_INTEREST) + 1
        step = learnable // _PROBES + 1
        probes = np.concatenate(
            [
                _interest(piece, guide, np.flatnonzero(piece.learnable)[::step])
                for piece, guide in zip(self.pieces, guides, strict=True)
            ]
        )
        scale = count / learnable
        for _ in range(30):
            scale *= count / learnable / float(np.minimum(scale * probes, 1).mean())
        return scale


def _interest(piece: Piece, sums: np.ndarray | None, places: np.ndarray) -> np.ndarray:
    """From 1 for a pixel that `sums` gets quite wrong, down to a floor for an easy one."""
    if sums is None:
        return np.ones(len(places), np.float32)
    signs = np.where(piece.ideal.ravel()[places], np.float32(1), np.float32(-1))
    misses = 0.5 - 0.5 * np.tanh(signs * sums.ravel()[places] / (3 * SCORE_SCALE))
    return np.maximum(misses, _LEAST_INTEREST)
