"""How bad input is reported, and the checks that options pass at the door."""

import importlib
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from types import ModuleType
from typing import Any

_spell_as_flags = False
_collected: ContextVar["list[InputWarning] | None"] = ContextVar("collected", default=None)


class InputError(ValueError):
    """A file, array or option cannot be used. The message names it and gives the cause.

    Examples
    --------
    >>> import woperator
    >>> try:
    ...     woperator.read_image("no-such-file.png")
    ... except woperator.InputError as error:
    ...     print("no-such-file.png" in str(error))
    True
    """


class ClusterError(InputError):
    """The cluster cannot go on. What it has finished stands."""


class InputWarning(UserWarning):
    """The work goes on, but the input was interpreted in a way that its owner should know of.

    Examples
    --------
    >>> import warnings, woperator
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", woperator.InputWarning)  # be strict in this block
    """

    _topic: str | None = None
    _file: str | None = None  # the one that a batch was working on


def warn(message: str, *, topic: str | None = None) -> None:
    """Issue an `InputWarning`. Of those that share a ``topic``, a command shows the first.

    In a batch it adds how many files they concern, and which.
    """
    warning = InputWarning(message)
    warning._topic = topic
    issue(warning)


def issue(warning: InputWarning) -> None:
    if (collected := _collected.get()) is not None:
        collected.append(warning)
    else:
        warnings.warn(warning, stacklevel=3)


@contextmanager
def collected_warnings() -> Iterator[list[InputWarning]]:
    """Hold back this thread's warnings in a list. Unlike `warnings`' own, it is thread-safe."""
    collected: list[InputWarning] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def spell_options_as_flags(enabled: bool = True) -> None:
    """Make messages say ``--max-size`` where they would say ``max_size``."""
    global _spell_as_flags
    _spell_as_flags = enabled


def option(name: str) -> str:
    """Spell a keyword argument as the user typed it."""
    return "--" + name.replace("_", "-") if _spell_as_flags else name


def setting(name: str, value: str) -> str:
    """Likewise, with a value."""
    return f"{option(name)} {value}" if _spell_as_flags else f'{name}="{value}"'


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{option(name)} must be one of {', '.join(choices)}; got {value!r}")


def check_count(name: str, value: Any, *, least: int = 1, optional: bool = True) -> None:
    if value is None and optional:
        return
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{option(name)} must be a whole number, {least} or more; got {value!r}")


def check_seconds(name: str, value: Any) -> None:
    if value is not None and not (isinstance(value, Real) and float(value) > 0):
        raise InputError(f"{option(name)} must be a positive number of seconds; got {value!r}")


def import_extra(module: str, *, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{module} is not installed; it comes with the {extra} extra. "
            f'In the woperator source folder, run: pip install ".[{extra}]"'
        ) from None
