"""Reading a model's record safely.

The record, ``model.info``, tells how the model was made. It comes from a file and may hold any JSON
data, so what is missing or malformed is read as None or as empty.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

from ..operators.model.basis import Point
from ..operators.model.cascade import Model
from ..sampling.window import MAX_REACH
from ..support.plain import counted, printable
from .numbers import percent

_LONGEST_TEXT = 60  # characters
_LARGEST_NUMBER = 1e30  # so that sums and products of the numbers cannot overflow


class CostTerms(NamedTuple):
    """The two terms whose sum is a window's cost."""

    entropy: float
    penalty: float


def pass_records(model: Model) -> list[dict[str, Any]]:
    """Return what was recorded of each pass. That of a lone table may be the model's own record."""
    if model.only_table and "passes" not in model.info:
        return [model.info]
    return [_record_at(model.info.get("passes"), index) for index in range(len(model.passes))]


def stage_record(model: Model, index: int) -> dict[str, Any]:
    """Return what was recorded of the stage at `index`, from 0; empty if nothing was."""
    return _record_at(model.info.get("stages"), index)


def candidate_points(model: Model) -> list[Point]:
    """Return the recorded points from which a designed operator's window was chosen."""
    points = []
    for entry in read_list(model.info.get("candidates")):
        offsets = read_numbers(entry, length=model.ndim)
        if offsets and max(map(abs, offsets)) <= MAX_REACH:
            points.append(tuple(map(int, offsets)))
    return points


def cost_curve(record: dict[str, Any]) -> list[CostTerms]:
    """Return a pass's cost for windows of 0, 1, 2... points; empty if its `record` has no curve."""
    rows = [read_numbers(row, length=2) for row in read_list(record.get("curve"))]
    if len(rows) < 2 or not all(rows):
        return []
    return [CostTerms(*row) for row in rows]


def learning_curves(model: Model) -> dict[int, list[float]]:
    """Return the held-out error after 0, 1, 2... tables of each stage, by its number from 1."""
    curves = {}
    for index in range(len(model.stages)):
        errors = read_numbers(stage_record(model, index).get("curve"))
        if len(errors) > 1:
            curves[index + 1] = errors
    return curves


def has_custom_cost(model: Model) -> bool:
    """Return whether the window was chosen by a user's function, whose unit is not known."""
    return model.info.get("cost_name") == "custom"


def _record_at(records: Any, index: int) -> dict[str, Any]:
    """Return ``records[index]`` if `records` is a list with a dict there, or else an empty dict."""
    entries = read_list(records)
    return read_dict(entries[index]) if index < len(entries) else {}


def read_list(value: Any) -> list[Any]:
    """Return `value` if it is a list, or else an empty list."""
    return value if isinstance(value, list) else []


def read_dict(value: Any) -> dict[str, Any]:
    """Return `value` if it is a dict, or else an empty dict."""
    return value if isinstance(value, dict) else {}


def read_number(value: Any) -> float | None:
    """Return `value` if it is a finite number of a sane size, and not a bool; or else None."""
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return value if is_number and abs(value) < _LARGEST_NUMBER else None


def read_numbers(value: Any, length: int | None = None) -> list[float]:
    """Return `value` if it is a list of numbers, of this `length` if given; or else no numbers."""
    items = read_list(value)
    if length is not None and len(items) != length:
        return []
    return items if all(read_number(item) is not None for item in items) else []


def read_integer(value: Any) -> int | None:
    """Return `value` if it is an integer of a sane size, and not a bool; or else None."""
    return value if isinstance(read_number(value), int) else None


def read_text(value: Any) -> str | None:
    """Return `value` shortened and safe to print, if it is a string but not empty; or else None."""
    if not isinstance(value, str) or not value:
        return None
    text = printable(value[:_LONGEST_TEXT])
    return f"{text}..." if len(value) > _LONGEST_TEXT else text


def format_count(value: Any, noun: str) -> str | None:
    """Return a phrase such as "3 images" if `value` is an integer, or else None."""
    return None if read_integer(value) is None else counted(value, noun)


def format_fraction(value: Any) -> str | None:
    """Return `value` as a percentage if it is a number from 0 to 1, or else None."""
    is_fraction = read_number(value) is not None and 0 <= value <= 1
    return percent(value) if is_fraction else None


def format_known(template: str, value: object) -> str | None:
    """Return ``template.format(value)``, or None if `value` is None."""
    return None if value is None else template.format(value)


def join_known(separator: str, phrases: Iterable[str | None]) -> str:
    """Join the phrases that are neither None nor empty."""
    return separator.join(phrase for phrase in phrases if phrase)


def recorded_gains(record: dict[str, Any], *, count: int) -> list[float] | None:
    """Read the gain of each of a stage's `count` points or tests, if its `record` has them."""
    entries = []
    for table_gains in read_list(record.get("worth")):
        entries += read_list(table_gains)
    gains = read_numbers(entries, length=count)
    return gains if gains and min(gains) >= 0 and sum(gains) > 0 else None
