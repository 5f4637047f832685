"""The distributions beside the GEV: their mathematics, their fits, and the choice among them."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import daskextremes as dx
from daskextremes.cli import main
from daskextremes.diagnostics import lmoment_ratios
from daskextremes.distributions import DISTRIBUTIONS, PE3, ratio_curves
from tests import records

CHOSEN = ["gumbel", "glo", "gno", "pe3"]
MEMBERS = [
    ("gumbel", 0.0),
    *(("glo", shape) for shape in (-0.3, 0.0, 0.25)),
    *(("gno", shape) for shape in (-0.8, 0.0, 0.5)),
    *(("pe3", shape) for shape in (-1.5, -0.009, 0.0, 0.011, 1.2, 3.0)),
]
each_member = pytest.mark.parametrize(("name", "shape"), MEMBERS)
each_chosen = pytest.mark.parametrize("name", CHOSEN)


def true_quantile(name, shape, chance):
    """SciPy's, with location 0 and scale 1."""
    if name in ("gumbel", "pe3"):
        return (stats.pearson3(shape) if name == "pe3" else stats.gumbel_r).ppf(chance)
    if not shape:
        return (stats.logistic if name == "glo" else stats.norm).ppf(chance)
    positive = stats.fisk(1 / abs(shape)) if name == "glo" else stats.lognorm(abs(shape))
    return ((positive.ppf if shape > 0 else positive.isf)(chance) - 1) / shape


def true_values(name, chance):
    shape = {"gumbel": 0, "glo": 0.22, "gno": 0.5, "pe3": 1.4}[name]
    return 100 + 12 * true_quantile(name, shape, chance)


def network(name, sites=12, years=40, seed=0):
    obs = records.annual(sites, years, seed)
    return records.with_values(obs, true_values(name, np.exp(-1 / obs["value"].values)))


@each_member
def test_quantiles_chances_and_slopes(name, shape):
    distribution, t = DISTRIBUTIONS[name], np.array([-1.5, -0.3, 0.4, 2.0, 6.9])

    def true(t, shape=shape):
        return true_quantile(name, shape, np.exp(-np.exp(-t)))

    assert_allclose(distribution.standard_quantile(t, shape), true(t), 1e-8, 1e-8)
    assert_allclose(distribution.standard_variate(true(t), shape), t, 1e-6)
    slope = (true(t + 1e-4) - true(t - 1e-4)) / 2e-4
    assert_allclose(np.exp(distribution.log_spacing(t, shape)), slope, 1e-5)
    if name != "gumbel":
        slope = (true(t, shape + 5e-3) - true(t, shape - 5e-3)) / 1e-2
        assert_allclose(distribution.shape_slope(t, shape), slope, 1e-3, 1e-5)
    knots = np.array([0.4, 3.4, 6.4])
    assert_allclose(distribution.through(knots, 3 + true(knots)), [3, 0, shape], atol=1e-4)


@each_member
def test_l_moments_are_the_integrals_of_the_quantiles(name, shape):
    def moment(order):
        score = np.linspace(-8, 8, 3201)
        chance = special.ndtr(score)
        terms = true_quantile(name, shape, chance) * special.eval_sh_legendre(order, chance)
        return integrate.trapezoid(terms * stats.norm.pdf(score), score)

    distribution, (mean, spread, third, fourth) = DISTRIBUTIONS[name], map(moment, range(4))
    assert_allclose(distribution.standard_moments(shape), [mean, spread], atol=1e-7)
    assert_allclose(distribution.skewness_of(shape), third / spread, atol=1e-7)
    assert_allclose(distribution.shape_of(third / spread), shape, atol=1e-5)
    if name != "gumbel":
        on_the_curve = np.interp(third / spread, *ratio_curves.curve(distribution))
        assert_allclose(on_the_curve, fourth / spread, atol=1e-4)


def test_pearson_iii_has_no_step_where_its_series_takes_over():
    t, sides = np.linspace(-2.5, 14, 12)[:, None], 0.01 + np.array([-1e-12, 1e-12])
    for found in (PE3.standard_quantile(t, sides), PE3.standard_moments(sides)[1]):
        assert_allclose(found[..., 0], found[..., 1], 0, 1e-8)
    assert_allclose(*PE3.skewness_of(sides), 0, 1e-10)
    assert PE3.standard_variate(np.array([-3, 3]), np.array([1, -1])).tolist() == [-np.inf, np.inf]


