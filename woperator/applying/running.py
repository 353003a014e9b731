"""Applying a model to one image in memory, and reading its sums as probabilities."""

import numpy as np

from ..model.tables import SCORE_SCALE
from ..planes.recipes import calibrate, prepare
from .engine import Engine
from .likeness import warn_if_unlike


def run(
    engine: Engine,
    pixels: np.ndarray,
    dpi: tuple[float, float] | None,
    name: str,
    *,
    sums: bool = False,
    threads: int | None = None,
) -> np.ndarray:
    """Apply a model to one canonical image, with a warning if the two do not seem to fit."""
    warn_if_unlike(engine.model, pixels, dpi, name)
    prepared = prepare(engine.model.recipe, pixels, threads=threads)
    return engine.run(
        prepared, calibrate(engine.model.recipe, prepared), sums=sums, threads=threads
    )


def probability(sums: np.ndarray) -> np.ndarray:
    odds = sums.astype(np.float32) / (2 * SCORE_SCALE)
    return 0.5 + 0.5 * np.tanh(odds, out=odds)


def confidence_image(sums: np.ndarray) -> np.ndarray:
    """The probability of white as 8-bit grey, above 127 exactly where the output is white."""
    every_sum = np.arange(1 << 16, dtype=np.uint16).view(np.int16)
    shades = np.ceil(256 * probability(every_sum) - 1).clip(0, 255).astype(np.uint8)
    return shades[sums.view(np.uint16)]
