"""Gradient boosting in which each step is one look-up table."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..kernels.vectors import LANES
from ..operators.engine.table_sums import RUN_PIXELS
from ..operators.model.cascade import TEST_DTYPE, TESTS_PER_TABLE
from ..support.integers import round_up
from . import settings, table_fitting
from .candidate_answers import answers_at, compared_values
from .forward_selection import choose_tests
from .loss import Loss, ScoredPixels, StepSizes
from .plan_templates import StagePlan
from .proposals import NO_PLANE, Proposals
from .table_fitting import PATTERNS

#: How many tables are fitted to one draw of pixels and of candidate tests.
TABLES_PER_ROUND = 8
#: The largest size of a table's entry, which is a signed byte.
MAX_ENTRY = 127

_TABLES_PER_REFIT = 24  # that are corrected on one draw of pixels
_PIXELS_FOR_CUTS = 128  # whose values are the candidates' cuts


class StageData(NamedTuple):
    """What a stage learns from: quantized features, and runs of labelled pixels in them."""

    planes: np.ndarray  # int8, (planes, slices, rows, columns)
    run_offsets: np.ndarray  # of each run's first pixel, in the first plane
    pixels: ScoredPixels  # those of the runs, one run after another
    early_exit_margin: float  # pixels whose best class leads by so many log-odds are left out
    total_weight: float  # the labelled pixels that the runs stand for, with those left out
    baseline_loss: float  # before learning
    loss: Loss

    def patterns(self, tests: np.ndarray, threads: int | None) -> np.ndarray:
        """Return every pixel's pattern in each table of these `tests`, as (tables, pixels)."""
        return table_fitting.patterns_of_runs(self.planes, tests, self.run_offsets, threads)


class FittedTables(NamedTuple):
    """Some fitted tables."""

    tests: np.ndarray  # `TEST_DTYPE`, (tables, TESTS)
    tables: np.ndarray  # int8, (tables, outputs, PATTERNS)
    gains: np.ndarray  # of each test, (tables, TESTS)