@each_chosen
def test_a_long_record_gives_the_true_levels(name):
    fitted = records.fit(network(name, 4, 5000), distribution=name)
    found, truth = fitted.return_levels([10, 1000]), true_values(name, np.c_[[0.9, 0.999]])
    assert fitted.distribution == name and not fitted.warnings
    assert (abs(found["level"] - truth) < 3 * found["std_error"]).all()
    assert (found["std_error"] < 0.03 * truth).all()


@each_chosen
def test_levels_margins_periods_and_simulated_years_agree_under_a_trend(name):
    obs = network(name, 6, 60)
    obs["value"] += 0.01 * np.arange(60)[:, None] * (obs["value"].values - 80)
    fitted = records.fit(obs, "site + year", "site + year", distribution=name)
    levels, margins = fitted.return_levels(20)["level"].values[0], fitted.margins()
    parts = (margins[part].values for part in ("location", "scale", "shape"))
    expected = [m + s * true_quantile(name, k, 0.95) for m, s, k in zip(*parts, strict=True)]
    assert_allclose(levels, expected, 1e-7)
    assert_allclose((fitted.simulate(20_000, seed=0)["value"] > levels).mean(), 0.05, atol=0.005)
    # The trend is the GEV's, which the distribution must not change.
    usual = records.fit(obs, "site + year", "site + year")
    ours, theirs = (
        each.return_levels(2)["level"] - each.return_levels(2, at={"year": 1961})["level"]
        for each in (fitted, usual)
    )
    assert_allclose(ours, theirs, 0.05)


@each_chosen
def test_a_year_of_months_and_a_record_with_zeros(name):
    months = records.monthly(4, 30, 0, 50 * np.exp(records.WINTER), 10, 0.1)
    dry = records.floods(6, 40)
    dry["value"].values[::5, :3] = 0
    for obs in (months, dry):
        fitted = records.fit(obs, distribution=name)
        years = fitted.simulate(4000, seed=0)["value"].values.reshape(4000, -1, obs.sizes["site"])
        passed = years.max(axis=1) > fitted.return_levels(10)["level"].values
        assert_allclose(passed.mean(), 0.1, atol=0.015)
    assert_allclose(fitted.margins()["zero_chance"][:3], 0.2, atol=0.06)


def test_curves_the_command_and_the_atlas_take_a_distribution(tmp_path):
    rain = dx.example(durations=["1h", "6h", "24h"])
    dx.fit_idf(rain, distribution="gumbel", errors="sandwich").save(tmp_path / "curves.zarr")
    curves = dx.load(tmp_path / "curves.zarr")
    depths = curves.return_levels(-1 / np.expm1(-np.exp(-np.array([1, 3, 5]))), durations="6h")
    assert_allclose(*np.diff(depths["level"].values[0], axis=0), 1e-3)  # straight on Gumbel paper
    assert curves.at_duration("6h").distribution == "gumbel" and "Gumbel" in curves.summary()
    dx.ingest(records.floods(12), tmp_path / "obs.zarr")
    words = "fit", tmp_path / "obs.zarr", "--distribution=glo", "--out", tmp_path / "fit.zarr"
    main(list(map(str, words)))
    fitted = dx.load(tmp_path / "fit.zarr")
    fitted.report(tmp_path / "atlas.html")
    assert "generalised logistic" in (tmp_path / "atlas.html").read_text(encoding="utf-8")
    assert fitted.plot.margins().get_suptitle() == "Generalised logistic location"


@pytest.mark.parametrize("deviation", [0.3, 0.9, 1.5])
def test_a_lone_gauges_gumbel_is_not_drawn_down_by_a_skewed_record(deviation):
    values = stats.lognorm(deviation).ppf((np.arange(40) + 0.5) / 40)
    values = np.random.default_rng(0).permutation(values)
    obs = records.with_values(records.annual(2, 40), np.c_[values, values]).isel(site=[0])
    true_mean = stats.lognorm(deviation).mean()
    plain, true = (
        mean + spread / np.log(2) * (stats.gumbel_r.ppf(0.99) - np.euler_gamma)
        for mean, spread in (
            records.lmoments(values)[:2],
            (true_mean, true_mean * special.erf(deviation / 2)),
        )
    )
    # A skewed record's moments usually fall short of the true ones, and the fit corrects for that.
    found = records.fit(obs, distribution="gumbel").return_levels(100)["level"].item()
    assert 0.98 * min(plain, true) < found < 1.02 * max(plain, true)


