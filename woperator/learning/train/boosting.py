"""Logistic boosting in which each step is one table."""

import math
from typing import NamedTuple

import numpy as np

from ...applying.stage import RUN, add_tables, placed
from ...compiled.vectors import LANES
from ...model.cascade import SCALE, TEST, TESTS
from . import logistic
from .choosing import choose_tests
from .logistic import Rows
from .proposals import Proposals

ROUND = 8  # tables from one draw of pixels and tests

_FITTED, _CHOOSING = 64000, 8000  # pixels
_TESTS, _CUTS = 256, 2
_RIDGE = 4.0  # the evidence that a pattern needs to depart from its prefix's step
_LARGEST_STEP = 3.0  # in log-odds


class Blocks(NamedTuple):
    """Runs of 64 pixels of the planes. Their `rows` have a last axis of 64."""

    offsets: np.ndarray
    rows: Rows


class Effort(NamedTuple):
    """Where there are to be few tables, each must do more; where there are few pixels, less."""

    haste: float = 0.0  # the least share of a Newton step that is taken
    care: float = 1  # so many times the usual tests are tried, on so many times the pixels


class Pace(NamedTuple):
    """How boldly tables are fitted: the more so, the less of the loss is left to be noise."""

    first_loss: float  # of the classes' shares alone
    effort: Effort = Effort()

    def at(self, loss: float) -> tuple[float, float]:
        """The share of a Newton step, and that of all evidence that a pattern needs to count."""
        noise = float(np.clip(math.log(max(loss / self.first_loss, 1e-9) / 0.1, 4), 0, 1))
        rate = 0.3 * 0.5**noise
        return max(rate, self.effort.haste), 0.003 * 6.0**noise


class Progress:
    """Some blocks as tables are added, with their `losses` and `errors` after each round."""

    def __init__(self, planes: np.ndarray, blocks: Blocks) -> None:
        self._planes, self.offsets = planes, blocks.offsets
        self._runs = np.add.outer(blocks.offsets, (0, RUN)).ravel()
        sums, targets = (
            np.array(part, order="C").reshape(len(part), -1) for part in blocks.rows[:2]
        )
        self.rows = Rows(sums, targets, blocks.rows.weights.ravel())
        self.slopes = np.empty_like(self.rows.weights)
        self.losses: list[float] = []
        self.errors: list[float] = []
        self._assess()

    def add(self, tests: np.ndarray, scores: np.ndarray) -> None:
        add_tables(self._planes, tests, scores, self._runs, self.rows.sums)
        self._assess()

    def _assess(self) -> None:
        scratch = np.empty(len(self.rows.sums), np.float32)
        loss, errors = logistic.assess(self.rows, scratch, self.slopes)
        self.losses.append(loss)
        self.errors.append(errors)


