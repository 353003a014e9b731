"""Taking checked values out of a model's description, which may hold anything.

A `name` is how the error's message refers to the value.
"""

from typing import Any


class DamagedError(Exception):
    """The description is not that of a model. The message says what is wrong."""


def require(condition: bool, problem: str) -> None:
    """Raise a `DamagedError` with the message `problem` unless `condition` holds."""
    if not condition:
        raise DamagedError(problem)


def field(entry: Any, key: str, kind: type) -> Any:
    """Return ``entry[key]`` if it is there and of exactly the type `kind`, or raise an error."""
    is_valid = isinstance(entry, dict) and type(entry.get(key)) is kind
    require(is_valid, f'"{key}" is missing or wrong')
    return entry[key]


def integer(value: Any, name: str, low: int, high: int) -> int:
    """Return `value` if it is an int from `low` to `high` inclusive, or raise an error."""
    require(type(value) is int and low <= value <= high, f"{name} is not from {low} to {high}")
    return value


def number(value: Any, name: str, largest: float = 1e30) -> float:
    """Return `value` as a float if it is a number within ±`largest`, or raise an error."""
    require(type(value) in (int, float) and abs(value) <= largest, f"{name} is not a number")
    return float(value)


def choice(value: Any, name: str, choices: tuple[str, ...]) -> str:
    """Return `value` if it is one of `choices`, or raise an error."""
    require(value in choices, f"{name} is not one of {', '.join(choices)}")
    return value
