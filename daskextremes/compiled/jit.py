"""Numba's options, in one place."""

import hashlib
import logging
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba import extending
from numba.core import event
from numba.core.compiler import Compiler

from daskextremes.process import on_a_roomy_stack

logger = logging.getLogger("daskextremes")

# "contract" allows fused multiply-adds. The other fast-math flags assume away NaN and infinity.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_c_functions: dict[Callable[..., Any], Any] = {}
_compiling = threading.Lock()


class _IntoCallers(Compiler):
    """Each kernel gets its own copy of a helper, so the helper needs no machine code of its own."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        library = self.state.library = self.state.targetctx.codegen().create_library("helper")
        # This overrides a method of our own library alone, and does nothing if Numba drops it.
        emit: Any = getattr(library, "_finalize_specific", None)
        library._finalize_specific = partial(_without_functions, library, emit)


def _without_functions(library: Any, emit: Callable[[], None]) -> None:
    linkages = [(function, function.linkage) for function in library.get_defined_functions()]
    for function, _ in linkages:
        function.linkage = "available_externally"  # LLVM then emits no code for it
    emit()
    for function, linkage in linkages:
        function.linkage = linkage


_INTERNAL: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
_INTERNAL["pipeline_class"] = _IntoCallers


def inlined(function: Callable[..., Any]) -> Any:
    """Compile scalar arithmetic into its callers, so that their loops can vectorise."""
    return _once(numba.njit(forceinline=True, **_INTERNAL, **OPTIONS)(function))


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that allocates nothing and that only kernels call."""
    return _once(numba.njit(**_INTERNAL, **OPTIONS)(function))


def _once(dispatcher: Any) -> Any:
    """Compile once for each set of types, not again for every constant that is passed in."""
    # This overrides a method of our own dispatcher alone; Numba itself is left as it is.
    resolve = getattr(dispatcher, "get_call_template", None)
    if resolve is not None:
        plain = numba.types.unliteral
        dispatcher.get_call_template = lambda args, kws: resolve([plain(a) for a in args], kws)
    return dispatcher


def intrinsic(function: Callable[..., Any]) -> Any:
    """Define a machine operation by the LLVM code that it emits."""
    return extending.intrinsic(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point that releases the GIL and is cached on disk."""
    return _entry_point(function, nogil=True)


def brief_kernel(function: Callable[..., Any]) -> Any:
    """One that keeps the GIL, since passing that to another thread would take longer."""
    return _entry_point(function, nogil=False)


def _entry_point(function: Callable[..., Any], nogil: bool) -> Any:
    dispatcher = _cached(function, partial(numba.njit, nogil=nogil, no_cfunc_wrapper=True))
    if hasattr(dispatcher, "compile"):  # not under NUMBA_DISABLE_JIT
        dispatcher.compile = partial(on_a_roomy_stack, dispatcher.compile)
    return dispatcher


def is_cached(compiled: Any) -> bool:
    """Whether some process has compiled this kernel into the cache, without loading it."""
    folder = compiled.stats.cache_path
    return folder is not None and any(Path(folder).glob(f"*{compiled.py_func.__qualname__}*.nbi"))


def address_of_compiled(signature: Any, function: Callable[..., Any]) -> int:
    """Where kernels can call `function`, which is compiled or loaded once in a process."""
    if function not in _c_functions:
        with _compiling:
            if function not in _c_functions:
                compiler = partial(numba.cfunc, signature)
                _c_functions[function] = on_a_roomy_stack(_cached, function, compiler)
    return _c_functions[function].address


def _cached(function: Callable[..., Any], compiler: Callable[..., Any]) -> Any:
    # Numba notices edits to the function's own file only, and names cache files after this.
    # The copy leaves the function itself as it was, so that it can still be pickled by name.
    stamp = _source_stamp(Path(function.__code__.co_filename).parent)
    function = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    function.__qualname__ = f"{function.__name__}_{stamp}"
    try:
        return compiler(cache=True, **OPTIONS)(function)
    except RuntimeError:  # no cache folder is writable
        return compiler(**OPTIONS)(function)


@cache
def _source_stamp(folder: Path) -> str:
    here = Path(__file__).parent
    sources = sorted({*here.glob("*.py"), *folder.glob("*.py")})
    sources += [here.parent / "dependence" / name for name in ("terms.py", "family.py")]
    texts = (path.read_bytes() for path in sources)
    compiled = (text for text in texts if re.search(rb"compiled\.|numba|STRIDE|GAPS", text))
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:10]


class _Announcer(event.Listener):
    def __init__(self, what: str) -> None:
        self.what, self.said = what, False

    def on_start(self, event: Any) -> None:
        if not self.said:
            self.said = True
            logger.warning(
                "Compiling the %s for this processor; this happens once.",
                self.what,
                extra={"notice": True},
            )

    def on_end(self, event: Any) -> None:
        pass


@contextmanager
def announcing_compilation(what: str) -> Iterator[None]:
    """Log one line if Numba has to compile, and none if it loads from its cache."""
    with event.install_listener("numba:compile", _Announcer(what)):
        yield
