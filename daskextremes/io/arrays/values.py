"""A variable's stored numbers as floats, with NaN for everything that CF calls missing."""

from typing import Any

import numpy as np
import xarray as xr

from daskextremes.errors import listed
from daskextremes.io.fills import SEARCHED_BYTES, without_codes
from daskextremes.io.flags import Flag
from daskextremes.io.options import ReadOptions

# What NetCDF leaves in a cell that was never written, if the variable names no fill value.
_UNWRITTEN_FLOAT = 9.969209968386869e36
_UNWRITTEN_INTEGER = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
_UNWRITTEN = Flag("unwritten", "equal NetCDF's mark of a cell that was never written")


def text_attribute(variable: xr.Variable, key: str) -> str:
    return str(variable.attrs.get(key, variable.encoding.get(key, "")))


def decoded(variable: xr.Variable, name: str, options: ReadOptions) -> xr.Variable:
    """xarray unpacks and applies the declared fill values, but leaves the rest of CF's rules."""
    packing = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
    if any(key in variable.attrs for key in packing):
        variable = xr.decode_cf(xr.Dataset({"v": variable}), decode_times=False).variables["v"]
    attrs, encoding = variable.attrs, variable.encoding
    data = variable.data
    if data.dtype not in (np.float32, np.float64):
        data = data.astype(float)
    stored = np.dtype(encoding.get("dtype", variable.dtype))
    fill = encoding.get("_FillValue")
    declared = [
        code for key in packing[2:4] for code in np.ravel(encoding.get(key, [])) if code == code
    ]
    if declared:
        options.notes.decide(name, "Missing", f"{listed(declared)}, which the file declares")
    if "source" in encoding and (fill is None or np.isnan(fill)):
        if stored.kind == "f":
            data = without_codes(data, [_UNWRITTEN_FLOAT])
        elif (code := _UNWRITTEN_INTEGER.get(stored.str[1:])) and not _is_unsigned(encoding):
            low, high = sorted(_unpacked(code + margin, encoding) for margin in (-0.5, 0.5))
            data = _masked(data, (data >= low) & (data <= high), _UNWRITTEN, name, options)
    low, high = _valid_range(attrs, encoding, stored)
    if (low, high) != (-np.inf, np.inf) and options.missing != ():
        with np.errstate(over="ignore"):
            outside = (data < data.dtype.type(low)) | (data > data.dtype.type(high))
        flag = Flag("valid_range", f"lie outside the stated valid range, {low:.4g} to {high:.4g},")
        data = _masked(data, outside, flag, name, options)
    kept = {key: attrs[key] for key in ("units", "long_name", "standard_name") if key in attrs}
    if mapping := text_attribute(variable, "grid_mapping"):
        kept["grid_mapping"] = mapping.split(":")[0]
    return xr.Variable(variable.dims, data, kept)


def is_cheap(data: Any, name: str, options: ReadOptions) -> bool:
    """Whether an array may be computed just to count something in it."""
    if isinstance(data, np.ndarray):
        return True
    return name in options.file_names and 4 * data.size * len(options.file_names) <= SEARCHED_BYTES


def _masked(data: Any, marked: Any, flag: Flag, name: str, options: ReadOptions) -> Any:
    if is_cheap(data, name, options):
        dropped = flag.note(count_of(marked), name, options)
    elif name in options.file_names[:1]:
        sample = Flag(flag.code, f"{flag.meaning} (counted in the first chunk alone)")
        count = count_of(marked.blocks[(0,) * marked.ndim])
        dropped = sample.note(count, name, options, always=flag is not _UNWRITTEN)
    elif name not in options.file_names:
        dropped = options.drops(flag.code, flag.dropped)
        message = f"any values that {flag.meaning} are left out; flagged='keep' keeps them."
        options.notes.add(name, message, dropped)
    else:
        dropped = options.drops(flag.code, flag.dropped)
    return np.where(marked, data.dtype.type("nan"), data) if dropped else data


def count_of(marked: Any) -> int:
    count = marked.sum()
    return int(count.compute(scheduler="synchronous") if hasattr(count, "dask") else count)


def _is_unsigned(encoding: dict[Any, Any]) -> bool:
    return str(encoding.get("_Unsigned")).lower() == "true"


def _unpacked(number: float, encoding: dict[Any, Any]) -> float:
    return number * float(encoding.get("scale_factor", 1)) + float(encoding.get("add_offset", 0))


def _valid_range(
    attrs: dict[Any, Any], encoding: dict[Any, Any], stored: np.dtype
) -> tuple[float, float]:
    """The lowest and the highest valid value, unpacked."""
    stated = attrs.get("valid_range", (attrs.get("valid_min"), attrs.get("valid_max")))
    limits = {-1: -np.inf, 1: np.inf}
    for limit, side in zip(np.ravel(np.array(stated, dtype=object)), (-1, 1), strict=False):
        if not isinstance(limit, int | float | np.number):
            continue
        # Limits are in the stored units, unless their type shows that they cannot be.
        if stored.kind == "f" or isinstance(limit, int | np.integer):
            if _is_unsigned(encoding) and limit < 0:
                limit = int(limit) + 2 ** (8 * stored.itemsize)
            limit = _unpacked(float(limit) + 0.5 * side * (stored.kind != "f"), encoding)
            side = side if encoding.get("scale_factor", 1) > 0 else -side
        limits[side] = float(limit)
    return limits[-1], limits[1]
