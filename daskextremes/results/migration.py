"""Shrunken margins as earlier formats saved them, in the layout of today."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag

_OLD, _NEW = "shrunk_", "shrunk_series_"
_MOVED = ("scale_", "terms_kind", "terms_shared", "terms_centre", "gauges_", "wild_")


def migrated(leaves: dict[str, Any], version: int) -> dict[str, Any]:
    """The leaves of `nested.flatten`, from those of a format."""
    leaves = _from_format_2(leaves) if version < 3 else dict(leaves)
    if version < 5 and "shrunk_seasons_months" in leaves:
        leaves["shrunk_seasons_bent_evenly"] = True
    # Before format 6 a chance of zero had no slopes, and so one coefficient.
    for path in [path for path in leaves if path.endswith("_zeros_angle")]:
        zeros = path.removesuffix("angle")
        for old, new, axes in [("angle", "mean", [1]), ("variance", "covariance", [1, 1])]:
            values = leaves.pop(zeros + old)
            if shapes := leaves.pop(f"{zeros}{old}_shapes", None):  # the months', end to end
                leaves[f"{zeros}{new}_shapes"] = [[*shape, *axes] for shape in shapes]
            leaves[zeros + new] = values if shapes else values.reshape(-1, *axes)
    return leaves


def _from_format_2(old: dict[str, Any]) -> dict[str, Any]:
    """Format 2 kept the moments and the slopes apart."""
    old = {path.removeprefix(_OLD): leaf for path, leaf in old.items()}
    if not old:
        return {}
    groups = [("moment_fields", "moments"), ("slope_fields", "slopes")][
        : 1 + ("slopes_mean" in old)
    ]

    def parts(path: str) -> list[Any]:
        return [old[path.format(fields=fields, kriged=kriged)] for fields, kriged in groups]

    series = {path: leaf for path, leaf in old.items() if path.startswith(_MOVED)}
    for name in ("value", "offset"):
        series[f"fields_estimates_{name}"] = np.hstack(parts("{fields}_estimates_" + name))
    for name in ("priors", "coefficients"):
        series[f"fields_{name}"] = np.concatenate(parts("{fields}_" + name), axis=1)
    for name in (
        "estimates_error_root",
        "estimates_mixing",
        "coefficient_covariance",
        "typical_covariance",
    ):
        series[f"fields_{name}"] = _on_the_diagonal(parts("{fields}_" + name))
    for name in ("covariance", "own_gain"):
        series[f"kriged_{name}"] = _on_the_diagonal(parts("{kriged}_" + name))
    series |= {
        "kriged_mean": np.hstack(parts("{kriged}_mean")),
        "fields_estimates_doubt": 0 * series["fields_estimates_error_root"],
        "terms_basis": np.diag(1 / old["terms_spread"]),
        "scale_distribution_name": "gev",
        "discordant": np.zeros(0, dtype=int),
    }
    whole = {name: old[name] for name in ("sites", "attribute_centre", "attribute_spread")}
    whole["strays"] = np.zeros(len(old["sites"]), dtype=bool)
    whole["unseen"] = np.zeros((len(old["terms_kind"]), 0))
    return {_OLD + k: v for k, v in whole.items()} | {_NEW + k: v for k, v in series.items()}


def _on_the_diagonal(parts: list[Any]) -> Any:
    """Matrices, or stacks of them."""
    mask = block_diag(*(k * np.ones(part.shape[-2:]) for k, part in enumerate(parts, 1)))
    whole = np.zeros((*parts[0].shape[:-2], *mask.shape))
    for k, part in enumerate(parts, 1):
        whole[..., mask == k] = part.reshape(*part.shape[:-2], -1)
    return whole
