"""How each kind of output is worded and pictured: black and white, classes, objects or shades.

`display_for` is the only place in this package that asks a model what its output is. A new kind of
output can start with the plain `OutputDisplay`, and override what should differ.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..image.classes import Classes
from ..image.conventions import COLOURS
from ..image.intensities import Intensities
from ..image.normalization import Normalization
from ..image.raster import Raster
from ..objects.splitting import Splitting
from ..operators.model.cascade import Model
from ..operators.tasks.binary_task import BinaryTask
from ..operators.tasks.class_task import ClassTask
from ..operators.tasks.object_task import ObjectTask
from ..operators.tasks.restoration_task import RestorationTask, psnr_of
from ..support.plain import counted
from .numbers import percent
from .object_colours import FATES, cycle_colours
from .shade_pictures import as_shades, is_in_range, limit_of_differences, shown_range

if TYPE_CHECKING:
    from ..operators.tasks.evaluation import ClassScores, Evaluation
    from .comparison import Comparison

#: The colour of pixels that the mask leaves out.
UNCOUNTED_COLOUR = "#f3eedb"

_BACKGROUND_COLOUR = "#ffffff"
_RIGHT_FOREGROUND_COLOUR = "#c4c8ce"
_WRONG_COLOUR = "#e8500e"  # also of foreground that the ideal image lacks
_MISSED_COLOUR = "#0b63d6"
_ERROR_PALETTE = (_BACKGROUND_COLOUR, _RIGHT_FOREGROUND_COLOUR, _WRONG_COLOUR, _MISSED_COLOUR)
_CLASS_PALETTE = (
    *("#2f7fd8", "#e0801f", "#1fa37c", "#c2609f", "#f0d442", "#56b4e9", "#a83232", "#6b4fbb"),
    *("#8a8a8a", "#7a4b1e", "#a6d854", "#f4a6c0", "#123f66", "#0d5c3f", "#222222", "#d9c9a3"),
)
_OUTLINE_COLOUR = "#ff2d95"  # it shows on white paper, on black fields and on most stains
_OBJECT_OUTLINE_COLOURS = ("#ffd400", "#00e05a", "#00c8ff", "#ff8a00")
_NOTABLE_ERROR = 2  # times the RMS error of a restored image
_COMMONEST_CLASS = "with the commonest class alone"


class PaneImage(NamedTuple):
    """A picture for the report. With a palette of "#rrggbb", its pixels are uint8 indices."""

    pixels: np.ndarray
    palette: Sequence[str] = ()


class Pane(NamedTuple):
    """A picture of the report, under its title."""

    title: str
    picture: PaneImage
    legend: dict[str, str]  # the "#rrggbb" of some kinds of pixel, by their meanings


class OutputDisplay:
    """How to show an output of which nothing is known: as it is, and wrong where it differs."""

    def output_phrase(self) -> str:
        """Say what the output is, for the end of a model's headline."""
        return "an image"

    def facts(self) -> dict[str, list[str]]:
        """Return the facts that only this kind of output has, as lists of phrases by label."""
        return {}

    def baseline_phrase(self) -> str:
        """Say what the error without the model is the error of, as in "12% before"."""
        return "before"

    def error_phrase(self, error: float) -> str:
        """Format a model's held-out error."""
        return percent(error)

    def caption_for(self, error: float) -> str:
        """Say how wrong one image is, to choose it by."""
        return f"{percent(error)} wrong"

    def class_names(self) -> list[str]:
        """Return the short name of each class that training scores, in order."""
        return []

    def class_colours(self) -> dict[str, str]:
        """Return the "#rrggbb" of each class that is scored separately, by its title, in order."""
        return {}

    def rates_subject(self) -> str:
        """Say what the overall precision, recall, F1 and IoU are of."""
        return "pixels"

    def rate_rows(self, scores: "Evaluation") -> "dict[str, Evaluation | ClassScores]":
        """Return the scores to print as rows of precision, recall, F1 and IoU, by row title."""
        return {"Pixels": scores}

    def panes(self, comparison: "Comparison") -> list[Pane]:
        """Return the pictures of an example, the input first."""
        legend = self.error_legend()
        if comparison.mask is not None:
            legend["not counted"] = UNCOUNTED_COLOUR
        return [
            Pane("Input", PaneImage(comparison.image), {}),
            Pane("Output", self.picture(comparison.output), {}),
            Pane("Ideal", self.picture(comparison.ideal, comparison.mask), {}),
            Pane("Errors", self.error_picture(comparison), legend),
        ]

    def errors_in(self, output: np.ndarray, ideal: np.ndarray) -> np.ndarray:
        """Return True at the pixels of an output that are wrong."""
        return output != ideal

    def picture(self, pixels: np.ndarray, mask: np.ndarray | None = None) -> PaneImage:
        """Picture an output or an ideal image. `mask`, True where pixels count, may be shown."""
        return PaneImage(pixels)

    def regions(self, output: np.ndarray) -> np.ndarray:
        """Return the regions of an output that get an outline, numbered from 1; 0 elsewhere."""
        return np.zeros(output.shape, np.uint8)

    def outline_colours(self) -> Sequence[str]:
        """Return the "#rrggbb" that the outlines of the `regions` get by turns."""
        return [_OUTLINE_COLOUR]

    def error_picture(self, comparison: "Comparison") -> PaneImage:
        """Picture the pixels at which the output differs from the ideal image."""
        indices = np.zeros(comparison.output.shape, np.uint8)
        indices[comparison.output != comparison.ideal] = _ERROR_PALETTE.index(_WRONG_COLOUR)
        return _masked_picture(indices, _ERROR_PALETTE, comparison.mask)

    def error_legend(self) -> dict[str, str]:
        """Return the "#rrggbb" of each kind of pixel in the picture of errors, by its meaning."""
        return {"wrong": _WRONG_COLOUR}


