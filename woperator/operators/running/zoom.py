"""The factors by which an image is rescaled before a model reads it."""

import math

from ...image.scale import METRES
from ...image.voxels import Voxel
from ...support.errors import InputError, option
from ..model.adjustments import MAX_RESCALE, is_possible_factor
from ..model.cascade import Model
from .recorded import recorded_numbers

#: Dots an inch, horizontal and vertical.
Dpi = tuple[float, float]
#: A factor for each of a model's axes; or None if the image is read as it is.
Zoom = tuple[float, ...] | None

_SCREEN_DPI = (72, 96)  # which programs state when they know nothing
_NEGLIGIBLE_FACTOR = 1.02


def is_stated(dpi: Dpi | None) -> bool:
    """Tell whether a file has a resolution that is more than a program's default."""
    return dpi is not None and round(dpi[0]) not in _SCREEN_DPI


def zoom_for(model: Model, dpi: Dpi | None, voxel: Voxel | None, name: str) -> Zoom:
    """Return the factors that the model's adjustments ask for, for the image of this `name`.

    `dpi` is a picture's resolution, and `voxel` a volume's, with its sides as models see them.
    """
    rescale = model.adjustments.rescale
    if rescale is None:
        return None
    if rescale != "auto":
        return None if rescale == 1 else (float(rescale),) * model.ndim
    zoom = (
        _zoom_of_picture(model, dpi, name)
        if model.ndim == 2
        else _zoom_of_volume(model, voxel, name)
    )
    if not all(map(is_possible_factor, zoom)):
        raise InputError(
            f"the pixels of {name} and of the model's examples differ in size more than "
            f"{MAX_RESCALE}-fold; check the size that the file states"
        )
    is_negligible = all(1 / _NEGLIGIBLE_FACTOR < factor < _NEGLIGIBLE_FACTOR for factor in zoom)
    return None if is_negligible else zoom


def usual_dpi(model: Model) -> float | None:
    """Return the typical resolution of a model's examples, if they stated any."""
    usual = recorded_numbers(model.info, "usual_dpi", count=1)
    stated = usual or recorded_numbers(model.info, "input_dpi", count=2)  # older models' range
    if stated is None or min(stated) <= 0 or not is_stated((stated[-1], stated[-1])):
        return None
    return math.sqrt(stated[0] * stated[-1])


def _zoom_of_picture(model: Model, dpi: Dpi | None, name: str) -> tuple[float, ...]:
    """Return the factors that bring a picture to the examples' resolution."""
    of_examples = usual_dpi(model)
    if of_examples is None:
        raise _unknown_size("the model's examples")
    if dpi is None or not is_stated(dpi):
        raise _unknown_size(name)
    return (of_examples / math.sqrt(dpi[0] * dpi[1]),) * 2


def _zoom_of_volume(model: Model, voxel: Voxel | None, name: str) -> tuple[float, ...]:
    """Return the factors that bring a volume's voxels to the size of the examples'."""
    if model.voxel is None or model.voxel.unit not in METRES:
        raise _unknown_size("the model's examples")
    if voxel is None or voxel.unit not in METRES:
        raise _unknown_size(name)
    units = METRES[voxel.unit] / METRES[model.voxel.unit]
    sides = zip(voxel.sides, model.voxel.sides, strict=True)
    return tuple(units * side / of_examples for side, of_examples in sides)


def _unknown_size(of_what: str) -> InputError:
    """Return the error for a size of pixels that is needed, but not known."""
    return InputError(
        f"the pixel size of {of_what} is not stated, so {option('rescale')} cannot be auto; "
        "give it a factor"
    )
