"""Which stages a cascade gets: coarse to fine, each kept if held-out pixels gain by it."""

import math
import threading
from dataclasses import dataclass, field, replace

import numpy as np

from ...compiled.jit import clock
from ...patterns.window import window_points
from ...support.progress import Progress
from .boosting import Effort
from .growing import Growth, Setting
from .pieces import Piece, class_counts
from .targets import blur_of
from .views import Marks

_LEADING_GAIN = 1 / 3  # of the errors; coarse scores that tell less only mislead the finer stages
_LEAST_GAIN = 0.005
_GAIN_TO_REPEAT = 0.1  # a full-size stage that removes so much is followed by another
_MOST_FULL_SIZE = 3
_MOST_ROUNDS = 28
_FEW_PIXELS = 30_000
_USUAL, _HURRIED = Effort(), Effort(haste=0.6)


@dataclass
class Clock:
    """Tells when to stop: at a deadline, or on Ctrl-C."""

    deadline: float = math.inf
    interrupt: threading.Event = field(default_factory=threading.Event)
    stopped: str | None = None

    def must_stop(self) -> bool:
        if self.stopped is None and self.interrupt.is_set():
            self.stopped = "interrupt"
        elif self.stopped is None and clock() >= self.deadline:
            self.stopped = "time"
        return self.stopped is not None


@dataclass(frozen=True)
class Schedule:
    levels: tuple[int, ...]  # the coarse ones to try
    window: np.ndarray  # at full size
    rounds: range  # the least and the most for a stage
    effort: Effort = _USUAL
    leading: int = _MOST_ROUNDS  # the most rounds of a coarse stage
    finishing: int = _MOST_ROUNDS  # and of a full-size one after it, whose tables cost most
    trusting: bool = True  # whether enough is held out to drop a stage by
    repeats: int = _MOST_FULL_SIZE

    def longer(self) -> "Schedule":
        """For copies that leave more to be learned, of a task with little noise."""
        rounds = range(self.rounds.start, int(1.6 * self.rounds.stop))
        return replace(self, rounds=rounds, effort=Effort(haste=0.45, care=2))


def plan(
    pieces: list[Piece],
    setting: Setting,
    window: np.ndarray | None,
    marks: Marks | None,
    *,
    strokes: bool,
) -> Schedule:
    learnable = int(class_counts(pieces, setting.classes).sum())
    rounds = range(2, 1 + int(np.clip(math.sqrt(learnable) / 12, 6, _MOST_ROUNDS)))
    if window is not None:
        return Schedule((), window, rounds)
    if strokes and not setting.binary:  # a wider view would learn them by heart
        levels: tuple[int, ...] = (1, 1) if max(min(piece.shape) for piece in pieces) >= 128 else ()
        most = max(3, 2 + len(rounds) // 4, min(3 * (len(pieces) - 1), rounds[-1]))
        rounds = range(3, 1 + most)  # only strokes on several images bear many tables
        effort = Effort(care=0.5 if learnable < _FEW_PIXELS else 1)
        return Schedule(levels, window_points("13x13"), rounds, effort, trusting=False, repeats=1)
    levels = () if strokes else _coarse_levels([piece.labels for piece in pieces], setting.classes)
    if setting.binary:  # its patterns are learned by heart so easily that stages between mislead
        return Schedule(
            tuple(n for n in levels if n >= 3) or levels[:1], window_points("25x25"), rounds
        )
    if marks is not None and not marks.solid:
        # Their edges are what matters; a short stage at half size mainly finds the blank paper.
        short = Schedule(levels[-1:], window_points("13x13"), rounds, Effort(haste=0.35, care=2))
        return replace(short, leading=10, finishing=16, repeats=1)
    if len(levels) == 2:
        levels += (1,)
    return Schedule(levels, window_points("13x13"), rounds, finishing=8, repeats=1)


def _coarse_levels(labels: list[np.ndarray], classes: int) -> tuple[int, ...]:
    """Those at which the classes can still be told apart."""
    side = max(min(own.shape) for own in labels)
    for level, most in ((4, 0.12), (3, 0.45), (2, 0.6), (1, 0.7)):
        if side >= 16 << level and blur_of(labels, classes, level) <= most:
            return tuple(range(level, 0, -1))
    return ()


def grow(
    growth: Growth, schedule: Schedule, timer: Clock, progress: Progress, task: str = ""
) -> None:
    """If it has to stop before the full size, a few bold tables there make an operator of it."""
    levels = [*schedule.levels, *[0] * schedule.repeats]
    coarse_window = window_points("15x15")
    for place, level in enumerate(levels):
        hurried = timer.must_stop()
        if hurried and (level or (place and not levels[place - 1])):
            continue
        if not schedule.trusting and place and not level and growth.is_short_of_examples():
            break  # what is lacking is more strokes, not finer tables
        # Under a time limit, leave as much for each of the levels to come.
        until = clock() + (timer.deadline - clock()) / (level + 1)
        name = task or f"Stage {len(growth.lines[0].records) + 1}"

        def go_on(tables: int, error: float | None) -> bool:
            size = f"1/{1 << level} size" if level else "full size"  # noqa: B023
            wrong = "" if error is None else f", held-out error {error:.3%}"
            progress(name, None, f"{size}, {tables} tables{wrong}")  # noqa: B023
            return hurried or not (timer.must_stop() or clock() > until)  # noqa: B023

        rounds = schedule.rounds[: schedule.leading - 1] if level else schedule.rounds
        if level == 0 and growth.lines[0].level > 0:
            rounds = rounds[: schedule.finishing - 1]
        candidate = growth.try_stage(
            level,
            coarse_window if level else schedule.window,
            _HURRIED if hurried else schedule.effort,
            range(2, 3) if hurried else rounds,
            go_on,
            last=place >= len(levels) - (1 if schedule.trusting else 2),
        )
        before, after = (
            errors[growth.groups] + 1.0 for errors in (growth.errors, candidate.errors)
        )
        if growth.lines[0].scores is None:
            gain = 1 - float(np.min(after / before, initial=1)) if growth.groups else 0.0
            is_kept = level == 0 or gain >= _LEADING_GAIN
        else:
            gain = growth.gain_of(candidate.errors)
            # Without errors to go by, a finer stage is still the better bet for the edges.
            is_finer = level < growth.lines[0].level
            is_kept = gain >= _LEAST_GAIN * (1 if level else 2) or (
                is_finer and gain >= 0 and before.sum() < 200
            )
        if not schedule.trusting:
            is_kept = level > 0 or growth.lines[0].scores is None or gain >= 0.1
        growth.keep(candidate if is_kept else None)
        if level == 0 and (gain < _GAIN_TO_REPEAT or not candidate.errors[growth.groups].any()):
            break
