"""The classes of outlines, which have names, as those of a model, which have values."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..support.errors import InputError, option
from .classes import MAX_CLASSES, UNLABELLED, Classes
from .drawing import Drawing, is_ideal_background
from .examples import EncodedIdeal

_BACKGROUND = "Background"
_UNCLASSIFIED = "Unclassified"  # as QuPath calls outlines without a class
_MAX_VALUE = 65535  # that an output file holds


def classes_of_outlines(names_in_file: Mapping[str, Sequence[str]], *, is_partial: bool) -> Classes:
    """Make a class of each name that some files of outlines use, whatever its letter case.

    The background is 0, and the rest count from 1 in alphabetical order; but if all names are
    numbers, those are the values. What is not drawn is background, unless `is_partial`.
    """
    used = [name for names in names_in_file.values() for name in names]
    names = [name or _UNCLASSIFIED for name in used if not is_ideal_background(name)]
    spelling_of = {name.casefold(): name for name in reversed(names)}
    names = [spelling_of[key] for key in sorted(spelling_of)]
    if not names:
        raise InputError(
            f"{next(iter(names_in_file))} has no outline of any class but the background, and "
            "nor has any other ideal image"
        )
    has_background = not is_partial or any(map(is_ideal_background, used))
    if len(names) + has_background > MAX_CLASSES:
        most_varied = max(names_in_file, key=lambda file: len(names_in_file[file]))
        raise InputError(
            f"{most_varied} and any other outlines have {len(names):,} classes, such as "
            f"{names[0]!r} and {names[-1]!r}, and the limit is {MAX_CLASSES} with the background. "
            f"If each outline is an object, give {option('objects')}"
        )
    background = [0] if has_background else []
    if all(map(_is_value, names)):
        return Classes(tuple(sorted({*background, *map(int, names)})))
    values = (*background, *range(1, len(names) + 1))
    return Classes(values, names=(_BACKGROUND, *names) if has_background else tuple(names))


def encode_drawing(
    drawing: Drawing, classes: Classes, name: str, *, is_partial: bool
) -> EncodedIdeal:
    """Return the index of each pixel's class, and where it has one.

    Raise `InputError` if an outline's class is not among the `classes`.
    """
    legend = drawing.legend
    indices = [_index_of(class_name, classes, name) for class_name in legend.class_names]
    undrawn = UNLABELLED if is_partial else _background_index(classes)
    if undrawn is None and not drawing.values.all():
        raise InputError(
            f"the classes ({_listed(classes)}) have no background, for what {name} leaves "
            f"undrawn; give {option('unlabelled')} 0 to leave that out"
        )
    index_of_value = np.array([*indices, undrawn or 0], np.uint8)[legend.class_indices]
    labelled = drawing.labelled(name, is_partial=is_partial)
    return EncodedIdeal.where(drawing.on_grid(index_of_value[drawing.values]), labelled)


def _index_of(class_name: str, classes: Classes, file_name: str) -> int:
    """Find the class that an outline names, by its name or its value.

    Outlines without a class have the only one besides the background, if there is only one.
    """
    wanted = (class_name or _UNCLASSIFIED).casefold()
    for spell in (classes.given_name, classes.name):
        spellings = [spell(value).casefold() for value in classes.values]
        if wanted in spellings:
            return spellings.index(wanted)
    background = _background_index(classes)
    others = [index for index in range(len(classes.values)) if index != background]
    if background is not None and is_ideal_background(class_name):
        return background
    if not class_name and len(others) == 1:
        return others[0]
    what = f"the class {class_name!r}, which is" if class_name else "outlines without a class, so"
    raise InputError(f"{file_name} has {what} not one of the model's classes ({_listed(classes)})")


def _background_index(classes: Classes) -> int | None:
    """Return the index of the class that is called the background, or else of class 0; or None."""
    for index, name in enumerate(classes.names):
        if is_ideal_background(name):
            return index
    return classes.values.index(0) if 0 in classes.values else None


def _is_value(name: str) -> bool:
    """Tell whether a class's name is a number that could be its value, plainly spelled."""
    return name.isdecimal() and str(int(name)) == name and int(name) <= _MAX_VALUE


def _listed(classes: Classes) -> str:
    """List the classes for a message."""
    return ", ".join(map(classes.title, classes.values))