class BinaryDisplay(OutputDisplay):
    """How to show a black and white output, in which one colour is the foreground."""

    def __init__(self, foreground: str, *, reads_binary_input: bool) -> None:
        self._foreground = foreground
        self._reads_binary_input = reads_binary_input

    def output_phrase(self) -> str:
        """Name the foreground's colour."""
        return f"{self._foreground} foreground"

    def baseline_phrase(self) -> str:
        """Name the baseline: the input if that is black and white too, or else a constant."""
        return "before" if self._reads_binary_input else _COMMONEST_CLASS

    def class_names(self) -> list[str]:
        """Return the names of the two colours, black first."""
        return list(COLOURS)

    def rates_subject(self) -> str:
        """Name the foreground's colour, which precision and recall are of."""
        return self._foreground

    def rate_rows(self, scores: "Evaluation") -> "dict[str, Evaluation | ClassScores]":
        """Return the scores as one row, titled with the foreground's colour."""
        return {self._foreground.capitalize(): scores}

    def regions(self, output: np.ndarray) -> np.ndarray:
        """Return 1 for the foreground."""
        return np.equal(output, self._foreground == "white").view(np.uint8)

    def error_picture(self, comparison: "Comparison") -> PaneImage:
        """Picture right, extra and missed foreground, each in its colour."""
        in_output = comparison.output
        in_ideal = comparison.ideal
        if self._foreground != "white":
            in_output = ~in_output
            in_ideal = ~in_ideal
        indices = np.zeros(in_output.shape, np.uint8)
        indices[in_output & in_ideal] = _ERROR_PALETTE.index(_RIGHT_FOREGROUND_COLOUR)
        indices[in_output & ~in_ideal] = _ERROR_PALETTE.index(_WRONG_COLOUR)
        indices[~in_output & in_ideal] = _ERROR_PALETTE.index(_MISSED_COLOUR)
        return _masked_picture(indices, _ERROR_PALETTE, comparison.mask)

    def error_legend(self) -> dict[str, str]:
        """Return the colours of extra and of missed foreground."""
        return {
            f"extra {self._foreground}": _WRONG_COLOUR,
            f"missed {self._foreground}": _MISSED_COLOUR,
        }


