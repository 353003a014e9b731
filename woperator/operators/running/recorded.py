"""Reading numbers from a model's record, which may hold anything."""

from collections.abc import Mapping
from typing import Any


def recorded_numbers(info: Mapping[str, Any], key: str, *, count: int) -> list[float] | None:
    """Return the entry `key` if it is a list of `count` floats, or one float for a `count` of 1."""
    value = info.get(key)
    values: Any = [value] if count == 1 else value
    is_list = isinstance(values, list) and len(values) == count
    return values if is_list and all(isinstance(item, float) for item in values) else None
