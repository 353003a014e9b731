"""What work on blocks needs of the disk and of the workers."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol, TypeVar

from ...engine.planner import Store

Result = TypeVar("Result")


class Work(Protocol):
    """Scratch space, and workers. Functions may run in other processes, and more than once."""

    def array(self, name: str, shape: Sequence[int], chunk: Sequence[int], dtype: Any) -> Store:
        """Make a scratch array. `shape` has the numbers of stacks and channels before the rest."""

    def map(self, title: str, function: Callable[[Any], Any], jobs: Sequence[Any]) -> Iterator[Any]:
        """Yield the function's result for each job, in order. `title` is shown as progress."""

    def collect(
        self, title: str, function: Callable[[Any], Result], jobs: Sequence[Any], kind: type[Result]
    ) -> Iterator[Result]:
        """Like `map`, but keep the results, so that a later run need not do those jobs again.

        Their `kind` is a named tuple of arrays, and of other such tuples.
        """

    def each(self, title: str, function: Callable[[Any], None], jobs: Sequence[Any]) -> None:
        """Call a function that writes its result, for each job that no earlier run has finished."""
