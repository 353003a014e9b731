"""How a stage is joined to those before it: the scores that it starts from, and what it reads."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..operators.filters.steps import MAX_LEVEL
from . import features, settings
from .features import Features
from .fingerprint import Fingerprint
from .graph import INPUT, Graph
from .settings import StagePlan


class Scores(NamedTuple):
    step: int
    level: int
    afresh: bool = False  # whether its stage started a chain


def preceding(
    graph: Graph, data: Fingerprint, done: list[Scores], stage: StagePlan
) -> list[Scores]:
    """What a stage builds on: the stages of its chain; or if it is anchored, the mean of all."""
    starts = [place for place, scores in enumerate(done) if scores.afresh or not place]
    chains = [done[first:end] for first, end in pairwise([*starts, len(done)])]
    if not stage.anchor or len(chains) < 2:
        return chains[-1] if chains and not stage.afresh else []
    mean = graph.averaged(*(start_of(graph, data, chain, 0) for chain in chains))
    grey, _ = features.standardized(graph, graph.grey, 0, data.contrast)
    guide = graph.add("midway", grey, graph.blurred(grey, 1))
    return [Scores(graph.guided(mean, guide, settings.LEAST_EDGE**2), 0)]


def start_of(graph: Graph, data: Fingerprint, done: Sequence[Scores], level: int) -> int:
    """The step of the scores so far, at a level; before any stage, of the classes' shares."""
    if not done or done[-1].level == 0 < level:  # a finished picture is only read, as a feature
        counts = data.counts + 0.5
        step = graph.add("constant", graph.moved(INPUT, level), numbers=as_scores(np.log(counts)))
    else:
        step = graph.moved(done[-1].step, level - done[-1].level)
    if (skip := _skipped(done, level)) is not None:
        step = graph.add("midway", step, skip)
    if level == 0 and any(data.passing) and (not done or done[-1].level):
        step = graph.add("keep", step, INPUT, numbers=data.passing)
    return step


def offered_to(
    graph: Graph, data: Fingerprint, done: Sequence[Scores], start: int, level: int, absolute: bool
) -> Features:
    if data.marks is not None:
        offered = features.of_marks(graph, level, data.marks)
    elif data.kind == "binary":
        offered = features.of_binary(graph, level)
    else:
        offered = features.of_shades(graph, level, data.contrast)
    if absolute:
        offered |= features.of_brightness(graph, level)
    if done and done[-1].level == 0 < level:
        fine = graph.moved(graph.add("clip", done[-1].step, numbers=(-3, 3)), level)
        offered |= {fine: 4 / data.outputs, graph.blurred(fine, 1): 2 / data.outputs}
    elif done:
        wide = level < MAX_LEVEL and (level > 0 or data.kind == "binary")
        offered |= features.of_scores(graph, start, data.outputs, wide=wide, far=level < 3)
    if _skipped(done, level) is not None:
        coarse = graph.moved(done[-1].step, level - done[-1].level)
        offered |= features.of_scores(graph, coarse, data.outputs, wide=False)
    return offered


def as_scores(logarithms: np.ndarray) -> np.ndarray:
    """From a number for each class: two classes have one score, and more have a best of 0."""
    return logarithms[1:] - logarithms[0] if len(logarithms) == 2 else logarithms - logarithms.max()


def _skipped(done: Sequence[Scores], level: int) -> int | None:
    """On the way back from coarser levels, the scores that this one had, with their details."""
    own = [scores.step for scores in done if scores.level == level]
    return own[-1] if own and done[-1].level > level else None
