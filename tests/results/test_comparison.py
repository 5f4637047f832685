import pytest

import daskextremes as dx
from tests import samples

FAMILIES = "brown-resnick", "inverted-brown-resnick"
OPTIONS = {**samples.PLANE, "block_size": 12, "threshold": 0.8, "errors": "sandwich"}


@pytest.mark.parametrize("method", ["gmm", "pooled"])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("truth", FAMILIES)
def test_the_criterion_picks_the_right_family_which_recovers_the_truth(truth, seed, method):
    obs = samples.plane(samples.grid(6), 1500, seed, dependence=truth)
    fits = {name: dx.fit(obs, dependence=name, method=method, **OPTIONS) for name in FAMILIES}
    table = dx.compare(fits)
    assert table.index[0] == truth and table["difference"].iloc[1] > 0
    params = fits[truth].params
    expected = [1, 3, 10, 0.5, -0.2, 0.6931, 0.1]
    assert ((params["estimate"] - expected).abs() < 4 * params["std_error"]).all()


def test_fits_of_different_terms_are_refused():
    obs = samples.plane(samples.grid(6), 100)
    fit = dx.fit(obs, **OPTIONS)
    others = {
        "thresholds": dx.fit(obs, **OPTIONS | {"threshold": 0.7}),
        "blocks": dx.fit(obs, **OPTIONS | {"block_size": 18}),
        "observations": dx.fit(obs.isel(site=slice(1, None)), **OPTIONS),
    }
    for what, other in others.items():
        with pytest.raises(dx.InputError, match=f"different {what}"):
            dx.compare(fit, other)
    reordered = dx.fit(obs.isel(site=slice(None, None, -1)), **OPTIONS | {"location": "1"})
    assert list(dx.compare(flat=reordered, plane=fit).index) == ["plane", "flat"]
