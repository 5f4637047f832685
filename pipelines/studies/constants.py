"""The scores of one fit again, with each hand-set part of its intervals switched off in turn."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np
import xarray as xr

import daskextremes as dx
from daskextremes.results import intervals
from pipelines.studies import harness


def without(fit: dx.Fit, field: str) -> dx.Fit:
    parts = {name: getattr(fit._record, name) for name in ("shared", "by_block", "by_site")}
    zeroed = {k: replace(v, **{field: np.zeros_like(getattr(v, field))}) for k, v in parts.items()}
    return dx.Fit(replace(fit._record, **zeroed))


def ablations(
    fit: dx.Fit, observations: xr.Dataset, truth: harness.Truth
) -> Iterator[dict[str, Any]]:
    def scored(part: str, fit: dx.Fit) -> list[dict[str, Any]]:
        return [row | {"without": part} for row in harness.scored(fit, observations, truth)]

    yield from scored("nothing", fit)
    yield from scored("bias", without(fit, "bias"))
    yield from scored("stretch", without(fit, "shift"))
    with mock.patch.object(intervals, "skew_share", lambda *_: 0.0):
        yield from scored("skew", fit)
    with mock.patch.object(intervals, "LEAST_REACH", -np.inf):
        yield from scored("least reach", fit)


def show(rows: Any) -> None:
    harness.show_coverage("Coverage of 95% intervals", rows[rows["without"] == "nothing"])
    for quantity in ("shape.Intercept", "level"):
        own = rows[rows["quantity"] == quantity]
        table = own.pivot_table("covered", "case", "without", sort=False).round(3)
        harness.show(f"Coverage of {quantity} without each part of the interval", table)
    harness.show_failures(rows[rows["without"].fillna("nothing") == "nothing"])
