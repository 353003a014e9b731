"""The course of a proof, and the lower bound that rises beside it.

A depth-first walk leaves large intervals, whose bounds are low, open to the very end. So some work
goes to *probes*: walks that drop every interval whose bound reaches a ceiling. A probe is much
shorter than the proof, and when it ends, nothing but the best costs less than its ceiling. The next
has a higher ceiling. Probes get a small share of the work, unless the time limit is clearly too
short for the proof; then they get most of it.

Work is counted in rows of a table, and costs, bounds and ceilings are in fixed point.
"""

import math
from functools import cached_property

from ..search import Search
from ..sffs import drop_useless
from .rounds import RoundRunner, TreeWalk

#: Work, in table rows, spent looking for a smaller window once the cost is proven.
TIE_WORK = 1 << 25
_WORK_BEFORE_PROBING = 1 << 25  # quicker proofs are left alone

# The probes' work over the main walk's: as a rule, and when the time limit will end the proof.
_PROBE_SHARE = 1 / 20
_PROBE_SHARE_IF_HOPELESS = 16
_HOPELESS_RATIO = 1.5  # of the work that the proof still needs to the work that time allows

# A probe's work over the last one's: the aim, and the range in which a final probe is fitted to
# its share of the time that is left.
_PROBE_GROWTH = 5
_MIN_FINAL_GROWTH = 1.2
_MAX_FINAL_GROWTH = _PROBE_GROWTH**2
_FINAL_PROBE_TIME_SHARE = 0.7

# How far a ceiling goes from the lower bound towards the best cost: the first, and any at most.
_FIRST_CEILING_DIVISOR = 16
_MAX_CEILING_SHARE = 0.75
_MIN_WORK_EXPONENT = 2.0
_MIN_LOG_RATIO = 1e-9  # avoids a division by zero


class Proof:
    """A branch and bound, with its probes, that gives up after its main walk has spent `effort`."""

    def __init__(self, search: Search, runner: RoundRunner, effort: float) -> None:
        self._search = search
        self._runner = runner
        self._effort_left = effort
        self._main_walk = runner.new_walk()
        self._probes: list[TreeWalk] = []
        self._lower_bound = 0
        self._bound_before_probes = 0

    def run(self) -> None:
        """Run rounds of the main walk and of probes, until the proof ends or the search stops.

        Afterwards ``search.stopped`` is None if the best cost is proven, and otherwise the reason.
        """
        search = self._search
        walk = self._main_walk
        while not walk.is_finished:
            if self._lower_bound == self._runner.best.cost:
                self._effort_left = min(self._effort_left, TIE_WORK)
            self._effort_left -= self._run_round(walk, self._effort_of_next_round())
            if walk.is_finished:
                break
            while self._is_time_to_probe():
                self._run_probe_round()
            if self._effort_left <= 0 and search.stopped is None:
                drop_useless(search)
                if search.best_cost <= self._runner.as_cost(self._lower_bound):
                    break  # only a smaller window of the same cost could still be found
                search.stop("effort")
            if search.remaining == 0:
                search.stop("evaluations")
            if search.should_stop():
                return
        search.stopped = None

    def _is_limited_by_time(self) -> bool:
        """Return whether there is a time limit, and no limit on effort to end the proof sooner."""
        return self._effort_left == math.inf and self._search.time_limit < math.inf

    def _effort_of_next_round(self) -> float:
        """Return the most work for the main walk's next round.

        Under a time limit the rounds start short, to see soon whether the proof has a chance.
        """
        if self._is_limited_by_time():
            return max(2 * self._main_walk.work, _WORK_BEFORE_PROBING)
        return self._effort_left

    def _run_round(self, walk: TreeWalk, effort: float) -> int:
        """Advance a walk by up to about `effort`, report the lower bound, and return the work."""
        work = self._runner.run_round(walk, effort)
        self._lower_bound = min(max(self._lower_bound, walk.lower_bound), self._runner.best.cost)
        self._search.lower_bound = self._runner.as_cost(self._lower_bound)
        self._search.report(self._main_walk.share_done)
        return work

    def _is_time_to_probe(self) -> bool:
        """Return whether a probe could raise the bound, and probes are behind on their share."""
        main_work = self._main_walk.work
        if main_work < _WORK_BEFORE_PROBING:
            return False
        if self._lower_bound >= self._runner.best.cost - 1:
            return False
        if self._search.remaining == 0 or self._search.should_stop():
            return False
        probe_work = sum(probe.work for probe in self._probes)
        if not self._is_hopeless():
            return probe_work < _PROBE_SHARE * main_work
        return probe_work < _PROBE_SHARE_IF_HOPELESS * main_work or not self._probes[-1].is_finished

    def _is_hopeless(self) -> bool:
        """Return whether the proof needs clearly more work than the time limit leaves room for."""
        if not self._is_limited_by_time():
            return False
        work_needed = self._estimated_work - self._main_walk.work
        return work_needed > _HOPELESS_RATIO * self._work_before_deadline()

    def _work_before_deadline(self) -> float:
        """Return the work that can still be done within the time limit."""
        return self._runner.work_possible_in(self._search.seconds_left)

    @cached_property
    def _estimated_work(self) -> float:
        """Return an estimate, which is made only once, of the work of the whole main walk."""
        return self._runner.estimate_total_work()

    def _run_probe_round(self) -> None:
        """Advance the current probe by a round, or if it is done, one with a higher ceiling."""
        if not self._probes:
            self._bound_before_probes = self._lower_bound
        if not self._probes or self._probes[-1].is_finished:
            self._probes.append(self._runner.new_walk(self._next_ceiling()))
        effort = math.inf if self._is_hopeless() else _PROBE_SHARE * self._main_walk.work / 2
        self._run_round(self._probes[-1], effort)

    def _next_ceiling(self) -> int:
        """Return a ceiling at which the next probe should take a few times the last one's work.

        A probe's work is taken to be some power of its ceiling's height over the bound that held
        before the probes. The ceiling lies between the lower bound and the best cost.
        """
        floor = self._bound_before_probes
        gap = self._runner.best.cost - self._lower_bound
        if not self._probes:
            return floor + max(gap // _FIRST_CEILING_DIVISOR, 1)
        last_height = self._probes[-1].ceiling - floor
        ceiling = floor + last_height * self._next_growth() ** (1 / self._work_exponent())
        rise = int(min(ceiling - self._lower_bound, gap * _MAX_CEILING_SHARE))
        return self._lower_bound + max(rise, 1)

    def _work_exponent(self) -> float:
        """Return the power of a ceiling's height by which the last two probes' work has grown."""
        if len(self._probes) < 2:
            return _MIN_WORK_EXPONENT
        earlier, last = self._probes[-2:]
        floor = self._bound_before_probes
        log_height_ratio = math.log((last.ceiling - floor) / (earlier.ceiling - floor))
        log_work_ratio = math.log(last.work / max(earlier.work, 1))
        return max(_MIN_WORK_EXPONENT, log_work_ratio / max(log_height_ratio, _MIN_LOG_RATIO))

    def _next_growth(self) -> float:
        """Return how many times the last probe's work the next one should take.

        If the time will only do for one more probe, that one should use most of it.
        """
        final_work = self._work_before_deadline() * _FINAL_PROBE_TIME_SHARE
        final_growth = final_work / self._probes[-1].work
        if _MIN_FINAL_GROWTH < final_growth < _MAX_FINAL_GROWTH and self._is_hopeless():
            return final_growth
        return _PROBE_GROWTH
