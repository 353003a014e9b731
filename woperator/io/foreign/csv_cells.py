"""What the cells of a CSV column hold: numbers, however they are spelled, or categories."""

import decimal
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...sampling.discretizing import Column, is_rounded, ranked

#: In a column of numbers, these mean the same as an empty cell.
_MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "?", "-", "–", "."})
_CURRENCY = "$€£¥₹"
_GROUPING = " '\u2019"
_NUMBERS = {
    point: re.compile(
        rf"[+-]?(?:(?:[1-9][0-9]{{0,2}}(?:[{_GROUPING}{other}][0-9]{{3}})+|[0-9]+)"
        rf"(?:[{point}][0-9]*)?|[{point}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    )
    for point, other in (".,", ",.")
}
_PLAIN = re.compile(r"[-+0-9.eE]*")


@dataclass
class Cells:
    """A column as its different texts, and for each row the index of its text."""

    texts: list[str]
    rows: np.ndarray

    @staticmethod
    def of(column: Sequence[str]) -> "Cells":
        indices: dict[str, int] = {}
        known = {
            cell: indices.setdefault(tidy(cell), len(indices)) for cell in dict.fromkeys(column)
        }
        return Cells(list(indices), np.array([known[cell] for cell in column]))

    def numbers(self, point: str) -> np.ndarray:
        """Each text as a number, or NaN. `point` is the decimal mark of those that allow both."""
        first, second = self._readings[point], self._readings[",."[point == ","]]
        return np.where(np.isnan(first), second, first)

    def points(self) -> set[str]:
        """The decimal marks that some text here can only be read with."""
        unread = {point: np.isnan(numbers) for point, numbers in self._readings.items()}
        return {one for one, other in (".,", ",.") if (unread[other] & ~unread[one]).any()}

    def doubtful(self) -> int | None:
        """A text such as 1,234, if the order of the numbers depends on how those are read."""
        one, other = self.numbers("."), self.numbers(",")
        ranks = [np.unique(numbers, return_inverse=True)[1] for numbers in (one, other)]
        if not self.is_numeric or np.array_equal(ranks[0], ranks[1]):
            return None
        return int(np.argmax((one != other) & ~np.isnan(one)))

    @cached_property
    def is_numeric(self) -> bool:
        """Whether most of the filled cells are numbers."""
        is_number = ~np.isnan(self.numbers("."))
        return is_number[self.rows].sum() > (~is_number & ~self._is_missing)[self.rows].sum()

    def words(self) -> list[int]:
        """The texts that are neither numbers nor missing."""
        return np.flatnonzero(np.isnan(self.numbers(".")) & ~self._is_missing).tolist()

    def near_twins(self) -> list[str]:
        """Some words that differ only in case, blanks, width or a full stop, if there are any."""
        keys = {self.texts[i]: _loosely(self.texts[i]) for i in self.words()}
        repeated = next((key for key, count in Counter(keys.values()).items() if count > 1), None)
        return [text for text, key in keys.items() if key == repeated]

    def column(self, point: str) -> Column:
        categories = np.arange(1, len(self.texts) + 1)
        if not self.is_numeric:
            return Column(np.full(len(self.rows), np.nan), categories[self.rows])
        categories[self._is_missing] = 0
        return Column(self._told_apart(point)[self.rows], categories[self.rows])

    def _told_apart(self, point: str) -> np.ndarray:
        """The numbers; or their ranks, if some have more digits than a float keeps."""
        numbers = self.numbers(point)
        if not is_rounded(numbers).any():
            return numbers
        exact = numbers.tolist()
        with decimal.localcontext(decimal.Context(max(map(len, self.texts)), traps=[])):
            for index in np.flatnonzero(is_rounded(numbers)):
                marks = point, ",."[point == ","]
                readings = (_number(self.texts[index], mark, decimal.Decimal) for mark in marks)
                exact[index] = next((n for n in readings if not math.isnan(n)), exact[index])
        return ranked(exact)

    @cached_property
    def _is_missing(self) -> np.ndarray:
        return np.array([text.lower() in _MISSING for text in self.texts])

    @cached_property
    def _readings(self) -> dict[str, np.ndarray]:
        return {
            point: np.array([_number(text, point) for text in self.texts]) for point in _NUMBERS
        }


def tidy(cell: str) -> str:
    """A cell without the blanks around it, and with its accents in one form."""
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFC", cell).replace("\u200b", "").replace("\xa0", " ").strip()


def is_number(text: str) -> bool:
    return not all(math.isnan(_number(text, point)) for point in _NUMBERS)


def _loosely(text: str) -> str:
    return "".join(unicodedata.normalize("NFKC", text).casefold().split()).removesuffix(".")


def _number(text: str, point: str, kind: Callable[[str], Any] = float) -> Any:
    """NaN unless the text is a number with that decimal mark."""
    if _PLAIN.fullmatch(text) and (point == "." or "." not in text):
        try:
            return kind(text)
        except ValueError:
            return math.nan
    text = unicodedata.normalize("NFKC", text)  # wide digits, and narrow blanks
    text, scale = text.replace("−", "-").removeprefix("'"), 1
    if text.startswith("(") and text.endswith(")"):  # as accountants write a negative number
        text, scale = text[1:-1], -1
    if text.startswith("-") and text[1:2] in tuple(_CURRENCY):
        text, scale = text[1:], -scale
    if text.endswith("%"):
        text, scale = text[:-1], scale * 100
    text = text.strip(_CURRENCY + _GROUPING)
    if not _NUMBERS[point].fullmatch(text):
        return float(text) if text.lower() in ("inf", "+inf", "-inf") else math.nan
    return kind(re.sub(rf"[^-+0-9eE{point}]", "", text).replace(",", ".")) / scale
