"""A varying-coefficient model written out with dense matrices and the plain likelihood."""

from functools import cache
from itertools import product

import numpy as np
from scipy.linalg import block_diag

from daskextremes.geometry.points import distances
from tests import plain, samples

QUANTILE, KNOTS, BANDWIDTH = 0.7, 2, 1.5
SURFACE = f"smooth(knots={KNOTS}, bandwidth={BANDWIDTH})"
OPTIONS = {"location": SURFACE, "scale": SURFACE, "threshold": QUANTILE, "blocks": 2}
OPTIONS["threshold_rule"] = "quantile"
WIDTH = 3 + KNOTS


@cache
def observations():
    obs = samples.plane(samples.scattered(16, side=6.0), 250, seed=3)
    return obs.assign(value=obs["value"] + np.sin(obs["x"]))


class Model:
    """The whole theta is (omega, zeta, xi), then each block's location and log scale.

    From the fit it takes only its choices: the blocks, their knots, and the penalty's unit.
    """

    def __init__(self, fit):
        obs, record = observations(), fit._record
        self.n, self.blocks = obs.sizes["time"], []
        self.size = 3 + 2 * 2 * WIDTH
        self.ridges = np.zeros((2, self.size))
        for k in range(2):
            members = np.flatnonzero(record.by_site.block == k)
            points = np.column_stack([obs["x"], obs["y"]])[members]
            values = obs["value"].values[:, members]
            knots = record.by_block.knots[k, 0, :, :2] + record.by_block.origin[k]
            radial = np.exp(-0.5 * (distances(points, knots) / BANDWIDTH) ** 2)
            basis = np.linalg.qr(np.column_stack([np.ones(len(points)), points, radial]))[0]
            thresholds = np.quantile(values, QUANTILE, axis=0)
            place = np.r_[:3, 3 + 2 * WIDTH * k : 3 + 2 * WIDTH * (k + 1)]
            self.blocks.append(
                (members, values, thresholds, points, basis * len(points) ** 0.5, place)
            )
            excess = np.log(np.where(values > thresholds, values - thresholds, np.nan))
            typical = np.nanmean(excess, axis=0).mean() + np.euler_gamma
            self.ridges[0, place[6 : 3 + WIDTH]] = np.exp(-2 * typical)
            self.ridges[1, place[-KNOTS:]] = 1

    def terms(self, k, theta):
        """log g as (time, pair), at the block's own theta."""
        _, values, thresholds, points, basis, _ = self.blocks[k]
        location, log_scale = theta[3:].reshape(2, WIDTH) @ basis.T
        dependence = distances(points, points), 2 / (1 + np.exp(-theta[0])), np.exp(theta[1])
        return plain.pair_terms(
            values, thresholds, *dependence, location, np.exp(log_scale), theta[2]
        )

    def pair_scores(self, k, theta):
        return plain.jacobian(lambda at: self.terms(k, at), theta, 2e-4)

    def hessian(self, k, theta):
        steps, hessian = 1e-4 * np.eye(len(theta)), np.zeros((len(theta), len(theta)))
        for i, j in zip(*np.triu_indices(len(theta)), strict=True):
            corners = product((1, -1), repeat=2)
            total = sum(
                a * b * self.terms(k, theta + a * steps[i] + b * steps[j]) for a, b in corners
            )
            hessian[i, j] = hessian[j, i] = total.sum() / 4e-8
        return hessian

    def padding(self, k):
        return np.eye(self.size)[self.blocks[k][-1]]

    def whole(self, fit):
        """The fit's estimate in this basis."""
        margins, theta = fit.margins(), np.zeros(self.size)
        alpha, phi, theta[2] = fit.params["estimate"]
        theta[:2] = np.log([alpha / (2 - alpha), phi])
        for members, *_, basis, place in self.blocks:
            surfaces = np.array([margins["location"], np.log(margins["scale"])])[:, members]
            theta[place[3:]] = (surfaces @ basis / len(members)).ravel()
        return theta

    def errors(self, theta, covariance):
        """Standard errors of (alpha, phi, xi), and of each site's location and scale."""
        alpha = 2 / (1 + np.exp(-theta[0]))
        shared = np.sqrt(covariance.diagonal()[:3]) * [alpha * (1 - alpha / 2), np.exp(theta[1]), 1]
        by_site = np.zeros((2, 16))
        for members, *_, basis, place in self.blocks:
            design = block_diag(basis, basis)
            variance = (design @ covariance[np.ix_(place[3:], place[3:])] @ design.T).diagonal()
            by_site[:, members] = np.sqrt(variance).reshape(2, -1)
            by_site[1, members] *= np.exp(basis @ theta[place[-WIDTH:]])
        return np.r_[shared, by_site.ravel()]


def reported_errors(fit):
    margins = fit.margins()
    return np.r_[fit.params["std_error"], margins["location_std_error"], margins["scale_std_error"]]
