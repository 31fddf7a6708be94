"""Where a sweep's batches run: on this machine's cores, or on Dask."""

import contextlib
import functools
import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, NamedTuple

from ...runtime.cores import usable_cores
from ...runtime.errors import CptdspError, ParameterError
from ...runtime.model.parameters import whole

_CONNECT_TIMEOUT_S = 10
_MOST_WORKERS = 1024
# An adaptive cluster sizes itself to clear the work that it has been given in its target duration,
# 5 s by default. So it grows only while it holds more than that.
_BACKLOG_S = 120
_MOST_BACKLOG, _BACKLOG_A_THREAD = 1024, 64


class Workers(NamedTuple):
    """An executor, and how many batches to keep in its hands, given how many end a second."""

    executor: Executor
    capacity: Callable[[float], int]


def open_workers(workers: int | None, scheduler: Any) -> contextlib.AbstractContextManager[Workers]:
    if scheduler is None:
        count = usable_cores() if workers is None else whole("workers", workers, 1, _MOST_WORKERS)
        return _local(count)
    if workers is not None:
        raise ParameterError("a Dask scheduler has its own workers; give workers or scheduler")
    return _dask(scheduler)


@contextlib.contextmanager
def _local(count: int) -> Iterator[Workers]:
    # The kernels release the GIL. Unlike processes, threads see a scheme from the user's own
    # script or notebook, and cannot outlive a sweep that is killed.
    executor, interrupted = ThreadPoolExecutor(count, thread_name_prefix="sweep"), False
    try:
        yield Workers(executor, lambda pace: count)
    except KeyboardInterrupt:
        interrupted = True
        raise
    finally:
        # A batch may be deep in the compiler. It writes nothing, so Ctrl-C need not wait for it.
        executor.shutdown(wait=not interrupted, cancel_futures=True)


@contextlib.contextmanager
def _dask(scheduler: Any) -> Iterator[Workers]:
    with _client(scheduler) as client:
        executor = client.get_executor(pure=False)

        @functools.cache
        def announce_waiting() -> None:
            logging.getLogger("cptdsp").info("waiting for a Dask worker to join the scheduler")

        def capacity(pace: float) -> int:
            try:
                threads = sum(client.nthreads().values())
            except (OSError, RuntimeError) as error:
                raise lost_scheduler() from error
            if not threads:
                announce_waiting()
            backlog = min(int(pace * _BACKLOG_S), _MOST_BACKLOG + _BACKLOG_A_THREAD * threads)
            # At least one batch waits behind each that runs, to hide the round trip.
            return max(2 * threads, backlog, 1)

        try:
            yield Workers(executor, capacity)
        finally:
            if client.status == "running":
                with contextlib.suppress(OSError):
                    executor.shutdown(wait=False)


def lost_scheduler() -> CptdspError:
    return CptdspError("the Dask scheduler went away or dropped the work; run the sweep again")


def _client(scheduler: Any) -> Any:
    """Return a context that gives a client, and closes it only if it is ours."""
    if hasattr(scheduler, "get_executor"):
        return contextlib.nullcontext(scheduler)
    if not (isinstance(scheduler, str) and scheduler) and not hasattr(scheduler, "get_client"):
        raise ParameterError(
            "scheduler must be a Dask client, a cluster or an address such as "
            f"tcp://127.0.0.1:8786, not {scheduler!r}"
        )
    try:
        from distributed import Client
    except ImportError:
        raise CptdspError('a scheduler needs Dask: pip install "cptdsp[dask]"') from None
    try:
        return Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise CptdspError(
            f"cannot reach a Dask scheduler at {scheduler} ({error}); "
            "start one with `dask scheduler`, and give the address that it prints"
        ) from None
