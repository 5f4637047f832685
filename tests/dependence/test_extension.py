"""A family and a variogram that the package has never heard of."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import daskextremes as dx
from daskextremes.compiled.jit import helper
from daskextremes.dependence import terms as t
from daskextremes.dependence.brown_resnick import FAMILY as BROWN_RESNICK
from daskextremes.dependence.families import register
from daskextremes.dependence.family import Family, keep_log_frechet
from daskextremes.dependence.model import Dependence
from daskextremes.dependence.parameters import Parameter, Positive
from daskextremes.dependence.variogram import LogScale, Variogram
from tests import plain, samples
from tests.likelihood.blocks import build

TRUTH = {"slope": 0.5, "reach": 3.0, "stretch": 2.0, "share": 0.6}


class Stretched(Variogram):
    """a = (h / reach) ** slope, where distances along y count `stretch` times."""

    parameters = Parameter("slope", step=0.3), Positive("reach"), Positive("stretch")

    def features(self, first, second):
        return ((first.points - second.points) ** 2).T

    def typical_features(self, distance):
        return np.array([distance**2, 0 * distance])

    def log_scale(self, own, features):
        along_y = features[1] * np.exp(2 * own[2])
        share = along_y / (features[0] + along_y)
        log_h, one = 0.5 * np.log(features[0] + along_y) - own[1], np.ones(len(share))
        hessian = [
            [0 * one, -one, share],
            [-one, 0 * one, 0 * one],
            [share, 0 * one, 2 * own[0] * share * (1 - share)],
        ]
        return LogScale(
            own[0] * log_h, np.array([log_h, -own[0] * one, own[0] * share]), np.array(hessian)
        )

    def start(self, features, log_scale, weights):
        return np.array([0.4, 0.5 * np.log(weights @ features.sum(axis=0)), 0.0])


class Share(Parameter):
    natural = staticmethod(expit)
    fitted = staticmethod(logit)

    def slope(self, fitted):
        return expit(fitted) * expit(-fitted)


@helper
def diluted(s1, s2, log_a, logit_share, case):
    """log g for V = share V_BrownResnick + (1 - share) V_independent."""
    e1, e2, a, share = (
        math.exp(-s1),
        math.exp(-s2),
        math.exp(log_a),
        1 / (1 + math.exp(-logit_share)),
    )
    w = a / 2 + (s2 - s1) / a
    v1 = e1 * (1 - share * 0.5 * math.erfc(w / math.sqrt(2)))
    v2 = e2 * (1 - share * 0.5 * math.erfc((a - w) / math.sqrt(2)))
    storm = share * e1 * math.exp(-w * w / 2) / (a * math.sqrt(2 * math.pi))
    return (
        math.log(1.0 if case == t.NEITHER else v1 if case == t.FIRST else v1 * v2 + storm) - v1 - v2
    )


# The rows of the derivatives in s1, s2, log a and the share's logit, and of the mixed ones.
SLOPES = t.F1, t.F2, t.FA, t.FX
CURVES = t.F11, t.F12, t.F22, t.F1A, t.F2A, t.FAA, t.F1X, t.F2X, t.FAX, t.FXX
STEP = 1e-4


class Diluted(Family):
    """The larger of a Brown-Resnick field and independent noise. Its derivatives are numerical."""

    parameters, start = (Share("share"),), (0.0,)

    @staticmethod
    def evaluate(buffer, count, case, constants):
        if case == t.CELLS:
            keep_log_frechet(buffer, count)
            return
        for k in range(count):
            x = buffer[t.T1 + k], buffer[t.T2 + k], math.log(buffer[t.A + k]), constants[0]
            buffer[t.F + k], row = diluted(*x, case), 0
            for i in range(4):
                for j in range(i + 1):
                    slope = curve = 0.0
                    for p, q in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
                        value = diluted(
                            x[0] + STEP * (p * (i == 0) + q * (j == 0)),
                            x[1] + STEP * (p * (i == 1) + q * (j == 1)),
                            x[2] + STEP * (p * (i == 2) + q * (j == 2)),
                            x[3] + STEP * (p * (i == 3) + q * (j == 3)),
                            case,
                        )
                        slope, curve = slope + p * value, curve + p * q * value
                    buffer[SLOPES[i] + k] = slope / (4 * STEP)
                    buffer[CURVES[row] + k], row = curve / (4 * STEP**2), row + 1

    def joint_gain(self, rates, scale, own):
        return expit(own[0]) * BROWN_RESNICK.joint_gain(rates, scale, own)

    def extremal_coefficient(self, scale, own):
        return 2 - expit(own[0]) * (2 - BROWN_RESNICK.extremal_coefficient(scale, own))

    def sampler(self, semivariogram, own):
        storms, logs = BROWN_RESNICK.sampler(semivariogram, own), np.log(expit([own[0], -own[0]]))
        return lambda n, rng: np.maximum(
            storms(n, rng) + logs[0], rng.gumbel(logs[1], size=(n, len(semivariogram)))
        )


TOY = Dependence(Diluted(), Stretched())
register("toy", TOY)


def test_the_chain_rule_reaches_every_parameter():
    rng = np.random.default_rng(0)
    values, points = rng.gumbel(size=(70, 5)), rng.uniform(0, 5, (5, 2))
    block = build(values, np.zeros(5), points, np.arange(70) % 2, TOY)
    theta, rows = np.array([0.5, 1, 0.3, 0.2, 0.1, 0.05, 0, 0.1, 0.1, 0.05]), np.arange(70)
    result = block.hessian(theta, rows)
    assert_allclose(
        result.gradient, plain.jacobian(lambda at: block.hessian(at).value, theta), 1e-5
    )
    hessian = plain.jacobian(lambda at: block.hessian(at).gradient, theta, 1e-3)
    assert_allclose(result.sensitivity, -hessian, atol=1e-5 * abs(hessian).max())
    assert_allclose(result.scores.sum(axis=0), result.gradient, rtol=1e-9)
    pair = build(values[:, :2], np.zeros(2), points[:2], np.arange(70) % 2, TOY).outer_product(
        theta, rows
    )
    assert_allclose(pair.sensitivity, pair.scores.T @ pair.scores, atol=1e-9)


@pytest.mark.parametrize("method", ["gmm", "pooled"])
def test_it_is_simulated_fitted_saved_and_simulated_again(method, tmp_path):
    obs = dx.simulate(samples.grid(6, 3), 400, dependence="toy", shape=0.1, seed=1, **TRUTH)
    dx.fit(obs, "1", "1", dependence="toy", blocks=2, method=method, errors="sandwich").save(
        tmp_path / "fit.zarr"
    )
    fit = dx.load(tmp_path / "fit.zarr")
    params = fit.params.iloc[:4]
    assert list(params.index) == list(TRUTH)
    theta = TOY.from_natural(params["estimate"].to_dict())  # errors are normal on this scale
    errors = params["std_error"] / TOY.slopes(theta)
    assert (abs(theta - TOY.from_natural(TRUTH)) < 3.5 * errors).all()
    assert (params["std_error"] < 0.4 * params["estimate"]).all()
    pair = fit.sites["site"].values[:2]
    events, levels = fit.simulate(40_000, pair, seed=2), fit.return_levels(10, pair)["level"]
    together = (events["value"] > levels.squeeze("period")).all("site").mean()
    assert together == pytest.approx(
        float(fit.joint_exceedance(pair, 10)["probability"]), abs=0.004
    )
    assert 1 < fit.extremal_coefficient(1.0)["lower"] < fit.extremal_coefficient(1.0)["upper"] < 2
    assert "share" in fit.summary()
