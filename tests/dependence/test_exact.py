"""The simulator against the closed forms of its distribution.

Every check allows 4.5 standard errors or has a level of 1e-5, whatever the seed.
"""

from itertools import combinations

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from daskextremes.dependence.families import dependence_named
from daskextremes.dependence.simulation import gaussian
from daskextremes.dependence.simulation.fields import draw_log_frechet
from daskextremes.dependence.simulation.kernels import advance
from daskextremes.dependence.variogram import Locations

LEVEL, LIMIT = 1e-5, 4.5
N = 20_000
# Many more sites than the early rejection looks at, so that the conditional step matters.
POINTS = np.random.default_rng(0).uniform(0, 10, (70, 2))
SETTINGS = {
    "paper": (0.8, 10.0),
    "weak": (1.0, 0.7),
    "strong": (1.5, 300.0),
    "rough": (0.01, 3.0),
    "smooth": (1.999, 4.0),
    "planes": (2.0, 3.0),
}


def draw(points, n, alpha, phi, dependence="brown-resnick"):
    model = dependence_named(dependence)
    theta = model.from_natural({"alpha": alpha, "phi": phi})
    return draw_log_frechet(model, theta, Locations.at(points), n, np.random.default_rng(1))


def semivariogram(points, alpha, phi):
    return (cdist(points, points) / phi) ** alpha


def exponent(variogram, levels):
    """V at log-Fréchet `levels`, by Huser and Davison's (2013) sum of normal probabilities."""
    total = 0.0
    for site, level in enumerate(levels):
        rest = np.delete(np.arange(len(levels)), site)
        reach = variogram[site, rest]
        covariance = reach[:, None] + reach - variogram[np.ix_(rest, rest)]
        normal = stats.multivariate_normal(cov=covariance, allow_singular=True, seed=0)
        total += np.exp(-level) * normal.cdf(reach + levels[rest] - level)
    return total


def assert_share(events, chance):
    assert stats.binomtest(int(events.sum()), len(events), chance).pvalue > LEVEL


@pytest.fixture(scope="module", params=SETTINGS)
def case(request):
    alpha, phi = SETTINGS[request.param]
    return draw(POINTS, N, alpha, phi), semivariogram(POINTS, alpha, phi)


def test_margins_are_unit_frechet(case):
    draws, _ = case
    assert stats.kstest(draws, "gumbel_r").pvalue.min() > LEVEL / len(POINTS)


def test_replicates_are_independent(case):
    ranks = np.exp(-np.exp(-case[0][:, ::10])) - 0.5
    assert np.abs(12 * (ranks[1:] * ranks[:-1]).mean(axis=0)).max() < LIMIT / np.sqrt(N)


def test_every_pair_has_its_extremal_coefficient(case):
    draws, variogram = case
    rates = np.exp(-draws.T)  # the least of several is exponential, at the extremal coefficient
    means = np.array([np.minimum(row, rates).mean(axis=1) for row in rates])
    expected = 2 * stats.norm.cdf(np.sqrt(variogram / 2))
    assert np.abs(means * expected - 1).max() < stats.norm.isf(LEVEL / means.size) / np.sqrt(N)


def test_increments_have_their_distribution(case):
    """This sees an error in strong dependence, where every coefficient is close to 1."""
    draws, variogram = case
    for first, second in combinations(range(0, 70, 12), 2):
        a = np.sqrt(2 * variogram[first, second])

        def chance(gap, a=a):
            near, far = stats.norm.cdf(a / 2 + gap / a), stats.norm.cdf(a / 2 - gap / a)
            return near / (near + np.exp(-gap) * far)

        assert stats.kstest(draws[:, second] - draws[:, first], chance).pvalue > LEVEL


def test_triples_have_their_distribution_function(case):
    draws, variogram = case
    for triple in np.arange(30).reshape(10, 3):
        for levels in (np.zeros(3), np.array([1.5, 0.5, 1.0])):
            expected = np.exp(-exponent(variogram[np.ix_(triple, triple)], levels))
            assert_share((draws[:, triple] <= levels).all(axis=1), expected)


