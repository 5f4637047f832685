"""The sites of a regional question, with their places and margins."""

from typing import Any

import numpy as np
import pandas as pd

from daskextremes.arrays import Floats
from daskextremes.dependence.variogram import Locations
from daskextremes.errors import InputError, listed
from daskextremes.geometry.points import embed
from daskextremes.results.arguments import At
from daskextremes.results.prediction import over_places
from daskextremes.results.record import Record
from daskextremes.results.targets import Places, Year, resolve


def distinct(record: Record, sites: Any, at: At) -> tuple[Places, Year]:
    places, year = resolve(record, sites, at)
    names = pd.Index(places.names)
    if names.has_duplicates:
        raise InputError(f"sites names {listed(names[names.duplicated()].unique())} twice.")
    return places, year


def locations(record: Record, places: Places) -> Locations:
    points = embed(places.coordinates, record.model.geographic)
    return record.model.locations(points, places.covariates, places.names)


def fitted_theta(record: Record, sites: int) -> Floats:
    """The dependence's parameters, for a question about so many sites. One site needs none."""
    if sites > 1 and np.isnan(record.shared.coefficient).any():
        raise InputError("This fit has no dependence, so it gives results for one site at a time.")
    return np.nan_to_num(record.shared.coefficient)


def margins(record: Record, places: Places, year: Year) -> Floats:
    """(the year's rows, sites, 3)."""
    return over_places(record, places, year, lambda fitted: fitted.gev.swapaxes(1, 2)).swapaxes(
        1, 2
    )
