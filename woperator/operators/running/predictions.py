"""From a model's scores to what is wanted of each pixel: its class, or probabilities."""

from typing import Literal

import numpy as np

from ...kernels.jit import kernel
from ...kernels.scalars import ahead, raw
from ..filters.views import fields_of, in_rows, row_in, view_at
from ..model.cascade import Model
from ..model.table_model import SCORE_SCALE

#: What is wanted of each pixel: its output; the index of its class; the probability of white or of
#: each class, as float32; those from 0 to 255; or, of a designed operator, whether its pattern is
#: one that training never saw.
Form = Literal["output", "index", "scores", "shades", "unseen"]

_F = np.float32
_INDICES = np.arange(256, dtype=np.uint8)
_CHUNK = 1024  # pixels, whose best scores stay in the first cache


def empty_output(model: Model, shape: tuple[int, ...], form: Form) -> np.ndarray:
    classes = model.classes
    if form in ("scores", "shades"):
        depth = () if classes is None else (len(classes.values),)
        return np.empty((*shape, *depth), np.float32 if form == "scores" else np.uint8)
    if classes is None:
        return np.empty(shape, bool)
    return np.empty(shape, np.uint8 if form == "index" else classes.table.dtype)


def output_of(model: Model, scores: np.ndarray, form: Form) -> np.ndarray:
    """From a network's last step."""
    classes = model.classes
    if form in ("scores", "shades"):
        chances = _probabilities(scores, None if classes is None else len(classes.values))
        return chances if form == "scores" else _as_shades(chances)
    if classes is None:
        return scores[0] > 0
    values = _INDICES[: len(classes.values)] if form == "index" else classes.table
    return best_classes(scores, values)


def from_sums(sums: np.ndarray, form: Form) -> np.ndarray:
    """The scores or shades of a `Model`'s int16 sums."""
    if form == "scores":
        return _logistic(sums.astype(np.float32) / SCORE_SCALE)
    every_sum = np.arange(1 << 16, dtype=np.uint16).view(np.int16)
    return _as_shades(from_sums(every_sum, "scores"))[sums.view(np.uint16)]


def best_classes(scores: np.ndarray, values: np.ndarray = _INDICES) -> np.ndarray:
    """The value of the class with the highest score; of equals, the first.

    Classes run along the first axis. A single score is that of the second class against the first.
    """
    out = np.empty(scores.shape[1:], values.dtype)
    rows = in_rows(scores if scores.ndim == 4 else scores.reshape(len(scores), 1, 1, out.size))
    view, best = np.array(fields_of(rows)), np.empty(2 * _CHUNK, _F)
    _best_classes(view, values, best, out.ravel())
    return out


@kernel
def _best_classes(view: np.ndarray, values: np.ndarray, best: np.ndarray, out: np.ndarray) -> None:
    scores, top, label = view_at(np.int64(view.ctypes.data)), raw(best), ahead(raw(best), _CHUNK)
    is_single, width = scores.channels == 1, scores.width
    for row in range(scores.depth * scores.height):
        z, y = row // scores.height, row % scores.height
        for start in range(0, width, _CHUNK):
            size = min(_CHUNK, width - start)
            own, found = ahead(row_in(scores, 0, z, y), start), ahead(raw(out), row * width + start)
            for x in range(size):
                top[x], label[x] = _F(0) if is_single else own[x], 0
            for k in range(1, min(scores.channels + is_single, len(values))):
                own = ahead(row_in(scores, k, z, y), start)
                for x in range(size):  # these sums keep LLVM from masked stores, which are slow
                    label[x] = max(label[x], _F(k) if own[x] > top[x] else _F(0)) + _F(0)
                    top[x] = max(top[x], own[x]) + _F(0)
            for x in range(size):
                found[x] = raw(values)[np.int32(label[x])]


def _probabilities(scores: np.ndarray, classes: int | None) -> np.ndarray:
    if len(scores) > 1:
        powers = np.exp(scores - scores.max(axis=0))
        return np.moveaxis(powers / sum(powers), 0, -1)
    # However slight a lead is, it must show.
    white = _logistic(np.where(scores[0] > 0, np.maximum(scores[0], np.float32(1e-5)), scores[0]))
    if classes is None:
        return white
    return np.stack([1 - white, white] if classes == 2 else [np.ones_like(white)], axis=-1)


def _logistic(log_odds: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(log_odds / 2)


def _as_shades(chances: np.ndarray) -> np.ndarray:
    """Above 127 exactly where the probability is over one half."""
    return np.ceil(256 * chances - 1).clip(0, 255).astype(np.uint8)