class Booster:
    """Grows the tables of one stage, a round at a time."""

    def __init__(
        self,
        planes: np.ndarray,
        blocks: Blocks,
        proposals: Proposals,
        pace: Pace,
        rng: np.random.Generator,
    ) -> None:
        self._planes, self._proposals, self._pace, self._rng = planes, proposals, pace, rng
        self.training = Progress(planes, blocks)
        self.tests = np.empty((0, TESTS), TEST)
        self.scores = np.empty((0, len(blocks.rows.sums), 1 << TESTS), np.int8)
        self.gains = np.empty((0, TESTS))
        self._past_scores = [self.scores]  # after each round

    def after(self, tables: int) -> tuple[np.ndarray, np.ndarray]:
        """The tests and scores as they were when there were so many tables, or at most."""
        scores = self._past_scores[min(tables // ROUND, len(self._past_scores) - 1)]
        return self.tests[: len(scores)], scores

    def grow(self) -> tuple[np.ndarray, np.ndarray]:
        """Add a round of tables and refit some others. Return their tests, and what they add."""
        first = len(self.tests)
        blank = np.zeros((ROUND, TESTS), TEST)
        blank["points"][..., 1, 0] = -1
        self.tests = np.concatenate([self.tests, blank])
        self.scores = np.pad(self.scores, ((0, ROUND), (0, 0), (0, 0)))
        self.gains = np.pad(self.gains, ((0, ROUND), (0, 0)))
        again = self._rng.permutation(first)[:ROUND].tolist()
        tables = [*again, *range(first, first + ROUND)]
        before = self.scores[tables]

        rows, places = self._draw()
        if len(places):
            every = -(-len(places) // int(_CHOOSING * self._pace.effort.care))
            offered, values = self._offer(places[::every].copy())
            derivatives = np.empty((*rows.sums.shape, 2), np.float32)
            for table in tables:
                logistic.differentiate(rows, np.empty(len(rows.sums), np.float32), derivatives)
                if table >= first:
                    tests, gains = self._choose(offered, values, derivatives[:, ::every])
                    self.tests[table], self.gains[table] = tests, gains
                    self._proposals.reward(tests, gains)
                codes = np.zeros(len(places), np.uint8)
                offsets = placed(self.tests[table], self._planes)
                logistic.look_through(self._planes, places, *offsets, codes)
                old = self.scores[table].astype(np.int16)
                self.scores[table] = (old + self._fit(codes, derivatives)).clip(-127, 127)
                logistic.add_scores(codes, (self.scores[table] - old).astype(np.int8), rows.sums)
        change = self.tests[tables], self.scores[tables] - before
        self.training.add(*change)
        self._past_scores.append(self.scores)
        return change

    def _draw(self) -> tuple[Rows, np.ndarray]:
        """Pixels, in proportion to their gradient, and their offsets in the planes."""
        slopes, everything = self.training.slopes, self.training.rows
        spacing = max(float(slopes.sum()), 1e-9) / (_FITTED * min(self._pace.effort.care, 1))
        drawn, factors = np.empty(_FITTED + 8, np.int64), np.empty(_FITTED + 8, np.float32)
        count = logistic.draw(slopes, spacing, self._rng.random(), drawn, factors)
        drawn = drawn[:count]
        rows = Rows(
            everything.sums.take(drawn, axis=1),
            everything.targets.take(drawn, axis=1),
            everything.weights[drawn] * factors[:count],
        )
        return rows, self.training.offsets[drawn // LANES] + drawn % LANES

    def _offer(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Some tests, and what they compare at each place."""
        offered = self._proposals.draw(int(_TESTS * self._pace.effort.care))
        first, second, _ = placed(offered, self._planes)
        values = np.empty((len(places), len(offered)), np.int8)
        logistic.gather(self._planes, places, first, second, values)
        return offered, values

    def _choose(
        self, offered: np.ndarray, values: np.ndarray, derivatives: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The best tests for one of the outputs, cut at the values of random pixels."""
        rng, output = self._rng, 0
        if len(derivatives) > 1:
            needs = np.sqrt(np.abs(derivatives[..., 0]).sum(axis=1, dtype=float)) + 1e-30
            output = rng.choice(len(needs), p=needs / needs.sum())
        cuts = values[rng.integers(len(values), size=(_CUTS, len(offered))), range(len(offered))]
        # Nothing exceeds the top value, so cut just under it.
        cuts = (cuts - (cuts == values[:256].max(axis=0)).astype(np.int16)).clip(-128, 126)
        cuts = cuts.astype(np.int8)
        columns, rows, gains = choose_tests(values, cuts, derivatives[output, :, 0], rng.random())
        tests = offered[columns]
        tests["cut"] = cuts[rows, columns]
        return tests, gains

    def _fit(self, codes: np.ndarray, derivatives: np.ndarray) -> np.ndarray:
        """Newton steps, each shrunk towards that of the pattern's shorter prefix."""
        outputs = len(derivatives)
        rate, caution = self._pace.at(self.training.losses[-1])
        totals = np.zeros((outputs, 1 << TESTS, 2))
        logistic.add_by_code(codes, derivatives, totals)
        ridge = _RIDGE + caution * totals[..., 1].sum(axis=1, keepdims=True)
        steps = np.zeros((outputs, 1))
        for length in range(TESTS + 1):
            prefixes = totals.reshape(outputs, -1, 1 << length, 2).sum(axis=1)
            gradient, hessian = prefixes[..., 0], prefixes[..., 1]
            steps = np.concatenate([steps, steps], axis=1) if length else steps
            steps += (gradient - hessian * steps) / (hessian + ridge)
        rate *= 1 if outputs == 1 else 0.6  # the outputs of a softmax move against each other
        steps = SCALE * rate * steps.clip(-_LARGEST_STEP, _LARGEST_STEP)
        return np.rint(steps).clip(-127, 127).astype(np.int8)
