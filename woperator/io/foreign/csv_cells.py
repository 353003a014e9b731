"""What the cells of a CSV column hold: numbers, however they are spelled, or categories.

A *decimal mark* is "." or ",". Whichever is not the decimal mark may group thousands, so a text
such as ``1,234`` can be read with either.
"""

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

from ...sampling.discretizing import Column, exact_ranks, may_be_rounded

#: In a column of numbers, these mean the same as an empty cell.
_MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "?", "-", "–", "."})
_CURRENCY_SIGNS = "$€£¥₹"
_THOUSANDS_MARKS = " '\u2019"  # besides the point or comma
_DECIMAL_MARKS = (".", ",")
_OTHER_MARK = {".": ",", ",": "."}
_INFINITIES = ("inf", "+inf", "-inf")
_PLAIN_NUMBER = re.compile(r"[-+0-9.eE]*")  # the characters that `float` needs no help with


def _number_pattern(decimal_mark: str) -> re.Pattern[str]:
    """Return the pattern of a number with this decimal mark, and perhaps grouped thousands."""
    thousands_mark = f"[{_THOUSANDS_MARKS}{_OTHER_MARK[decimal_mark]}]"
    grouped_digits = f"[1-9][0-9]{{0,2}}(?:{thousands_mark}[0-9]{{3}})+"
    with_whole_part = f"(?:{grouped_digits}|[0-9]+)(?:[{decimal_mark}][0-9]*)?"
    only_fraction = f"[{decimal_mark}][0-9]+"
    exponent = "[eE][+-]?[0-9]+"
    return re.compile(f"[+-]?(?:{with_whole_part}|{only_fraction})(?:{exponent})?")


_NUMBER_PATTERNS = {mark: _number_pattern(mark) for mark in _DECIMAL_MARKS}


@dataclass
class CsvColumn:
    """A column of a CSV table, stored as its distinct texts so that each is parsed only once."""

    texts: list[str]  # distinct and tidied, in order of first appearance
    text_of_row: np.ndarray  # (rows,) indices into `texts`

    @staticmethod
    def from_cells(cells: Sequence[str]) -> "CsvColumn":
        """Build a column from each row's cell. Cells that are equal once tidied are one text."""
        index_of_text: dict[str, int] = {}
        index_of_cell: dict[str, int] = {}
        for cell in dict.fromkeys(cells):
            index_of_cell[cell] = index_of_text.setdefault(tidy(cell), len(index_of_text))
        text_of_row = np.array([index_of_cell[cell] for cell in cells])
        return CsvColumn(list(index_of_text), text_of_row)

    def numbers(self, decimal_mark: str) -> np.ndarray:
        """Return each distinct text as a float, or NaN if it is not a number.

        A text is read with `decimal_mark` if it can be, and otherwise with the other mark.
        """
        preferred = self._numbers_by_mark[decimal_mark]
        fallback = self._numbers_by_mark[_OTHER_MARK[decimal_mark]]
        return np.where(np.isnan(preferred), fallback, preferred)

    def evident_decimal_marks(self) -> set[str]:
        """Return each decimal mark that some text needs, being no number with the other mark."""
        marks = set()
        for mark in _DECIMAL_MARKS:
            reads_with_mark = ~np.isnan(self._numbers_by_mark[mark])
            fails_with_other = np.isnan(self._numbers_by_mark[_OTHER_MARK[mark]])
            if (reads_with_mark & fails_with_other).any():
                marks.add(mark)
        return marks

    def ambiguous_text(self) -> int | None:
        """Return the index of the first text, such as 1,234, whose value depends on the mark.

        Return None if the choice of decimal mark does not matter: if the column is not numeric, or
        its numbers are in the same order either way.
        """
        with_point = self.numbers(".")
        with_comma = self.numbers(",")
        _, ranks_with_point = np.unique(with_point, return_inverse=True)
        _, ranks_with_comma = np.unique(with_comma, return_inverse=True)
        if not self.is_numeric or np.array_equal(ranks_with_point, ranks_with_comma):
            return None
        is_ambiguous = (with_point != with_comma) & ~np.isnan(with_point)
        return int(np.argmax(is_ambiguous))

    @cached_property
    def is_numeric(self) -> bool:
        """Whether more rows hold numbers than words. Missing values count as neither."""
        is_number = ~np.isnan(self.numbers("."))
        is_word = ~is_number & ~self._is_missing
        return is_number[self.text_of_row].sum() > is_word[self.text_of_row].sum()

    def word_indices(self) -> list[int]:
        """Return the indices of the texts that are neither numbers nor missing values."""
        is_word = np.isnan(self.numbers(".")) & ~self._is_missing
        return np.flatnonzero(is_word).tolist()

    def similar_words(self) -> list[str]:
        """Return the first group of words that differ only in case, blanks, width or a full stop.

        The list is empty if there is no such group.
        """
        words = [self.texts[index] for index in self.word_indices()]
        loose_form = {word: _loose_form(word) for word in words}
        for form, count in Counter(loose_form.values()).items():
            if count > 1:
                return [word for word in words if loose_form[word] == form]
        return []

    def parse(self, decimal_mark: str) -> Column:
        """Return each row as a number or a category, preferring `decimal_mark` for numbers.

        In a column that is not mostly numbers, every text is a category. In one that is, each word
        is a category, and all the missing values together are category 0.
        """
        categories = np.arange(1, len(self.texts) + 1)
        if self.is_numeric:
            categories[self._is_missing] = 0
            numbers = self._numbers_or_ranks(decimal_mark)
        else:
            numbers = np.full(len(self.texts), np.nan)
        return Column(numbers[self.text_of_row], categories[self.text_of_row])

    def _numbers_or_ranks(self, decimal_mark: str) -> np.ndarray:
        """Return each text's number; or its rank, if some have more digits than a float keeps."""
        numbers = self.numbers(decimal_mark)
        is_too_long = may_be_rounded(numbers)
        if not is_too_long.any():
            return numbers
        exact_numbers = numbers.tolist()
        most_digits = max(map(len, self.texts))
        with decimal.localcontext(decimal.Context(prec=most_digits, traps=[])):
            for index in np.flatnonzero(is_too_long):
                for mark in (decimal_mark, _OTHER_MARK[decimal_mark]):
                    number = _parse_number(self.texts[index], mark, decimal.Decimal)
                    if not math.isnan(number):
                        exact_numbers[index] = number
                        break
        return exact_ranks(exact_numbers)

    @cached_property
    def _is_missing(self) -> np.ndarray:
        """For each distinct text, whether it spells a missing value, as "NA" and "" do."""
        return np.array([text.lower() in _MISSING for text in self.texts])

    @cached_property
    def _numbers_by_mark(self) -> dict[str, np.ndarray]:
        """For each decimal mark, every distinct text read with only that mark: a float, or NaN."""
        return {
            mark: np.array([_parse_number(text, mark) for text in self.texts])
            for mark in _DECIMAL_MARKS
        }


