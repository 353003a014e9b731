"""The one place where text files are decoded, and what their formats have in common."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..support.errors import InputError
from .paths import PathLike, cause, check_file

_MARKS = (  # UTF-32 first: its little-endian mark starts like UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WINDOWS_1252 = {
    byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0xA0)
}
_SEPARATORS = re.compile(r"[\s,;|\"']+")
_TAG = re.compile(r"\.([a-z])(?:[\s,;]+(.*))?", re.IGNORECASE)
_THOUSANDS = re.compile(r"\b[1-9][0-9]{0,2}\.[0-9]{3}\b")
_RULE = re.compile(r"[-=_*]{8,}")
_FIELDS_AT_ONCE = 1 << 21


class Tagged(NamedTuple):
    """The head of a TRIOSlib file."""

    tags: dict[str, int]
    start: int  # the index of the line after ".d"


class Text(NamedTuple):
    lines: list[str]
    is_guess: bool  # whether the encoding is


def read_lines(path: PathLike, *, max_bytes: int | None = None) -> list[str]:
    return read_text(path, max_bytes=max_bytes).lines


def read_text(path: PathLike, *, max_bytes: int | None = None) -> Text:
    """The lines of a text file, in whatever encoding and with whatever line ends."""
    path = check_file(path)
    try:
        with path.open("rb") as file:
            data = file.read(-1 if max_bytes is None else max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {cause(error)}") from None
    if max_bytes is not None and len(data) > max_bytes:
        raise InputError(f"{path} is too large for a file of its kind: over {max_bytes:,} bytes")
    text, is_guess = _decode(data, path)
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    for line_end in ("\r\r\n", "\r\n", "\r"):  # the first is CRLF converted once too often
        text = text.replace(line_end, "\n")
    return Text(text.split("\n"), is_guess)


def trimmed(line: str) -> str:
    """A line without the blanks and the empty cells that a spreadsheet leaves around it."""
    return line.strip().strip(",;").strip()


def fields(line: str) -> list[str]:
    """Split a row of numbers on any separator."""
    return [field for field in _SEPARATORS.split(line) if field]


def is_title(line: str) -> bool:
    """Whether a line ahead of a table of numbers is words, and not a row with a slip in it."""
    cells = fields(line)
    if not cells or line.lstrip().startswith("#") or _RULE.fullmatch(line.strip()):
        return True
    words = [cell for cell in cells if not _is_number(cell)]
    if len(words) == len(cells):
        return any(map(str.isalpha, line))
    return 2 * len(words) >= len(cells) and any(sum(map(str.isalpha, word)) > 1 for word in words)


def read_tags(lines: list[str], path: Path) -> Tagged | None:
    """The dot tags of a TRIOSlib file, or None if there are none."""
    tags: dict[str, int] = {}
    for index, line in enumerate(lines):
        if not (match := _TAG.fullmatch(trimmed(line.replace('"', "")))):
            continue
        tag, value = match[1].lower(), match[2] or ""
        if tag == "d":
            return Tagged(tags, index + 1)
        if not re.fullmatch(r"[0-9]{1,9}", value):
            raise at_line(path, index, f".{tag} must be followed by a whole number")
        if tags.setdefault(tag, int(value)) != int(value):
            raise at_line(path, index, f".{tag} is given twice")
    if tags:
        raise InputError(f"{path} has no .d line to end its tags; is it truncated?")
    return None


def number_blocks(lines: list[str], path: Path) -> Iterator[tuple[list[int], np.ndarray]]:
    """A table of numbers, some rows at a time: the index of each row's line, and the rows."""
    first = next((i for i, line in enumerate(lines) if not is_title(line)), None)
    if first is None:
        raise InputError(f"{path} has no rows of numbers")
    separator = _separator(lines[first])
    width = len(_row(lines[first], separator, path, first))
    step = max(1, _FIELDS_AT_ONCE // width)
    for start in range(first, len(lines), step):
        indices = [
            index
            for index, line in enumerate(lines[start : start + step], start)
            if line.lstrip(' \t\xa0,;"')[:1] not in ("", "#") and not line.isspace()
        ]
        if indices:
            yield indices, _block(lines, indices, separator, width, path)


def at_line(path: Path, index: int, problem: str) -> InputError:
    return InputError(f"{path}, line {index + 1}: {problem}")


def quoted(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:40] + "...")


def _decode(data: bytes, path: Path) -> tuple[str, bool]:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a spreadsheet or an archive; save it as text (CSV)")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    even, odd = data[0:400:2], data[1:400:2]
    if encoding is None and 4 * abs(odd.count(0) - even.count(0)) > len(even):
        encoding = "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8"), False
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{path} is not valid {encoding.upper()} text") from None
    # Line by line, since a file may have been added to by another program.
    return "".join(map(_guessed, data.splitlines(keepends=True))), True


def _guessed(line: bytes) -> str:
    """UTF-8 or else Windows-1252. Even if that is wrong, texts that differ stay different."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("latin-1").translate(_WINDOWS_1252)


def _is_number(field: str) -> bool:
    try:
        float(field)
    except ValueError:
        return False
    return True


def _separator(line: str) -> str | None:
    """What divides the first row; None for blanks. A comma among blanks is part of a number."""
    line = trimmed(line)
    if mark := next((mark for mark in ";|" if mark in line), None):
        return mark
    return "," if "," in line and all(len(c.split()) <= 1 for c in line.split(",")) else None


def _block(
    lines: list[str], indices: list[int], separator: str | None, width: int, path: Path
) -> np.ndarray:
    for index in [index for index in indices if "." in lines[index]]:
        line = lines[index].partition("#")[0]
        if line.count(".") < width and (match := _THOUSANDS.search(line)):
            raise at_line(path, index, f"{match[0]} is ambiguous; write numbers in digits alone")
    texts = [lines[index] for index in indices]
    # Integers parse six times as fast.
    whole = not "".join(texts).encode().translate(None, b"0123456789 \t,;|")
    try:
        block = np.loadtxt(texts, np.int64 if whole else float, delimiter=separator, ndmin=2)
        if block.shape == (len(indices), width):
            return block
    except ValueError:
        pass
    # The slow way, which forgives more and knows the line.
    rows = [_row(lines[index], separator, path, index) for index in indices]
    for index, row in zip(indices, rows, strict=True):
        if len(row) != width:
            raise at_line(path, index, f"{len(row)} numbers, where the first row has {width}")
    return np.array(rows)


def _row(line: str, separator: str | None, path: Path, index: int) -> list[float]:
    row = []
    for cell in trimmed(line.partition("#")[0]).split(separator):
        try:
            row.append(float(cell.strip().strip("\"'")))
        except ValueError:
            raise at_line(path, index, f"{quoted(cell)} is not a number") from None
    if not row:
        raise at_line(path, index, "expected a row of numbers")
    return row
