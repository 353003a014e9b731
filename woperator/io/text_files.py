"""The one place where text files are decoded, and the parsing that their formats share."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..support.errors import InputError
from .paths import PathLike, cause, check_file

_ENCODING_OF_BOM = {  # UTF-32 first: its little-endian byte order mark starts like UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_BOM = "\ufeff"
_END_PADDING = "\x1a\0"  # DOS's end-of-file character, and NUL
_SNIFFED_BYTES = 400  # how much of a file is examined for UTF-16 without a byte order mark
#: How a ZIP file (.xlsx, .ods) and an OLE file (.xls) start.
_SPREADSHEET_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
#: Where Windows-1252 differs from Latin-1. The bytes that it leaves undefined are not listed.
_LATIN_1_TO_WINDOWS_1252 = {
    byte: character
    for byte in range(0x80, 0xA0)
    if (character := bytes([byte]).decode("cp1252", errors="ignore"))
}

_ANY_SEPARATORS = re.compile(r"[\s,;|\"']+")
_TAG_LINE = re.compile(r"\.(?P<tag>[a-z])(?:[\s,;]+(?P<value>.*))?", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"\b[1-9][0-9]{0,2}\.[0-9]{3}\b")  # such as 1.234
_HORIZONTAL_RULE = re.compile(r"[-=_*]{8,}")
_EMPTY_CELL_CHARACTERS = ' \t\xa0,;"'
_DIGITS_AND_SEPARATORS = b"0123456789 \t,;|"
_FIELDS_AT_ONCE = 1 << 21
_MAX_QUOTED_LENGTH = 40


class TagHeader(NamedTuple):
    """The header of a TRIOSlib file: lines such as ``.h 5``, ended by the line ``.d``."""

    tags: dict[str, int]  # by letter, in lower case and without the dot
    data_start: int  # the index of the line after ".d"


class DecodedText(NamedTuple):
    """The contents of a text file."""

    lines: list[str]  # without their line ends
    is_encoding_guessed: bool  # whether some of it was not UTF, and was read as Windows-1252


class NumberBlock(NamedTuple):
    """Some consecutive rows of a table of numbers."""

    line_indices: list[int]  # the line of each row, from 0
    numbers: np.ndarray  # (rows, columns) int64 or float64


def read_lines(path: PathLike, *, max_bytes: int | None = None) -> list[str]:
    """Return the lines of a text file of any encoding, which may have up to `max_bytes` bytes."""
    return read_text(path, max_bytes=max_bytes).lines


def read_text(path: PathLike, *, max_bytes: int | None = None) -> DecodedText:
    """Read a text file as lines, in whatever encoding and with whatever line ends it has.

    Raise an `InputError` if it cannot be read, is not text, or has more than `max_bytes` bytes.
    """
    path = check_file(path)
    try:
        with path.open("rb") as file:
            data = file.read() if max_bytes is None else file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {cause(error)}") from None
    if max_bytes is not None and len(data) > max_bytes:
        raise InputError(f"{path} is too large for a file of its kind: over {max_bytes:,} bytes")
    text, is_encoding_guessed = as_text(data, path)
    for line_end in ("\r\r\n", "\r\n", "\r"):  # the first is CRLF converted once too often
        text = text.replace(line_end, "\n")
    return DecodedText(text.split("\n"), is_encoding_guessed)


def as_text(data: bytes, path: Path) -> tuple[str, bool]:
    """Return the text in a file's bytes, and whether its encoding had to be guessed."""
    text, is_encoding_guessed = _decode(data, path)
    text = text.replace(_BOM, "").rstrip(_END_PADDING)
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    return text, is_encoding_guessed


def trimmed(line: str) -> str:
    """Return a line without the blanks and the empty cells that a spreadsheet leaves around it."""
    return line.strip().strip(",;").strip()


def without_comment(line: str) -> str:
    """Return the part of a line before its first ``#``."""
    text, _, _ = line.partition("#")
    return text


def split_fields(line: str) -> list[str]:
    """Split a line at blanks, commas, semicolons, bars and quotes, and drop the empty fields."""
    return [field for field in _ANY_SEPARATORS.split(line) if field]