class ClassDisplay(OutputDisplay):
    """How to show an output that has the index of a class at each pixel."""

    def __init__(self, classes: Classes) -> None:
        self._classes = classes

    def output_phrase(self) -> str:
        """Say how many classes there are."""
        count = len(self._classes.values)
        return f"{count} classes" if count > 1 else f"{count} class"

    def facts(self) -> dict[str, list[str]]:
        """List each class's value, with its name if it has one."""
        return {"Classes": [self._classes.title(value) for value in self._classes.values]}

    def baseline_phrase(self) -> str:
        """Name the baseline, which is to give every pixel the commonest class."""
        return _COMMONEST_CLASS

    def class_names(self) -> list[str]:
        """Return each class's value as text."""
        return [self._classes.name(value) for value in self._classes.values]

    def class_colours(self) -> dict[str, str]:
        """Return each class's colour by its title: that of the ideal images, if they had any."""
        classes = self._classes
        packed = classes.values if classes.style == "colour" else classes.colours
        colours = [f"#{colour:06x}" for colour in packed] if packed else _CLASS_PALETTE
        return dict(zip(map(classes.title, classes.values), colours, strict=False))

    def rates_subject(self) -> str:
        """Say that the overall rates are means over the classes."""
        return "mean of classes"

    def rate_rows(self, scores: "Evaluation") -> "dict[str, Evaluation | ClassScores]":
        """Return a row for each class, and a last one for their mean."""
        rows: dict[str, Evaluation | ClassScores] = {}
        for class_scores in scores.per_class:
            rows[f"Class {self._classes.title(class_scores.value)}"] = class_scores
        rows["Mean"] = scores
        return rows

    def picture(self, pixels: np.ndarray, mask: np.ndarray | None = None) -> PaneImage:
        """Picture each class in its colour, and pixels outside the `mask` in another."""
        return _masked_picture(pixels, list(self.class_colours().values()), mask)

    def regions(self, output: np.ndarray) -> np.ndarray:
        """Return each pixel's class. The first needs no outline of its own."""
        return output

    def outline_colours(self) -> Sequence[str]:
        """Return the colours of the classes after the first."""
        return list(self.class_colours().values())[1:] or [_OUTLINE_COLOUR]

    def error_legend(self) -> dict[str, str]:
        """Return the colour of pixels that have the wrong class."""
        return {"wrong class": _WRONG_COLOUR}


class ObjectDisplay(ClassDisplay):
    """How to show numbered objects. The model's classes are the background and objects' layers."""

    def __init__(self, layers: Classes, splitting: Splitting) -> None:
        super().__init__(layers)
        self._splitting = splitting

    def output_phrase(self) -> str:
        """Say that the output is numbered objects."""
        return "numbered objects"

    def facts(self) -> dict[str, list[str]]:
        """List the layers' classes, and say how the objects are split."""
        return {**super().facts(), "Splitting": [splitting_phrase(self._splitting)]}

    def rate_rows(self, scores: "Evaluation") -> "dict[str, Evaluation | ClassScores]":
        """Return the scores as one row, for the pixels of objects against the background."""
        return {"Pixels": scores}

    def picture(self, pixels: np.ndarray, mask: np.ndarray | None = None) -> PaneImage:
        """Picture the objects of a label image in colours by turns, on a white background."""
        indices = cycle_colours(pixels, colours=len(_CLASS_PALETTE))
        return _masked_picture(indices, [_BACKGROUND_COLOUR, *_CLASS_PALETTE], mask)

    def outline_colours(self) -> Sequence[str]:
        """Return a few bright colours, so that touching objects mostly differ."""
        return _OBJECT_OUTLINE_COLOURS

    def error_picture(self, comparison: "Comparison") -> PaneImage:
        """Picture each object in the colour of its fate: matched, missed and so on."""
        assert comparison.fates is not None
        palette = [_BACKGROUND_COLOUR, *FATES.values()]
        return _masked_picture(comparison.fates, palette, comparison.mask)

    def error_legend(self) -> dict[str, str]:
        """Return the colour of each fate."""
        return dict(FATES)


