"""An image as a model takes it: in memory, on Dask, by blocks and in training."""

import numpy as np

from ...image.binarization import Threshold
from ...image.canonical import canonical_steps
from ...image.missing import check_missing
from ...image.normalization import Normalization
from ...image.preprocessing import Preprocessor
from ...image.raster import Raster, first_channel, tall
from ...image.source import Box
from ...image.thresholds import cut_level, format_1_cut_level
from ..model.cascade import Model


def select_channels(model: Model, tile: Raster, name: str, *, is_whole: bool) -> Raster:
    """Return a tile with the channels that the model reads, or raise an error if it lacks them.

    Where values are normalized, the preprocessor need not see them all; so NaN is checked here.
    """
    preprocessing = model.preprocessing
    if not isinstance(preprocessing, Normalization | Threshold):
        return first_channel(tile, name)
    tile = preprocessing.select_channels(tile, name)
    if normalization_of(model) is not None:
        check_missing(tile, name, is_whole=is_whole)
    return tile


def preprocessor_for(model: Model, tile: Raster, name: str) -> Preprocessor:
    """Return the model's preprocessor, not yet fitted, for an image that is stored as `tile` is."""
    preprocessing = model.preprocessing
    if isinstance(preprocessing, Normalization):
        return preprocessing.preprocessor(tile)
    if not isinstance(preprocessing, Threshold):  # the contrasts of format 1
        return Preprocessor(canonical_steps(tile, name))
    is_format_1 = model.version == 1
    return preprocessing.preprocessor(
        tile,
        name,
        missing_as=None if is_format_1 else model.background,
        warns=not model.info.get("grey_input"),
        choose_cut=format_1_cut_level if is_format_1 else cut_level,
    )


def normalization_of(model: Model) -> Normalization | None:
    """Return how the model scales grey values, whether or not it then thresholds them."""
    preprocessing = model.preprocessing
    if isinstance(preprocessing, Threshold):
        return preprocessing.normalization
    return preprocessing if isinstance(preprocessing, Normalization) else None


class ModelInput:
    """A raster with the model's channels, and its preprocessor.

    A preprocessor that is not yet fitted takes the raster for the whole image.
    """

    def __init__(self, raster: Raster, preprocessor: Preprocessor, *, is_normalized: bool) -> None:
        self.raster = raster
        self._is_normalized = is_normalized
        self._pixels: np.ndarray | None = None
        self._preprocessor = preprocessor.fit(raster) if is_normalized else preprocessor

    @staticmethod
    def of(model: Model, raster: Raster, preprocessor: Preprocessor) -> "ModelInput":
        """Wrap a raster that has the model's channels."""
        is_normalized = isinstance(model.preprocessing, Normalization)
        return ModelInput(raster, preprocessor, is_normalized=is_normalized)

    @staticmethod
    def of_example(
        preprocessing: Threshold | Normalization, raster: Raster, name: str
    ) -> "ModelInput":
        """Preprocess a whole example, for a model that is still to be learned."""
        raster = preprocessing.select_channels(raster, name)
        if isinstance(preprocessing, Normalization):
            return ModelInput(raster, preprocessing.preprocessor(raster), is_normalized=True)
        if preprocessing.normalization is not None:
            check_missing(raster, name, is_whole=True)
        return ModelInput(raster, preprocessing.preprocessor(raster, name), is_normalized=False)

    @staticmethod
    def of_binary(volume: np.ndarray) -> "ModelInput":
        """Wrap a bool volume of (slices, rows, columns), which needs no preprocessing."""
        raster = Raster(tall(volume), slices=len(volume))
        return ModelInput(raster, Threshold().preprocessor(raster, ""), is_normalized=False)

    @property
    def pixels(self) -> np.ndarray:
        """All of the input: a bool array of the raster's `grid`; or in format 1, canonical."""
        if self._pixels is None:
            self._pixels = self._preprocessor.transform(self.raster)
        return self._pixels

    def read(self, box: Box) -> np.ndarray:
        """Return a box of the raster's `grid` as a network's input: float32, channels first.

        Normalized values take four bytes each, so they are only ever made a box at a time.
        """
        if self._is_normalized:
            return self._preprocessor.transform(self.raster.part(box))
        is_white = self.pixels[box].view(np.uint8) != 0
        return is_white[None].astype(np.float32, order="C")