def is_title(line: str) -> bool:
    """Return whether a line ahead of a table of numbers is to be skipped.

    Empty lines, comments, horizontal rules and lines of mostly words are. A row of numbers with a
    typing mistake is not, so that it gets an error.
    """
    fields = split_fields(line)
    if not fields or line.lstrip().startswith("#") or _HORIZONTAL_RULE.fullmatch(line.strip()):
        return True
    non_numbers = [field for field in fields if not _is_float(field)]
    if len(non_numbers) == len(fields):
        return _count_letters(line) > 0
    is_half_text = 2 * len(non_numbers) >= len(fields)
    return is_half_text and any(_count_letters(field) > 1 for field in non_numbers)


def read_tags(lines: list[str], path: Path) -> TagHeader | None:
    """Parse a TRIOSlib header of lines such as ``.h 5``, or return None if there is no such line.

    Other lines before the closing ``.d`` are ignored. `path` is only for messages.
    """
    tags: dict[str, int] = {}
    for index, line in enumerate(lines):
        match = _TAG_LINE.fullmatch(trimmed(line.replace('"', "")))
        if match is None:
            continue
        tag = match["tag"].lower()
        if tag == "d":
            return TagHeader(tags, data_start=index + 1)
        digits = match["value"]
        if digits is None or not re.fullmatch(r"[0-9]{1,9}", digits):
            raise error_at_line(path, index, f".{tag} must be followed by a whole number")
        value = int(digits)
        if tag in tags and tags[tag] != value:
            raise error_at_line(path, index, f".{tag} is given twice")
        tags[tag] = value
    if tags:
        raise InputError(f"{path} has no .d line to end its tags; is it truncated?")
    return None


