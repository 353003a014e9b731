"""Gradient boosting on the logistic loss, in which each step is one look-up table."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.vectors import LANES
from ..operators.engine.table_sums import RUN_PIXELS, add_tables
from ..operators.model.cascade import SCORES_PER_LOG_ODDS, TEST_DTYPE, TESTS_PER_TABLE
from ..support.integers import round_up
from . import logistic, settings, table_fitting
from .forward_selection import choose_tests
from .logistic import ScoredPixels
from .plan_templates import StagePlan
from .proposals import NO_PLANE, Proposals
from .table_fitting import PATTERNS

#: How many tables are fitted to one draw of pixels and of candidate tests.
TABLES_PER_ROUND = 8
#: The largest size of a table's entry, which is a signed byte.
MAX_ENTRY = 127

_PIXELS_FOR_TOP_VALUE = 256  # that a candidate's highest value is estimated from


class StageData(NamedTuple):
    """What a stage learns from: quantized features, and runs of labelled pixels in them."""

    planes: np.ndarray  # int8, (planes, slices, rows, columns)
    run_offsets: np.ndarray  # of each run's first pixel, in the first plane
    pixels: ScoredPixels  # those of the runs, one run after another
    early_exit_margin: float  # pixels whose best class leads by so many log-odds are left out
    total_weight: float  # the labelled pixels that the runs stand for, with those left out
    baseline_loss: float  # the loss of knowing only how common each class is

    def add_tables(self, tests: np.ndarray, tables: np.ndarray) -> None:
        """Look up every pixel in the `tables`, through their `tests`, and add to its scores."""
        add_tables(self.planes, tests, tables, self.run_offsets, self.pixels.scores)


class FittedTables(NamedTuple):
    """Some fitted tables."""

    tests: np.ndarray  # `TEST_DTYPE`, (tables, TESTS)
    tables: np.ndarray  # int8, (tables, outputs, PATTERNS)
    gains: np.ndarray  # of each test, (tables, TESTS)


class Booster:
    """Fits the tables of one stage, a round at a time, and keeps the data's scores up to date."""

    def __init__(
        self, data: StageData, proposals: Proposals, stage: StagePlan, rng: np.random.Generator
    ) -> None:
        self._data = data
        self._proposals = proposals
        self._stage = stage
        self._rng = rng
        self.has_converged = False
        #: All the tables so far.
        self.fitted = self._blank_tables(count=0)

    def add_round(self) -> None:
        """Draw pixels by their gradients, and fit `TABLES_PER_ROUND` more tables to them."""
        new = self._blank_tables(count=TABLES_PER_ROUND)
        pixels, offsets = self._draw_pixels()
        loss = logistic.loss_and_errors(pixels).loss
        self.has_converged = loss <= settings.CONVERGED_LOSS_SHARE * self._data.baseline_loss
        if len(offsets):
            self._fit_tables(new, pixels, offsets, loss)
            self._data.add_tables(new.tests, new.tables)
        self.fitted = FittedTables(*map(np.concatenate, zip(self.fitted, new, strict=True)))

    def _blank_tables(self, count: int) -> FittedTables:
        """Return `count` tables that add nothing to any score."""
        tests = np.zeros((count, TESTS_PER_TABLE), TEST_DTYPE)
        tests["points"][..., 1, 0] = NO_PLANE  # none has a second point
        tables = np.zeros((count, len(self._data.pixels.scores), PATTERNS), np.int8)
        return FittedTables(tests, tables, gains=np.zeros((count, TESTS_PER_TABLE)))

    def _fit_tables(
        self, out: FittedTables, pixels: ScoredPixels, offsets: np.ndarray, loss: float
    ) -> None:
        """Fit the tables of `out` in turn, each to what the ones before it leave wrong.

        `pixels` lie at `offsets` in the planes and have the total `loss`. Their scores are updated.
        """
        planes = self._data.planes
        learning_rate, l2_share = self._learning_rate_and_l2(loss)
        stride = math.ceil(len(offsets) / (settings.SELECTION_PIXELS * self._stage.subsample))
        candidates = self._proposals.draw(self._stage.candidates)
        values = table_fitting.compared_values(planes, offsets[::stride].copy(), candidates)
        for index in range(len(out.tables)):
            derivatives = logistic.derivatives_of(pixels)
            tests, gains = self._choose_tests(candidates, values, derivatives[:, ::stride, 0])
            self._proposals.reward(tests, gains)
            patterns = table_fitting.patterns_at(planes, offsets, tests)
            steps = table_fitting.newton_steps(
                patterns, derivatives, l2_constant=settings.L2_CONSTANT, l2_share=l2_share
            )
            out.tests[index] = tests
            out.gains[index] = gains
            out.tables[index] = _as_entries(steps, learning_rate)
            table_fitting.add_table(patterns, out.tables[index], pixels.scores)

    def _learning_rate_and_l2(self, loss: float) -> tuple[float, float]:
        """Return the learning rate and the L2 regularization, for the `loss` that is left.

        The more loss is left, the more of it is noise in the labels. Both go geometrically from
        their values for clean labels, at a tenth of the baseline loss, to those for noisy labels,
        at four tenths. The baseline is the loss without any learning.
        """
        times_clean = 10 * loss / self._data.baseline_loss  # 1 for clean labels, and 4 for noisy
        noisiness = min(math.log(max(times_clean, 1), 4), 1)  # from 0 to 1

        def between(clean: float, noisy: float) -> float:
            return clean * (noisy / clean) ** noisiness

        rate = between(settings.LEARNING_RATE_IF_CLEAN, settings.LEARNING_RATE_IF_NOISY)
        rate = min(rate * self._stage.learning_rate_scale, settings.MAX_LEARNING_RATE)
        return rate, between(settings.L2_IF_CLEAN, settings.L2_IF_NOISY)

    def _draw_pixels(self) -> tuple[ScoredPixels, np.ndarray]:
        """Draw pixels by the size of their gradients; return them and their offsets in the planes.

        They are weighted to stand for all, and filled up to whole vectors with pixels of no weight.
        """
        pixels = self._data.pixels
        sizes = logistic.gradient_sizes(pixels)
        wanted = math.ceil(settings.PIXELS_PER_ROUND * self._stage.subsample)
        spacing = max(float(sizes.sum()), 1e-9) / wanted
        indices = np.zeros(wanted + 2 * LANES, np.int64)
        factors = np.zeros(wanted + 2 * LANES, np.float32)
        phase = self._rng.random()
        count = table_fitting.draw_systematically(sizes, spacing, phase, indices, factors)
        count = round_up(count, LANES)
        indices = indices[:count]
        drawn = ScoredPixels(
            scores=pixels.scores.take(indices, axis=1),
            targets=pixels.targets.take(indices, axis=1),
            weights=pixels.weights[indices] * factors[:count],
        )
        return drawn, self._data.run_offsets[indices // RUN_PIXELS] + indices % RUN_PIXELS

    def _choose_tests(
        self, candidates: np.ndarray, values: np.ndarray, gradients: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the best `candidates` for one table, with random cuts, and the gain of each.

        `values` is what they compare, (pixels, candidates), and `gradients` is (outputs, pixels).
        The tests are chosen for one output, which is more likely one with large gradients.
        """
        rng = self._rng
        output = 0
        if len(gradients) > 1:
            needs = np.sqrt(np.abs(gradients).sum(axis=1, dtype=float)) + 1e-30
            output = rng.choice(len(needs), p=needs / needs.sum())
        cuts = _random_cuts(values, rng)
        chosen, gains = choose_tests(values, cuts, gradients[output], phase=rng.random())
        tests = candidates[chosen]
        tests["cut"] = cuts[chosen]
        return tests, gains


def _random_cuts(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a random pixel's value, as a cut, for each column of `values` (pixels, candidates)."""
    pixels, candidates = values.shape
    cuts = values[rng.integers(pixels, size=candidates), np.arange(candidates)].astype(np.int16)
    # Nothing exceeds the top value, so cut just under it.
    cuts[cuts == values[:_PIXELS_FOR_TOP_VALUE].max(axis=0)] -= 1
    return cuts.clip(-128, 126).astype(np.int8)


def _as_entries(steps: np.ndarray, learning_rate: float) -> np.ndarray:
    """Turn Newton steps in log-odds, (outputs, patterns), into a table's whole-number entries."""
    steps = steps.clip(-settings.MAX_NEWTON_STEP, settings.MAX_NEWTON_STEP)
    entries = SCORES_PER_LOG_ODDS * learning_rate * steps
    if len(entries) > 1:  # only differences between classes count, so the first needs no entries
        entries = entries - entries[0]
    return np.rint(entries).clip(-MAX_ENTRY, MAX_ENTRY)
