"""The sites of a regional question, with their places and margins."""

from typing import Any

import numpy as np
import pandas as pd

from daskextremes.arrays import Floats
from daskextremes.dependence.variogram import Locations
from daskextremes.errors import InputError, listed
from daskextremes.geometry.points import embed
from daskextremes.results.arguments import At
from daskextremes.results.places import Places, Year
from daskextremes.results.record import Record
from daskextremes.results.targets import resolve

_MOST_DRAWS = 5 * 10**10  # hours of work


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


def check_effort(years: int, values_in_a_year: int) -> None:
    if years * values_in_a_year > _MOST_DRAWS:
        raise InputError(
            f"{years:,} years at these sites would take too long to simulate; n (-n) can be at "
            f"most {_MOST_DRAWS // values_in_a_year:,}."
        )
