import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import daskextremes as dx
from daskextremes.api.simulation import grid_sites
from daskextremes.observations.contract import validate

SITES = pd.DataFrame(
    {"site": ["007", "b", "c"], "x": [0, 1, 5], "y": [0, 2, 1], "height": [10.0, 20.0, 30.0]}
)


def simulate(sites=SITES, n=50, **options):
    return dx.simulate(sites, n, **{"alpha": 1, "phi": 3, "seed": 0, **options})


def test_the_result_is_observations_with_names_and_covariates():
    observations = validate(simulate())
    assert observations["value"].dims == ("time", "site")
    assert observations["time"].values.tolist() == list(range(1, 51))
    for column in SITES:
        assert observations[column].values.tolist() == SITES[column].tolist()
    xr.testing.assert_identical(simulate(SITES.set_index("site")), simulate())


def test_a_seed_repeats_the_draws_and_none_does_not():
    assert simulate(seed=5).equals(simulate(seed=5))
    assert not simulate(seed=5).equals(simulate(seed=6))
    assert not simulate(seed=None).equals(simulate(seed=None))


@pytest.mark.parametrize("shape", [-0.3, 0.0, 1e-14, 0.4])
def test_margins_are_the_gev_quantiles_of_the_frechet_draws(shape):
    location, scale = np.arange(50)[:, None], SITES["height"]
    chances = np.exp(-1 / simulate()["value"].values)
    expected = stats.genextreme.ppf(chances, -shape, location, scale.to_numpy())
    values = simulate(location=location, scale=scale, shape=shape)["value"]
    np.testing.assert_allclose(values, expected, rtol=1e-9, atol=1e-9)


def test_margins_that_are_not_given_are_gumbels():
    np.testing.assert_allclose(simulate(location=2)["value"], 2 + np.log(simulate()["value"]))


def test_the_range_is_in_kilometres_on_the_sphere_across_the_date_line():
    sites = pd.DataFrame({"lon": [179.5, -179.5], "lat": [60.0, 60.0]})
    maxima = simulate(sites, 20_000, phi=100)["value"].max("site").values
    expected = 2 * stats.norm.cdf(np.sqrt(55.6 / 100 / 2))  # a degree at 60 north is 55.6 km
    assert abs((1 / maxima).mean() * expected - 1) < 4.5 / np.sqrt(20_000)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"alpha": 2.1}, "alpha"),
        ({"alpha": 0}, "alpha"),
        ({"alpha": np.nan}, "alpha"),
        ({"phi": -1}, "phi"),
        ({"phi": "far"}, "phi"),
        ({"phi": 1e-300}, "phi"),
        ({"n": 0}, "n must"),
        ({"n": 2.5}, "n must"),
        ({"n": 10**9}, "n can be at most 33,333,333"),
        ({"seed": -1}, "seed"),
        ({"dependence": "gaussian"}, "dependence"),
        ({"scale": [1, 0, 1]}, "scale must be positive"),
        ({"location": [1, 2]}, "location"),
        ({"shape": np.nan}, "shape"),
        ({"sites": grid_sites(101, 100)}, "at most 10,000 sites"),
        ({"sites": SITES.iloc[:0]}, "no sites"),
        ({"sites": SITES.to_numpy()}, "DataFrame"),
        ({"sites": SITES.drop(columns="y")}, "coordinates"),
        ({"sites": SITES.assign(y=[0, None, 1])}, "Column y .* site b"),
        ({"sites": SITES.assign(lon=0, lat=[0, 1, 91])}, "Column lat .* site c"),
        ({"sites": SITES.assign(site=["a", "b", "a"])}, "differ: a"),
        ({"sites": SITES.assign(value=1)}, "named value"),
    ],
)
def test_bad_requests_are_refused_by_name(options, complaint):
    with pytest.raises(dx.InputError, match=complaint):
        simulate(**options)
