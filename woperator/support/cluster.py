"""Where the work on a list of files runs: on this machine's threads, or on a Dask cluster."""

import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from .errors import InputError, InputWarning, check_count, collected_warnings, import_extra, option
from .parallel import Mapper, thread_map

_CONNECT_SECONDS = 10


@contextmanager
def workers(scheduler: str | None, threads: int | None) -> Iterator[Mapper]:
    check_count("threads", threads)
    if scheduler is None:
        yield partial(thread_map, threads=threads)
        return
    distributed = import_extra("distributed", extra="dask")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{option('scheduler')}: cannot reach {scheduler}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(f"{option('scheduler')}: {scheduler} has no workers") from None
        try:
            yield partial(_cluster_map, client)
        except (distributed.KilledWorker, distributed.client.FutureCancelledError) as error:
            raise InputError(f"{option('scheduler')}: {scheduler} lost the work: {error}") from None


def _cluster_map(
    client: Any, function: Callable[[Any], Any], items: Iterable[Any]
) -> Iterator[Any]:
    """Dask runs again whatever a lost worker had, so every function must be safe to repeat."""
    import dask

    # Sent once and as part of the graph: scattered data would be gone with its worker.
    shared = client.compute(dask.delayed(_Sealed(function), traverse=False))
    ahead = 4 * max(sum(client.nthreads().values()), 4)
    running: deque[Any] = deque()

    def next_outcome() -> Any:
        outcome, raised = running.popleft().result()
        for warning in raised:
            warnings.warn(warning, stacklevel=2)
        return outcome

    for item in items:
        running.append(client.submit(_call, shared, _Sealed(item), pure=False))
        if len(running) > ahead:
            yield next_outcome()
    while running:
        yield next_outcome()


class _Sealed:
    """Hides a value from Dask, which looks inside tuples and dataclasses for tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _call(function: _Sealed, item: _Sealed) -> tuple[Any, list[InputWarning]]:
    with collected_warnings() as raised:
        return function.value(item.value), raised
