"""Further blocks of widely spread sites, whose pairs fit the dependence at regional distances.

Each tier draws its blocks from regions six times as large as the last tier's, and has about half
as many. All tiers together therefore add about half to a fit's cost, however large the domain.
"""

import numpy as np

from daskextremes.arrays import Floats, Ints
from daskextremes.geometry.partition import spatial_order

_GROWTH = 6
_SITES = 25


def distant_blocks(points: Floats, members: list[Ints]) -> list[Ints]:
    """Each one's sites, given those of the ordinary blocks."""
    if len(members) < 2:
        return []
    sites = np.concatenate(members)
    ordered = sites[spatial_order(points[sites], _SITES)]
    blocks: list[Ints] = []
    regions, wanted = len(sites) / _SITES, len(sites) / _SITES / 2
    while regions > 1 or not blocks:
        regions, wanted = max(round(regions / _GROWTH), 1), wanted / 2
        for region in np.array_split(ordered, regions):
            stride = -(-len(region) // _SITES)
            count = min(max(round(wanted / regions), 1), stride)
            blocks += [np.sort(region[k * stride // count :: stride]) for k in range(count)]
    return blocks