def test_what_has_no_meaning_is_refused():
    obs = network("glo", 6)
    for options, message in [
        ({"distribution": "weibull"}, "distribution must be"),
        ({"distribution": "glo", "shrink": False}, "is for shrunken margins"),
        ({"distribution": "glo", "location": "x"}, "needs margins that can be shrunk"),
    ]:
        with pytest.raises(dx.InputError, match=message):
            dx.fit(obs, **options)
    with pytest.raises(dx.InputError, match="different distributions"):
        dx.compare(records.fit(obs), records.fit(obs, distribution="glo"))


def test_an_end_point_short_of_the_record_is_named():
    obs = records.annual(8, 60, shape=-0.3)
    flows = records.with_values(obs, 50 * np.exp(-obs["value"].values))
    fitted = records.fit(flows.assign_attrs(extreme="minima"), distribution="pe3")
    margins = fitted.margins()
    ends = margins["location"] + 2 * margins["scale"] / margins["shape"]
    short = flows["site"].values[flows["value"].min("time").values < ends.values]
    (warning,) = (each for each in fitted.warnings if "ends short" in each)
    assert f"site {short[0]}" in warning and "below its end point" in warning


def test_ratios_follow_their_definition_and_discordancy_is_a_mahalanobis_distance():
    obs = records.floods(9)
    obs["value"].values[:10, 1], obs["value"].values[:24, 8] = np.nan, np.nan
    found = records.fit(obs).diagnostics.lmoment_ratios()
    assert found["years"][8] == 6 and found["discordancy"].isnull().values.tolist()[7:] == [0, 1]
    mean, spread, *rest = np.apply_along_axis(records.lmoments, 0, obs["value"].values[:, :8])
    ratios = np.array([spread / mean, *rest])
    assert_allclose(found[["l_cv", "l_skewness", "l_kurtosis"]].to_dataarray()[:, :8], ratios, 1e-7)
    centred = ratios.T - ratios.mean(axis=1)
    distance = np.diag(centred @ np.linalg.inv(centred.T @ centred) @ centred.T)
    assert_allclose(found["discordancy"][:8], 8 / 3 * distance, 1e-6)


@each_chosen
def test_the_goodness_of_fit_accepts_the_true_distribution_and_rejects_a_far_one(name):
    z = records.fit(network(name, 20, 300)).diagnostics.lmoment_ratios()["z"].to_series()
    assert abs(z[name]) < 3 < abs(z["pe3" if name == "glo" else "glo"])


def test_copies_of_a_site_empty_years_and_units_add_nothing_to_the_goodness_of_fit():
    values = network("gno", 3)["value"].values

    def z(values, sign=1):
        return lmoment_ratios.ratios(values, sign, list(range(values.shape[1])))["z"]

    xr.testing.assert_allclose(z(np.tile(35.3 * values, 10)), z(values))
    xr.testing.assert_allclose(z(np.insert(values, [0, 5, 5], np.nan, axis=0)), z(values))
    assert_allclose(z(values - 100), [*z(values)[:-1], np.nan], 1e-6)  # which have no logarithm
    assert_allclose(z(np.exp(values / 20))[-1], z(values).sel(distribution="pe3"), 1e-6)


def test_the_diagram_shows_the_sites_and_a_short_record_is_refused():
    fitted = records.fit(network("gno"))
    ratios, dots = fitted.diagnostics.lmoment_ratios(), fitted.plot.lmoment_ratios().axes[0].lines
    drawn = np.concatenate([each.get_xdata() for each in dots if each.get_marker() == "o"])
    assert_allclose(np.sort(drawn), np.sort(ratios["l_skewness"]))
    with pytest.raises(dx.InputError, match="8 complete years"):
        records.fit(network("gno", years=6)).diagnostics.lmoment_ratios()
