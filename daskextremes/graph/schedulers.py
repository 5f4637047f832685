"""Where a fit's graphs go. A fit that is itself a task must not wait for its own thread."""

import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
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
    if _on_a_worker():
        from distributed import threadpoolexecutor, worker_client

        # This gives the task's thread back to its worker, unless the task has done so already.
        with worker_client(separate_thread=threadpoolexecutor.thread_state.proceed) as client:
            yield Scheduler(client, None)
    elif not in_a_task and (client := active_client()) is not None:
        yield Scheduler(client, None)
    elif threading.current_thread() is threading.main_thread():
        yield Scheduler(None, dask.local.get_sync if in_a_task else None)
    elif get_scheduler() is dask.local.get_sync:
        yield Scheduler(None, dask.local.get_sync)
    else:  # the configured pool may be the one that this thread belongs to
        threads = dask.config.get("num_workers", None) or dask.system.CPU_COUNT
        with ThreadPoolExecutor(threads) as pool:
            yield Scheduler(None, partial(dask.threaded.get, pool=pool))


def _on_a_worker() -> bool:
    if "distributed" not in sys.modules:  # it is slow to import
        return False
    try:
        sys.modules["distributed"].get_worker()
    except ValueError:
        return False
    return True
