"""A table, and writing it so that users' names stay plain text."""

import csv
import html
import io
import re
from dataclasses import dataclass

import numpy as np

from woperator.support.plain import printable

Cell = str | float | None

_MARKDOWN_SYNTAX = re.compile(r"[\\`*_\[\]|$~@:]")
_FORMULA_STARTS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class Table:
    title: str
    note: str
    header: list[str]
    rows: list[list[Cell]]


def as_markdown(table: Table) -> str:
    alignments = ["---" if isinstance(cell, str) else "--:" for cell in table.rows[0]]
    rows = [table.header, alignments, *(list(map(_markdown_cell, row)) for row in table.rows)]
    lines = [f"## {table.title}", "", table.note, "", *(f"| {' | '.join(row)} |" for row in rows)]
    return "\n".join(lines) + "\n"


def as_csv(table: Table) -> str:
    text = io.StringIO()
    rows = [table.header, *(list(map(_csv_cell, row)) for row in table.rows)]
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def as_text(table: Table) -> list[str]:
    """Lay out a table for a terminal, with text to the left and numbers to the right."""
    rows = [table.header, *(list(map(_text_cell, row)) for row in table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    aligners = [str.ljust if isinstance(cell, str) else str.rjust for cell in table.rows[0]]
    lines = [table.title]
    for row in rows:
        columns = zip(aligners, row, widths, strict=True)
        lines.append("  ".join(align(cell, width) for align, cell, width in columns).rstrip())
    return lines


def escape_markdown(text: str) -> str:
    return _MARKDOWN_SYNTAX.sub(r"\\\g<0>", html.escape(printable(text), quote=False))


def _text_cell(cell: Cell) -> str:
    if cell is None:
        return ""
    return printable(cell) if isinstance(cell, str) else f"{cell:.2f}"


def _markdown_cell(cell: Cell) -> str:
    if cell is None:
        return ""
    if isinstance(cell, str):
        return escape_markdown(cell)
    return f"{cell:,.0f}" if cell >= 100 else _significant(cell, 3)


def _csv_cell(cell: Cell) -> str:
    if cell is None:
        return ""
    if isinstance(cell, str):
        return "'" * cell.lstrip().startswith(_FORMULA_STARTS) + printable(cell)
    return _significant(cell, 9)


def _significant(number: float, digits: int) -> str:
    return np.format_float_positional(float(number), digits, fractional=False, trim="-")
