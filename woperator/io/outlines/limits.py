"""What a file of outlines may hold, so that a wrong or hostile one is refused quickly."""

import numpy as np

from ...image.classes import MAX_NAME

MAX_BYTES = 1 << 28  # once it is unpacked
MAX_OUTLINES = 500_000  # where each ring, and each point, counts as one
MAX_VERTICES = 10_000_000
MAX_VERTICES_OF_ONE = 1_000_000
MAX_COORDINATE = 10_000_000
MAX_NUMBER = 2**30  # of an object, or of a plane

_ADVICE = "simplify the outlines, or export them as a numbered image"


class OutlineError(Exception):
    """A file of outlines cannot be used. The message ends the sentence "cannot read FILE:"."""


class Allowance:
    """Counts the paths and the vertices of one file as they are read, and refuses too many."""

    def __init__(self) -> None:
        self._paths = 0
        self._vertices = 0

    def take(self, *, paths: int, vertices: int) -> None:
        """Count the paths of one outline, and their vertices."""
        self._paths += paths
        self._vertices += vertices
        check_amount(vertices, MAX_VERTICES_OF_ONE, "vertices in one outline")
        check_amount(self._paths, MAX_OUTLINES, "outlines")
        check_amount(self._vertices, MAX_VERTICES, "vertices")


def check_amount(amount: int, limit: int, what: str) -> None:
    """Refuse a file that has more than the `limit` of something."""
    if amount > limit:
        raise OutlineError(f"it has over {limit:,} {what}, which is the limit; {_ADVICE}")


def checked_path(vertices: np.ndarray) -> np.ndarray:
    """Return (vertices, 2) as float64. Refuse coordinates that no image has."""
    with np.errstate(invalid="ignore"):  # some NaNs signal
        path = vertices.astype(float)
    farthest = np.abs(path).max(initial=0)
    if not np.isfinite(farthest):
        raise OutlineError("a coordinate is not a finite number")
    if farthest > MAX_COORDINATE:
        raise OutlineError(
            f"a coordinate is {farthest:g} pixels from the origin; the limit is {MAX_COORDINATE:,}"
        )
    return path


def tidy_name(name: str) -> str:
    """Return an outline's or a class's name without blanks round it, and no longer than allowed."""
    return name.strip()[:MAX_NAME].encode(errors="replace").decode()


def number_in(text: str) -> int:
    """Return the object's number that a name spells, or 0 if it is no such number."""
    is_number = text.isdecimal() and len(text) <= len(str(MAX_NUMBER))
    return int(text) if is_number and int(text) <= MAX_NUMBER else 0
