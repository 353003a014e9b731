"""A batch's warnings: one line for each topic, with the files that it concerns."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from ..support.plain import counted

_MAX_FILES_NAMED = 3


@dataclass
class _Topic:
    """The warnings that say the same thing about different files."""

    first_message: str
    files: dict[str, None] = field(default_factory=dict)  # an ordered set
    files_when_shown: int = 0  # how many there were when the topic was last shown; 0 if never

    def summary(self, *, final: bool) -> str:
        """Return the first message; for several files, with their count and the first few names.

        Unless `final`, the count is marked as "so far".
        """
        count = len(self.files)
        if count == 1:
            return self.first_message
        names = ", ".join(list(self.files)[:_MAX_FILES_NAMED])
        if count > _MAX_FILES_NAMED:
            names += f" and {count - _MAX_FILES_NAMED:,} more"
        so_far = "" if final else " so far"
        return f"{self.first_message} ({counted(count, 'file')}{so_far}: {names})"


class WarningTally:
    """The warnings of a batch, grouped by topic so that each is not repeated for every file."""

    def __init__(self) -> None:
        self._topics: dict[str, _Topic] = {}

    def add(self, topic: str, message: str, file: str) -> None:
        """Record a warning about a file. Only the first message of each topic is kept."""
        if topic not in self._topics:
            self._topics[topic] = _Topic(first_message=message)
        self._topics[topic].files[file] = None

    def pending_messages(self, *, final: bool) -> Iterator[str]:
        """Yield a line for each topic that has not been shown, and mark it as shown.

        If `final`, topics that have gained files since they were shown get a line again.
        """
        for topic in self._topics.values():
            is_new = topic.files_when_shown == 0
            has_grown = len(topic.files) > topic.files_when_shown
            if is_new or (final and has_grown):
                topic.files_when_shown = len(topic.files)
                yield topic.summary(final=final)
