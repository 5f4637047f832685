"""Gumbel's distribution: the GEV whose shape is zero, whatever the L-skewness."""

from typing import Any

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.distributions.gev import GeneralisedExtremeValue


class Gumbel(GeneralisedExtremeValue):
    name, title = "gumbel", "Gumbel"
    formula = "exp(-exp(-{excess} / scale))"

    def shape_of(self, skewness: Any, trim: int = 0) -> Floats:
        return np.where(np.isnan(skewness), np.nan, 0.0)

    def shape_through(self, t: Floats, ratio: Floats) -> Floats:
        return self.shape_of(np.log(ratio))


GUMBEL = Gumbel()
