import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import genextreme

from daskextremes.distributions import GEV

T = np.linspace(-1.8, 6, 40)


@pytest.mark.parametrize(("location", "zero"), [(10, 0.4), (-10, -0.4), (10, 0)])
def test_chances_are_those_of_the_mixture(location, zero):
    parameters, values = np.array([location, 0.5, -0.1, zero]), location + np.linspace(-2, 6, 9)
    below = max(zero, 0) + (1 - abs(zero)) * genextreme.cdf(values, 0.1, location, np.exp(0.5))
    assert_allclose(np.exp(-GEV.rate(values, parameters)), below)
    assert_allclose(GEV.variate(GEV.quantile(T, parameters), parameters), T, atol=1e-6)
    slope = (GEV.quantile(T + 1e-6, parameters) - GEV.quantile(T - 1e-6, parameters)) / 2e-6
    assert_allclose(GEV.spacing(T, parameters), slope, rtol=1e-4)
    share = np.abs(GEV.quantile(-np.log(-np.log(np.arange(0.0005, 1, 0.001))), parameters)) < 1e-4
    assert share.mean() == pytest.approx(abs(zero), abs=0.002)