def number_blocks(lines: list[str], path: Path) -> Iterator[NumberBlock]:
    """Parse `lines` as a table of numbers, and yield it in blocks of rows of bounded size.

    Titles, comments and empty lines are skipped. The first row sets the separator and the number
    of columns. `path` is only for messages.
    """
    first_row = next((index for index, line in enumerate(lines) if not is_title(line)), None)
    if first_row is None:
        raise InputError(f"{path} has no rows of numbers")
    separator = _detect_separator(lines[first_row])
    width = len(_parse_row(lines[first_row], separator, path, first_row))
    lines_at_once = max(1, _FIELDS_AT_ONCE // width)
    for start in range(first_row, len(lines), lines_at_once):
        indices = _data_line_indices(lines, start, start + lines_at_once)
        if indices:
            _refuse_thousands_marks(lines, indices, width, path)
            yield NumberBlock(indices, _parse_block(lines, indices, separator, width, path))


def error_at_line(path: Path, line_index: int, problem: str) -> InputError:
    """Return an `InputError` that names a file, a line and a problem. `line_index` is from 0."""
    return InputError(f"{path}, line {line_index + 1}: {problem}")


def quoted(text: str) -> str:
    """Return `text` in quotes for a message, cut short if it is long."""
    if len(text) > _MAX_QUOTED_LENGTH:
        text = text[:_MAX_QUOTED_LENGTH] + "..."
    return repr(text)


def _decode(data: bytes, path: Path) -> tuple[str, bool]:
    """Decode a file's bytes. Return the text, and whether its encoding had to be guessed.

    It is guessed if the bytes show no encoding, and are not valid UTF-8.
    """
    if data.startswith(_SPREADSHEET_SIGNATURES):
        raise InputError(f"{path} is a spreadsheet or an archive; save it as text (CSV)")
    encoding = _evident_encoding(data)
    if encoding is not None:
        try:
            return data.decode(encoding), False
        except UnicodeDecodeError:
            raise InputError(f"{path} is not valid {encoding.upper()} text") from None
    try:
        return data.decode("utf-8"), False
    except UnicodeDecodeError:
        # Line by line, since a file may have been added to by another program.
        return "".join(map(_decode_line, data.splitlines(keepends=True))), True


def _evident_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte order mark or the zero bytes of UTF-16 show, or None."""
    for byte_order_mark, encoding in _ENCODING_OF_BOM.items():
        if data.startswith(byte_order_mark):
            return encoding
    # In UTF-16, every second byte of ASCII text is zero.
    even_bytes = data[0:_SNIFFED_BYTES:2]
    odd_bytes = data[1:_SNIFFED_BYTES:2]
    excess_of_odd_zeros = odd_bytes.count(0) - even_bytes.count(0)
    if abs(excess_of_odd_zeros) > len(even_bytes) / 4:
        return "utf-16-le" if excess_of_odd_zeros > 0 else "utf-16-be"
    return None


def _decode_line(line: bytes) -> str:
    """Decode a line as UTF-8, or else as Windows-1252.

    Even if that guess is wrong, texts that differ stay different.
    """
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        return line.decode("latin-1").translate(_LATIN_1_TO_WINDOWS_1252)


def _is_float(field: str) -> bool:
    """Return whether `float` can parse `field`."""
    try:
        float(field)
    except ValueError:
        return False
    return True


def _count_letters(text: str) -> int:
    """Count the alphabetic characters in `text`."""
    return sum(map(str.isalpha, text))


def _detect_separator(line: str) -> str | None:
    """Return the character that divides a row of numbers, or None if blanks do.

    Where there are both commas and blanks between numbers, as in ``1,5 2,5``, blanks divide them.
    """
    line = trimmed(line)
    for separator in ";|":
        if separator in line:
            return separator
    if "," in line and all(len(cell.split()) <= 1 for cell in line.split(",")):
        return ","
    return None


def _data_line_indices(lines: list[str], start: int, stop: int) -> list[int]:
    """Return the indices from `start` to before `stop` of lines that are not empty or comments."""
    indices = []
    for index, line in enumerate(lines[start:stop], start):
        first_character = line.lstrip(_EMPTY_CELL_CHARACTERS)[:1]
        if first_character not in ("", "#") and not line.isspace():
            indices.append(index)
    return indices


def _refuse_thousands_marks(lines: list[str], indices: list[int], width: int, path: Path) -> None:
    """Raise an `InputError` if a line at `indices` has a number like 1.234, which may be 1234.

    It is taken as a fraction only where the line has a point for each of its `width` numbers.
    """
    indices_with_point = [index for index in indices if "." in lines[index]]
    for index in indices_with_point:
        line = without_comment(lines[index])
        if line.count(".") >= width:
            continue
        if match := _MAYBE_THOUSANDS.search(line):
            problem = f"{match.group()} is ambiguous; write numbers in digits alone"
            raise error_at_line(path, index, problem)


def _parse_block(
    lines: list[str], indices: list[int], separator: str | None, width: int, path: Path
) -> np.ndarray:
    """Parse the lines at `indices` as a (rows, `width`) array. A `separator` of None is blanks."""
    texts = [lines[index] for index in indices]
    other_characters = "".join(texts).encode().translate(None, delete=_DIGITS_AND_SEPARATORS)
    dtype = float if other_characters else np.int64  # integers parse six times as fast
    try:
        block = np.loadtxt(texts, dtype, delimiter=separator, ndmin=2)
        if block.shape == (len(indices), width):
            return block
    except ValueError:
        pass

    # Parsing row by row is slow, but it forgives more, and knows which line is at fault.
    rows = [_parse_row(lines[index], separator, path, index) for index in indices]
    for index, row in zip(indices, rows, strict=True):
        if len(row) != width:
            raise error_at_line(path, index, f"{len(row)} numbers, where the first row has {width}")
    return np.array(rows)


def _parse_row(line: str, separator: str | None, path: Path, line_index: int) -> list[float]:
    """Return a line's numbers, which may be in quotes. A `separator` of None is blanks.

    Raise an `InputError` that names the line if it has none, or has a cell that is not a number.
    """
    row = []
    for cell in trimmed(without_comment(line)).split(separator):
        try:
            row.append(float(cell.strip().strip("\"'")))
        except ValueError:
            raise error_at_line(path, line_index, f"{quoted(cell)} is not a number") from None
    if not row:
        raise error_at_line(path, line_index, "expected a row of numbers")
    return row
