"""The arrays' side of shrinkage, against closed forms and plain dense versions."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.stats import beta, genextreme, multivariate_normal

from daskextremes.compiled.lapack import invert_factor
from daskextremes.distributions import GEV, lmoments
from daskextremes.estimation.shrinkage import kriging, priors, sampling, terms, tiles, trends
from daskextremes.estimation.shrinkage.regression import Regression
from daskextremes.estimation.shrinkage.scales import WorkingScale


def from_maxima(one, two, three):
    return one, two - one, 2 * (three - two) / (two - one) - 1


@pytest.mark.parametrize("order", [1, 3])
def test_sample_lmoments_average_over_all_subsets(order):
    values = np.sort(np.random.default_rng(0).gumbel(size=11))
    maxima = [np.mean([max(s) for s in combinations(values, k * order)]) for k in (1, 2, 3)]
    rows = np.array([[*values, np.nan], [*values[: 2 * order], *[np.nan] * (12 - 2 * order)]])
    found = lmoments.sample_lmoments(rows, np.array([11, 2 * order]), order)
    assert_allclose(found[0], from_maxima(*maxima))
    assert np.isnan(found[1]).tolist() == [False, False, True]


@pytest.mark.parametrize("order", [1, 4])
@pytest.mark.parametrize("shape", [-0.4, 0.0, 1e-5, 0.3])
def test_a_gev_comes_back_from_its_lmoments(shape, order):
    quantile = genextreme(-shape, 10, 2).ppf
    maxima = [quad(lambda u, k=k: quantile(u ** (1 / (k * order))), 0, 1)[0] for k in (1, 2, 3)]
    working = np.array([from_maxima(*maxima)])
    for polarity in (0, 1):
        scale = WorkingScale(polarity, order)
        assert_allclose(
            scale.parameters(scale.working(working))[0], [10, np.log(2), shape], atol=1e-5
        )


@pytest.mark.parametrize("shape", [0.0, 0.7, 1.0, 2.0])
def test_trimmed_moments_are_those_of_order_statistics(shape):
    quantile, trim = genextreme(-shape, 10, 2).ppf, lmoments.HEAVY_TRIM

    def working(one, two, three):
        return np.array([[one, np.log(two - one), np.log((three - two) / (two - one))]])

    exact = [beta(j, trim + 1).expect(quantile) for j in (1, 2, 3)]
    scale = WorkingScale(0, 1, trim)
    assert_allclose(scale.parameters(working(*exact))[0], [10, np.log(2), shape], atol=1e-4)
    values = quantile(np.linspace(0.1, 0.95, 9))
    means = [np.mean([s[j - 1] for s in combinations(values, j + trim)]) for j in (1, 2, 3)]
    found = lmoments.sample_lmoments(values[None], np.array([9]), 1, trim)
    assert_allclose(scale.working(found), working(*means))


def test_tabulated_errors_match_hosking_s_for_a_long_gumbel_record():
    typical = np.array([[0, 0, GEV.skewness_of(0.0)]])
    _, covariance = sampling.moment_errors(np.array([500]), typical, WorkingScale(0, 1))
    # The mean's variance in L-scales; and the shape's, which is 0.5633 / n (Hosking et al., 1985).
    slope = (GEV.skewness_of(1e-4) - GEV.skewness_of(0.0)) / 1e-4
    expected = np.pi**2 / 6 / np.log(2) ** 2, 0.5633 * slope**2
    assert_allclose(500 * covariance[0].diagonal()[[0, 2]], expected, rtol=0.1)


def test_the_errors_correlation_is_recovered():
    random = np.random.default_rng(0)
    distance = cdist(*2 * [random.uniform(0, 100, (60, 2))])
    truth = 0.8 * np.exp(-distance / 30) + 0.2 * np.eye(60)
    scores = random.multivariate_normal(np.zeros(60), truth, 3000).T
    found = sampling.fit_correlation(distance[None], scores[None])
    present = np.packbits(np.ones((60, 8), dtype=bool), axis=1)
    assert np.abs(found.between(distance, present) - truth).max() < 0.04


def plain_covariance(prior, first, second):
    """Between rows of two coordinates and one attribute."""
    field, _, reach, odds, unlikeness = prior
    d = cdist(*(rows * [1 / reach, 1 / reach, unlikeness] for rows in (first, second)))
    return field**2 * (1 + odds / (1 + odds) * d) * np.exp(-d)


PRIORS = np.array([[0.5, 0.1, 15, 1.0, 0.3], [0.2, 0.15, 30, 0.2, 0.1]])


class Made:
    """Two parameters at scattered gauges, with errors that differ by site and by overlap."""

    def __init__(self, count):
        random = np.random.default_rng(count)
        self.rows = np.column_stack([random.uniform(0, 100, (count, 2)), random.normal(size=count)])
        points, self.design = self.rows[:, :2], np.column_stack([np.ones(count), self.rows[:, 2]])
        seen = random.random((count, 30)) < 0.8
        root = np.array([[0.2, 0], [0.1, 0.3]]) * random.uniform(0.8, 1.2, (count, 1, 1))
        overlap = seen @ (1.0 * seen.T) / np.sqrt(np.outer(*2 * [seen.sum(axis=1)]))
        correlation = (0.7 * np.exp(-cdist(points, points) / 10) + 0.3 * np.eye(count)) * overlap
        self.noise = np.einsum("ipk,jqk,ij->piqj", root, root, correlation).reshape(2 * count, -1)
        doubt = np.diag([0.02, 0.01]) * random.random((count, 1, 1))
        self.noise += np.diag(doubt.diagonal(axis1=1, axis2=2).T.ravel())
        own = [
            plain_covariance(p, self.rows, self.rows) + p[1] ** 2 * np.eye(count) for p in PRIORS
        ]
        self.value = np.linalg.cholesky(block_diag(*own) + self.noise) @ random.normal(
            size=2 * count
        )
        self.gauges = kriging.Gauges(
            points,
            self.design,
            np.packbits(seen, axis=1),
            tiles.tile_centres(points),
            sampling.Correlation(0.7, 10, 1),
        )
        value = self.value.reshape(2, -1).T
        (total,), (means,) = kriging.total_covariances(
            self.gauges, (root, doubt, None), np.arange(count), PRIORS[None]
        )
        *fitted, self.typical = Regression(
            total,
            means,
            self.design,
            value,
            *np.multiply.outer([0, 1], np.ones((2, 2))),
            np.zeros(0, int),
        ).solve()
        estimates = kriging.Estimates(value, root, doubt, np.zeros(2), np.eye(2))
        self.fields = kriging.Fields(
            estimates, PRIORS[None], *(f[None] for f in fitted), self.typical
        )

    def dense(self, new):
        """The posterior at the gauges and then new rows, by conditioning one joint Gaussian."""
        rows, count = np.vstack([self.rows, new]), len(self.rows)
        design = np.column_stack([np.ones(len(rows)), rows[:, 2]])
        rest = [design @ design.T + p[1] ** 2 * np.eye(len(rows)) for p in PRIORS]
        joint = block_diag(
            *(plain_covariance(p, rows, rows) + r for p, r in zip(PRIORS, rest, strict=True))
        )
        seen = np.tile(np.arange(len(rows)) < count, 2)
        gain = joint[:, seen] @ np.linalg.inv(joint[np.ix_(seen, seen)] + self.noise)
        covariance = (joint - gain @ joint[seen]).reshape(2, len(rows), 2, len(rows))
        return (gain @ self.value).reshape(2, -1).T, covariance

    def kriged(self, new):
        shares = kriging.krige_gauges(self.gauges, self.gauges.tiling, self.fields, 0, 1)
        own = kriging.blend(shares, len(self.rows), self.fields.estimates)
        design = np.column_stack([np.ones(len(new)), new[:, 2]])
        away = kriging.krige_places(self.gauges, self.fields, new[:, :2], design)
        return np.vstack([own.mean, away.mean]), np.vstack([own.covariance, away.covariance])


def transect(count):
    return np.linspace([0, 10, -1], [100, 90, 1], count)


def test_a_history_informs_a_shared_slope_through_the_other_sites_tails():
    """The fields are a tail and a shared slope. One site's history tells their sum."""
    random, count = np.random.default_rng(0), 6
    design, departures = np.kron(np.eye(2), np.ones((count, 1))), np.zeros((2, count, count))
    departures[0] = 0.1 * np.eye(count)
    value, record = random.normal(size=2 * count), np.diag(random.uniform(0.5, 2, 2 * count))
    value[count:] -= np.average(value[count:], weights=record.diagonal()[count:])
    row = 3.0 * (np.arange(2 * count) % count == 0)
    joined = np.linalg.inv(record + np.outer(row, row))
    gauged, historic = (
        Regression(
            noise + block_diag(*departures),
            departures,
            np.ones((count, 1)),
            estimates.reshape(2, -1).T,
            *np.zeros((2, 2, 1)),
            np.array([1]),
        )
        for estimates, noise in [
            (value, np.linalg.inv(record)),
            (joined @ (record @ value + 5 * row), joined),
        ]
    )
    seen = np.vstack([np.eye(2 * count), row])
    weight = np.linalg.inv(
        seen @ block_diag(*departures) @ seen.T + block_diag(np.linalg.inv(record), 1)
    )
    exact = np.linalg.inv(design.T @ seen.T @ weight @ seen @ design)
    coefficients, covariance, _ = historic.solve(gauged)
    assert_allclose(coefficients[:, 0], exact @ design.T @ seen.T @ weight @ np.append(value, 5))
    assert_allclose(covariance, exact)


