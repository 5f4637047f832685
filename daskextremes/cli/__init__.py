"""The command line. Each command is a module with `register(subparsers)`.

Those modules import nothing heavy until their command runs, so that `--help` is quick.
"""

import argparse
import codecs
import io
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from daskextremes import __version__
from daskextremes.cli import (
    analyse,
    data_commands,
    demo,
    events,
    fit,
    flags,
    inspect,
    levels,
    report,
    risk,
    simulate,
    storm,
)
from daskextremes.errors import FitError, InputError
from daskextremes.process import relax_garbage_collector, run_and_exit, switch_threads_sooner

_COMMANDS = (
    analyse,
    inspect,
    demo,
    fit,
    levels,
    storm,
    events,
    report,
    risk,
    simulate,
    data_commands,
)
_SIGNALLED = 128  # plus the signal's number is the shell's status for a process that it ended


def script() -> NoReturn:
    """The installed command, and `python -m daskextremes`."""
    run_and_exit(main)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0, 1 for a failed fit, 2 for bad input or 130 after Ctrl-C."""
    if argv is None:  # the process is the command's own
        relax_garbage_collector()
        switch_threads_sooner()
    _print_any_name()
    try:
        args = _parser().parse_args(
            flags.with_lists_spelt_out(sys.argv[1:] if argv is None else argv)
        )
        args.own_process = argv is None
        with _logging_to_stderr(getattr(args, "quiet", False)), _interrupting_on_sigterm():
            args.run(args)
        sys.stdout.flush()
    except InputError as error:
        return _fail(error, 2)
    except FitError as error:
        return _fail(error, 1)
    except MemoryError:
        return _fail("There is not enough memory for this request.", 1)
    except BrokenPipeError:  # as in `| head`; keep Python from complaining again at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _SIGNALLED + 13
    except KeyboardInterrupt as interrupt:
        status = _SIGNALLED + (interrupt.args[0] if interrupt.args else signal.SIGINT)
        print("Interrupted.", *getattr(interrupt, "__notes__", ()), file=sys.stderr, flush=True)
        if argv is None and _has_busy_threads():
            os._exit(status)  # all is tidied up, and Python would wait for their tasks to end
        return status
    return 0


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}; see {self.prog} --help.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="daskextremes",
        description="Max-stable models of spatial extremes at thousands of sites, fitted on Dask.",
        epilog="Exit status: 0 on success, 1 for a failed fit, 2 for bad input.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in _COMMANDS:
        command.register(subparsers)
    return parser


def _print_any_name() -> None:
    """Windows gives a pipe a code page that lacks most letters, such as those of Łódź."""
    if (
        isinstance(sys.stdout, io.TextIOWrapper)
        and codecs.lookup(sys.stdout.encoding).name != "utf-8"
    ):
        sys.stdout.reconfigure(encoding="utf-8")


def _fail(message: object, status: int) -> int:
    print(f"Error: {message}", *getattr(message, "__notes__", ()), file=sys.stderr)
    return status


def _has_busy_threads() -> bool:
    return any(not t.daemon and t is not threading.main_thread() for t in threading.enumerate())


class _StandardError(logging.Handler):
    """It gives each warning once, though every figure of a report may raise it."""

    def __init__(self) -> None:
        super().__init__()
        self._warned: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno >= logging.WARNING and not hasattr(record, "notice"):
            if message in self._warned:
                return
            self._warned.add(message)
            message = f"Warning: {message}"
        # Looked up each time, because progress bars swap it in order to print above themselves.
        print(message, file=sys.stderr, flush=True)


@contextmanager
def _logging_to_stderr(quiet: bool) -> Iterator[None]:
    logger = logging.getLogger("daskextremes")
    handler, level = _StandardError(), logger.level
    handler.addFilter(lambda record: not (quiet and hasattr(record, "notice")))
    logger.addHandler(handler)
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def _interrupting_on_sigterm() -> Iterator[None]:
    """Slurm and Kubernetes stop a job with SIGTERM, which should tidy up as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def interrupt(number: int, frame: object) -> None:
        raise KeyboardInterrupt(number)

    before = signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
