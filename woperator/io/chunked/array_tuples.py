"""Named tuples of arrays, and of other such tuples, in ``.npz`` files. Loading runs no code."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

import numpy as np

Result = TypeVar("Result")


def save_arrays(path: Path, arrays: Any) -> None:
    """Write the arrays of a named tuple, depth first."""
    np.savez(path, *_leaves(arrays))


def load_arrays(path: Path, kind: type[Result]) -> Result:
    """Read what `save_arrays` wrote of a named tuple of this `kind`."""
    with np.load(path) as stored:
        return _rebuilt(kind, (stored[name] for name in stored.files))


def _leaves(value: Any) -> Iterator[np.ndarray]:
    """Yield the arrays in a nest of tuples, depth first."""
    if isinstance(value, tuple):
        for field in value:
            yield from _leaves(field)
    else:
        yield value


def _rebuilt(kind: Any, leaves: Iterator[np.ndarray]) -> Any:
    """Make a value of this `kind`, which is an array or a named tuple, from the next `leaves`."""
    if kind is np.ndarray:
        return next(leaves)
    return kind(*(_rebuilt(field, leaves) for field in get_type_hints(kind).values()))
