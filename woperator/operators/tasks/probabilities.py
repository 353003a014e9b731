"""From scores, which are log-odds, to each pixel's best class or its probabilities."""

import numpy as np

from ...kernels.jit import kernel
from ...kernels.scalars import advance, data_pointer
from ..filters.views import row_in, view_at, view_fields, with_contiguous_rows

_INDICES = np.arange(256, dtype=np.uint8)
_CHUNK = 1024  # pixels, whose best scores stay in the first cache
_MAX_LEAD = 60  # log-odds whose exponential a float32 holds with ease
_LEAST_LEAD = np.float32(1e-5)  # log-odds that still give a float32 probability above one half


def best_classes(scores: np.ndarray, values: np.ndarray = _INDICES) -> np.ndarray:
    """Return for each pixel the value of the class with the highest score; of equals, the first.

    Classes run along the first axis of `scores`. A single score is that of the second class
    against the first.
    """
    best = np.empty(scores.shape[1:], values.dtype)
    rows = with_contiguous_rows(
        scores if scores.ndim == 4 else scores.reshape(len(scores), 1, 1, best.size)
    )
    scratch = np.empty(2 * _CHUNK, np.float32)
    _best_classes(np.array(view_fields(rows)), values, scratch, best.ravel())
    return best


@kernel
def _best_classes(
    view: np.ndarray, values: np.ndarray, scratch: np.ndarray, best: np.ndarray
) -> None:
    """Fill the flat array `best` with the entry of `values` for each pixel's best class.

    `view` holds the fields of the scores' array, and `scratch` two chunks of float32.
    """
    scores = view_at(np.int64(view.ctypes.data))
    top_score, top_class = data_pointer(scratch), advance(data_pointer(scratch), _CHUNK)
    is_single, width = scores.channels == 1, scores.width
    zero = np.float32(0)
    for row in range(scores.depth * scores.height):
        z, y = row // scores.height, row % scores.height
        for start in range(0, width, _CHUNK):
            size = min(_CHUNK, width - start)
            score = advance(row_in(scores, 0, z, y), start)
            for x in range(size):
                top_score[x] = zero if is_single else score[x]
                top_class[x] = 0
            for k in range(1, min(scores.channels + is_single, len(values))):
                score = advance(row_in(scores, k, z, y), start)
                for x in range(size):  # adding zero keeps LLVM from masked stores, which are slow
                    if_better = np.float32(k) if score[x] > top_score[x] else zero
                    top_class[x] = max(top_class[x], if_better) + zero
                    top_score[x] = max(top_score[x], score[x]) + zero
            target = advance(data_pointer(best), row * width + start)
            for x in range(size):
                target[x] = data_pointer(values)[np.int32(top_class[x])]


def score_per_class(scores: np.ndarray) -> np.ndarray:
    """Return scores with a row for each class: a single score gets zeros for the first class."""
    return np.concatenate([np.zeros_like(scores), scores]) if len(scores) == 1 else scores


def softmax(scores: np.ndarray) -> np.ndarray:
    """Turn scores of shape (classes, *grid) into probabilities of shape (*grid, classes)."""
    powers = scores - scores.max(axis=0)
    np.exp(powers, out=powers)
    powers /= sum(powers[1:], powers[0])
    return np.moveaxis(powers, 0, -1)


def probability_of(log_odds: np.ndarray) -> np.ndarray:
    """Apply the logistic function, so that any positive log-odds give more than one half."""
    return logistic(np.where(log_odds > 0, np.maximum(log_odds, _LEAST_LEAD), log_odds))


def logistic(log_odds: np.ndarray) -> np.ndarray:
    """Turn log-odds into probabilities."""
    return 0.5 + 0.5 * np.tanh(log_odds / 2)


def as_bytes(probabilities: np.ndarray) -> np.ndarray:
    """Scale probabilities to uint8, above 127 exactly where they are over one half."""
    return np.ceil(256 * probabilities - 1).clip(0, 255).astype(np.uint8)


def log_odds_of(probability: float) -> np.float32:
    """Turn a probability between 0 and 1 into log-odds."""
    return np.float32(np.log(probability / (1 - probability)))


def log_odds_against(scores: np.ndarray, index: int) -> np.ndarray:
    """Return the log-odds that a pixel is not of the class at `index`, from (scores, *grid).

    A single score is that of the second of two classes.
    """
    if len(scores) == 1:
        return -scores[0] if index else scores[0]
    leads = np.delete(scores, index, axis=0)
    leads -= scores[index]
    return np.log(np.exp(leads.clip(-_MAX_LEAD, _MAX_LEAD, out=leads), out=leads).sum(axis=0))
