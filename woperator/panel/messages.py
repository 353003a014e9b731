"""What the panel has to tell, as plain text."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from ..support.errors import InputError, InputWarning, collected_warnings
from ..support.plain import printable


class Messages(list[str]):
    def say(self, *messages: str) -> None:
        """What was said before moves to the end."""
        new = dict.fromkeys(map(printable, messages))
        self[:] = [*(own for own in self if own not in new), *new]

    def warn(self, warnings: Iterable[InputWarning]) -> None:
        """Of those that share a topic, the first."""
        first: dict[str, InputWarning] = {}
        for warning in warnings:
            first.setdefault(warning._topic or str(warning), warning)
        for warning in first.values():
            self.say(f"Warning: {warning}")

    def fail(self, error: Exception) -> None:
        if isinstance(error, InputError):
            self.say(f"Error: {error}")
        elif isinstance(error, MemoryError):
            self.say("Error: there is not enough memory; try fewer or smaller images")
        else:
            self.say(f"Unexpected error: {error!r}")

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Whatever this block raises becomes a message."""
        with collected_warnings() as raised:
            try:
                yield
            except Exception as error:  # a fault of ours must not take the strokes with it
                self.fail(error)
        self.warn(raised)
