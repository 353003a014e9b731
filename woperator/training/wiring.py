"""How a stage is joined to those before it: the scores that it starts from, and what it reads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..operators.filters.steps import MAX_LEVEL
from . import features, settings
from .features import SCORE_CLIP, Features
from .fingerprint import Fingerprint
from .graph import INPUT, Graph
from .mark_features import mark_features
from .plan_templates import StagePlan
from .restoration_features import restoration_features

_LEVELS_WITH_FAR_CONTEXT = 3  # the finest ones, at which scores are also blurred widely


class StageOutput(NamedTuple):
    """Where in the graph the scores after a stage are."""

    step: int
    level: int
    starts_chain: bool = False  # whether the stage was the first of its chain


def predecessors(
    graph: Graph, fingerprint: Fingerprint, outputs: list[StageOutput], stage: StagePlan
) -> list[StageOutput]:
    """Return which of the `outputs` so far a new `stage` builds on: those of its chain.

    A stage with pseudo-labels builds on all chains. It gets one output, which is their mean,
    smoothed everywhere but across the image's edges.
    """
    chains: list[list[StageOutput]] = []
    for output in outputs:
        if output.starts_chain or not chains:
            chains.append([])
        chains[-1].append(output)
    if stage.pseudo_label_weight and len(chains) >= 2:
        return [_smoothed_mean(graph, fingerprint, chains)]
    if stage.starts_chain or not chains:
        return []
    return chains[-1]


def starting_scores(
    graph: Graph, fingerprint: Fingerprint, earlier: Sequence[StageOutput], level: int
) -> int:
    """Return the step of the scores that a stage at `level` starts from, after the `earlier` ones.

    They are the last stage's, resized. Before any stage, and on going from full size to a coarser
    level, they are the classes' log priors: full-size scores are then only read, as a feature. On
    the way back from coarser levels, they are averaged with those that `level` had before.
    """
    if not earlier or _leaves_full_size(earlier, level):
        log_priors = as_scores(np.log(fingerprint.class_counts + 0.5))
        step = graph.add("constant", graph.resized(INPUT, level), numbers=log_priors)
    else:
        step = _last_scores_at(graph, earlier, level)
    skip_connection = _skip_connection(earlier, level)
    if skip_connection is not None:
        step = graph.add("midway", step, skip_connection)
    enters_full_size = level == 0 and (not earlier or earlier[-1].level > 0)
    if enters_full_size and any(fingerprint.passthrough):
        step = graph.add("keep", step, INPUT, numbers=fingerprint.passthrough)
    return step


def candidate_features(
    graph: Graph,
    fingerprint: Fingerprint,
    earlier: Sequence[StageOutput],
    *,
    start: int,
    level: int,
    absolute: bool,
    mends_shapes: bool = False,
) -> Features:
    """Return the features that a stage at `level` may read: of the image, and of `earlier` scores.

    `start` is the step of the scores that the stage starts from. With `absolute`, the intensities
    are also offered without being standardized. Blurs of the scores are dear at full size, so there
    they are offered only for black and white, or to a stage that `mends_shapes`.
    """
    if fingerprint.target_channels:
        return restoration_features(graph, fingerprint, start)
    if fingerprint.marks is not None:
        candidates = mark_features(graph, level, fingerprint.marks)
    elif fingerprint.kind == "binary":
        candidates = features.binary_features(graph, level)
    else:
        candidates = features.intensity_features(graph, level, fingerprint.contrast)
    if absolute:
        candidates |= features.absolute_features(graph, level)
    if not earlier:
        return candidates

    outputs = fingerprint.outputs
    if _leaves_full_size(earlier, level):
        fine_scores = graph.clipped(earlier[-1].step, low=-SCORE_CLIP, high=SCORE_CLIP)
        fine_scores = graph.resized(fine_scores, level)
        candidates |= {fine_scores: 4 / outputs, graph.blurred(fine_scores): 2 / outputs}
    else:
        affords_blurs = level > 0 or mends_shapes or fingerprint.kind == "binary"
        candidates |= features.score_features(
            graph,
            start,
            outputs,
            with_context=affords_blurs and level < MAX_LEVEL,
            with_far_context=level < _LEVELS_WITH_FAR_CONTEXT,
        )
    if _skip_connection(earlier, level) is not None:
        coarse_scores = _last_scores_at(graph, earlier, level)
        candidates |= features.score_features(graph, coarse_scores, outputs, with_context=False)
    return candidates


def as_scores(logits: np.ndarray) -> np.ndarray:
    """Turn a logit for each class into a model's scores.

    Two classes have one score, the log-odds of the second. More have one each, the highest being 0.
    """
    if len(logits) == 2:
        return logits[1:] - logits[0]
    return logits - logits.max()


def _smoothed_mean(
    graph: Graph, fingerprint: Fingerprint, chains: list[list[StageOutput]]
) -> StageOutput:
    """Average the chains' final scores at full size, and blur them except across image edges."""
    chain_scores = [starting_scores(graph, fingerprint, chain, level=0) for chain in chains]
    mean = graph.averaged(*chain_scores)
    grey, _ = features.standardized(graph, graph.grey, level=0, contrast=fingerprint.contrast)
    guide = graph.add("midway", grey, graph.blurred(grey))
    smoothed = graph.guided_filter(mean, guide, variance=settings.MIN_EDGE_CONTRAST**2)
    return StageOutput(smoothed, level=0)


def _leaves_full_size(earlier: Sequence[StageOutput], level: int) -> bool:
    """Return whether the last of the `earlier` stages was at full size, and `level` is coarser."""
    return earlier[-1].level == 0 and level > 0


def _last_scores_at(graph: Graph, earlier: Sequence[StageOutput], level: int) -> int:
    """Return the step of the last of the `earlier` stages' scores, resized to `level`."""
    last = earlier[-1]
    return graph.resized(last.step, levels=level - last.level)


def _skip_connection(earlier: Sequence[StageOutput], level: int) -> int | None:
    """Return the step of the last scores at `level`, if coarser stages have come since; else None.

    As in a U-Net, those scores still have the details that the coarser ones lack.
    """
    steps_at_level = [output.step for output in earlier if output.level == level]
    if steps_at_level and earlier[-1].level > level:
        return steps_at_level[-1]
    return None
