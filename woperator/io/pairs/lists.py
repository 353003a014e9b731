"""Lists of pairs: CSV files and TRIOSlib image sets."""

import csv
import itertools
import re
from pathlib import Path

from ...support.errors import InputError, warn
from ..paths import FOREIGN_SUFFIXES, IMAGE_SUFFIXES, PathLike, check_file, folded
from ..text_files import Tagged, at_line, quoted, read_lines, read_tags, trimmed
from .locating import Locator
from .pairing import WORDS

_MAX_BYTES = 1 << 26
_DELIMITERS = ",;\t| "
_SUFFIXES = tuple(IMAGE_SUFFIXES | FOREIGN_SUFFIXES)
_FILLER = re.compile(r"[-_ ]*(file ?names?|files?|paths?|names?|images?)$")

#: A file's name, and the index of its line.
_Entry = tuple[str, int]


def read_list(path: PathLike) -> list[tuple[Path, Path, Path | None]]:
    """Each input in a list with its ideal image and its mask. All of them exist."""
    path = check_file(path)
    lines = read_lines(path, max_bytes=_MAX_BYTES)
    locator = Locator(path)
    head = read_tags(lines, path)
    if head is None and path.suffix.lower() == ".set":
        raise InputError(f"{path} is not a TRIOSlib image set: it has no .n, .f and .d lines")
    rows = _set_rows(lines, head, path, locator) if head else _csv_rows(lines, path, locator)
    if not rows:
        raise InputError(f"{path} lists no pairs; each row should be: input,ideal[,mask]")
    files = [[locator.find(name, index) for name, index in row] for row in rows]
    return [(row[0], row[1], row[2] if len(row) == 3 else None) for row in files]


def _set_rows(lines: list[str], head: Tagged, path: Path, locator: Locator) -> list[list[_Entry]]:
    if "n" not in head.tags or head.tags.get("f") not in (2, 3):
        raise InputError(f"{path} is not an image set: it needs a .n line, and .f 2 or .f 3")
    count, width = head.tags["n"], head.tags["f"]
    entries = [(trimmed(line), i) for i, line in enumerate(lines[head.start :], head.start)]
    prefixes = [entry for entry in entries if entry[0]][:width]
    if len(prefixes) < width:
        raise InputError(f"{path} ends before its {width} folder lines; is it truncated?")
    body = entries[prefixes[-1][1] + 1 - head.start :]
    groups = [list(run) for filled, run in itertools.groupby(body, lambda e: e[0] != "") if filled]
    # Blank lines matter only where they stand for masks that are left out.
    if not all(2 <= len(group) <= width for group in groups):
        names = [entry for group in groups for entry in group]
        if len(names) != count * width:
            raise InputError(
                f"{path} declares {count} examples of {width} files, but names {len(names)} files"
            )
        groups = [names[start : start + width] for start in range(0, len(names), width)]
    if len(groups) != count:
        raise InputError(f"{path} declares {count} examples, but lists {len(groups)}")
    folders = [prefix.strip('"') for prefix, _ in prefixes]
    return [_set_row(group, folders, path, locator) for group in groups]


def _set_row(group: list[_Entry], folders: list[str], path: Path, locator: Locator) -> list[_Entry]:
    row = []
    for column, (text, index) in enumerate(group):
        name = text.strip('"')
        if not name and column < 2:
            raise at_line(path, index, "only a mask may be left out")
        if name:
            row.append((_prefixed(folders[column], name, locator), index))
    return row


def _prefixed(prefix: str, name: str, locator: Locator) -> str:
    """TRIOSlib joins the two as they are, so a prefix may end in the start of a file's name."""
    alone = not prefix or re.match(r"[/\\]|[A-Za-z]:[/\\]", name)
    in_folder = name if alone else prefix.rstrip("/\\") + "/" + name
    joined = prefix + name
    if locator.has(joined) or (not locator.has(in_folder) and locator.can_find(joined)):
        return joined
    return in_folder


def _csv_rows(lines: list[str], path: Path, locator: Locator) -> list[list[_Entry]]:
    filled = [(index, line) for index, line in enumerate(lines) if line.strip()]
    delimiter = max(_DELIMITERS, key=lambda mark: _score(filled[:50], mark))
    table = [(index, _cells(line, delimiter)) for index, line in filled]
    table = [(index, cells) for index, cells in table if any(cells)]
    header: list[str] = []
    rows: list[tuple[int, list[str]]] = []
    for index, cells in table:
        if cells == header:  # lists joined end to end
            continue
        is_comment = cells[0].startswith("#") and not locator.has(cells[0])
        if not rows and not any(_is_file_name(cell) or locator.has(cell) for cell in cells):
            if sum(map(bool, cells)) > 1 and any(map(_role, cells)):
                header = cells
        elif not is_comment:
            rows.append((index, cells))
    if not rows:
        return []
    columns = _columns(header, rows, path)
    return [_csv_row(cells, columns, index, path) for index, cells in rows]


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def _score(lines: list[tuple[int, str]], delimiter: str) -> int:
    """How many file names this delimiter brings out, in rows that have at least two."""
    counts = (sum(map(_is_file_name, _cells(line, delimiter))) for _, line in lines)
    return sum(count for count in counts if count > 1)


def _is_file_name(cell: str) -> bool:
    return cell.lower().endswith(_SUFFIXES)


def _role(title: str) -> str | None:
    word = folded(title).strip("#: ")
    spellings = {word, _FILLER.sub("", word)}
    spellings |= {spelling.removesuffix("s") for spelling in spellings}
    return next((role for role, words in WORDS.items() if spellings & set(words)), None)


def _columns(header: list[str], rows: list[tuple[int, list[str]]], path: Path) -> list[int]:
    """Where the input, the ideal image and, if there is one, the mask are in a row."""
    named: dict[str, int] = {}
    filled = {i for _, cells in rows for i, cell in enumerate(cells) if cell}
    with_files = {i for _, cells in rows for i, cell in enumerate(cells) if _is_file_name(cell)}
    used = with_files if len(with_files) > 1 else filled
    for column, title in enumerate(header):
        if (role := _role(title)) and (column in used or column not in filled):
            if role in named:
                raise InputError(
                    f"{path}: the columns {quoted(header[named[role]])} and {quoted(title)} "
                    f"could both be the {role}; call the columns input, ideal and mask"
                )
            named[role] = column
    rest = sorted(used - set(named.values()))
    if "input" in named and "ideal" in named:
        for column in rest:
            if column >= len(header) or not header[column]:
                raise InputError(f"{path}: column {column + 1} has file names but no heading")
            warn(f"{path}: the column {quoted(header[column])} is not used")
        return [named[role] for role in WORDS if role in named]
    if "mask" in named and "ideal" not in named and len(used) == 2:
        named["ideal"] = named.pop("mask")  # as segmentation data sets call it
    columns = [named[role] if role in named else rest.pop(0) if rest else -1 for role in WORDS]
    if rest or -1 in columns[:2]:
        raise at_line(
            path, rows[0][0], f"expected the columns input,ideal[,mask]; found {len(used)}"
        )
    return [column for column in columns if column >= 0]


def _csv_row(cells: list[str], columns: list[int], index: int, path: Path) -> list[_Entry]:
    names = [cells[column] if column < len(cells) else "" for column in columns]
    if not all(names[:2]):
        raise at_line(path, index, f"the {'ideal' if names[0] else 'input'} image is missing")
    return [(name, index) for name in names if name]
