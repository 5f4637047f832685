"""`dx.simulate`: exact fields as an observations Dataset."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from daskextremes.arrays import Floats
from daskextremes.dependence.families import dependence_named
from daskextremes.dependence.local_range import REACH, RangeField
from daskextremes.dependence.model import Dependence
from daskextremes.dependence.simulation.fields import (
    check_request,
    draw_log_frechet,
    generator,
)
from daskextremes.dependence.variogram import Locations
from daskextremes.distributions import GEV
from daskextremes.errors import InputError, listed
from daskextremes.geometry.points import coordinate_names, site_points
from daskextremes.model.dependence_choice import DependenceChoice


def simulate(
    sites: pd.DataFrame,
    n: int,
    *,
    alpha: float | None = None,
    phi: ArrayLike | None = None,
    seed: int | np.random.SeedSequence | np.random.Generator | None = None,
    dependence: str = "brown-resnick",
    location: ArrayLike | None = None,
    scale: ArrayLike | None = None,
    shape: ArrayLike | None = None,
    **parameters: float,
) -> xr.Dataset:
    """Draw `n` independent fields, exactly, with the semivariogram (h / phi) ** alpha.

    Parameters
    ----------
    sites
        Columns ``x`` and ``y``, or ``lon`` and ``lat`` (then `phi` is in km). The names come from
        a ``site`` column or the index. Other columns become covariates. At most 10,000 sites.
    n
        The number of replicates. Sites times replicates may be at most 100 million.
    alpha, phi
        The smoothness, above 0 and at most 2, and the range. A `phi` for each site makes the
        range local; it should change slowly from site to site.
    seed
        Makes the draws repeatable.
    dependence
        "brown-resnick" or "inverted-brown-resnick".
    location, scale, shape
        GEV margins: numbers, or arrays that broadcast to (time, site). The scale is not on the log
        scale, and a positive shape is heavy-tailed. With none of them the margins are unit
        Fréchet; with any, the others default to 0, 1 and 0.
    **parameters
        Any further parameters of the dependence, under their names in `fit.params`: `weight`, `df`,
        `nugget`, `ratio`, `angle`, `sill`, and ``separation.NAME`` for a column of the sites.

    Returns
    -------
    xarray.Dataset
        Observations: ``value(time, site)``, where ``time`` runs from 1 to `n`.

    Examples
    --------
    >>> import daskextremes as dx
    >>> import pandas as pd
    >>> sites = pd.DataFrame({"x": [0, 1, 2], "y": [0, 0, 1]})
    >>> dx.simulate(sites, 100, alpha=1.0, phi=5.0, seed=1)["value"].shape
    (100, 3)
    """
    if not isinstance(sites, pd.DataFrame):
        raise InputError("sites must be a DataFrame with columns x and y, or lon and lat.")
    given = {
        name: value
        for name, value in {"alpha": alpha, "phi": phi, **parameters}.items()
        if value is not None
    }
    check_request(len(sites), n)
    described = _describe(sites)
    model, theta, locations = _dependence(dependence, given, described)
    margins = None
    if not (location is None and scale is None and shape is None):
        size = (n, len(sites))
        margins = (
            _margin("location", location, 0.0, size),
            _margin("scale", scale, 1.0, size),
            _margin("shape", shape, 0.0, size),
        )
    draws = draw_log_frechet(model, theta, locations, n, generator(seed))
    if margins is None:
        values = np.exp(draws, out=draws)
    else:
        values = margins[0] + margins[1] * GEV.standard_quantile(draws, margins[2])
    described["value"] = (("time", "site"), values)
    return described.assign_coords(time=np.arange(1, n + 1))


def _dependence(
    family: str, given: dict[str, Any], sites: xr.Dataset
) -> tuple[Dependence, Floats, Locations]:
    """The model with the additions whose parameters are given, its theta, and its sites."""
    points, plain = site_points(sites), dependence_named(family)
    names = [key.removeprefix("separation.") for key in given if key.startswith("separation.")]
    if unknown := [
        name for name in names if name not in sites or sites[name].dtype.kind not in "biuf"
    ]:
        raise InputError(f"separation needs the sites to have a numeric column {listed(unknown)}.")
    columns = [sites[name].values for name in names]
    asked = set(given) - set(plain.names)
    if asked & {"ratio", "angle"}:
        given = {"ratio": 1.0, "angle": 0.0} | given
    choice = DependenceChoice(
        family,
        "nugget" in asked,
        "ratio" in given and "ratio" not in plain.names,
        tuple(points.mean(axis=0)) if points.shape[1] == 3 else (),
        tuple((name, 1.0) for name in names),
        "sill" in asked,
    )
    if np.ndim(given.get("phi", 0)):
        ranges = _margin("phi", given["phi"], 1.0, (1, len(points))).ravel()
        given = given | {"phi": float(np.exp(np.log(ranges).mean()))}
        block_radius = np.sqrt(points.var(axis=0).sum() * min(25 / len(points), 1))
        choice = replace(choice, range_field=RangeField([], 1.0, REACH * float(block_radius)))
    model = choice.build()
    theta = model.from_natural(given)
    if choice.range_field:
        columns.append(-0.5 * given["alpha"] * np.log(ranges / given["phi"]))
    if not np.isfinite(columns).all():
        raise InputError("A column of separation is missing at some site.")
    return model, theta, Locations(points, np.reshape(columns, (-1, len(points))).T)


def grid_sites(columns: int, rows: int) -> pd.DataFrame:
    """The paper's grid: x from 1 to `columns`, fastest, and y from 1 to `rows`."""
    y, x = np.divmod(np.arange(columns * rows), columns)
    names = [f"s{number + 1:0{len(str(len(x)))}}" for number in range(len(x))]
    return pd.DataFrame({"x": x + 1.0, "y": y + 1.0}, index=pd.Index(names, name="site"))


