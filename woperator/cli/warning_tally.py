"""A batch's warnings: one line for each topic, with the files that it concerns."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from ..support.plain import counted

_NAMED = 3


@dataclass
class _Topic:
    message: str  # the first
    files: dict[str, None] = field(default_factory=dict)  # in order, each once
    told: int = 0  # how many files there were when it was last shown


class WarningTally:
    def __init__(self) -> None:
        self._topics: dict[str, _Topic] = {}

    def add(self, topic: str, message: str, file: str) -> None:
        self._topics.setdefault(topic, _Topic(message)).files[file] = None

    def news(self, *, final: bool) -> Iterator[str]:
        """The topics not yet shown and, if `final`, those that have gained files since."""
        for topic in self._topics.values():
            count = len(topic.files)
            if topic.told == count or (topic.told and not final):
                continue
            topic.told = count
            if count == 1:
                yield topic.message
                continue
            names = ", ".join(list(topic.files)[:_NAMED])
            rest = f" and {count - _NAMED:,} more" if count > _NAMED else ""
            so_far = "" if final else " so far"
            yield f"{topic.message} ({counted(count, 'file')}{so_far}: {names}{rest})"
