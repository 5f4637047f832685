"""The dependence families. Each is a module with `evaluate` and `power_statistic`."""

from importlib import import_module
from typing import Any

FAMILIES = {"brown-resnick": "brown_resnick", "inverted-brown-resnick": "inverted_brown_resnick"}


def family(name: str) -> Any:
    return import_module(f"daskextremes.dependence.{FAMILIES[name]}")
