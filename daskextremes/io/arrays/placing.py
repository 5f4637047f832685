"""Which variables of a CF Dataset place its sites."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from daskextremes.errors import InputError
from daskextremes.io.arrays.values import text_attribute
from daskextremes.io.options import ReadOptions
from daskextremes.io.tables.columns import COORDINATES, role_of

_STANDARD_NAMES = {
    "longitude": "lon",
    "latitude": "lat",
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
}


def placing_of(dataset: xr.Dataset, name: str, options: ReadOptions) -> dict[str, Hashable]:
    """Which variables give lon and lat, or x and y."""
    fixed = {
        str(key): variable
        for key, variable in dataset.variables.items()
        if variable.ndim <= 2 and "time" not in variable.dims and variable.dtype.kind in "iuf"
    }
    declared = {}
    for key, variable in fixed.items():
        role = _declared_role(key, variable)
        if role and key not in options.columns.values() and (role not in declared or key == role):
            declared[role] = key
    if "x" in options.columns:
        declared = {}
    roles = options.roles(fixed, name, **declared)
    return {role: roles[role] for role in COORDINATES if role in roles}


def with_plain_coordinates(
    dataset: xr.Dataset, time_dim: Hashable, name: str, options: ReadOptions
) -> xr.Dataset:
    """Coordinates in degrees rather than radians, and given once rather than for every time."""
    chosen = {column: role for role, column in options.columns.items()}
    for key, variable in list(dataset.variables.items()):
        role = chosen.get(str(key)) or _declared_role(str(key), variable) or role_of(key)
        if role not in COORDINATES or variable.dtype.kind not in "iuf" or key == "value":
            continue
        plain = variable
        if time_dim in variable.dims and variable.ndim > 1:
            plain, last = (variable.isel({time_dim: end}).compute() for end in (0, -1))
            if not np.allclose(plain.values, last.values, atol=1e-4, equal_nan=True):
                if role in ("x", "y") and str(key) not in chosen:
                    continue
                raise InputError(f"In {name}, {key} changes with time, but sites must stay put.")
        if role in ("lon", "lat") and text_attribute(variable, "units").lower().startswith("rad"):
            units = "degrees_east" if role == "lon" else "degrees_north"
            plain = xr.Variable(
                plain.dims, np.degrees(plain.values), {**plain.attrs, "units": units}
            )
        if plain is not variable:
            dataset = dataset.assign_coords({key: plain})
    return dataset


def _declared_role(key: str, variable: xr.Variable) -> str | None:
    direction = re.fullmatch(
        r"degrees?_?(e|n)(ast|orth)?", text_attribute(variable, "units").lower()
    )
    role = _STANDARD_NAMES.get(text_attribute(variable, "standard_name"))
    if direction and not re.search("bnds|bounds|^rl(on|at)$", key):
        return role or {"e": "lon", "n": "lat"}[direction[1]]
    return role
