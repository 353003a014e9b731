"""What every kind of output must say about itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from ...image.examples import Encoder
from ...image.output_legend import OutputLegend, PixelKind
from ...image.raster import Raster
from ...objects.distances import Spacing
from ...objects.matching import Matching
from .evaluation import Evaluation, ImageCounts
from .finders import ObjectFinder, Selection

#: What is wanted of each pixel:
#:
#: - ``"output"``: what `apply` gives;
#: - ``"index"``: the index of its class;
#: - ``"scores"``: the probability of white or of each class, as float32;
#: - ``"shades"``: those probabilities from 0 to 255;
#: - ``"unseen"``: of a designed operator, whether its pattern is one that training never saw.
Form = Literal["output", "index", "scores", "shades", "unseen"]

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

    @abstractmethod
    def empty(self, shape: tuple[int, ...], form: Form) -> np.ndarray:
        """Allocate the prediction of an image of this shape. Classes may add a last axis."""

    @abstractmethod
    def decode(self, scores: np.ndarray, form: Form) -> np.ndarray:
        """Turn a network's last step, float32 of shape (scores, *grid), into a prediction."""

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
    def finder(self, selection: Selection, *, of_image: Spacing, of_model: Spacing) -> ObjectFinder:
        """Say how the selected objects are found, given the image's and the examples' spacing."""

    def class_columns(self, indices: np.ndarray | None) -> dict[str, np.ndarray]:
        """Return the table's columns that name each object's class, given the classes' indices."""
        return {}
