"""Where the work on a list of files runs: on this machine's threads, or on a Dask cluster."""

import os
import pkgutil
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from .errors import (
    ClusterError,
    InputError,
    InputWarning,
    check_count,
    collected_warnings,
    import_extra,
    issue,
    option,
)
from .parallel import Mapper, thread_map

_CONNECT_SECONDS = 10
_PATIENCE_SECONDS = 20  # for a worker to come back, as one that Dask restarts does
_POLL_SECONDS = 1


@contextmanager
def workers(scheduler: str | None, threads: int | None) -> Iterator[Mapper]:
    """A mapper whose calls' warnings are issued here, in order, each marked with its file."""
    check_count("threads", threads)
    if scheduler is None:
        yield partial(_attributed, partial(thread_map, threads=threads))
        return
    distributed = import_extra("distributed", extra="dask")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{option('scheduler')}: cannot reach {scheduler}: {error}") from None
    with client:
        _check_cluster(client, scheduler)
        try:
            yield partial(_attributed, partial(_cluster_map, client, scheduler))
        except distributed.KilledWorker:
            cause = "one file ended every worker that tried it, perhaps for lack of memory"
            raise _failure(scheduler, f"lost the work: {cause}") from None
        except distributed.client.FutureCancelledError as error:
            raise _failure(scheduler, f"lost the work ({error.reason})") from None
        except distributed.comm.CommClosedError:
            raise _failure(scheduler, "no longer answers") from None


def _failure(scheduler: str, what: str) -> ClusterError:
    return ClusterError(f"{option('scheduler')}: {scheduler} {what}")


def _check_cluster(client: Any, scheduler: str) -> None:
    """Dask's scheduler unpacks the tasks too, so it needs this package as much as its workers."""
    try:
        client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
    except TimeoutError:
        raise InputError(f"{option('scheduler')}: {scheduler} has no workers") from None
    for who, run in (("the scheduler", client.run_on_scheduler), ("a worker", client.run)):
        try:
            run(pkgutil.resolve_name, f"{__name__}:__name__")
        except ImportError as error:
            raise InputError(
                f"{option('scheduler')}: {who} of {scheduler} cannot import woperator ({error}); "
                "install the same release for the scheduler and for every worker"
            ) from None


def _attributed(
    mapper: Mapper, function: Callable[[Any], Any], items: Iterable[Any]
) -> Iterator[Any]:
    for outcome, raised in mapper(partial(_call, function), items):
        for warning in raised:
            issue(warning)
        yield outcome
        del outcome  # before the next is made


def _call(function: Callable[[Any], Any], item: Any) -> tuple[Any, list[InputWarning]]:
    with collected_warnings() as raised:
        outcome = function(item)
    for warning in raised:
        warning._file = warning._file or _file_of(item)
    return outcome, raised


def _file_of(item: Any) -> str | None:
    """What a piece of work is about: a path, a thing with a name, or the first such in a tuple."""
    if isinstance(item, os.PathLike):
        return str(item)
    if isinstance(item, tuple):
        return next(filter(None, map(_file_of, item)), None)
    name = getattr(item, "name", None)
    return name if isinstance(name, str) else None


def _cluster_map(
    client: Any, scheduler: str, function: Callable[[Any], Any], items: Iterable[Any]
) -> Iterator[Any]:
    """Dask runs again whatever a lost worker had, so every function must be safe to repeat."""
    import dask

    # Sent once and as part of the graph: scattered data would be gone with its worker.
    shared = client.compute(dask.delayed(_Sealed(function), traverse=False))
    ahead = 4 * max(_thread_count(client, scheduler), 4)
    running: deque[Any] = deque()
    for item in items:
        if client.status != "running":
            raise _failure(scheduler, "no longer answers")
        running.append(client.submit(_unsealed_call, shared, _Sealed(item), pure=False))
        if len(running) > ahead:
            yield _outcome(client, scheduler, running.popleft())
    while running:
        yield _outcome(client, scheduler, running.popleft())


def _outcome(client: Any, scheduler: str, future: Any) -> Any:
    """Dask itself would wait for ever for a new worker."""
    staffed = time.monotonic()
    while True:
        try:
            return future.result(timeout=_POLL_SECONDS)
        except TimeoutError:
            if future.status == "error":  # the call's own
                raise
        if _thread_count(client, scheduler):
            staffed = time.monotonic()
        elif time.monotonic() - staffed > _PATIENCE_SECONDS:
            raise _failure(scheduler, "has lost all its workers")


def _thread_count(client: Any, scheduler: str) -> int:
    try:
        return sum(client.nthreads().values())
    except (OSError, AttributeError):  # a client that has given up has no scheduler to ask
        raise _failure(scheduler, "no longer answers") from None


class _Sealed:
    """Hides a value from Dask, which looks inside tuples and dataclasses for tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _unsealed_call(function: _Sealed, item: _Sealed) -> Any:
    return function.value(item.value)
