"""Taking values out of a model's description, which may hold anything."""

from typing import Any


class DamagedError(Exception):
    """The description is not that of a model. The message says what is wrong."""


def field(entry: Any, key: str, kind: type) -> Any:
    require(
        isinstance(entry, dict) and type(entry.get(key)) is kind, f'"{key}" is missing or wrong'
    )
    return entry[key]


def integer(value: Any, name: str, low: int, high: int) -> int:
    require(type(value) is int and low <= value <= high, f"{name} is not from {low} to {high}")
    return value


def choice(value: Any, name: str, choices: tuple[str, ...]) -> str:
    require(value in choices, f"{name} is not one of {', '.join(choices)}")
    return value


def require(condition: bool, problem: str) -> None:
    if not condition:
        raise DamagedError(problem)


def number(value: Any, name: str, largest: float = 1e30) -> float:
    require(type(value) in (int, float) and abs(value) <= largest, f"{name} is not a number")
    return float(value)
