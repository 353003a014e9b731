"""An image as a model takes it: in memory, on Dask, by blocks and in training."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...image.binarization import Threshold
from ...image.canonical import canonical_steps
from ...image.channel_choice import ChannelChoice, chosen_channels, find_channels
from ...image.missing import check_missing
from ...image.normalization import Normalization
from ...image.preprocessing import Preprocessor
from ...image.raster import Channels, Raster, first_channel, tall
from ...image.rescaling import Rescaling
from ...image.source import Box, moved_by, sides_of, within
from ...image.thresholds import cut_level, format_1_cut_level
from ...support.errors import option, warn
from ..model.cascade import Model


def select_channels(model: Model, tile: Raster, name: str, *, is_whole: bool) -> Raster:
    """Return a tile with the channels that the model reads, or raise an error if it lacks them.

    Where values are normalized, the preprocessor need not see them all; so NaN is checked here.
    """
    normalization = normalization_of(model)
    needed = 1 if normalization is None else normalization.channels
    names_tell = bool(normalization and normalization.names) and any(tile.names or ())
    choice = model.adjustments.channels
    if choice is None and not names_tell:
        choice = _choice_of_examples(model, tile, name)
    if choice is not None:  # whatever the channels are called
        tile = replace(chosen_channels(tile, choice, name), names=None)
    elif needed == 1 and not names_tell:
        tile = first_channel(tile, name, can_choose=True)

    if isinstance(model.preprocessing, Normalization | Threshold):
        tile = model.preprocessing.select_channels(tile, name)
    if normalization is not None:
        check_missing(tile, name, is_whole=is_whole)
    return tile


def _choice_of_examples(model: Model, tile: Raster, name: str) -> ChannelChoice | None:
    """Return the channels that were chosen when the model was trained, if the tile has them."""
    choice = model.example_channels
    if choice is None or None not in find_channels(tile, choice):
        return choice
    if len(choice) == 1 and tile.channels == 3 and not isinstance(tile, Channels):
        warn(
            f"{name} has no channel {choice[0]!r}, which the model learned from, so its colours "
            f"were read as grey. Choose one with {option('channels')}",
            topic="colours",
        )
    return None


def channel_axis_for(model: Model, channel_axis: int | None) -> int | None:
    """Return the `channel_axis` to read an array with. Where channels are chosen, none is alpha."""
    are_chosen = model.adjustments.channels is not None or model.example_channels is not None
    return -1 if channel_axis is None and are_chosen else channel_axis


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
    def of_binary(pixels: np.ndarray) -> "ModelInput":
        """Wrap a bool picture or volume, which needs no preprocessing."""
        raster = Raster(pixels) if pixels.ndim == 2 else Raster(tall(pixels), slices=len(pixels))
        return ModelInput(raster, Threshold().preprocessor(raster, ""), is_normalized=False)

    @property
    def grid(self) -> tuple[int, ...]:
        """The input's shape in space."""
        return self.raster.grid

    def rescaled(
        self, rescaling: Rescaling, *, origin: Box | None = None, part: Box | None = None
    ) -> "RescaledInput":
        """Return the input on another grid.

        If this input is only the box `origin` of an image, the result is that grid's box `part`.
        """
        dtype = None if self._is_normalized else self.pixels.dtype
        has_levels = dtype is not None and dtype.kind == "u"  # as the grey models of format 1 do

        def read(box: Box) -> np.ndarray:
            box = box if origin is None else within(box, origin)
            return (
                np.moveaxis(np.atleast_3d(self.pixels[box]), -1, 0)
                if has_levels
                else self.read(box)
            )

        return RescaledInput(read, rescaling, part or rescaling.whole, dtype)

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


@dataclass(frozen=True, eq=False)
class RescaledInput:
    """A model's input on another grid. It is read as a `ModelInput` is."""

    read_source: Callable[[Box], np.ndarray]  # gives a box of the image's grid, channels first
    rescaling: Rescaling
    part: Box  # of the new grid, which stands for the whole
    dtype: np.dtype | None  # of its `pixels`; None if the values are normalized

    @property
    def grid(self) -> tuple[int, ...]:
        """The input's shape in space."""
        return sides_of(self.part)

    @cached_property
    def pixels(self) -> np.ndarray:
        """All of the input: a bool array of the `grid`; or in format 1, canonical."""
        channels = self.read(within(self.part, self.part))
        if self.dtype is not None and self.dtype.kind == "u":
            channels = np.rint(channels).clip(0, np.iinfo(self.dtype).max)
        pixels = channels[0] if len(channels) == 1 else np.moveaxis(channels, 0, -1)
        return np.ascontiguousarray(pixels, self.dtype)

    def read(self, box: Box) -> np.ndarray:
        """Return a box of the `grid` as a network's input: float32, channels first."""
        values = self.rescaling.resample(self.read_source, moved_by(box, self.part))
        is_binary = self.dtype is not None and self.dtype.kind == "b"
        return (values > 0.5).astype(np.float32) if is_binary else values


AnyInput = ModelInput | RescaledInput
