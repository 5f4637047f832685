"""Nested dataclasses of arrays and numbers, as a store's flat variables and attributes."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np


def flatten(value: Any, name: str) -> dict[str, Any]:
    """Each array and number under its path, as in ``shrunk_series_wild_site``; None has none."""
    if isinstance(value, tuple):
        return _packed([flatten(each, name) for each in value])
    if not is_dataclass(value):
        return {} if value is None else {name: value}
    parts = (flatten(getattr(value, each.name), f"{name}_{each.name}") for each in fields(value))
    return {path: leaf for part in parts for path, leaf in part.items()}


def restore(kind: Any, name: str, leaves: Mapping[str, Any]) -> Any:
    """The inverse of `flatten`, for a value of this type."""
    options = get_args(kind)
    if type(None) in options:
        present = any(path.startswith(f"{name}_") for path in leaves)
        return restore(options[0], name, leaves) if present else None
    if get_origin(kind) is tuple:
        return tuple(restore(options[0], name, each) for each in _unpacked(name, leaves))
    if not is_dataclass(kind):
        return leaves[name]
    hints, make = get_type_hints(kind), kind
    assert callable(make)
    return make(*(restore(hints[f.name], f"{name}_{f.name}", leaves) for f in fields(kind)))


def _packed(items: list[dict[str, Any]]) -> dict[str, Any]:
    """Like items' arrays end to end, since a store is slow to write many; and lists of the rest."""
    packed: dict[str, Any] = {}
    for path, leaf in items[0].items():
        packed[path] = [item[path] for item in items]
        if isinstance(leaf, np.ndarray):
            packed[f"{path}_shapes"] = [each.shape for each in packed[path]]
            packed[path] = np.concatenate([each.ravel() for each in packed[path]])
    return packed


def _unpacked(name: str, leaves: Mapping[str, Any]) -> list[dict[str, Any]]:
    columns = {path: leaf for path, leaf in leaves.items() if path.startswith(f"{name}_")}
    for path in [path for path, leaf in columns.items() if isinstance(leaf, np.ndarray)]:
        shapes = columns.pop(f"{path}_shapes")
        parts = np.split(columns[path], np.cumsum([np.prod(shape) for shape in shapes])[:-1])
        columns[path] = [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def split(leaves: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Variables, and what goes in JSON: numbers, and the empty arrays that Zarr cannot hold."""
    variables, plain = {}, {}
    for path, leaf in leaves.items():
        if not isinstance(leaf, np.ndarray):
            plain[path] = leaf
        elif leaf.size:
            variables[path] = ([f"{path}_axis_{k}" for k in range(leaf.ndim)], leaf)
        else:
            plain[path] = {"shape": leaf.shape, "dtype": leaf.dtype.name}
    return variables, plain


def unsplit(plain: Mapping[str, Any]) -> dict[str, Any]:
    """The leaves that `split` put in JSON."""
    return {
        path: np.zeros(leaf["shape"], leaf["dtype"]) if isinstance(leaf, dict) else leaf
        for path, leaf in plain.items()
    }