@pytest.mark.parametrize("size", [1, 64, 65, 375])  # inverted whole, and border by border
def test_the_inverse_factor_is_that_of_cholesky_s(size):
    root = np.random.default_rng(0).normal(size=(size, size))
    matrix = root @ root.T + np.eye(size)
    expected = np.linalg.inv(np.linalg.cholesky(matrix)).T
    invert_factor(found := matrix.copy())
    assert_allclose(found, expected, atol=1e-12)
    matrix[-1, -1] = -1
    with pytest.raises(np.linalg.LinAlgError):
        invert_factor(matrix)


def test_one_tile_gives_the_exact_posterior():
    made = Made(40)
    (mean, covariance), (exact_mean, exact) = made.kriged(transect(5)), made.dense(transect(5))
    assert_allclose(mean, exact_mean, atol=1e-9)
    assert_allclose(covariance, np.einsum("piqi->ipq", exact), atol=1e-9)
    assert_allclose(made.typical, exact[:, :40, :, :40].mean(axis=(1, 3)), atol=1e-9)


@pytest.mark.parametrize(("few", "count", "widening"), [(32, 12, 0.03), (0, 6, 0.04)])
def test_many_tiles_come_close_to_it_and_leave_no_seam(few, count, widening, monkeypatch):
    """The second has tiles as sparse as a large network's."""
    monkeypatch.setattr(tiles, "_FEW", few)
    made = Made(400)
    assert len(made.gauges.tile_centres) == count
    (mean, covariance), (exact_mean, exact) = made.kriged(transect(600)), made.dense(transect(600))
    error = np.sqrt(np.einsum("pipi->ip", exact))
    assert np.abs((mean - exact_mean) / error).mean() < 0.05
    assert_allclose(np.sqrt(np.einsum("ipp->ip", covariance)), error, rtol=widening)
    # A seam would be a jump, which stays as large however fine the steps.
    jumps = [
        np.abs(np.diff(made.kriged(transect(n))[0][400:], axis=0)).max() for n in (2000, 16000)
    ]
    assert jumps[1] < jumps[0] / 6


