import numpy as np
import pandas as pd
import pytest

import daskextremes as dx
from daskextremes.api.simulation import grid_sites

MODEL = {"location": "1", "scale": "1", "errors": "sandwich"}


@pytest.fixture(scope="module")
def obs():
    """GEV above its 60% quantile, with the values below that stretched out."""
    truth = dx.simulate(grid_sites(3, 3), 600, alpha=1, phi=3, shape=0.2, seed=1)
    value, kink = truth["value"], ((-np.log(0.6)) ** -0.2 - 1) / 0.2
    return truth.assign(value=value.where(value > kink, kink + 4 * (value - kink)))


def test_estimates_settle_once_the_threshold_passes_the_misfit(obs):
    found = dx.threshold_sensitivity(obs, [0.8, None, 0.7, 0.3], **MODEL)
    assert list(found.fits) == [None, 0.3, 0.7, 0.8]
    direct = dx.fit(obs, threshold=0.7, **MODEL).params
    pd.testing.assert_frame_equal(found.estimates.loc[0.7], direct, check_names=False)
    shape = found.estimates.xs("shape.Intercept", level="parameter")
    assert (abs(shape["estimate"] - 0.2) < 3 * shape["std_error"]).tolist() == [0, 0, 1, 1]
    figure = found.plot()
    figure.draw_without_rendering()
    assert [axes.get_title() for axes in figure.axes] == list(direct.index)
    np.testing.assert_allclose(
        figure.axes[-1].lines[0].get_xydata(), shape["estimate"].reset_index()
    )


def test_a_threshold_that_leaves_too_little_is_dropped(obs, caplog, tmp_path):
    found = dx.threshold_sensitivity(obs, [0.7, 0.8, 0.9999], checkpoint=tmp_path, **MODEL)
    assert list(found.fits) == [0.7, 0.8]
    assert "Left out threshold 0.9999" in caplog.text
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize(
    ("thresholds", "options", "message"),
    [
        (0.8, {}, "thresholds must be"),
        ([], {}, "thresholds must be"),
        ([0.5, 85], {}, "thresholds must be"),
        ([0.5], {"threshold": 0.8}, "without threshold="),
        ([0.5, 0.8], {"location": "height"}, "height"),
    ],
)
def test_bad_requests(obs, thresholds, options, message):
    with pytest.raises(dx.InputError, match=message):
        dx.threshold_sensitivity(obs, thresholds, **options)
