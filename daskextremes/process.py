"""Settings for a process that runs nothing but this package: the command, or its local workers."""

import atexit
import ctypes
import gc
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn, TypeVar

Result = TypeVar("Result")


def relax_garbage_collector() -> None:
    """Spare the garbage collector its passes over the imported libraries, which take seconds."""
    gc.set_threshold(50_000)


def on_a_roomy_stack(work: Callable[..., Result], *arguments: Any) -> Result:
    """For work that calls deeply, as importing, compiling and drawing do.

    CPython asks the system for 16 kB each time that its frames outgrow their chunk, and gives that
    back at each return. This frame claims just over half of a far larger chunk, and the rest
    serves all those that follow.
    """
    return work(*arguments)


on_a_roomy_stack.__code__ = on_a_roomy_stack.__code__.replace(co_stacksize=2**16)


def run_and_exit(command: Callable[[], int]) -> NoReturn:
    """End with the command's status, and leave its objects for the system to free all at once.

    Python still waits for its threads, and runs the exit handlers that the command registers.
    """
    statuses: list[int] = []

    @atexit.register  # before the others, and so it runs after them
    def leave() -> None:
        for status in statuses:  # there is none after a crash
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(status)

    statuses.append(on_a_roomy_stack(command))
    sys.exit(statuses[0])


@contextmanager
def garbage_collector_paused() -> Iterator[None]:
    """For imports: what is made here stays for good, so the collector never looks at it."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def compile_sooner() -> None:
    """Unrolling loops of unknown length takes a tenth of the compiling, and gains us nothing."""
    import llvmlite.binding

    llvmlite.binding.set_option("daskextremes", "-unroll-runtime=false")


def switch_threads_sooner() -> None:
    """Otherwise a thread of short NumPy calls waits 5 ms after each while another runs Python."""
    sys.setswitchinterval(1e-4)


def keep_spare_pages() -> None:
    """Let glibc keep a few megabytes in hand, even in a worker that Dask told to return them.

    Otherwise temporary arrays arrive as fresh pages, which are slow to touch.
    """
    with suppress(OSError, AttributeError, TypeError):  # another C library
        mallopt, top_pad, mmap_threshold = ctypes.CDLL(None).mallopt, -2, -3
        mallopt(top_pad, 2**24)
        mallopt(mmap_threshold, 2**22)


@contextmanager
def children_ignoring_ctrl_c() -> Iterator[None]:
    """Block SIGINT in the threads started here, and so in every worker that they ever spawn.

    A terminal sends Ctrl-C to the workers too. Each would print a traceback and be restarted.
    """
    if not hasattr(signal, "pthread_sigmask"):  # Windows
        yield
        return
    from multiprocessing import resource_tracker

    # It need not tell of tidying up after stopped workers.
    os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker")
    resource_tracker.ensure_running()  # starting it later would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
