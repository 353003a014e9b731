"""The columns of a table of objects that belong to one channel each.

They are there under the channel's number, as ``intensity_mean-0``. If the channel has a name, they
are there again under that, as ``intensity_mean-DAPI``.
"""

from collections.abc import Iterable, Sequence

from ..image.channels import ChannelKey, channel_keys
from ..image.raster import MAX_CHANNELS
from .properties import COLUMNS, ObjectTable

_STATISTICS = tuple(column.name for column in COLUMNS if column.name.startswith("intensity_"))
_NUMBERS = frozenset(map(str, range(MAX_CHANNELS)))


def with_named_columns(table: ObjectTable, names: Sequence[str] | None) -> ObjectTable:
    """Add to a table the columns of each channel that has one of these `names`.

    A name that could be a channel's number gets none. A repeated one gets " (2)" and so on.
    """
    named = {}
    for number, (name, key) in enumerate(zip(names or (), channel_keys(names or ()), strict=True)):
        if not key.name or key.name in _NUMBERS:
            continue
        heading = name.strip() if key.occurrence == 0 else f"{name.strip()} ({key.occurrence + 1})"
        for statistic in _STATISTICS:
            numbered = statistic if statistic in table else f"{statistic}-{number}"
            named[f"{statistic}-{heading}"] = table[numbered]
    return table | named


class ChannelAligner:
    """Makes the tables of several images agree, so that each column holds one dye.

    A name is spelled as in the first table that had it. Images that have the same named channels
    in another order get the numbers of the first of them.
    """

    def __init__(self) -> None:
        self._spellings: dict[ChannelKey, str] = {}
        self._orders: dict[frozenset[ChannelKey], list[ChannelKey]] = {}

    def aligned(self, table: ObjectTable) -> ObjectTable:
        """Return the next table, with its channels spelled and numbered as in the earlier ones."""
        names = _channel_names(table)
        keys = channel_keys(names)
        new_headings = {}
        for name, key in zip(names, keys, strict=True):
            spelling = self._spellings.setdefault(key, name)
            for statistic in _STATISTICS:
                new_headings[f"{statistic}-{name}"] = f"{statistic}-{spelling}"
        table = {new_headings.get(heading, heading): column for heading, column in table.items()}

        has_unnamed_channel = f"{_STATISTICS[0]}-{len(names)}" in table
        if len(names) > 1 and not has_unnamed_channel:
            for number, key in enumerate(self._orders.setdefault(frozenset(keys), keys)):
                for statistic in _STATISTICS:
                    table[f"{statistic}-{number}"] = table[f"{statistic}-{self._spellings[key]}"]
        return table


def aligned_tables(tables: Iterable[ObjectTable]) -> list[ObjectTable]:
    """Return the tables of several images as a `ChannelAligner` makes them."""
    return list(map(ChannelAligner().aligned, tables))


def _channel_names(table: ObjectTable) -> list[str]:
    """List the names of a table's named channels, in their order."""
    prefix = f"{_STATISTICS[0]}-"
    endings = [heading.removeprefix(prefix) for heading in table if heading.startswith(prefix)]
    return [ending for ending in endings if ending not in _NUMBERS]
