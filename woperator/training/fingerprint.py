"""A summary of the examples: all that the plan and the features depend on."""

from dataclasses import dataclass

import numpy as np

from ..image.binarization import Threshold
from ..image.classes import Classes
from ..image.normalization import Normalization
from ..operators.model.cascade import Pyramid
from ..operators.model.table_model import TableModel
from .example_tiles import ExampleTile
from .holding_out import are_strokes
from .mark_detection import detect_marks
from .mark_features import MarkProfile
from .saturation import Saturation

_TYPICAL_SIDE_QUANTILE = 0.6
_LEAST_GRAIN = 1e-6  # so that it can be divided by
_ROUNDING_SHARE = 1e-6  # of an intensity; a tile with no more contrast than this is blank
_CONTRAST_IF_ALL_BLANK = 1.0  # any will do that can be divided by


@dataclass(frozen=True)
class Fingerprint:
    """The properties of a set of examples."""

    #: Of input: "binary", "marks" (such as ink), or "shades" (any other grey or colour). Or
    #: "restoration", for any input from which intensities are to be learned.
    kind: str
    channels: int
    target_channels: int  # of those intensities; 0 if classes are learned
    saturation: Saturation  # of those intensities
    pyramid: Pyramid
    tile_shape: tuple[int, ...]  # the slices, rows and columns of a typical tile
    class_counts: np.ndarray  # for each class, the pixels that there are to learn from
    background_class: int  # that of an empty field
    labelled_pixels: int  # with those that pass through
    has_strokes: bool  # whether few of the pixels are labelled
    contrast: float  # the usual difference in intensity between the classes
    grain: float  # the usual deviation of a pixel from its neighbours, as of noise
    white: float  # the intensity of a blank margin
    marks: MarkProfile | None  # if the kind is "marks"
    passthrough: tuple[bool, bool]  # whether black, and whether white input is left as it is
    outside: float | None  # the value of a binary input beyond the image, if that is constant
    reflect: bool  # whether the image is reflected at its border

    @property
    def ndim(self) -> int:
        """Return 2 for pictures, and 3 for volumes."""
        return 2 if self.pyramid.z_level_offset is None else 3

    @property
    def outputs(self) -> int:
        """Return how many scores a pixel has: one for each channel or class, or one for two."""
        if self.target_channels:
            return self.target_channels
        classes = len(self.class_counts)
        return 1 if classes == 2 else classes


def take_fingerprint(
    tiles: list[ExampleTile],
    *,
    preprocessing: Normalization | Threshold,
    blank_model: TableModel,
    classes: Classes | None,
    passthrough: tuple[bool, bool],
    total_pixels: int,
) -> Fingerprint:
    """Summarize the examples' tiles, and tell which kind of input they are.

    `blank_model` has no tables, only conventions such as the border. `total_pixels` are all those
    of the examples, labelled or not.
    """
    class_counts = np.sum([tile.counts for tile in tiles], axis=(0, 1))
    labelled = int(class_counts.sum() + sum(tile.passthrough_counts.sum() for tile in tiles))
    channels = len(tiles[0].median)
    target_channels = len(tiles[0].scales) - channels
    may_be_painted = not target_channels and not any(passthrough)
    has_strokes = may_be_painted and are_strokes(labelled, total_pixels)
    pyramid = _pyramid_of(blank_model)
    shapes = [tile.shape for tile in tiles]
    contrast, grain = _usual_contrast_and_grain(tiles)
    typical_shape = np.quantile(shapes, _TYPICAL_SIDE_QUANTILE, axis=0, method="higher")

    marks = None
    outside = None
    if isinstance(preprocessing, Threshold):
        kind = "binary"
        white = 1.0
        if blank_model.border == "background":
            outside = float(blank_model.background)
    elif target_channels:
        kind = "restoration"
        white = 1.0
    else:
        high = preprocessing.high
        if preprocessing.low >= 0 and blank_model.ndim == 2:
            marks = detect_marks(tiles, class_counts, high=high, has_strokes=has_strokes)
        kind = "shades" if marks is None else "marks"
        white = min(1.0, 2 * high)
    return Fingerprint(
        kind=kind,
        channels=channels,
        target_channels=target_channels,
        saturation=Saturation.of(tiles) if target_channels else Saturation(),
        pyramid=pyramid,
        tile_shape=tuple(typical_shape.tolist()),
        class_counts=class_counts,
        background_class=_background_class(blank_model, classes, class_counts),
        labelled_pixels=labelled,
        has_strokes=has_strokes,
        contrast=contrast,
        grain=grain,
        white=white,
        marks=marks,
        passthrough=passthrough,
        outside=outside,
        reflect=blank_model.border == "reflect",
    )


def _usual_contrast_and_grain(tiles: list[ExampleTile]) -> tuple[float, float]:
    """Return the median contrast and grain of the tiles that are not blank. Both are above 0."""
    with_content = [
        tile for tile in tiles if (tile.contrast > _ROUNDING_SHARE * np.abs(tile.median)).any()
    ]
    if not with_content:
        return _CONTRAST_IF_ALL_BLANK, _LEAST_GRAIN
    contrast = float(np.median([tile.contrast.mean() for tile in with_content]))
    grain = float(np.median([tile.grain for tile in with_content]))
    return contrast, max(grain, _LEAST_GRAIN)


def _pyramid_of(model: TableModel) -> Pyramid:
    """Return how the levels halve the model's input. Voxels of no known size count as cubes."""
    if model.ndim == 2:
        return Pyramid()
    return Pyramid(0 if model.voxel is None else model.voxel.z_level_offset)


def _background_class(model: TableModel, classes: Classes | None, class_counts: np.ndarray) -> int:
    """Return the index of the class that an empty field has.

    For black and white it is the colour that is not the foreground. Among `classes` it is that
    with the value 0, or without one the commonest.
    """
    if classes is None:
        return int(model.background)
    return 0 if classes.values[0] == 0 else int(class_counts.argmax())
