"""Numbers such as -9999 that stand for a missing value."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from daskextremes.arrays import Floats
from daskextremes.errors import InputError, listed
from daskextremes.io.locations import reading
from daskextremes.io.notes import Notes
from daskextremes.observations.grids import is_gridded
from daskextremes.observations.labels import in_degrees, time_label

_NINES = (99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999)
_LOW = (-99, *(-code for code in _NINES), -8888, -7777, -32767, -32768)
_HIGH = (*_NINES, 32767, 65535)
_NEGATIVE_ENDS = (np.min, 0.0), (np.max, -np.inf)
_ABSURD = 1e19  # 1e20, 9.97e36 and their kin
SEARCHED_BYTES = 2**26  # of a lazy array up to this size, all is searched; else its first chunk


def numeric_codes(missing: Iterable[Any] | None) -> list[float]:
    codes = []
    for code in missing or ():
        with suppress(TypeError, ValueError):
            codes.append(float(str(code).replace(",", ".")))
    return codes


def without_codes(values: Any, codes: Iterable[float]) -> Any:
    """NumPy or Dask values with NaN in place of the codes."""
    for code in codes:
        # A code that has passed through single precision is no longer quite itself.
        with np.errstate(over="ignore"):
            forms = {values.dtype.type(code), values.dtype.type(np.float32(code))}
        for form in forms:
            values = np.where(values == form, values.dtype.type(np.nan), values)
    return values


def counted_without(
    values: Floats, codes: Iterable[float], source: str, origin: str, notes: Notes
) -> Floats:
    """As `without_codes`, and the record says where each code comes from."""
    for code in codes:
        before, values = np.isnan(values).sum(), without_codes(values, [code])
        text = f"{code:.10g}, {source} ({{count}} values)"
        notes.decide(origin, "Missing", text, np.isnan(values).sum() - before)
    return values


def repeated_negatives(values: Floats) -> list[float]:
    """Negative numbers that repeat among (..., sites) values that are otherwise never negative.

    A code that was converted to other units is no longer made of nines, and may differ by site.
    """
    negative = values < 0
    if np.count_nonzero(negative) < 2 or not (values > 0).any():
        return []
    axes = tuple(range(values.ndim - 1))
    ends = [pick(values, axes, where=negative, initial=start) for pick, start in _NEGATIVE_ENDS]
    if (negative & (values != ends[0]) & (values != ends[1])).any():
        return []
    codes, counts = np.unique(values[negative], return_counts=True)
    if counts[counts > 1].sum() < 0.8 * counts.sum():
        return []
    others, frequencies = np.unique(values[values >= 0], return_counts=True)
    # Packing leaves a zero a little short; and rounded temperatures may just reach below zero.
    rounding = -codes[0] < min(0.01, 1e-4 * others[-1])
    step = np.median(np.diff(others[:10])) if len(others) > 1 else 0
    near = others[0] <= 2 * step and -codes[-1] <= 3 * step
    tapering = near and counts[-1] <= 2 + 2 * frequencies[:3].max()
    bounded = others[0] == 0 and frequencies[0] > frequencies[1:].max(initial=2)
    return [] if rounding or (tapering and not bounded) else [float(str(code)) for code in codes]


def likely_fill(values: Floats) -> float | None:
    """A usual fill value that stands apart from the rest of the values, if there is one."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    single = single[np.isfinite(values) if np.isinf(single).any() else ~np.isnan(single)]
    if not single.size:
        return None
    for sign, codes in ((-1, _LOW), (1, _HIGH)):
        outward = np.clip(sign * single, -3e38, 3e38)
        extreme = outward.max()
        rest = outward.max(initial=-np.inf, where=outward < extreme)
        gap = float(extreme) / max(float(rest), 1e-30) if np.isfinite(rest) else np.inf
        if extreme >= _ABSURD and gap > 1e6:
            return float(f"{sign * np.max(sign * values[np.isfinite(values)]):.7g}")
        for code in (code for code in codes if sign * np.float32(code) <= extreme):
            count = int(np.count_nonzero(single == np.float32(code)))
            if not count:
                continue
            # 999 is an ordinary flow, so a high code must stand much further out than a low one.
            apart = extreme == np.float32(sign * code) and gap > (1.5 if sign < 0 else 3)
            if apart or (count > 2 and _outnumbers_neighbours(single, code, count)):
                return float(code)
    return None


def _outnumbers_neighbours(values: Floats, code: float, count: int) -> bool:
    """Rounding makes real values repeat too, but not far more often than all those around."""
    around = values[(np.abs(values - code) < abs(code) / 2) & (values != np.float32(code))]
    return bool(count > 5 * np.unique(around, return_counts=True)[1].max(initial=1))


def _refuse_likely_fill(value: xr.DataArray, origin: str) -> None:
    """Stop rather than fit a fill value, or drop a real one. `value` ends in (time, site)."""
    values = value.values
    codes = [code] if (code := likely_fill(values)) is not None else []
    if not codes and not in_degrees(value.attrs.get("units")):
        codes = repeated_negatives(values)
    if not codes:
        return
    time, site = np.argwhere(np.isclose(values, codes[0], rtol=1e-6, atol=0))[0][-2:]
    written = [repr(code).removesuffix(".0") for code in codes]
    argument = written[0] if len(codes) == 1 else f"[{', '.join(written)}]"
    raise InputError(
        f"{origin} holds {written[0]} (site {value['site'].values[site]}, time "
        f"{time_label(value['time'].values[time])}), which looks like a code for a missing value; "
        f"give missing={argument} ({' '.join(f'--missing={each}' for each in written)}), or if it "
        "is real, missing=[] (--missing none)."
    )


def without_fills(
    observations: xr.Dataset,
    origin: str,
    missing: tuple[Any, ...] | None,
    search: bool,
    notes: Notes,
) -> xr.Dataset:
    """Mask the stated codes. With `search`, refuse likely ones and drop masked grid cells."""
    value = observations["value"]
    if codes := numeric_codes(missing):
        if value.chunks is None:
            data = counted_without(value.values, codes, "which missing= gives", origin, notes)
        else:
            data = without_codes(value.data, codes)
            notes.decide(origin, "Missing", f"{listed(codes)}, which missing= gives")
        value = value.copy(data=data)
        observations = observations.assign(value=value)
    if not search:
        return observations
    whole = value.chunks is None or value.nbytes <= SEARCHED_BYTES
    if not whole:
        value = value[tuple(slice(sizes[0]) for sizes in value.data.chunks)]
    with reading(origin, "an array"):
        value = value.compute(scheduler="synchronous") if value.chunks else value
    if missing != ():
        _refuse_likely_fill(value, origin)
    if not whole:
        return observations
    has_values = ~np.isnan(value.values).all(axis=tuple(range(value.ndim - 1)))
    if not has_values.any():
        raise InputError(f"Every value in {origin} is missing.")
    if is_gridded(observations) and not has_values.all():
        return observations.isel(site=has_values)
    return observations
