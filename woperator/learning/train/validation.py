"""Two-fold cross-validation of one stage, which chooses its number of tables."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...model.tables import Stage, Table
from ...support.parallel import thread_each
from .boosting import Booster, Pace
from .stage_input import Sample

_ROUNDS_AT_ONCE = 8
_TOLERANCE = 1.005  # tables are kept until error and loss have come this near their least


@dataclass(frozen=True)
class Trial:
    sample: Sample
    boosters: list[Booster]  # each has not seen the fold of its own index
    pace: Pace
    tables: int
    curve: np.ndarray  # wrong pixels, after 0, 1, 2... tables
    errors: float  # the same at `tables`, smoothed
    loss: float  # the least reached

    @property
    def stages(self) -> list[Stage]:
        return [booster.stage(self.tables) for booster in self.boosters]

    def averaged(self) -> Stage:
        """The mean of the two folds' stages, for when there is no time to fit one on both."""
        tables = (table for stage in self.stages for table in stage.tables)
        halved = (Table(t.points, np.rint(t.scores / 2).astype(np.int8)) for t in tables)
        return Stage(sum(stage.bias for stage in self.stages) // 2, tuple(halved))


def cross_validate(
    sample: Sample,
    pace: Pace,
    *,
    most_tables: int,
    seed: int,
    threads: int | None,
    go_on: Callable[[Trial], bool],
) -> Trial:
    """Grow a stage on each fold until the other stops gaining, or `go_on` says to stop."""
    boosters = [
        Booster(
            sample.of(1 - fold),
            sample.originals[fold],
            sample.candidates,
            pace,
            np.random.default_rng([seed, fold]),
        )
        for fold in (0, 1)
    ]
    while True:
        thread_each(_grow, boosters, threads=threads)
        curve = sample.unit * np.add(boosters[0].errors, boosters[1].errors)
        losses = np.add(boosters[0].losses, boosters[1].losses)
        smooth = np.array([curve[size - size // 8 : size + 1].mean() for size in range(len(curve))])
        best = max(int(np.argmax(c <= _TOLERANCE * c.min())) for c in (smooth, losses))
        trial = Trial(sample, boosters, pace, best, curve, smooth[best], losses.min())
        patience = 1.5 * max(best, int(losses.argmin())) + 2 * _ROUNDS_AT_ONCE
        if not go_on(trial) or len(curve) > min(most_tables, patience):
            return trial


def _grow(booster: Booster) -> None:
    for _ in range(_ROUNDS_AT_ONCE):
        booster.grow()
