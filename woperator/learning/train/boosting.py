"""Logistic boosting in which each round is one table."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from ...model.tables import SCORE_SCALE, Stage, Table
from ...search.sffs import forward_selection
from .candidates import distances
from .gain import Gain
from .logistic import Fit
from .rows import Rows

_POINTS = 10  # the most that are looked up in registers
_DRAWN_ROWS = 16_000
_DRAWN_GROUPS = 16  # of eight candidates each
_LARGEST_STEP = 3.0  # in log-odds


class Pace(NamedTuple):
    """How boldly each table is fitted."""

    rate: float  # the share of a Newton step that is taken
    ridge: float  # the evidence that a pattern needs to depart from its prefix's step


class Booster:
    """Grows one stage on the `training` rows, and watches it on the `held_out` ones."""

    def __init__(
        self,
        training: list[Rows],
        held_out: list[Rows],
        candidates: np.ndarray,
        pace: Pace,
        rng: np.random.Generator,
    ) -> None:
        black, white = (
            sum(float(rows.weights[rows.signs == sign].sum(dtype=float)) for rows in training)
            for sign in (-1, 1)
        )
        self.bias = round(SCORE_SCALE * np.log((white + 0.5) / (black + 0.5)))
        self.tables: list[Table] = []
        self.gains: list[np.ndarray] = []  # for each table, by point
        self.errors: list[float] = []  # held out, after 0, 1, 2... tables
        self.losses: list[float] = []
        self._candidates, self._pace, self._rng = candidates, pace, rng
        self._training = [Fit(rows, self.bias) for rows in training]
        self._held_out = [Fit(rows, self.bias) for rows in held_out]
        self._note_held_out()

    def stage(self, tables: int) -> Stage:
        return Stage(self.bias, tuple(self.tables[:tables]))

    def grow(self) -> None:
        features, gains = self._choose_window()
        for fit in self._training + self._held_out:
            fit.look_through(features)
        scores = self._fit_scores(len(features))
        for fit in self._training + self._held_out:
            fit.add(scores)
        self.tables.append(Table(self._candidates[features], scores))
        self.gains.append(gains)
        self._note_held_out()

    def _note_held_out(self) -> None:
        self.errors.append(sum(fit.errors for fit in self._held_out))
        self.losses.append(sum(fit.loss for fit in self._held_out))

    def _choose_window(self) -> tuple[list[int], np.ndarray]:
        """Forward selection among some candidates, mostly near ones, on rows drawn by gradient."""
        lots = self._rng.exponential(1.0 + distances(self._candidates)[::8])
        groups = np.argsort(lots)[:_DRAWN_GROUPS]
        patterns = np.zeros((_DRAWN_ROWS + 8, -(-len(groups) // 8)), np.int64)
        weights = np.empty(len(patterns), np.int64)
        gradient = max(sum(fit.gradient for fit in self._training), 1e-9)
        unit = (1 << 28) / gradient  # so that no sum outgrows 32 bits
        drawn = 0
        for fit in self._training:
            spacing, phase = gradient / _DRAWN_ROWS, self._rng.random()
            drawn += fit.draw(groups, spacing, phase, unit, patterns[drawn:], weights[drawn:])

        cost = Gain(patterns[:drawn], weights[:drawn], self._pace.ridge * unit)
        features = (8 * groups[:, None] + np.arange(8)).ravel()
        real = np.flatnonzero(features < len(self._candidates)).tolist()
        chosen, costs = zip(*islice(forward_selection(cost, real), _POINTS), strict=True)
        return features[list(chosen)].tolist(), -np.diff([0, *costs]).clip(None, 0) / unit

    def _fit_scores(self, size: int) -> np.ndarray:
        """Newton steps on all rows, each shrunk towards that of the pattern's shorter prefix."""
        derivatives = np.zeros((1 << size, 2))
        for fit in self._training:
            fit.add_derivatives(derivatives)
        steps = np.zeros(1)
        for length in range(size + 1):
            gradient, hessian = derivatives.reshape(-1, 1 << length, 2).sum(axis=0).T
            steps = np.tile(steps, 2 if length else 1)
            steps += (gradient - hessian * steps) / (hessian + self._pace.ridge)
        steps = self._pace.rate * steps.clip(-_LARGEST_STEP, _LARGEST_STEP)
        return np.rint(SCORE_SCALE * steps).astype(np.int8)