def test_the_whole_field_has_its_extremal_coefficient(case):
    """It is the mean over sites of sites * max(Y) / sum(Y), for spectral functions Y at each."""
    draws, variogram = case
    rng, sites = np.random.default_rng(2), len(variogram)
    covariance = variogram[0][:, None] + variogram[0] - variogram
    logs = rng.multivariate_normal(np.zeros(sites), covariance, 2 * N, check_valid="ignore")
    logs -= variogram[rng.integers(sites, size=2 * N)]
    terms = sites / np.exp(logs - logs.max(axis=1, keepdims=True)).sum(axis=1)
    error = np.sqrt(1 / N + terms.var() / terms.mean() ** 2 / len(terms))
    assert abs(np.exp(-draws.max(axis=1)).mean() * terms.mean() - 1) < LIMIT * error


def test_maxima_of_replicates_are_the_same_field_shifted(case):
    draws, _ = case
    maxima = draws[: 3 * N // 4].reshape(-1, 5, len(POINTS)).max(axis=1) - np.log(5)
    for summary in (np.max, np.min, np.mean, np.std):
        samples = summary(maxima, axis=1), summary(draws[3 * N // 4 :], axis=1)
        assert stats.ks_2samp(*samples).pvalue > LEVEL


def test_a_grid_of_several_panels_has_its_coefficients():
    points = np.indices((15, 15)).reshape(2, -1).T
    rates = np.exp(-draw(points, 8000, 1.0, 5.0))
    expected = 2 * stats.norm.cdf(np.sqrt(semivariogram(points, 1.0, 5.0) / 2))
    for site in (0, 112, 223):
        means = np.minimum(rates[:, [site]], rates).mean(axis=0)
        assert np.abs(means * expected[site] - 1).max() < LIMIT / np.sqrt(8000)


def test_the_inverted_field_has_its_margins_and_joint_tails():
    points = POINTS[:30]
    draws = draw(points, N, 1.0, 4.0, "inverted-brown-resnick")
    assert stats.kstest(draws, "gumbel_r").pvalue.min() > LEVEL / len(points)
    variogram = semivariogram(points, 1.0, 4.0)
    for group in [*np.arange(12).reshape(6, 2), *np.arange(12, 30).reshape(6, 3)]:
        coefficient = exponent(variogram[np.ix_(group, group)], np.zeros(len(group)))
        for chance in (0.5, 0.05):  # all exceed with the chance to the power of the coefficient
            above = draws[:, group] > stats.gumbel_r.isf(chance)
            assert_share(above.all(axis=1), chance**coefficient)


def test_the_inverted_field_is_min_stable_on_exponential_margins():
    draws = -stats.gumbel_r.logsf(draw(POINTS[:30], N, 1.0, 4.0, "inverted-brown-resnick"))
    minima = 5 * draws[: 3 * N // 4].reshape(-1, 5, 30).min(axis=1)
    for summary in (np.max, np.min, np.mean):
        samples = summary(minima, axis=1), summary(draws[3 * N // 4 :], axis=1)
        assert stats.ks_2samp(*samples).pvalue > LEVEL


@pytest.mark.parametrize("family", ["brown-resnick", "inverted-brown-resnick", "mixture"])
@pytest.mark.parametrize("phi", [0.7, 10.0])
def test_a_floor_leaves_the_chances_above_it_as_they_are(family, phi):
    model, sites = dependence_named(family), Locations.at(POINTS)
    own = {"weight": 0.3} if family == "mixture" else {}
    theta = model.from_natural({"alpha": 1, "phi": phi} | own)
    floor = np.resize([-np.inf, 0.0, 1.0, 2.0, 30.0], len(POINTS))
    draws = draw_log_frechet(model, theta, sites, N, np.random.default_rng(1), floor=floor)
    first, second = np.triu_indices(len(POINTS), 1)
    scale = model.scale(theta, sites[first], sites[second])
    for above_the_floor in (0.01, 1.0):
        level = np.maximum(floor, -1) + above_the_floor
        rates = np.exp(-np.column_stack([level[first], level[second]]))
        chance = np.exp(model.joint_gain(theta, rates, scale) - rates.sum(axis=1))
        below = 1.0 * (draws <= level)
        share = (below.T @ below)[first, second] / N
        limit = stats.norm.isf(LEVEL / len(share)) * np.sqrt(chance * (1 - chance) / N)
        assert (np.abs(share - chance) <= limit + 1e-9).all()


def test_one_site_is_unit_frechet():
    assert stats.kstest(draw(POINTS[:1], N, 1.0, 1.0)[:, 0], "gumbel_r").pvalue > LEVEL


@pytest.mark.parametrize("alpha", [0.01, 1.0, 2.0])
def test_coincident_sites_are_equal_and_order_is_immaterial(alpha):
    chosen = np.r_[np.arange(40)[::-1], 3, 3, 17]
    expected = draw(POINTS[:40], 50, alpha, 2.0)[:, chosen]
    np.testing.assert_array_equal(draw(POINTS[chosen], 50, alpha, 2.0), expected)


@pytest.mark.parametrize("alpha", [1.0, 2.0])
def test_sites_in_a_line_and_almost_coincident_keep_their_margins(alpha):
    line = np.r_[np.arange(30.0), np.arange(10.0) + 1e-9]
    draws = draw(np.column_stack([line, line]), 5000, alpha, 6.0)
    assert stats.kstest(draws, "gumbel_r").pvalue.min() > LEVEL / 40
    assert np.abs(draws[:, 30:] - draws[:, :10]).max() < 1e-3  # 50 sd of an increment at alpha 1


@pytest.mark.parametrize("alpha", [1.0, 2.0])
def test_the_extremes_of_range_give_independence_and_one_common_value(alpha):
    apart = np.exp(-draw(POINTS[:30], 5000, alpha, 1e-9))
    assert abs(30 * apart.min(axis=1).mean() - 1) < LIMIT / np.sqrt(5000)
    together = draw(POINTS[:30], 5000, alpha, 1e200)
    assert np.ptp(together, axis=1).max() < 1e-12
    assert stats.kstest(together[:, 7], "gumbel_r").pvalue > LEVEL


@pytest.mark.parametrize(("alpha", "phi"), SETTINGS.values(), ids=SETTINGS)
def test_the_root_gives_the_variogram_in_whichever_precision(alpha, phi):
    root = gaussian.factorise(semivariogram(POINTS, alpha, phi)).root.astype(float)
    expected = semivariogram(POINTS, alpha, phi)
    np.testing.assert_allclose(cdist(root, root, "sqeuclidean") / 2, expected, rtol=1e-5)


@pytest.mark.parametrize("alpha", [0.8, 2.0])
def test_a_candidate_drawn_in_two_steps_has_the_law_of_one_drawn_whole(alpha):
    site, rng = 40, np.random.default_rng(4)
    process = gaussian.factorise(semivariogram(POINTS, alpha, 5.0))
    maxima = np.full((N, len(POINTS)), -np.inf)
    maxima[:, :site] = np.inf  # nothing is rejected, and the fields run out after this site
    tables = process.variogram, process.neighbours, process.factors, process.inverses
    scratch = np.empty((3, gaussian.NEIGHBOURS)), np.empty(len(POINTS))
    cursor, fields = np.array([site, 0, 0]), process.draw(N, rng)
    ceiling = np.full(len(POINTS), np.inf)
    advance(maxima, cursor, 0.0, fields, *tables, *scratch, rng, 0.0, np.zeros(0), ceiling)
    reach = semivariogram(POINTS, alpha, 5.0)[site, site + 1 :]
    standard = (maxima[:, site + 1 :] - maxima[:, [site]] + reach) / np.sqrt(2 * reach)
    assert np.abs(standard.mean(axis=0)).max() < LIMIT / np.sqrt(N)
    assert np.abs(standard.var(axis=0) - 1).max() < LIMIT * np.sqrt(2 / N)


def test_single_precision_normals_are_normal_and_independent():
    normals = gaussian.single_normals(2, 500_001, np.random.default_rng(3)).astype(float)
    assert stats.kstest(normals.ravel(), "norm").pvalue > LEVEL
    assert_share(np.abs(normals.ravel()) > 3.5, 2 * stats.norm.sf(3.5))
    for power in (1, 2):  # the rows are the cosines and the sines of the same angles
        assert stats.pearsonr(*normals**power).pvalue > LEVEL