def _describe(sites: pd.DataFrame) -> xr.Dataset:
    """The table of sites as a Dataset, with checked names and coordinates."""
    if sites.columns.has_duplicates:
        repeated = sites.columns[sites.columns.duplicated()]
        raise InputError(f"The sites have more than one column named {listed(repeated)}.")
    for reserved in ("time", "value"):
        if reserved in sites:
            raise InputError(f"The sites may not have a column named {reserved}; rename it.")
    names = pd.Index([str(name) for name in sites.get("site", sites.index)], dtype=object)
    if names.has_duplicates:
        raise InputError(f"Site names must differ: {listed(names[names.duplicated()].unique())}.")
    coordinates = {}
    for column in coordinate_names(sites):
        numbers = pd.to_numeric(sites[column], errors="coerce").to_numpy(float, na_value=np.nan)
        if (unusable := ~np.isfinite(numbers)).any():
            raise InputError(f"Column {column} has no number for site {listed(names[unusable])}.")
        if column == "lat" and (outside := np.abs(numbers) > 90).any():
            raise InputError(f"Column lat is beyond 90 degrees for site {listed(names[outside])}.")
        coordinates[column] = ("site", numbers)
    others = [column for column in sites if column != "site" and column not in coordinates]
    covariates = {str(column): ("site", sites[column].to_numpy()) for column in others}
    return xr.Dataset(covariates, coords={"site": names.to_numpy(str), **coordinates})


def _margin(name: str, given: ArrayLike | None, default: float, size: tuple[int, int]) -> Floats:
    try:
        numbers = np.asarray(default if given is None else given, dtype=float)
        np.broadcast_to(numbers, size)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a number, or numbers that broadcast to (time, site) = {size}."
        ) from None
    if not np.isfinite(numbers).all():
        raise InputError(f"{name} must be finite at every site and time.")
    if name in ("scale", "phi") and (numbers <= 0).any():
        raise InputError(f"{name} must be positive at every site and time.")
    return numbers
