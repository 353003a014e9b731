"""The tests that a round of boosting may choose among: ever more like those that have paid."""

import numpy as np

from ..operators.model.cascade import TEST
from . import settings


class Proposals:
    def __init__(
        self, priors: np.ndarray, window: np.ndarray, spacing: float, rng: np.random.Generator
    ) -> None:
        """`priors` weigh the planes. `window` has (dz, dy, dx) points, on slices so far apart."""
        self._priors, self._window, self._rng = priors / priors.sum(), window, rng
        self._deep = bool(window[:, 0].any())
        nearness = (1 + np.linalg.norm(window * (spacing, 1, 1), axis=1)) ** -(
            settings.NEARNESS + self._deep
        )
        self._nearness = nearness / nearness.sum()
        self._reach = np.abs(window).max(axis=0) + 1
        self._allowed = np.zeros(2 * self._reach + 1, bool)
        self._allowed[tuple((window + self._reach).T)] = True
        self._past, self._gains = np.empty(0, TEST), np.empty(0)

    def reward(self, tests: np.ndarray, gains: np.ndarray) -> None:
        self._past = np.concatenate([self._past, tests])
        self._gains = np.concatenate([0.97 * self._gains, gains / max(gains.sum(), 1e-30) + 0.02])

    def draw(self, count: int) -> np.ndarray:
        """Tests without their cuts."""
        rng, chances = self._rng, self._priors
        if len(self._past):
            paid = np.bincount(self._past["points"][:, 0, 0], self._gains, len(chances))
            chances = 0.4 * chances + 0.6 * paid / paid.sum()
        tests = np.zeros(count, TEST)
        points = tests["points"]
        points[:, :, 0] = rng.choice(len(chances), (count, 1), p=chances)
        points[:, :, 1:] = rng.choice(self._window, (count, 2), p=self._nearness)
        if self._allowed[tuple(self._reach)]:
            points[rng.random(count) < 0.15, 0, 1:] = 0
            points[rng.random(count) < 0.4, 1, 1:] = 0
        mixed = rng.random(count) < settings.MIXED_PAIRS
        points[mixed, 1, 0] = rng.choice(len(chances), mixed.sum(), p=chances)
        alone = rng.random(count) >= settings.PAIRS
        points[alone | (points[:, 0] == points[:, 1]).all(axis=1), 1] = -1, 0, 0, 0
        if len(self._past):
            again = int(count * settings.TRIED_AGAIN)
            tests[:again] = rng.choice(self._past, again, p=self._gains / self._gains.sum())
            moved = points[: again // 2, 0, 1:] + rng.integers(-1, 2, (again // 2, 3)) * (
                self._deep,
                1,
                1,
            )
            fits = np.flatnonzero(self._allowed[tuple((moved + self._reach).T)])
            points[fits, 0, 1:] = moved[fits]
        return tests[np.lexsort((*points[:, 0, 2::-1].T, points[:, 1, 0] >= 0))]
