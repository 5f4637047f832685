"""What the sites' places alone decide. It is found once for all series, while they are read."""

from dataclasses import dataclass, replace

import numpy as np

from daskextremes.arrays import Flags, Floats, Ints
from daskextremes.estimation.shrinkage import discordance, tiles


@dataclass(frozen=True)
class Geography:
    tiling: tiles.Tiling
    neighbours: Ints  # each site's nearest, with all the sites in `tiles.canonical_order`
    remote: Flags

    @classmethod
    def of(cls, points: Floats) -> "Geography":
        # Only sites at one place need a tiebreak, and their order changes none of this.
        ordered = points[tiles.canonical_order(points, np.zeros(len(points)))]
        tiling = tiles.Tiling(points, tiles.tile_centres(ordered))
        return cls(tiling, discordance.neighbours(ordered), discordance.remote(points))

    def with_members(self) -> "Geography":
        """With the tiles' members found, so that they travel with it and no worker repeats that."""
        tiling = replace(self.tiling)
        tiling.members(0)
        return replace(self, tiling=tiling)