class Booster:
    """Fits the tables of one stage, a round at a time, and keeps the data's scores up to date."""

    def __init__(
        self,
        data: StageData,
        proposals: Proposals,
        stage: StagePlan,
        rng: np.random.Generator,
        threads: int | None = 1,
    ) -> None:
        self._data = data
        self._proposals = proposals
        self._stage = stage
        self._rng = rng
        self._threads = threads
        self._patterns: list[np.ndarray] = []  # of all pixels in each table, if they are refitted
        self.has_converged = False
        #: All the tables so far.
        self.fitted = self._blank_tables(count=0)

    def add_round(self) -> None:
        """Draw pixels by their gradients, and fit `TABLES_PER_ROUND` more tables to them."""
        new = self._blank_tables(count=TABLES_PER_ROUND)
        indices, weights = self._draw_pixels()
        pixels = _take_pixels(self._data.pixels, indices, weights)
        loss_share = self._data.loss.totals(pixels).loss / self._data.baseline_loss
        self.has_converged = loss_share <= settings.CONVERGED_LOSS_SHARE
        if len(indices):
            step_sizes = self._step_sizes(loss_share)
            self._choose_round_of_tests(new, indices, weights, step_sizes)
            patterns = self._data.patterns(new.tests, self._threads)
            self._add_to_tables(new.tables, patterns, indices, pixels, step_sizes)
            if self._stage.refits:
                self._patterns.extend(patterns)
        self.fitted = FittedTables(*map(np.concatenate, zip(self.fitted, new, strict=True)))

    def refit(self) -> None:
        """Correct the entries of all tables, each for what the others leave wrong.

        Their tests stay, so this makes a model better, and no slower to apply.
        """
        for first in range(0, len(self._patterns), _TABLES_PER_REFIT):
            indices, weights = self._draw_pixels()
            if not len(indices):
                return
            pixels = _take_pixels(self._data.pixels, indices, weights)
            loss_share = self._data.loss.totals(pixels).loss / self._data.baseline_loss
            patterns = self._patterns[first : first + _TABLES_PER_REFIT]
            tables = self.fitted.tables[first : first + len(patterns)]
            self._add_to_tables(tables, patterns, indices, pixels, self._step_sizes(loss_share))

    def _add_to_tables(
        self,
        tables: np.ndarray,
        patterns_by_table: Iterable[np.ndarray],
        indices: np.ndarray,
        pixels: ScoredPixels,
        step_sizes: StepSizes,
    ) -> None:
        """Add a step to each of the `tables` in turn, fitted to `pixels` drawn at `indices`."""
        for table, patterns in zip(tables, patterns_by_table, strict=True):
            drawn_patterns = patterns.take(indices)
            step = _step_for(
                drawn_patterns, self._data.loss.derivatives(pixels), self._data.loss, step_sizes
            )
            step = ((step + table).clip(-MAX_ENTRY, MAX_ENTRY) - table).astype(np.int8)
            table += step
            table_fitting.add_table(drawn_patterns, step, pixels.scores)
            table_fitting.add_table(patterns, step, self._data.pixels.scores)

    def _blank_tables(self, count: int) -> FittedTables:
        """Return `count` tables that add nothing to any score."""
        tests = np.zeros((count, TESTS_PER_TABLE), TEST_DTYPE)
        tests["points"][..., 1, 0] = NO_PLANE  # none has a second point
        tables = np.zeros((count, len(self._data.pixels.scores), PATTERNS), np.int8)
        return FittedTables(tests, tables, gains=np.zeros((count, TESTS_PER_TABLE)))

    def _step_sizes(self, loss_share: float) -> StepSizes:
        """Return how far this stage's tables go, while a share of the baseline loss is left."""
        usual_rate, l2_share = self._data.loss.step_sizes(loss_share)
        rate = min(usual_rate * self._stage.learning_rate_scale, settings.MAX_LEARNING_RATE)
        return StepSizes(rate, l2_share)

    def _choose_round_of_tests(
        self, out: FittedTables, indices: np.ndarray, weights: np.ndarray, step_sizes: StepSizes
    ) -> None:
        """Choose the tests of the tables `out`, each for what the ones before it leave wrong.

        That is done on some of the drawn pixels, which have these `indices` and `weights`. Each
        table is fitted to those alone for now.
        """
        stride = math.ceil(len(indices) / (settings.SELECTION_PIXELS * self._stage.subsample))
        indices, weights = _in_whole_vectors(indices[::stride], stride * weights[::stride])
        pixels = _take_pixels(self._data.pixels, indices, weights)
        offsets = self._data.run_offsets[indices // RUN_PIXELS] + indices % RUN_PIXELS
        candidates = self._proposals.draw(self._stage.candidates)
        planes, rng = self._data.planes, self._rng
        few_values = compared_values(planes, rng.choice(offsets, _PIXELS_FOR_CUTS), candidates)
        cuts_by_table = _random_cuts(few_values, len(out.tables), rng)
        answers = answers_at(planes, offsets, candidates, cuts_by_table, self._threads)
        for index, cuts in enumerate(cuts_by_table):
            derivatives = self._data.loss.derivatives(pixels)
            gradients = self._gradients_of_one_output(derivatives[..., 0])
            chosen = choose_tests(answers[index], gradients, phase=rng.random())
            out.tests[index] = candidates[chosen.indices]
            out.tests[index]["cut"] = cuts[chosen.indices]
            out.gains[index] = chosen.gains
            self._proposals.reward(out.tests[index], chosen.gains)
            step = _step_for(chosen.patterns, derivatives, self._data.loss, step_sizes)
            table_fitting.add_table(chosen.patterns, step.astype(np.int8), pixels.scores)

    def _draw_pixels(self) -> tuple[np.ndarray, np.ndarray]:
        """Draw pixels by their importance; return their indices, and weights that stand for all."""
        pixels = self._data.pixels
        sizes = self._data.loss.importances(pixels)
        wanted = math.ceil(settings.PIXELS_PER_ROUND * self._stage.subsample)
        spacing = max(float(sizes.sum()), 1e-9) / wanted
        indices = np.zeros(wanted + LANES, np.int64)
        factors = np.zeros(wanted + LANES, np.float32)
        phase = self._rng.random()
        count = table_fitting.draw_systematically(sizes, spacing, phase, indices, factors)
        indices = indices[:count]
        return _in_whole_vectors(indices, pixels.weights[indices] * factors[:count])

    def _gradients_of_one_output(self, gradients: np.ndarray) -> np.ndarray:
        """Return a random row of `gradients`, (outputs, pixels); more likely one that is large."""
        if len(gradients) == 1:
            return gradients[0]
        needs = np.sqrt(np.abs(gradients).sum(axis=1), dtype=float) + 1e-30
        return gradients[self._rng.choice(len(needs), p=needs / needs.sum())]


def _step_for(
    patterns: np.ndarray, derivatives: np.ndarray, loss: Loss, step_sizes: StepSizes
) -> np.ndarray:
    """Return what to add to a table's entries, for pixels of these `patterns` and `derivatives`."""
    steps = table_fitting.newton_steps(
        patterns, derivatives, l2_constant=settings.L2_CONSTANT, l2_share=step_sizes.l2_share
    )
    return np.rint(loss.entries(steps, step_sizes.learning_rate)).clip(-MAX_ENTRY, MAX_ENTRY)


def _in_whole_vectors(indices: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fill some pixels' `indices` and `weights` up to a multiple of `LANES`, with no weight."""
    padding = 0, round_up(len(indices), LANES) - len(indices)
    return np.pad(indices, padding), np.pad(weights, padding)


def _take_pixels(pixels: ScoredPixels, indices: np.ndarray, weights: np.ndarray) -> ScoredPixels:
    """Return a copy of the `pixels` at `indices`, with new `weights`."""
    scores, targets = (array.take(indices, axis=1) for array in (pixels.scores, pixels.targets))
    return ScoredPixels(scores, targets, weights)


def _random_cuts(values: np.ndarray, tables: int, rng: np.random.Generator) -> np.ndarray:
    """Return for each table a random value, as a cut, of each column of (pixels, candidates)."""
    pixels, candidates = values.shape
    rows = rng.integers(pixels, size=(tables, candidates))
    cuts = values[rows, np.arange(candidates)].astype(np.int16)
    cuts[cuts == values.max(axis=0)] -= 1  # nothing exceeds the top value
    return cuts.clip(-128, 126).astype(np.int8)
