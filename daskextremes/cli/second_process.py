"""A process that works beside `analyse`, since Python compiles and draws on one core only.

While the command reads and fits, it compiles the kernels that come later and imports Matplotlib.
It draws the margins' part of the atlas while the command fits the dependence, and the rest while
the command simulates the joint events and saves the fit.
It is only a saving: if it fails for any reason, the command does that work itself.
"""

import gc
import logging
import multiprocessing
import os
import pickle
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Any

from daskextremes.cli.startup import do_without_dask_arrays
from daskextremes.process import (
    children_ignoring_ctrl_c,
    compile_sooner,
    keep_spare_pages,
    on_a_roomy_stack,
)

if TYPE_CHECKING:
    from daskextremes.api.curves import Curves
    from daskextremes.api.fit import Fit
    from daskextremes.results.record import Record


class SecondProcess:
    """It is sent a fit for the margins' part of the page, the final one, and the joint events."""

    def __init__(self, pipe: Connection | None, asked: tuple[Any, ...]) -> None:
        self._pipe, self._asked, self._has_margins = pipe, asked, False
        self._sender = ThreadPoolExecutor(1)

    def start_margins(self, make_record: Callable[[], "Record"]) -> None:
        self._post(lambda: ((make_record(), None), self._asked))
        self._has_margins = True

    def start_atlas(self, fit: "Fit | Curves") -> None:
        """The joint events come now, so that their figure is drawn while the results are saved."""
        from daskextremes.graph.threads import one_blas_thread

        diagnostics, records = fit._for_atlas()
        if not self._has_margins:
            self._post(lambda: (records, self._asked))
        self._post(lambda: records if self._has_margins else None)
        with ThreadPoolExecutor(1) as importer, one_blas_thread():
            importer.submit(import_module, "zarr")  # which saving needs next
            self._post(diagnostics.joint)

    def _post(self, make_message: Callable[[], Any]) -> None:
        """Pickle it now, while no other thread changes it, but do not wait for it to be read."""
        if self._pipe is not None:
            try:
                self._sender.submit(self._pipe.send_bytes, pickle.dumps(make_message()))
            except Exception:  # the command then meets the same fault, and reports it
                self._pipe = None

    def atlas(self) -> str | None:
        """After `start_atlas`: the page, or None if the command must draw it."""
        if self._pipe is not None:
            with suppress(EOFError, OSError):
                return self._pipe.recv()
        return None


@contextmanager
def second_process(wanted: bool, *asked: Any) -> Iterator[SecondProcess]:
    """`asked` are the periods, `at` and title of `fit.report`."""
    process = None
    if wanted and _cores() > 1:
        with suppress(OSError), children_ignoring_ctrl_c():
            ours, theirs = multiprocessing.Pipe()
            new = multiprocessing.get_context("spawn").Process(target=_serve, args=[theirs])
            with theirs:
                new.start()
            process = new
    try:
        yield SecondProcess(ours if process else None, asked)
    finally:
        if process:
            process.kill()
            process.join()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.disable()  # it makes one page, and ends
    keep_spare_pages()
    logging.disable()  # the command gives the same warnings with its own levels
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # the command has the other cores
    with suppress(Exception):  # the command then meets the same fault, and reports it
        on_a_roomy_stack(_compile_later_kernels)
        do_without_dask_arrays()
        pipe.send(on_a_roomy_stack(_draw, pipe.recv))
    os._exit(0)  # there is nothing to tidy up


def _compile_later_kernels() -> None:
    """Into the cache on disk. The command compiles the others, and then finds these ready."""
    from daskextremes.compiled.jit import address_of_compiled, is_cached
    from daskextremes.dependence.simulation import kernels

    if is_cached(kernels.advance):  # the last of them, and the quickest to import
        return

    from daskextremes.compiled.intrinsics import FAMILY_SIGNATURE
    from daskextremes.dependence import mixture
    from daskextremes.dependence.simulation.extremal_functions import compile_simulator
    from daskextremes.estimation.held.own_fits import compile_search
    from daskextremes.likelihood.tabulated.coding import compile_coding
    from daskextremes.likelihood.terms import compile_terms

    compile_sooner()
    compile_terms()
    compile_coding()
    compile_search()
    address_of_compiled(FAMILY_SIGNATURE, mixture.FAMILY.evaluate)
    compile_simulator()


def _draw(receive: Callable[[], Any]) -> str:
    from daskextremes.diagnostics.checks import Diagnostics
    from daskextremes.presentation import report
    from daskextremes.presentation.report.margins_part import margins_part

    def subject_of(record: "Record", curves: Any) -> report.Subject:
        return report.Subject(record, Diagnostics(record), joint_events, curves)

    report.warm_up()
    joint_events = cache(receive)
    records, (periods, at, title) = receive()
    margins = margins_part(subject := subject_of(*records), periods, at)
    if final := receive():
        subject = subject_of(*final)
    page = report.page(subject, margins, title)
    joint_events()  # even a page without them must take them, or the command would wait
    return page
