"""Fits of Swiss rainfall by SpatialExtremes 2.1-0, as benchmarks/peers.R makes them."""

import numpy as np
import pytest

import daskextremes as dx
from daskextremes.model.dependence_choice import DependenceChoice
from tests.likelihood.blocks import build
from tests.samples import read_shared

# Its log likelihood; the dependence; the location's intercept, x and y, the log scale and shape.
THEIRS = {
    "extremal-t": (
        -1123763.57683,
        {"alpha": 0.807924920306, "phi": 137.470600346, "df": 3.56864756066},
        [27.5013922257, 0.0467017166323, -0.132879609380, 2.29473667038, 0.172578887896],
    ),
    "schlather": (
        -1125602.06726,
        {"alpha": 1.01141362974, "phi": 27.6749056723},
        [26.7861297403, 0.0476808374041, -0.132656235039, 2.30378750008, 0.182961360268],
    ),
    "smith": (
        -1135498.02853,
        {"phi": 20.4286140961},
        [29.3144699796, 0.0417394289850, -0.126269463398, 2.29838477840, 0.178852826609],
    ),
}


@pytest.mark.parametrize("family", THEIRS)
def test_the_likelihood_is_theirs_and_our_optimum_as_high(shared, family):
    log_likelihood, dependence, (level, east, north, log_scale, shape) = THEIRS[family]
    obs = read_shared(shared, "data/swiss-rainfall")
    points = np.column_stack([obs["x"], obs["y"]])
    values = obs["value"].values - north * points[:, 1]  # the block's location has no y
    model = DependenceChoice(family).build()
    block = build(values, None, points, np.zeros(len(values)), model)
    theta = [
        *model.from_natural(dependence),
        level,
        east,
        0,
        log_scale,
        0,
        shape,
    ]
    assert block.hessian(np.array(theta)).value == pytest.approx(log_likelihood, abs=1e-4)

    fit = dx.fit(obs, "x + y", "1", threshold=None, blocks=1, errors="paper", dependence=family)
    assert 0 < fit.log_likelihood - log_likelihood + 1e-4 < 0.1
    theirs = [*dependence.values(), level, east, north, log_scale, shape]
    assert (abs(fit.params["estimate"] - theirs) < 0.03 * fit.params["std_error"]).all()