def tidy(cell: str) -> str:
    """Return a cell without blanks around it or zero-width spaces, and with accents composed."""
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFC", cell).replace("\u200b", "").replace("\xa0", " ").strip()


def is_number(text: str) -> bool:
    """Return whether `text` is a number with either decimal mark."""
    return any(not math.isnan(_parse_number(text, mark)) for mark in _DECIMAL_MARKS)


def _loose_form(text: str) -> str:
    """Return `text` without letter case, blanks, wide forms of characters, or a last full stop."""
    folded = unicodedata.normalize("NFKC", text).casefold()
    return "".join(folded.split()).removesuffix(".")


def _parse_number(text: str, decimal_mark: str, number_type: Callable[[str], Any] = float) -> Any:
    """Return `text` as a `number_type`, or NaN if it is not a number with this decimal mark.

    It may have thousands marks, a currency sign, a per cent sign, or brackets for a minus.

    >>> _parse_number("(1.234,5 €)", ","), _parse_number("50%", "."), _parse_number("1,5", ".")
    (-1234.5, 0.5, nan)
    """
    if _PLAIN_NUMBER.fullmatch(text) and (decimal_mark == "." or "." not in text):
        try:
            return number_type(text)
        except ValueError:
            return math.nan

    text = unicodedata.normalize("NFKC", text)  # for wide digits and narrow blanks
    text = text.replace("−", "-").removeprefix("'")  # a spreadsheet marks text with an apostrophe
    divisor = 1
    if text.startswith("(") and text.endswith(")"):  # as accountants write a negative number
        text = text[1:-1]
        divisor = -1
    if text.startswith("-") and text[1:2] in tuple(_CURRENCY_SIGNS):
        text = text[1:]
        divisor = -divisor
    if text.endswith("%"):
        text = text[:-1]
        divisor *= 100
    text = text.strip(_CURRENCY_SIGNS + _THOUSANDS_MARKS)
    if not _NUMBER_PATTERNS[decimal_mark].fullmatch(text):
        return float(text) if text.lower() in _INFINITIES else math.nan
    ungrouped = re.sub(rf"[^-+0-9eE{decimal_mark}]", "", text)
    return number_type(ungrouped.replace(",", ".")) / divisor
