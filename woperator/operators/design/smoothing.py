"""The table of a pass in a chain: rare and unseen patterns lean on the patterns near them.

Every seen pattern votes for its label on every other pattern. A vote shrinks by a factor for each
point at which the two differ, and shrinks more for a point that often decides the label. This is
kernel regression on the Hamming cube (Aitchison and Aitken, 1976). The kernel is a product over
the points, so all ``2**n`` sums take ``n`` sweeps of the table.
"""

import numpy as np

from ...kernels.jit import kernel
from ...kernels.scalars import advance, data_pointer
from ...sampling.counts import PatternCounts
from ..model.table_model import Table
from .rule import as_scores

_DECAY = 0.04  # what is left of a vote after one differing point of median importance
_DECAY_RANGE = (0.02, 0.3)  # below it, a vote from across the cube would underflow
_PRIOR_SAMPLES = (0.5, 2.0, 4.0, 8.0)  # how many pixels the neighbours' votes may count as
_FAINT_VOTES = 1e-5  # beside a pattern's own vote of 1, fainter ones are lost to rounding


def fit_smoothed_table(counts: PatternCounts, points: np.ndarray) -> Table:
    """Learn the table on all features of `counts`. Feature ``i`` is ``points[i]``."""
    order = np.argsort(counts.patterns[:, 0])
    patterns = counts.patterns[order, 0]
    blacks, whites = counts.by_label[order].T.astype(np.float64)
    pixels = blacks + whites
    own_vote = whites / pixels

    white_votes, all_votes = np.zeros((2, 1 << counts.n), np.float32)
    white_votes[patterns] = own_vote
    all_votes[patterns] = 1
    for bit, decay in enumerate(_decays(patterns, own_vote, counts.n)):
        _share_votes(white_votes, 1 << bit, decay)
        _share_votes(all_votes, 1 << bit, decay)

    others_white = np.maximum(white_votes[patterns] - own_vote, 0)
    others = np.maximum(all_votes[patterns] - 1, others_white)
    prior = (others_white + _FAINT_VOTES / 2) / (others + _FAINT_VOTES)
    weight = min(_PRIOR_SAMPLES, key=lambda m: _leave_one_out_errors(blacks, whites, prior, m))

    chance_of_white = np.divide(white_votes, all_votes, out=white_votes, where=all_votes > 0)
    chance_of_white[patterns] = (whites + weight * prior) / (pixels + weight)
    seen = np.column_stack([patterns, pixels.astype(np.int64)])
    return Table(points, as_scores(chance_of_white, chance_of_white > 0.5), seen)


def _decays(patterns: np.ndarray, votes: np.ndarray, n: int) -> np.ndarray:
    """Return each point's factor, from how the labels of patterns that differ only there disagree.

    `patterns` ascend, and `votes` has the share of white of each.
    """
    disagreement = np.ones(n)
    for bit in range(n):
        partners = np.searchsorted(patterns, patterns ^ 1 << bit).clip(max=len(patterns) - 1)
        is_seen = patterns[partners] == patterns ^ 1 << bit
        disagreement[bit] += np.abs(votes - votes[partners])[is_seen].sum()
    typical = np.median(disagreement) if n else 1
    return np.clip(_DECAY * typical / disagreement, *_DECAY_RANGE).astype(np.float32)


def _leave_one_out_errors(
    blacks: np.ndarray, whites: np.ndarray, prior: np.ndarray, weight: float
) -> float:
    """Count the pixels that the other pixels of their pattern, and the prior, would get wrong."""
    lead_of_white = whites - blacks + weight * (2 * prior - 1)
    return whites[lead_of_white - 1 <= 0].sum() + blacks[lead_of_white + 1 > 0].sum()


@kernel
def _share_votes(votes: np.ndarray, stride: int, decay: float) -> None:
    """Add to each entry `decay` times the entry whose index differs in the bit `stride`."""
    for start in range(0, len(votes), 2 * stride):
        low, high = (
            advance(data_pointer(votes), start),
            advance(data_pointer(votes), start + stride),
        )
        for i in range(stride):
            low[i], high[i] = low[i] + decay * high[i], high[i] + decay * low[i]
