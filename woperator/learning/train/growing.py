"""Growing two cascades side by side, a stage at a time.

The *trial* never sees the held-out pixels, and so tells how many tables a stage should have, and
whether it helps at all. The *final* one learns from everything, and takes the trial's advice. Each
stage starts from its own cascade's scores, which are just what it will meet in use.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...applying.network import Arrays, compute
from ...applying.running import indices
from ...applying.stage import run_on_planes, unsure
from ...model.cascade import Network, Stage
from ...pixels.classes import UNLABELLED
from ...planes.quantizing import Plane, quantize
from ...planes.steps import KEPT, shape_at
from ...support.parallel import thread_each, thread_map
from .atlas import Atlas, blocks_of, sample
from .boosting import ROUND, Blocks, Booster, Effort, Pace, Progress
from .holding import IMAGES, REGIONS, weighed
from .menu import INPUT, Menu, Offer
from .pieces import Piece, class_counts
from .proposals import Proposals
from .shares import share_shifts
from .targets import targets_of

_BLOCKS = 16000  # of 64 pixels, that a stage learns from
_MORE_DATA = 1.25  # the final cascade has more to learn, and gets so many times the trial's tables
# What a round must take off the logarithms of the held-out loss and error; finer ones cost more.
_TAXES = (0.004, 0.0015, 0.0007)
_PATIENCE = 4  # rounds
_LEADS = (4.0, 5.0, 6.0, 9.0, 14.0)  # in log-odds; the first that hides few errors counts as sure
_SPREADS = 3.0  # a plane's byte is half way to its end at so many mean deviations


class Setting(NamedTuple):
    """What all stages share."""

    classes: int
    offer: Callable[[Menu, int], Offer]  # the input's measures at a level
    binary: bool  # whether the input is
    passing: tuple[bool, bool] = (False, False)  # whether black and white input is left as it is
    outside: float | None = None  # the value of a binary input beyond the image
    reflect: bool = False
    threads: int | None = None


@dataclass
class Line:
    """A cascade: the step of its scores so far, and their level."""

    sees_all: bool
    scores: int | None = None
    level: int = 0
    records: list[dict[str, Any]] = field(default_factory=list)


@dataclass
class Candidate:
    """A stage of each cascade that is yet to be kept or not."""

    lines: list[Line]
    errors: np.ndarray  # the trial's wrong pixels, by group


class Growth:
    def __init__(
        self, pieces: list[Piece], setting: Setting, rng: np.random.Generator, *, final: bool
    ) -> None:
        """Without `final`, only the trial is grown. Without held-out pixels, only the final."""
        self.pieces, self.setting, self._rng = pieces, setting, rng
        self.menu, self._stages = Menu(len(pieces[0].image)), list[Stage]()
        self._known: list[Arrays] = [{INPUT: piece.image} for piece in pieces]
        self.counts = class_counts(pieces, setting.classes)
        self.counted = np.sum([piece.counted for piece in pieces if not piece.copied], axis=0)
        self.groups = [
            g for g in (REGIONS, IMAGES) if self.counts[g].any() and self.counts[0].any()
        ]
        self.lines = [Line(False)] * bool(self.groups) + [Line(True)] * (final or not self.groups)
        usual = self.counts[0].argmax()
        self.first_errors = self.errors = self.counts.sum(axis=1) - self.counts[:, usual]

    @property
    def network(self) -> Network:
        return Network(tuple(self.menu.steps), tuple(self._stages), self.setting.reflect)

    def error_of(self, errors: np.ndarray) -> float | None:
        """The share of wrong pixels: in held-out images, or else in held-out regions."""
        return (
            float(errors[self.groups[-1]] / self.counted[self.groups[-1]]) if self.groups else None
        )

    def gain_of(self, errors: np.ndarray) -> float:
        """By what share other held-out errors are fewer than the trial's."""
        ratios = (errors[self.groups] + 1.0) / (self.errors[self.groups] + 1.0)
        return 1 - float(np.exp(weighed(np.log(ratios)))) if self.groups else 0.0

    def is_short_of_examples(self) -> bool:
        """Whether the trial is far better on the pixels that it learned from than on the rest."""
        wrong, pixels = self.errors[self.groups].sum(), self.counts[self.groups].sum()
        return bool(wrong >= 20 and 4 * self.errors[0] / self.counts[0].sum() < wrong / pixels)

    def forget_pixels(self) -> None:
        """Free their memory. No stage can be added after this."""
        self.pieces, self._known = [], []

    def scores_at(self, line: Line, level: int) -> int:
        """The step of a cascade's scores at a level; before any stage, of the classes' shares."""
        if line.scores is None:
            counts = (self.counts.sum(axis=0) if line.sees_all else self.counts[0]) + 0.5
            odds = counts[1:] / counts[0] if len(counts) == 2 else counts / counts.max()
            step = self.menu.add("constant", self.menu.moved(INPUT, level), numbers=np.log(odds))
        else:
            step = self.menu.moved(line.scores, level - line.level)
        if level == 0 and any(self.setting.passing) and (line.scores is None or line.level):
            step = self.menu.add("keep", step, INPUT, numbers=self.setting.passing)
        return step

    def shift_to_shares(self) -> None:
        """Make the final cascade suit how common each class is in the images, labelled or not."""
        line = self.lines[-1]
        if line.scores is None:
            return
        arrays = (self._known[index][line.scores] for index in self._some_originals())
        scores = np.concatenate(
            [a.reshape(len(a), -1)[:, :: a[0].size >> 13 | 1] for a in arrays], 1
        )
        shifts = share_shifts(scores, self.counts.sum(axis=0))
        constant = self.menu.add("constant", line.scores, numbers=-shifts)
        line.scores = self.menu.minus(line.scores, constant)

    def keep(self, candidate: Candidate | None) -> None:
        """Go on from a candidate's stages; or, given None, from where the cascades were."""
        if candidate is not None:
            self.lines, self.errors = candidate.lines, candidate.errors
        current = {line.scores for line in self.lines}
        for known in self._known:
            for step in [s for s in known if self.menu.steps[s].operation == "stage"]:
                if step not in current:
                    del known[step]

    def try_stage(
        self,
        level: int,
        window: np.ndarray,
        effort: Effort,
        rounds: range,
        go_on: Callable[[int, float | None], bool],
        *,
        last: bool,
    ) -> Candidate:
        """`go_on` is told the tables so far and the held-out error, after each round.

        A stage that is likely to be the `last` is not run on the copies until that is needed.
        """
        starts = [self.scores_at(line, level) for line in self.lines]
        measures, outputs = self.setting.offer(self.menu, level), self._outputs
        offers = [
            measures
            | (
                self.menu.of_scores(start, outputs, level, wide=level > 0 or self.setting.binary)
                if line.scores is not None
                else {}
            )
            for line, start in zip(self.lines, starts, strict=True)
        ]
        planes = self._planes({step for offer in offers for step in offer}, level)
        sure = self._sure_lead(level) if level <= 1 else KEPT / 2
        margin = int(np.abs(window).max())
        atlas = Atlas.empty(len(planes), [shape_at(p.shape, level) for p in self.pieces], margin)
        parts = self._each(lambda index: self._lay_out(index, level, atlas, planes, starts, sure))

        totals = self.counts.sum(axis=0) + 0.5
        pace = Pace(float(totals @ np.log(totals.sum() / totals)) / (1 << level), effort)
        boosters = []
        for place, (offer, rng) in enumerate(
            zip(offers, self._rng.spawn(len(offers)), strict=True)
        ):
            priors = np.array([offer.get(plane.step, 0.0) for plane in planes])
            blocks = sample([own[place] for own in parts], _BLOCKS, rng)
            boosters.append(
                Booster(atlas.planes, blocks, Proposals(priors, window, rng), pace, rng)
            )
        watched = [
            Progress(atlas.planes, sample([own[place] for own in parts], _BLOCKS // 2, self._rng))
            for place in range(len(offers), len(offers) + len(self.groups))
        ]
        del parts
        best = self._boost(boosters, watched, rounds, level, go_on)

        lines = []
        for line, booster, start in zip(self.lines, boosters, starts, strict=True):
            tables = ROUND * (math.ceil(_MORE_DATA * best) if line.sees_all and watched else best)
            stage = Stage(tuple(planes), *booster.after(tables), sure)
            step = self._add(stage, start, atlas, last)
            worth = booster.gains[:tables] / (booster.gains[:tables].sum() or 1)
            record = {
                "level": level,
                "reach": stage.margin << level,
                "worth": worth.round(6).tolist(),
            }
            lines.append(Line(line.sees_all, step, level, [*line.records, record]))
        errors = self.wrong(lines[0]) if watched else self.errors
        lines[-1].records[-1] |= {"held_out_error": self.error_of(errors)}
        lines[-1].records[-1] |= {"curve": self._curve(watched, best, level, errors)}
        return Candidate(lines, errors)

    def wrong(self, line: Line) -> np.ndarray:
        """A cascade's wrong pixels in the held-out parts of the originals, by group."""
        step = self.scores_at(line, 0)

        def count(index: int) -> np.ndarray:
            piece = self.pieces[index]
            if piece.copied or not piece.held.any():
                return np.zeros(IMAGES + 1, np.int64)
            output = indices(self._compute(index, [step])[step])
            wrong = (output != piece.labels) & (piece.labels != UNLABELLED)
            return np.bincount(piece.held[wrong], minlength=IMAGES + 1)

        return np.sum(self._each(count), axis=0)

    @property
    def _outputs(self) -> int:
        return 1 if self.setting.classes == 2 else self.setting.classes

    def _each(
        self, function: Callable[[int], Any], among: Iterable[int] | None = None
    ) -> list[Any]:
        among = range(len(self.pieces)) if among is None else among
        return list(thread_map(function, among, threads=self.setting.threads))

    def _compute(self, index: int, steps: Iterable[int]) -> Arrays:
        """Some steps of a piece. What they need of the coarse levels is kept for the next stage."""
        network, known, steps = self.network, self._known[index], set(steps)
        needed = network.halos(steps, known)
        sources = {s for step in needed if step not in known for s in network.steps[step].inputs}
        coarse = {step for step in sources if network.levels[step] >= 2}
        arrays = compute(network, steps | coarse, known, self.pieces[index].shape)
        known |= {step: arrays[step] for step in coarse}
        return arrays

    def _some_originals(self) -> list[int]:
        originals = [index for index, piece in enumerate(self.pieces) if not piece.copied]
        return originals[:: -(-len(originals) // 8)]

    def _planes(self, steps: set[int], level: int) -> list[Plane]:
        """A plane for each channel of these steps, spread over the values of every class."""

        def sample_of(index: int) -> Arrays:
            arrays = self._compute(index, steps)
            shares, weights = targets_of(self.pieces[index].labels, self.setting.classes, level)
            shares = np.concatenate([255 - shares, shares]) if len(shares) == 1 else shares
            found = (np.flatnonzero((share > 0) & (weights > 0)) for share in shares)
            spread = [f[np.linspace(0, len(f) - 1, 400).astype(int)] for f in found if len(f)]
            places = np.concatenate([np.zeros(1, int), *spread])
            return {step: arrays[step].reshape(len(arrays[step]), -1)[:, places] for step in steps}

        samples, planes = self._each(sample_of, self._some_originals()), []
        for step in sorted(steps):
            for channel, values in enumerate(np.concatenate([s[step] for s in samples], axis=1)):
                centre = float(np.median(values))
                spread = _SPREADS * float(np.abs(values - centre).mean())
                gain = 1 / spread if spread > 1e-6 * abs(centre) + 1e-20 else 1.0
                outside = self.setting.outside if step == INPUT else None
                planes.append(Plane(step, channel, centre, gain, outside))
        return planes

    def _sure_lead(self, level: int) -> float:
        """The lead at which a pixel needs no more look-ups, since few such pixels are wrong."""

        def count(index: int) -> list[int]:
            scores, labels = self._compute(index, [start])[start], self.pieces[index].labels
            wrong = scores[:, (indices(scores) != labels) & (labels != UNLABELLED)][:, None].copy()
            return [wrong.shape[2], *(int((~unsure(wrong, lead)).sum()) for lead in _LEADS)]

        if self.lines[-1].scores is None:
            return KEPT / 2
        start = self.scores_at(self.lines[-1], 0)
        wrong, *hidden = np.sum(self._each(count, self._some_originals()), axis=0)
        return next(
            (
                s
                for s, n in zip(_LEADS, hidden, strict=True)
                if n <= (0.002 if level else 0.01) * wrong
            ),
            KEPT / 2,
        )

    def _lay_out(
        self,
        index: int,
        level: int,
        atlas: Atlas,
        planes: list[Plane],
        starts: list[int],
        sure: float,
    ) -> list[Blocks | None]:
        """Put a piece in the atlas. Return its blocks for each cascade, and each held-out group."""
        piece, rng = self.pieces[index], np.random.default_rng([len(self._stages), index])
        arrays = self._compute(index, [*starts, *(plane.step for plane in planes)])
        for plane, room in zip(planes, atlas.room(index), strict=True):
            values = arrays[plane.step][plane.channel]
            quantize(plane, values, room, atlas.margin, self.setting.reflect)
        quota = 4 * _BLOCKS * piece.labels.size // sum(p.labels.size for p in self.pieces) + 64
        is_early = piece.late and (self.lines[0].scores is None or self.lines[0].level > 0)

        def blocks(start: int, group: int | None) -> Blocks | None:
            labels = piece.labels
            if group is not None:
                labels = labels | (piece.held != group) * np.uint8(UNLABELLED)
            if (group and piece.copied) or is_early or labels.min() == UNLABELLED:
                return None
            shares, weights = targets_of(labels, self.setting.classes, level)
            weights *= unsure(arrays[start], sure)
            return sample([blocks_of(atlas, index, arrays[start], shares, weights)], quota, rng)

        own = (
            blocks(s, None if line.sees_all else 0)
            for line, s in zip(self.lines, starts, strict=True)
        )
        return [*own, *(blocks(starts[0], group) for group in self.groups)]

    def _boost(
        self,
        boosters: list[Booster],
        watched: list[Progress],
        rounds: range,
        level: int,
        go_on: Callable[[int, float | None], bool],
    ) -> int:
        """Add rounds until held-out pixels stop gaining, and return the best number of them."""

        def grow(booster: Booster) -> None:
            change = booster.grow()
            for progress in watched if booster is boosters[0] else ():
                progress.add(*change)

        best = done = 0
        while done < rounds[-1] and done < max(best + _PATIENCE, _MORE_DATA * best):
            thread_each(grow, boosters, threads=self.setting.threads)
            done += 1
            # A few pixels more keep a group without errors from having a say by chance.
            curves = [np.log(np.add(p.losses, 2) * np.add(p.errors, 2)) for p in watched]
            tax = _TAXES[min(level, 2)] * np.arange(done + 1)
            merit = weighed(np.array(curves)) + tax if curves else None
            best = max(min(done, 8) if merit is None else int(merit.argmin()), min(rounds[0], done))
            error = None
            if watched and level == self.lines[0].level:
                error = self._curve(watched, 0, level, self.errors)[best * ROUND]
            if not go_on(done * ROUND, error):
                break
        return best

    def _curve(
        self, watched: list[Progress], at: int, level: int, errors: np.ndarray
    ) -> list[float]:
        """The held-out error by number of tables, given the `errors` after `at` rounds."""
        if not watched:
            return []
        wrong = np.array(watched[-1].errors) * (1 << level)
        shares = (wrong - wrong[at] + errors[self.groups[-1]]) / self.counted[self.groups[-1]]
        tables = np.arange(ROUND * (len(wrong) - 1) + 1)
        return np.interp(tables, tables[::ROUND], shares.clip(0, 1)).round(8).tolist()

    def _add(self, stage: Stage, start: int, atlas: Atlas, last: bool) -> int:
        """Make a stage a step, and run it on the pieces."""
        self._stages.append(stage)
        sources = dict.fromkeys(plane.step for plane in stage.planes)
        step = self.menu.add("stage", start, *sources, size=len(self._stages) - 1)

        def run(index: int) -> None:
            scores = self._compute(index, [start])[start]
            self._known[index][step] = run_on_planes(
                stage, scores, atlas.planes, atlas.offset(index)
            )

        self._each(run, (i for i, piece in enumerate(self.pieces) if not (last and piece.copied)))
        return step
