"""Settings that let a fit's threads work side by side in the caller's process."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from daskextremes.process import switch_threads_sooner


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Matrices are small and tasks many, so BLAS's own threads would only get in the way."""
    with _thread_pools().limit(limits=1):
        yield


@contextmanager
def switching_threads_sooner() -> Iterator[None]:
    """`switch_threads_sooner`, for a while. Of fits that overlap, the first one undoes it."""
    with ExitStack() as stack:
        if (before := sys.getswitchinterval()) > 1e-3:
            # Python rounds the interval down to a microsecond.
            stack.callback(sys.setswitchinterval, before + 5e-7)
            switch_threads_sooner()
        yield


def reuse_freed_pages() -> None:
    """Spare the threads the fresh pages for their temporary arrays, which they fetch in turn.

    glibc keeps freed memory up to twice the largest block that it has freed, if that is under
    32 MB. This one is never touched, so it costs nothing.
    """
    np.empty(30 * 2**20, np.uint8)
