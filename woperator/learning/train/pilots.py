"""Short trials that tell which copies are true to the task."""

from dataclasses import replace

import numpy as np

from ...applying.network import compute
from ...applying.running import indices
from ...model.cascade import Network
from ...pixels.classes import UNLABELLED
from ...support.parallel import thread_map
from ...support.progress import Progress
from .boosting import Effort
from .copies import SYMMETRIES, Variation, copy_of, copy_size, turned
from .growing import Growth, Setting
from .menu import INPUT
from .pieces import Piece, random_box
from .pruning import pruned
from .schedule import Clock, Schedule, grow

_PIXELS, _HELD_OUT_PIXELS = 2_500_000, 1_000_000
_SIDE = 768
_TASK = "Trying copies"
_EXPOSURE_TOLERANCE = 1.6  # times the loss or the error
_SLIGHT_EXPOSURE = 0.15


def with_copies(
    pieces: list[Piece],
    variation: Variation,
    most_pixels: int,
    most_each: int,
    rng: np.random.Generator,
    threads: int | None,
) -> list[Piece]:
    """The pieces and copies of them in turn, of about `most_pixels` in all."""
    room, jobs = most_pixels - sum(piece.labels.size for piece in pieces), list[tuple[Piece, int]]()
    turns = [[*rng.permutation(variation.turns[1:]).tolist(), 0] for _ in pieces]
    for number in range(most_each if variation.is_endless else len(variation.turns) - 1):
        for index in rng.permutation(len(pieces)):
            # A large piece has room for several copies that hardly overlap.
            for _ in range(pieces[index].labels.size // copy_size(pieces[index])):
                if (room := room - copy_size(pieces[index])) > 0:
                    turn = turns[index][number % len(turns[index])]
                    jobs.append((pieces[index], turn))
    seeded = zip(jobs, rng.spawn(len(jobs)), strict=True)
    copies = thread_map(
        lambda job: copy_of(job[0][0], variation, job[0][1], job[1]), seeded, threads=threads
    )
    return [*pieces, *copies]


def run_pilots(
    pieces: list[Piece],
    setting: Setting,
    schedule: Schedule,
    variation: Variation,
    *,
    find_turns: bool,
    strokes: bool,
    rng: np.random.Generator,
    timer: Clock,
    progress: Progress,
) -> Variation:
    taught = _some(
        [p for p in pieces if not p.held.all()], _PIXELS // (1 + bool(variation.exposure)), rng
    )
    held = _some(
        [_only_held_out(piece) for piece in pieces if piece.held.any()], _HELD_OUT_PIXELS, rng
    )
    if strokes and (not find_turns or not held):
        return variation
    if not taught or not held or timer.must_stop():
        return variation
    short = replace(
        schedule,
        levels=schedule.levels[::2],
        effort=Effort(haste=0.45, care=min(schedule.effort.care, 1)),
        rounds=range(1, 4),
        repeats=1,
    )

    def pilot(own: Variation) -> tuple[Network, Growth]:
        copies = with_copies(taught, own, _PIXELS, 2, rng, setting.threads)[len(taught) :]
        growth = Growth([*taught, *held, *copies], setting, rng, final=False)
        grow(growth, short, timer, progress, _TASK)
        last = growth.scores_at(growth.lines[0], 0)
        return pruned(growth.network, last), growth

    network, growth = pilot(replace(variation, turns=(0,)))
    errors, at_first = (int(e[growth.groups].sum()) for e in (growth.errors, growth.first_errors))
    if find_turns and not timer.must_stop():
        turns = SYMMETRIES["all"]
        losses = list(
            thread_map(
                lambda turn: _loss(network, taught if strokes else held, turn),
                turns,
                threads=setting.threads,
            )
        )
        if strokes:  # too few to be strict with: a turn must keep half of what was learned
            most = (losses[0] + _loss(network, taught, None)) / 2
        else:  # the better the pilot, the finer the differences that it can tell
            most = (1.1 + 0.5 * errors / max(at_first, 1)) * losses[0]
        holding = (turn for turn in turns if turn == 0 or losses[turn] <= most + 1)
        variation = replace(variation, turns=tuple(holding))
    if not strokes and variation.exposure and not timer.must_stop():
        steady = pilot(replace(variation, turns=(0,), exposure=_SLIGHT_EXPOSURE))[1]
        fewer = int(steady.errors[steady.groups].sum())
        if errors > _EXPOSURE_TOLERANCE * fewer + 0.02 * at_first:
            variation = replace(variation, exposure=_SLIGHT_EXPOSURE)
    return variation


def _some(pieces: list[Piece], most_pixels: int, rng: np.random.Generator) -> list[Piece]:
    """Parts of as many pieces as there is room for."""
    pieces = [piece for piece in pieces if piece.labels.min() != UNLABELLED]
    side = int(np.clip(np.sqrt(most_pixels / max(len(pieces), 1)), _SIDE // 2, _SIDE))
    parts = [
        pieces[i].cropped(random_box(pieces[i], side, rng)) for i in rng.permutation(len(pieces))
    ]
    sizes = np.cumsum([part.labels.size for part in parts])
    return parts[: np.searchsorted(sizes, most_pixels) + 1]


def _only_held_out(piece: Piece) -> Piece:
    return replace(piece, labels=piece.labels | (piece.held == 0) * np.uint8(UNLABELLED))


def _loss(network: Network, pieces: list[Piece], turn: int | None) -> float:
    """Wrong pixels and the logistic loss, which is less noisy, of the pieces when turned.

    For no turn at all, that of knowing only how common each class is.
    """
    total, last = 0.0, len(network.steps) - 1
    for piece in (turned(piece, turn or 0) for piece in pieces):
        scores = compute(network, [last], {INPUT: piece.image}, piece.shape)[last]
        labelled = piece.labels != UNLABELLED
        scores, labels = scores[:, labelled], piece.labels[labelled]
        if turn is None:
            counts = np.bincount(labels, minlength=max(len(scores), 2)) + 0.5
            scores[:] = np.log(counts[1:] / counts[0] if len(scores) == 1 else counts)[:, None]
        total += np.count_nonzero(indices(scores) != labels)
        scores = np.concatenate([np.zeros_like(scores), scores]) if len(scores) == 1 else scores
        powers = np.exp(scores - scores.max(axis=0))
        chances = powers[labels, np.arange(len(labels))] / powers.sum(axis=0)
        total -= 0.5 * float(np.log(np.maximum(chances, 0.02)).sum())
    return total
