"""Names for the types of the arguments that many public methods share."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

Numbers: TypeAlias = float | Sequence[float] | np.ndarray
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None
# Values for covariates on time, such as {"year": 2050}.
At: TypeAlias = Mapping[str, float | str] | None
# An event: one value for all sites, one for each, or a table of `site` and `value` or its file.
Values: TypeAlias = (
    Numbers
    | Mapping[str, float]
    | pd.Series
    | xr.DataArray
    | pd.DataFrame
    | str
    | os.PathLike[str]
    | None
)
# Fitted sites' names, or a table of places, or its file.
Sites: TypeAlias = str | os.PathLike[str] | Iterable[str] | pd.DataFrame | xr.Dataset | None
# A storm: an event for each duration, or a table of them or its file.
Storm: TypeAlias = Mapping[str, Values] | xr.Dataset | Values
