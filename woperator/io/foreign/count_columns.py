"""How many of a ``.dat`` file's columns are counts. featsel is told; the file does not say."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...support.errors import InputError, option, warn
from ..text_files import trimmed

_GAP = re.compile(r"[\s,;|]+")
_ROWS_LOOKED_AT = 2000


def label_columns_of(table: np.ndarray, rows: Sequence[str], path: Path) -> int:
    """Judge by the spacing of the `rows` of text, or else by the numbers in their `table`."""
    if (marked := _after_wider_gap(rows)) is not None:
        return marked
    is_binary = table[:, :-2].min(initial=0) >= 0 and table[:, :-2].max(initial=0) <= 1
    single = _with_one_sample_a_row(table)
    if len(single) == 1 or (is_binary and single[:1] == [2]):
        return single[0]
    if is_binary and not single:
        empty = int((~table[:, -2:].any(axis=1)).sum())
        if empty == 0 or table.shape[1] == 2:
            return 2
        if table[:, -2:].max() > 1:
            warn(
                f"{path}: the last two columns are taken as the counts, although {empty:,} of "
                f"{len(table):,} rows then have no sample; if not, give {option('label_columns')}"
            )
            return 2
    guess = f" (perhaps {' or '.join(map(str, single[:3]))})" if single else ""
    raise InputError(
        f"{path} does not show where the features end and the counts begin; "
        f"give the number of labels with {option('label_columns')}{guess}"
    )


def _after_wider_gap(rows: Sequence[str]) -> int | None:
    """The numbers after the first wider gap, if most rows have one and all agree."""
    looked_at = rows[:: -(-len(rows) // _ROWS_LOOKED_AT)]
    votes = []
    for row in looked_at:
        row = trimmed(row.partition("#")[0])
        gaps = [len(gap.replace("\t", "  ")) for gap in _GAP.findall(row)]
        narrowest = min(gaps, default=0)
        wide = [place for place, gap in enumerate(gaps) if gap > narrowest]
        if not wide:
            continue
        # Several wide gaps are padding. They only tell if the features before them need none.
        before = _GAP.split(row)[: wide[0] + 1]
        is_clear = len(wide) == 1 or (len(before) > 1 and all(len(n) == 1 for n in before))
        votes.append(len(gaps) - wide[0] if is_clear else 0)
    if 2 * len(votes) > len(looked_at) and len(set(votes)) == 1 and votes[0] > 1:
        return votes[0]
    return None


def _with_one_sample_a_row(table: np.ndarray) -> list[int]:
    """The numbers of last columns, from two up, that hold a single 1 in every row."""
    found, sums = [], np.zeros(len(table), np.int64)
    for count, column in enumerate(table.T[::-1], 1):
        sums += column
        if column.min() < 0 or sums.max() > 1:
            break
        if count > 1 and sums.all():
            found.append(count)
    return found
