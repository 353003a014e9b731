"""The notices, warnings and errors that the panel shows, as plain text."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from ..support.errors import InputError, InputWarning, collected_warnings
from ..support.plain import printable


class Messages(list[str]):
    """The messages on show, from the oldest to the newest, without repeats."""

    def say(self, *messages: str) -> None:
        """Append messages, made printable. One that is listed already moves to the end."""
        new_messages = dict.fromkeys(map(printable, messages))  # a set that keeps its order
        older_messages = [message for message in self if message not in new_messages]
        self[:] = [*older_messages, *new_messages]

    def warn(self, warnings: Iterable[InputWarning]) -> None:
        """Append a message for each warning, but only for the first of those that share a topic."""
        first_by_topic: dict[str, InputWarning] = {}
        for warning in warnings:
            topic = warning._topic or str(warning)
            first_by_topic.setdefault(topic, warning)
        for warning in first_by_topic.values():
            self.say(f"Warning: {warning}")

    def fail(self, error: Exception) -> None:
        """Append a message for an exception: bad input, a lack of memory, or an unexpected one."""
        if isinstance(error, InputError):
            self.say(f"Error: {error}")
        elif isinstance(error, MemoryError):
            self.say("Error: there is not enough memory; try fewer or smaller images")
        else:
            self.say(f"Unexpected error: {error!r}")

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Catch any exception and all warnings of a `with` block, and append them as messages."""
        with collected_warnings() as warnings:
            try:
                yield
            except Exception as error:  # a bug must not cost the user the strokes
                self.fail(error)
        self.warn(warnings)
