"""Guessing how many of a ``.dat`` file's last columns are counts.

The file does not say, since featsel takes that number as an option.
"""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...support.errors import InputError, option, warn
from ...support.integers import ceil_div
from ..text_files import trimmed, without_comment

_GAP = re.compile(r"[\s,;|]+")
_MAX_LINES_EXAMINED = 2000
_MAX_SUGGESTIONS = 3
_UNCLEAR = 0  # the vote of a line that has wider gaps, which may be mere padding


def guess_label_columns(table: np.ndarray, lines: Sequence[str], path: Path) -> int:
    """Return how many of the last columns are counts, one for each label.

    `table` has the file's (rows, columns) whole numbers, and `lines` the text of each row. A wider
    gap in the lines decides first. Then come last columns that hold a single 1 in every row, and
    then two columns after binary features. If none of these tells, it raises an `InputError`.
    """
    after_gap = _columns_after_wider_gap(lines)
    if after_gap is not None:
        return after_gap

    before_last_two = table[:, :-2]
    is_binary = before_last_two.min(initial=0) >= 0 and before_last_two.max(initial=0) <= 1
    one_hot_widths = _one_hot_widths(table)
    if len(one_hot_widths) == 1:
        return one_hot_widths[0]
    if is_binary and 2 in one_hot_widths:
        return 2
    if is_binary and not one_hot_widths:
        last_two = table[:, -2:]
        empty_rows = int((~last_two.any(axis=1)).sum())
        if empty_rows == 0 or table.shape[1] == 2:
            return 2
        if last_two.max() > 1:
            warn(
                f"{path}: the last two columns are taken as the counts, although {empty_rows:,} of "
                f"{len(table):,} rows then have no sample; if not, give {option('label_columns')}"
            )
            return 2

    message = (
        f"{path} does not show where the features end and the counts begin; "
        f"give the number of labels with {option('label_columns')}"
    )
    if one_hot_widths:
        suggestions = " or ".join(map(str, one_hot_widths[:_MAX_SUGGESTIONS]))
        message += f" (perhaps {suggestions})"
    raise InputError(message)


def _columns_after_wider_gap(lines: Sequence[str]) -> int | None:
    """Return how many numbers follow a wider gap in the lines, or None if the gaps do not tell.

    They tell if most lines have such a gap, and all of those have the same number after it, of two
    or more. In a long file, only evenly spaced lines are examined.
    """
    step = ceil_div(len(lines), _MAX_LINES_EXAMINED)
    examined = lines[::step]
    votes = [vote for vote in map(_numbers_after_wider_gap, examined) if vote is not None]
    most_have_gap = 2 * len(votes) > len(examined)
    if most_have_gap and len(set(votes)) == 1 and votes[0] > 1:
        return votes[0]
    return None


def _numbers_after_wider_gap(line: str) -> int | None:
    """Count the numbers after a line's first gap that is wider than its narrowest.

    Return None if all its gaps are equal, or `_UNCLEAR` if the wider ones may be padding.

    >>> _numbers_after_wider_gap("0 1 1  12 3")
    2
    """
    line = trimmed(without_comment(line))
    gap_widths = [len(gap.replace("\t", "  ")) for gap in _GAP.findall(line)]
    narrowest = min(gap_widths, default=0)
    wide_gaps = [index for index, width in enumerate(gap_widths) if width > narrowest]
    if not wide_gaps:
        return None
    first_wide_gap = wide_gaps[0]
    if len(wide_gaps) > 1:
        # Several wide gaps are padding. The first only tells if the features before it need none.
        features = _GAP.split(line)[: first_wide_gap + 1]
        are_single_digits = all(len(feature) == 1 for feature in features)
        if len(features) == 1 or not are_single_digits:
            return _UNCLEAR
    return len(gap_widths) - first_wide_gap


def _one_hot_widths(table: np.ndarray) -> list[int]:
    """Return each ``k`` from 2 up for which every row's last ``k`` columns are one 1 among 0s."""
    widths = []
    row_sums = np.zeros(len(table), np.int64)
    for width, column in enumerate(table.T[::-1], start=1):
        row_sums += column
        if column.min() < 0 or row_sums.max() > 1:
            break
        if width > 1 and row_sums.all():
            widths.append(width)
    return widths
