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
    issue_warning,
    option,
)
from .parallel import Mapper, thread_map

_CONNECT_SECONDS = 10
_PATIENCE_SECONDS = 20  # for a worker to come back, as one that Dask restarts does
_POLL_SECONDS = 1
_TASKS_AHEAD_PER_THREAD = 4  # submitted before the oldest one's result is waited for
_MIN_THREADS_ASSUMED = 4


@contextmanager
def workers(scheduler: str | None, threads: int | None) -> Iterator[Mapper]:
    """Provide a function like ``map`` that runs its calls on threads, or on a Dask cluster.

    `scheduler` is the cluster's address. If it is None, so many `threads` of this process do the
    work, by default one for each processor. Either way, the warnings of the calls are issued in the
    caller's thread, in order, each marked with its file. A cluster that cannot be used raises
    `InputError`, and one that fails on the way raises `ClusterError`.
    """
    check_count("threads", threads)
    if scheduler is None:
        yield partial(_map_relaying_warnings, partial(thread_map, threads=threads))
        return
    distributed = import_extra("distributed", extra="dask")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{option('scheduler')}: cannot reach {scheduler}: {error}") from None
    with client:
        _check_cluster(client, scheduler)
        try:
            yield partial(_map_relaying_warnings, partial(_cluster_map, client, scheduler))
        except distributed.KilledWorker:
            cause = "one file ended every worker that tried it, perhaps for lack of memory"
            raise _cluster_error(scheduler, f"lost the work: {cause}") from None
        except distributed.client.FutureCancelledError as error:
            raise _cluster_error(scheduler, f"lost the work ({error.reason})") from None
        except distributed.comm.CommClosedError:
            raise _cluster_error(scheduler, "no longer answers") from None


def _cluster_error(scheduler: str, what_happened: str) -> ClusterError:
    """Return the error that says what happened to the cluster at the address `scheduler`."""
    return ClusterError(f"{option('scheduler')}: {scheduler} {what_happened}")


def _check_cluster(client: Any, scheduler: str) -> None:
    """Raise `InputError` unless the cluster has a worker, and can import this package everywhere.

    Dask's scheduler unpacks the tasks too, so it needs this package as much as its workers do.
    """
    try:
        client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
    except TimeoutError:
        raise InputError(f"{option('scheduler')}: {scheduler} has no workers") from None
    for role, run_there in (("the scheduler", client.run_on_scheduler), ("a worker", client.run)):
        try:
            run_there(pkgutil.resolve_name, f"{__name__}:__name__")  # imports this module
        except ImportError as error:
            raise InputError(
                f"{option('scheduler')}: {role} of {scheduler} cannot import woperator ({error}); "
                "install the same release for the scheduler and for every worker"
            ) from None


def _map_relaying_warnings(
    mapper: Mapper, function: Callable[[Any], Any], items: Iterable[Any]
) -> Iterator[Any]:
    """Yield `function` of each item, run by `mapper`, after issuing that call's warnings here."""
    for result, call_warnings in mapper(partial(_call_collecting_warnings, function), items):
        for warning in call_warnings:
            issue_warning(warning)
        yield result
        del result  # to free its memory before the next is made


def _call_collecting_warnings(
    function: Callable[[Any], Any], item: Any
) -> tuple[Any, list[InputWarning]]:
    """Return ``function(item)`` and its warnings. Those that name no file get that of `item`."""
    with collected_warnings() as call_warnings:
        result = function(item)
    for warning in call_warnings:
        if not warning._file:
            warning._file = _file_of(item)
    return result, call_warnings


def _file_of(item: Any) -> str | None:
    """Return the name of the file that a piece of work is about, or None if it shows none.

    `item` may be a path, an object with a `name`, or a tuple, whose first such member counts.
    """
    if isinstance(item, os.PathLike):
        return str(item)
    if isinstance(item, tuple):
        for member in item:
            file = _file_of(member)
            if file:
                return file
        return None
    name = getattr(item, "name", None)
    return name if isinstance(name, str) else None


def _cluster_map(
    client: Any, scheduler: str, function: Callable[[Any], Any], items: Iterable[Any]
) -> Iterator[Any]:
    """Yield `function` of each item in order, computed on the Dask cluster of `client`.

    Dask runs again whatever a lost worker had, so `function` must be safe to repeat. `scheduler` is
    the cluster's address, for messages.
    """
    import dask

    # Sent once and as part of the graph: scattered data would be gone with its worker.
    remote_function = client.compute(dask.delayed(_Opaque(function), traverse=False))
    threads = max(_worker_thread_count(client, scheduler), _MIN_THREADS_ASSUMED)
    max_pending = _TASKS_AHEAD_PER_THREAD * threads
    pending: deque[Any] = deque()
    for item in items:
        if client.status != "running":
            raise _cluster_error(scheduler, "no longer answers")
        pending.append(client.submit(_call_opaque, remote_function, _Opaque(item), pure=False))
        if len(pending) > max_pending:
            yield _wait_for_result(client, scheduler, pending.popleft())
    while pending:
        yield _wait_for_result(client, scheduler, pending.popleft())


def _wait_for_result(client: Any, scheduler: str, future: Any) -> Any:
    """Return the result of a Dask `future`. Raise `ClusterError` if no worker is left for long.

    Dask itself would wait for ever for a new worker.
    """
    last_had_workers = time.monotonic()
    while True:
        try:
            return future.result(timeout=_POLL_SECONDS)
        except TimeoutError:
            if future.status == "error":  # the task raised it, and not the wait
                raise
        if _worker_thread_count(client, scheduler) > 0:
            last_had_workers = time.monotonic()
        elif time.monotonic() - last_had_workers > _PATIENCE_SECONDS:
            raise _cluster_error(scheduler, "has lost all its workers")


def _worker_thread_count(client: Any, scheduler: str) -> int:
    """Return how many threads all the workers have. Raise `ClusterError` if there is no answer."""
    try:
        return sum(client.nthreads().values())
    except (OSError, AttributeError):  # a client that has given up has no scheduler to ask
        raise _cluster_error(scheduler, "no longer answers") from None


class _Opaque:
    """Hides a value from Dask, which looks inside tuples and dataclasses for tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _call_opaque(function: _Opaque, item: _Opaque) -> Any:
    """Unwrap a function and its argument on a worker, and return the result of the call."""
    return function.value(item.value)
