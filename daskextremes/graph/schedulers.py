"""Where a fit's graphs go. A fit that is itself a task must not wait for its own thread."""

import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import partial
from typing import Any, NamedTuple

import dask.local
import dask.system
import dask.threaded
from dask.base import get_scheduler


class Scheduler(NamedTuple):
    """With neither, it is the one that Dask is configured to use."""

    client: Any
    get: Callable[..., Any] | None


def active_client() -> Any:
    """The distributed Client that Dask would use, or None."""
    owner = getattr(get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "scheduler_info") else None


@contextmanager
def scheduler_for_this_thread(in_a_task: bool = False) -> Iterator[Scheduler]:
    """`in_a_task` says that the caller is one, whichever scheduler runs it."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if _on_a_worker():
        from distributed import threadpoolexecutor, worker_client

        # This gives the task's thread back to its worker, unless the task has done so already.
        with worker_client(separate_thread=threadpoolexecutor.thread_state.proceed) as client:
            yield Scheduler(client, None)
    elif not in_a_task and (client := active_client()) is not None:
        yield Scheduler(client, None)
    elif get_scheduler() is dask.local.get_sync or (in_a_task and in_main_thread):
        yield Scheduler(None, dask.local.get_sync)
    elif in_main_thread and not _plain_threads():
        yield Scheduler(None, None)
    else:  # outside the main thread, the configured pool may be the one that this thread is in
        with _own_threads() as get:
            yield Scheduler(None, get)


def _plain_threads() -> bool:
    """Whether Dask would use threads, and has been given no pool of the user's."""
    return get_scheduler() in (None, dask.threaded.get) and dask.config.get("pool", None) is None


@contextmanager
def _own_threads() -> Iterator[Callable[..., Any]]:
    """Dask's scheduler, with a task waiting for each thread.

    Otherwise a thread that ends one task stands idle until the scheduler has woken for the next.
    """
    threads = dask.config.get("num_workers", None) or dask.system.CPU_COUNT
    pool = ThreadPoolExecutor(threads)

    def submit(work: Callable[..., Any], *arguments: Any) -> Any:
        """In the caller's context, which holds such settings as `np.errstate`."""
        return pool.submit(copy_context().run, work, *arguments)

    try:
        yield partial(dask.local.get_async, submit, 2 * threads, get_id=threading.get_ident)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C must not wait for the tasks


def _on_a_worker() -> bool:
    if "distributed" not in sys.modules:  # it is slow to import
        return False
    try:
        sys.modules["distributed"].get_worker()
    except ValueError:
        return False
    return True
