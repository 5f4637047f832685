"""Schlather's (2002) process: the extremal-t with one degree of freedom.

Its extremal coefficient, 1 + sqrt((1 - rho) / 2), stays below 1.707 however far apart the sites.
"""

from daskextremes.arrays import Floats
from daskextremes.dependence.extremal_t import ExtremalT


class Schlather(ExtremalT):
    parameters, start = (), ()

    def df(self, own: Floats) -> float:
        return 1.0


FAMILY = Schlather()
