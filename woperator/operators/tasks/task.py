"""What every kind of output must say about itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from ...image.examples import Encoder
from ...image.output_legend import OutputLegend, PixelKind
from ...image.raster import CACHED_VALUES, Raster, bands
from ...objects.matching import Matching
from ...support.errors import InputError, option
from .evaluation import Evaluation, ImageCounts
from .finders import ObjectFinder, PixelSizes, Selection
from .ratings import Rating

#: What is wanted of each pixel:
#:
#: - ``"output"``: what `apply` gives;
#: - ``"index"``: the index of its class;
#: - ``"scores"``: the probability of white or of each class, as float32;
#: - ``"shades"``: those probabilities from 0 to 255;
#: - ``"logits"``: the model's scores as they are, as float32 along a last axis;
#: - ``"unseen"``: of a designed operator, whether its pattern is one that training never saw.
Form = Literal["output", "index", "scores", "shades", "logits", "unseen"]

#: Calls a function on each page of a set's ideal images, and its name, and lists the results.
IdealScan = Callable[[Callable[[Raster, str], Any]], list[Any]]


class Agreement(NamedTuple):
    """How an output agrees with its ideal image."""

    pixels: np.ndarray  # sums over the counted pixels, so that those of blocks add up
    matching: Matching | None = None  # which object is which, if the task has objects


class Task(ABC):
    """A kind of output: how ideal images are encoded, scores decoded, and the two compared.

    All paths from a file to a result ask the model's task, and know nothing else of the kind.
    """

    #: Whether the output is numbered objects. These are found from a whole image's scores, where
    #: any other output is decoded pixel by pixel.
    numbers_objects = False
    #: The form of the prediction that is compared with an encoded ideal image.
    compared_form: Form = "index"
    #: How many pixels round those that count `compare` looks at, within a slice.
    compared_reach = 0
    #: Whether the scores are log-odds. Only such an output can be cut off, rescaled or rated.
    gives_probabilities = True

    @property
    @abstractmethod
    def title(self) -> str:
        """A few words for the output, such as "3 classes"."""

    @property
    def score_count(self) -> int:
        """How many scores a network gives for each pixel."""
        return 1

    @abstractmethod
    def encoder(self, scan: IdealScan, unlabelled: int | None, info: Mapping[str, Any]) -> Encoder:
        """Return what reads a set's ideal images as the model's own were. `info` is its record."""

    def empty(self, shape: tuple[int, ...], form: Form) -> np.ndarray:
        """Allocate the prediction of an image of this shape. Classes may add a last axis."""
        if form == "logits":  # each lies together in memory, as a network makes them
            return np.moveaxis(np.empty((self.score_count, *shape), np.float32), 0, -1)
        return self._empty(shape, form)

    def decode(self, scores: np.ndarray, form: Form) -> np.ndarray:
        """Turn a network's last step, float32 of shape (scores, *grid), into a prediction."""
        return np.moveaxis(scores, 0, -1) if form == "logits" else self._decode(scores, form)

    def from_logits(self, logits: np.ndarray, form: Form) -> np.ndarray:
        """Turn a prediction in the form "logits" into another form, a band of it at a time."""
        prediction = self.empty(logits.shape[:-1], form)
        if prediction.shape == logits.shape:  # each class lies together, which is faster to read
            prediction = np.empty_like(logits, prediction.dtype)
        for band in bands(logits.shape, CACHED_VALUES):
            prediction[band] = self.decode(np.moveaxis(logits[band], -1, 0), form)
        return prediction

    @abstractmethod
    def _empty(self, shape: tuple[int, ...], form: Form) -> np.ndarray:
        """Do as `empty` does, for the forms that depend on the task."""

    @abstractmethod
    def _decode(self, scores: np.ndarray, form: Form) -> np.ndarray:
        """Do as `decode` does, for the forms that depend on the task."""

    def with_cutoff(self, cutoff: float) -> "Task":
        """Return the task in which a pixel is foreground above this probability."""
        raise NotImplementedError("only for a task that gives probabilities")

    @property
    def share_names(self) -> list[str]:
        """The names of the kinds of pixel that a `Rating` counts."""
        return []

    def rate(self, scores: np.ndarray, output: np.ndarray) -> Rating:
        """Rate an `output`, in the `compared_form`, by the scores (scores, *grid) that gave it."""
        raise NotImplementedError("only for a task that gives probabilities")

    def check_option(self, name: str) -> None:
        """Refuse the option of this `name`, which needs probabilities, if the task gives none."""
        if not self.gives_probabilities:
            raise InputError(
                f"{option(name)} is for a model that segments, but this one gives {self.title}"
            )

    @abstractmethod
    def compare(self, output: np.ndarray, ideal: np.ndarray, mask: np.ndarray | None) -> Agreement:
        """Compare a prediction in the `compared_form` with the ideal, where the mask is True."""

    @abstractmethod
    def evaluation(self, counts: ImageCounts) -> Evaluation:
        """Work out the scores from the counts of one image, or from the sum of several."""

    @abstractmethod
    def pixel_kind(self, *, scores: bool) -> PixelKind:
        """Say what an output file must hold, for the output or else for its scores."""

    @abstractmethod
    def legend(self, *, scores: bool) -> OutputLegend:
        """Name and colour the values of the output, or else the channels of its scores."""

    def picture(self, prediction: np.ndarray, source: Raster, form: Form, kind: PixelKind) -> Any:
        """Return the prediction for `source` as the array or `Raster` that a file is to hold."""
        return prediction

    @abstractmethod
    def selection(
        self, wanted: int | str | None, *, split: bool, min_size: int | None
    ) -> Selection:
        """Return which objects the options of `measure` select, or raise `InputError`.

        `wanted` is a class's value or its name, or None for the task's usual objects.
        """

    @abstractmethod
    def finder(self, selection: Selection, sizes: PixelSizes) -> ObjectFinder:
        """Say how the selected objects are found."""

    def class_columns(self, indices: np.ndarray | None) -> dict[str, np.ndarray]:
        """Return the table's columns that name each object's class, given the classes' indices."""
        return {}
