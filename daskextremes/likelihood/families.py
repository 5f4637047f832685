"""The dependence families. Each is a module with `evaluate` and `power_statistic`."""

import threading
from functools import cache
from importlib import import_module
from typing import Any

FAMILIES = {"brown-resnick": "brown_resnick", "inverted-brown-resnick": "inverted_brown_resnick"}
_compiling = threading.Lock()


def family(name: str) -> Any:
    return import_module(f"daskextremes.likelihood.{FAMILIES[name]}")


def compiled_family(name: str) -> Any:
    """The family's `evaluate` as a C function, compiled or loaded once in each process."""
    with _compiling:
        return _compile(name)


@cache
def _compile(name: str) -> Any:
    from daskextremes.accelerate import callback
    from daskextremes.likelihood.intrinsics import FAMILY_SIGNATURE

    return callback(FAMILY_SIGNATURE, family(name).evaluate)
