"""The distributions of a site's extremes. Each is one module with one `Distribution`."""

from daskextremes.distributions.distribution import Distribution
from daskextremes.distributions.gev import GEV

DISTRIBUTIONS: dict[str, Distribution] = {each.name: each for each in [GEV]}
