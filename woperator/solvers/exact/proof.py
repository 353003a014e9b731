"""The course of a proof, and the lower bound that rises beside it.

A depth-first walk leaves large intervals, whose bounds are low, open to the very end. So some work
goes to *probes*: walks that drop every interval whose bound reaches a ceiling. A probe is much
shorter than the proof, and when it ends, nothing but the best costs less than its ceiling. The next
has a higher ceiling. Probes get a small share of the work, unless the time limit is clearly too
short for the proof; then they get most of it.
"""

import math
from functools import cached_property

from ..search import Search
from ..sffs import drop_useless
from .rounds import Runner, Walk

#: Work, in table rows, spent looking for a smaller window once the cost is proven.
TIE_WORK = 1 << 25
_PROBING_STARTS = 1 << 25  # quicker proofs are left alone
_USUAL_SHARE, _HOPELESS_SHARE = 1 / 20, 16  # the probes' work over the proof's
_GROWTH = 5  # the aim for a probe's work over the last one's


class Proof:
    """A branch and bound that gives up after `effort` rows."""

    def __init__(self, search: Search, runner: Runner, effort: float) -> None:
        self._search, self._runner, self._effort = search, runner, effort
        self._walk = runner.new_walk()
        self._probes: list[Walk] = []
        self._bound = self._first_bound = 0

    def run(self) -> None:
        search, runner, walk = self._search, self._runner, self._walk
        while walk.tasks:
            if self._bound == runner.best.cost:
                self._effort = min(self._effort, TIE_WORK)
            self._advance(walk, self._next_round())
            while walk.tasks and self._is_time_to_probe():
                self._probe()
            if walk.tasks and self._effort <= 0 and search.stopped is None:
                drop_useless(search)
                if search.best_cost <= self._bound / float(runner.divisor):
                    break  # only a smaller window of the same cost could still be found
                search.stopped = search.stopped or "effort"
            if walk.tasks and search.remaining == 0:
                search.stopped = search.stopped or "evaluations"
            if walk.tasks and search.should_stop():
                return
        search.stopped = None

    def _next_round(self) -> float:
        """With a time limit, it should soon be seen whether the proof has a chance."""
        if self._effort < math.inf or self._search.time_limit == math.inf:
            return self._effort
        return max(2 * self._walk.spent, _PROBING_STARTS)

    def _advance(self, walk: Walk, effort: float) -> None:
        spent = self._runner.advance(walk, effort)
        self._effort -= spent if walk is self._walk else 0
        self._bound = min(max(self._bound, walk.bound), self._runner.best.cost)
        self._search.lower_bound = self._bound / float(self._runner.divisor)
        self._search.report(self._walk.share_done)

    def _is_time_to_probe(self) -> bool:
        search = self._search
        if self._walk.spent < _PROBING_STARTS or self._bound >= self._runner.best.cost - 1:
            return False
        if search.remaining == 0 or search.should_stop():
            return False
        probed = sum(probe.spent for probe in self._probes)
        if not self._is_hopeless():
            return probed < _USUAL_SHARE * self._walk.spent
        return probed < _HOPELESS_SHARE * self._walk.spent or bool(self._probes[-1].tasks)

    def _is_hopeless(self) -> bool:
        """Whether the time limit will end the proof. One with limited effort ends by itself."""
        if self._effort < math.inf or self._search.time_limit == math.inf:
            return False
        return self._likely_work - self._walk.spent > 1.5 * self._work_left()

    def _work_left(self) -> float:
        return self._runner.work_in(self._search.seconds_left)

    @cached_property
    def _likely_work(self) -> float:
        return self._runner.likely_work()

    def _probe(self) -> None:
        if not self._probes:
            self._first_bound = self._bound
        if not self._probes or not self._probes[-1].tasks:
            self._probes.append(self._runner.new_walk(self._next_ceiling()))
        effort = math.inf if self._is_hopeless() else _USUAL_SHARE * self._walk.spent / 2
        self._advance(self._probes[-1], effort)

    def _next_ceiling(self) -> int:
        """Take a probe's work to be some power of its ceiling's height over the first bound."""
        floor, gap = self._first_bound, self._runner.best.cost - self._bound
        if not self._probes:
            return floor + max(gap // 16, 1)
        last, power = self._probes[-1], 2.0
        if len(self._probes) > 1:
            before = self._probes[-2]
            rise = math.log((last.ceiling - floor) / (before.ceiling - floor))
            power = max(power, math.log(last.spent / max(before.spent, 1)) / max(rise, 1e-9))
        # If the time will only do for one more probe, it should use most of it.
        growth = self._work_left() * 0.7 / last.spent
        if not 1.2 < growth < _GROWTH**2 or not self._is_hopeless():
            growth = _GROWTH
        ceiling = floor + (last.ceiling - floor) * growth ** (1 / power)
        return self._bound + max(int(min(ceiling - self._bound, gap * 0.75)), 1)