class RestorationDisplay(OutputDisplay):
    """How to show a restored grey or colour image."""

    def __init__(self, intensities: Intensities, normalization: Normalization) -> None:
        self._intensities = intensities
        self._normalization = normalization

    def output_phrase(self) -> str:
        """Say what the output's type is."""
        return f"restored {self._intensities.phrase}"

    def error_phrase(self, error: float) -> str:
        """Give an RMS error, which is a fraction of white, in the output's values and as a PSNR."""
        return f"RMSE {error * self._intensities.span:.4g} (PSNR {psnr_of(error):.2f} dB)"

    def caption_for(self, error: float) -> str:
        """Give the PSNR."""
        return f"{psnr_of(error):.2f} dB"

    def panes(self, comparison: "Comparison") -> list[Pane]:
        """Picture the three images on one scale, what was removed, and what is still wrong."""
        output = self._intensities.fractions_of(comparison.output)
        is_unknown = np.isnan(comparison.ideal)
        ideal = self._intensities.fractions_of(
            np.where(is_unknown, comparison.output, comparison.ideal)
        )
        image = self._input_fractions(comparison.raster, channels=len(output))
        black, white = shown_range(ideal, is_8_bit=self._intensities.dtype == "uint8")
        errors = output - ideal if comparison.mask is None else (output - ideal) * comparison.mask
        input_pane = PaneImage(comparison.image)
        if is_in_range(image, black, white):
            input_pane = PaneImage(as_shades(image, black, white))
        return [
            Pane("Input", input_pane, {}),
            Pane("Output", PaneImage(as_shades(output, black, white)), {}),
            Pane("Ideal", PaneImage(as_shades(ideal, black, white)), {}),
            self._difference_pane("Removed", image - output),
            self._difference_pane("Errors", errors),
        ]

    def errors_in(self, output: np.ndarray, ideal: np.ndarray) -> np.ndarray:
        """Return True where the error is well above the image's RMS error."""
        squares = np.nan_to_num(np.square(output - ideal, dtype=float))
        if self._intensities.channels > 1:
            squares = squares.mean(axis=-1)
        return squares > _NOTABLE_ERROR**2 * squares.mean()

    def regions(self, output: np.ndarray) -> np.ndarray:
        """Return no region."""
        return np.zeros(output.shape[:2], np.uint8)

    def _input_fractions(self, raster: Raster, channels: int) -> np.ndarray:
        """Return the input as the model reads it, in so many `channels`."""
        fractions = self._normalization.preprocessor(raster).transform(raster)
        if len(fractions) == channels:
            return fractions
        return fractions.mean(axis=0, keepdims=True).repeat(channels, axis=0)

    def _difference_pane(self, title: str, difference: np.ndarray) -> Pane:
        """Picture a difference of fractions round mid grey, with its scale as the legend."""
        limit = limit_of_differences(difference)
        in_values = f"{limit * self._intensities.span:.3g}"
        legend = {f"−{in_values}": "#000000", f"+{in_values}": "#ffffff"}
        return Pane(title, PaneImage(as_shades(difference, -limit, limit)), legend)


def display_for(model: Model) -> OutputDisplay:
    """Return the display for the kind of output that a model has."""
    task = model.task
    if isinstance(task, RestorationTask) and isinstance(model.preprocessing, Normalization):
        return RestorationDisplay(task.intensities, model.preprocessing)
    if isinstance(task, ObjectTask):
        return ObjectDisplay(task.classes, task.splitting)
    if isinstance(task, ClassTask):
        return ClassDisplay(task.classes)
    if isinstance(task, BinaryTask):
        reads_binary_input = not isinstance(model.preprocessing, Normalization)
        return BinaryDisplay(model.foreground, reads_binary_input=reads_binary_input)
    return OutputDisplay()


def splitting_phrase(splitting: Splitting) -> str:
    """Say what an object model splits its objects by, its threshold, and their least size."""
    if splitting.distance_weight == 0:
        elevation = "learned depth"
    elif splitting.distance_weight == 1:
        elevation = "shape"
    else:
        elevation = f"shape ({splitting.distance_weight:.0%}) and learned depth"
    return (
        f"by {elevation}, where the probability is over {splitting.threshold:g}; "
        f"objects have at least {counted(max(splitting.min_size, 1), 'pixel')}"
    )


def _masked_picture(
    indices: np.ndarray, palette: Sequence[str], mask: np.ndarray | None
) -> PaneImage:
    """Picture uint8 `indices` into a `palette`, with `UNCOUNTED_COLOUR` where `mask` is False."""
    if mask is not None:
        indices = np.where(mask, indices, np.uint8(len(palette)))
    return PaneImage(indices, [*palette, UNCOUNTED_COLOUR])