def test_the_restricted_likelihood_is_the_marginal_one():
    made = Made(30)
    distance, value = cdist(made.rows[:, :2], made.rows[:, :2]), made.value[:30]
    noise = made.noise[:30, :30]
    sample = priors.Neighbourhoods(
        value[None], noise[None], distance[None], made.design[None], 50, 1
    )
    regression = made.design / priors.coefficient_precision(1, 2) @ made.design.T
    plain = [
        multivariate_normal(
            cov=plain_covariance(p, made.rows, made.rows)
            + p[1] ** 2 * np.eye(30)
            + noise
            + regression
        ).logpdf(value)
        for p in PRIORS
    ]
    found = priors._restricted_likelihoods(sample, PRIORS)
    assert_allclose(np.diff(found), np.diff(plain), atol=1e-6)


def time_terms(*kinds):
    count = len(kinds)
    return terms.TimeTerms(np.array(kinds), np.zeros(count, bool), np.zeros(count), np.eye(count))


@pytest.mark.parametrize("kinds", [(terms.SHIFT, terms.STRETCH), (terms.RATE,)])
def test_slopes_and_their_errors_match_maximum_likelihood_and_the_truth(kinds):
    times, truth = 200, np.array([0.15, 0.1][: len(kinds)])
    x = np.linspace(-1.7, 1.7, times)

    def margins(location, log_scale, shape, *slopes):
        shift, stretch, rate = (
            dict(zip(kinds, slopes, strict=True)).get(k, 0) * x for k in range(3)
        )
        return -shape, np.exp(rate) * (location + shift), np.exp(log_scale + stretch + rate)

    values = genextreme.rvs(*margins(4, 0, 0.1, *truth), (400, times), random_state=1).T
    columns = np.tile(x[:, None], len(kinds))
    own = trends.fit_trends(values, time_terms(*kinds), columns)
    errors = np.sqrt(own.covariance.diagonal(axis1=1, axis2=2))
    scores = (own.slopes - truth) / errors
    assert np.abs(scores.mean(axis=0)).max() < 4 / np.sqrt(400)
    assert_allclose(scores.std(axis=0), 1, atol=0.15)
    best = minimize(
        lambda theta: -genextreme.logpdf(values[:, 0], *margins(*theta)).sum(),
        [4, 0, 0.1, *truth],
        method="Nelder-Mead",
    )
    assert (np.abs(own.slopes[0] - best.x[3:]) < errors[0]).all()
