"""How bad input is reported, and the checks that options pass before work starts."""

import importlib
import inspect
import sys
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from types import ModuleType
from typing import Any

_spell_as_flags = False
#: The list that holds back warnings inside `collected_warnings`, and None outside it.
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

    _topic: str | None = None  # shared by warnings that say the same of different files
    _file: str | None = None  # the file that a batch was working on


def warn(message: str, *, topic: str | None = None) -> None:
    """Issue an `InputWarning` with this `message`.

    Of the warnings that share a `topic`, the command line shows only the first. In a batch it adds
    how many files they concern, and which.
    """
    warning = InputWarning(message)
    warning._topic = topic
    issue_warning(warning)


def issue_warning(warning: InputWarning) -> None:
    """Pass `warning` to Python's `warnings`, or hold it back if inside `collected_warnings`."""
    collected = _collected.get()
    if collected is not None:
        collected.append(warning)
    else:
        warnings.warn(warning, stacklevel=_level_of_caller())


def _level_of_caller() -> int:
    """Return the `stacklevel`, for the function that calls this, of the user's own code.

    That is the nearest frame that is neither in this package nor in the standard library.
    """
    own_package, _, _ = __name__.partition(".")
    level = 0
    frame = inspect.currentframe()
    while frame is not None and frame.f_back is not None:
        package, _, _ = str(frame.f_globals.get("__name__")).partition(".")
        if package != own_package and package not in sys.stdlib_module_names:
            break
        frame = frame.f_back
        level += 1
    return level


@contextmanager
def collected_warnings() -> Iterator[list[InputWarning]]:
    """Provide a list in which this thread's `InputWarning`s gather instead of being shown.

    Unlike `warnings.catch_warnings`, this is thread-safe.
    """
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
    """Spell an option as the user typed it: ``max_size`` in Python, ``--max-size`` in a shell."""
    if _spell_as_flags:
        return "--" + name.replace("_", "-")
    return name


def option_with_value(name: str, value: str) -> str:
    """Spell an option with its value: ``solver="ucs"`` in Python, ``--solver ucs`` in a shell."""
    if _spell_as_flags:
        return f"{option(name)} {value}"
    return f'{name}="{value}"'


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Raise `InputError` unless the `value` of the option `name` is one of the `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{option(name)} must be one of {', '.join(choices)}; got {value!r}")


def check_count(name: str, value: Any, *, least: int = 1, optional: bool = True) -> None:
    """Raise `InputError` unless the `value` of the option `name` is an integer, `least` or more.

    None passes too if the option is `optional`. A bool does not count as an integer.
    """
    if value is None and optional:
        return
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{option(name)} must be a whole number, {least} or more; got {value!r}")


def check_seconds(name: str, value: Any) -> None:
    """Raise `InputError` unless the `value` of the option `name` is None or a positive number."""
    if value is None:
        return
    is_positive = isinstance(value, Real) and float(value) > 0
    if not is_positive:
        raise InputError(f"{option(name)} must be a positive number of seconds; got {value!r}")


def import_extra(module: str, *, extra: str) -> ModuleType:
    """Import an optional `module`, or raise an `InputError` that says to install its `extra`."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{module} is not installed; it comes with the {extra} extra. "
            f'In the woperator source folder, run: pip install ".[{extra}]"'
        ) from None
