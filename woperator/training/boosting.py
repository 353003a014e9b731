"""Logistic boosting in which each step is one table."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.vectors import LANES
from ..operators.engine.table_sums import RUN, add_tables
from ..operators.model.cascade import SCALE, TEST, TESTS
from . import logistic, settings
from .logistic import Rows
from .proposals import Proposals
from .settings import StagePlan
from .test_selection import choose_tests

ROUND = 8  # tables from one draw of pixels and tests


class Batch(NamedTuple):
    """What a stage learns from."""

    planes: np.ndarray
    runs: np.ndarray  # offsets in the first plane, each of `RUN` pixels of the `rows`
    rows: Rows
    sure: float  # pixels whose scores lead by this have been left out
    pixels: float  # that the rows stand for, with those left out
    first_loss: float  # that of knowing only how common each class is

    def add(self, tests: np.ndarray, scores: np.ndarray) -> None:
        add_tables(self.planes, tests, scores, self.runs, self.rows.sums)


class Booster:
    """Grows the tables of one stage, a round at a time."""

    def __init__(
        self, batch: Batch, proposals: Proposals, stage: StagePlan, rng: np.random.Generator
    ) -> None:
        self._batch, self._planes, self._proposals, self._rng = batch, batch.planes, proposals, rng
        self._stage, self.has_converged = stage, False
        self.tests = np.empty((0, TESTS), TEST)
        self.scores = np.empty((0, len(batch.rows.sums), 1 << TESTS), np.int8)
        self.gains = np.empty((0, TESTS))

    def grow(self) -> None:
        """Add a round of tables."""
        tests, gains = np.zeros((ROUND, TESTS), TEST), np.zeros((ROUND, TESTS))
        tests["points"][..., 1, 0] = -1
        scores = np.zeros((ROUND, *self.scores.shape[1:]), np.int8)
        rows, places = self._draw()
        loss = logistic.assess(rows)[0]
        self.has_converged = loss <= settings.CONVERGED * self._batch.first_loss
        if len(places):
            rate, caution = self._pace(loss)
            every = math.ceil(len(places) / (settings.CHOOSING_PIXELS * self._stage.subsample))
            offered = self._proposals.draw(self._stage.candidates)
            values = logistic.compared(self._planes, places[::every].copy(), offered)
            for table in range(ROUND):
                derivatives = logistic.differentiate(rows)
                tests[table], gains[table] = self._choose(offered, values, derivatives[:, ::every])
                self._proposals.reward(tests[table], gains[table])
                codes = logistic.patterns(self._planes, places, tests[table])
                steps = logistic.newton_steps(codes, derivatives, settings.LEAST_EVIDENCE, caution)
                steps = SCALE * rate * steps.clip(-settings.LARGEST_STEP, settings.LARGEST_STEP)
                steps -= steps[0] * (len(steps) > 1)  # only differences between classes count
                scores[table] = np.rint(steps).clip(-127, 127)
                logistic.add_scores(codes, scores[table], rows.sums)
            self._batch.add(tests, scores)
        self.tests = np.concatenate([self.tests, tests])
        self.scores = np.concatenate([self.scores, scores])
        self.gains = np.concatenate([self.gains, gains])

    def _pace(self, loss: float) -> list[float]:
        """The learning rate and the regularization: the more loss is left, the more is noise."""
        noise = min(math.log(max(10 * loss / self._batch.first_loss, 1), 4), 1)
        rate, caution = (
            clean * (noisy / clean) ** noise
            for clean, noisy in (settings.LEARNING_RATE, settings.L2_REGULARIZATION)
        )
        return [min(rate * self._stage.boldness, settings.MOST_LEARNING_RATE), caution]

    def _draw(self) -> tuple[Rows, np.ndarray]:
        """Pixels, in proportion to their gradient, and their offsets in the planes."""
        slopes, everything = logistic.slopes_of(self._batch.rows), self._batch.rows
        most = math.ceil(settings.FITTED_PIXELS * self._stage.subsample)
        spacing = max(float(slopes.sum()), 1e-9) / most
        drawn, factors = (
            np.zeros(most + 2 * LANES, np.int64),
            np.zeros(most + 2 * LANES, np.float32),
        )
        count = logistic.draw(slopes, spacing, self._rng.random(), drawn, factors)
        count += -count % LANES  # whole vectors, filled up with pixels of no weight
        drawn = drawn[:count]
        rows = Rows(
            everything.sums.take(drawn, axis=1),
            everything.targets.take(drawn, axis=1),
            everything.weights[drawn] * factors[:count],
        )
        return rows, self._batch.runs[drawn // RUN] + drawn % RUN

    def _choose(
        self, offered: np.ndarray, values: np.ndarray, derivatives: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The best tests for one of the outputs, cut at the values of random pixels."""
        rng, output = self._rng, 0
        if len(derivatives) > 1:
            needs = np.sqrt(np.abs(derivatives[..., 0]).sum(axis=1, dtype=float)) + 1e-30
            output = rng.choice(len(needs), p=needs / needs.sum())
        pixels = rng.integers(len(values), size=len(offered))
        cuts = values[pixels, np.arange(len(offered))]
        # Nothing exceeds the top value, so cut just under it.
        cuts = (cuts - (cuts == values[:256].max(axis=0)).astype(np.int16)).clip(-128, 126)
        cuts = cuts.astype(np.int8)
        columns, gains = choose_tests(values, cuts, derivatives[output, :, 0], rng.random())
        tests = offered[columns]
        tests["cut"] = cuts[columns]
        return tests, gains
