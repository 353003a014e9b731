"""The candidate tests of a round of boosting, which grow ever more like those that have helped."""

import numpy as np

from ..operators.model.cascade import TEST_DTYPE
from . import settings

#: The plane of the second point, in a test that has only one.
NO_PLANE = -1

# A test's "points" have the shape (2, 4): two points, each (plane, dz, dy, dx).
_FIRST = 0
_SECOND = 1
_PLANE = 0
_OFFSET = slice(1, None)

_REWARD_DECAY = 0.97  # with each table
_BASE_REWARD = 0.02  # of any chosen test, besides its share of its table's gain
# A plane's chance is a mix of its prior and its share of the rewards.
_PRIOR_WEIGHT = 0.4
_REWARD_WEIGHT = 0.6
# How often a point is put on the pixel itself.
_FIRST_AT_ORIGIN = 0.15
_SECOND_AT_ORIGIN = 0.4


class Proposals:
    """A random source of candidate tests, which learns from the tests that are chosen.

    `priors` has a weight for each plane. `window` has the (dz, dy, dx) offsets that may be read,
    and its slices lie `slice_spacing` pixels apart. Near offsets are proposed more often.
    """

    def __init__(
        self, priors: np.ndarray, window: np.ndarray, slice_spacing: float, rng: np.random.Generator
    ) -> None:
        self._priors = priors / priors.sum()
        self._window = window
        self._rng = rng
        self._spans_slices = bool(window[:, 0].any())
        distances = np.linalg.norm(window * (slice_spacing, 1, 1), axis=1)
        power = settings.DISTANCE_POWER + 1 if self._spans_slices else settings.DISTANCE_POWER
        nearness = (1 + distances) ** -power
        self._offset_chances = nearness / nearness.sum()
        # The window as a mask, with room for an offset that is moved one pixel beyond it.
        self._origin = np.abs(window).max(axis=0) + 1
        self._window_mask = np.zeros(2 * self._origin + 1, bool)
        self._window_mask[tuple((window + self._origin).T)] = True
        self._chosen_tests = np.empty(0, TEST_DTYPE)
        self._rewards = np.empty(0)

    def reward(self, tests: np.ndarray, gains: np.ndarray) -> None:
        """Remember a new table's `tests` with their `gains`, and let the older ones count less."""
        rewards = gains / max(gains.sum(), 1e-30) + _BASE_REWARD
        self._chosen_tests = np.concatenate([self._chosen_tests, tests])
        self._rewards = np.concatenate([_REWARD_DECAY * self._rewards, rewards])

    def draw(self, count: int) -> np.ndarray:
        """Return `count` candidates of the type `TEST_DTYPE`, whose cuts are yet to be set.

        Those of one point come first, and each kind is in the order in which memory is read.
        """
        tests = self._draw_new(count)
        if len(self._chosen_tests):
            self._repeat_chosen(tests[: int(count * settings.REPEATED_TEST_SHARE)])
        plane, dz, dy, _ = tests["points"][:, _FIRST].T
        has_two_points = tests["points"][:, _SECOND, _PLANE] != NO_PLANE
        return tests[np.lexsort((dy, dz, plane, has_two_points))]

    def _draw_new(self, count: int) -> np.ndarray:
        """Return `count` random tests: of one point, of two on one plane, or of two planes."""
        rng = self._rng
        chances = self._plane_chances()
        tests = np.zeros(count, TEST_DTYPE)
        points = tests["points"]
        points[:, :, _PLANE] = rng.choice(len(chances), (count, 1), p=chances)
        points[:, :, _OFFSET] = rng.choice(self._window, (count, 2), p=self._offset_chances)
        if self._window_mask[tuple(self._origin)]:
            points[rng.random(count) < _FIRST_AT_ORIGIN, _FIRST, _OFFSET] = 0
            points[rng.random(count) < _SECOND_AT_ORIGIN, _SECOND, _OFFSET] = 0
        two_planes = rng.random(count) < settings.TWO_PLANE_SHARE
        points[two_planes, _SECOND, _PLANE] = rng.choice(len(chances), two_planes.sum(), p=chances)
        one_point = rng.random(count) >= settings.TWO_POINT_SHARE
        same_points = (points[:, _FIRST] == points[:, _SECOND]).all(axis=1)
        points[one_point | same_points, _SECOND] = NO_PLANE, 0, 0, 0
        return tests

    def _plane_chances(self) -> np.ndarray:
        """Return each plane's chance of being proposed, from its prior and its tests' rewards."""
        if not len(self._chosen_tests):
            return self._priors
        planes = self._chosen_tests["points"][:, _FIRST, _PLANE]
        rewards = np.bincount(planes, weights=self._rewards, minlength=len(self._priors))
        return _PRIOR_WEIGHT * self._priors + _REWARD_WEIGHT * rewards / rewards.sum()

    def _repeat_chosen(self, tests: np.ndarray) -> None:
        """Overwrite `tests` with tests that were chosen before, drawn by their rewards.

        In half of them the first point is moved by up to a pixel, if it then stays in the window.
        """
        chances = self._rewards / self._rewards.sum()
        tests[:] = self._rng.choice(self._chosen_tests, len(tests), p=chances)
        offsets = tests["points"][: len(tests) // 2, _FIRST, _OFFSET]  # a view
        moves = self._rng.integers(-1, 2, offsets.shape)
        if not self._spans_slices:
            moves[:, 0] = 0
        moved = offsets + moves
        in_window = self._window_mask[tuple((moved + self._origin).T)]
        offsets[in_window] = moved[in_window]
