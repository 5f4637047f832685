"""What scripts/map.js draws: the sites' places, a grid's cells, and the outlines around them."""

from typing import Any

import numpy as np

from daskextremes.arrays import Floats
from daskextremes.presentation.map_frame import MapFrame
from daskextremes.presentation.outlines import Limits, outlines_within
from daskextremes.presentation.report.packing import coarsened

_SIDE = 256  # Leaflet's pixels along the map's longer side, at zoom 0
_LEAST_REACH = 12  # degrees of latitude around a small map, so that zooming out finds a coast


def drawing(frame: MapFrame) -> dict[str, Any]:
    """Places are in the page's own units: (x or y, less `origin`) times `stretch`."""
    limits = np.array(frame.limits)
    origin, spans = limits.mean(axis=1), np.ptp(limits, axis=1) * [1, frame.aspect]
    stretch = _SIDE / spans.max() * np.array([1, frame.aspect])

    def placed(points: Floats, step: float = 2e-4) -> Floats:
        return coarsened((points - origin) * stretch, step)

    content: dict[str, Any] = {
        "origin": origin.tolist(),
        "stretch": stretch.tolist(),
        "covered": frame.covered,
        "labels": frame.labels,
        "extent": placed(limits.T).tolist(),
        "points": placed(np.column_stack([frame.x, frame.y])),
    }
    if frame.mesh is not None:
        (rows, columns), width = frame.mesh.cells, frame.mesh.x.shape[1]
        corners = placed(np.dstack([frame.mesh.x, frame.mesh.y]))
        content["mesh"] = {"corners": corners, "width": width, "first": rows * width + columns}
    if frame.labels is None:
        around = _surroundings(frame, origin, spans.max())
        detail = np.ptp(around[1]) / 6000
        content["surroundings"] = placed(np.transpose(around)).tolist()
        content["outlines"] = {
            kind: {
                "lengths": [len(shape) for shape in shapes],
                "points": placed(np.vstack([np.zeros((0, 2)), *shapes]), detail * stretch[0] / 8),
            }
            for kind, shapes in vars(outlines_within(around, detail)).items()
        }
    return content


def _surroundings(frame: MapFrame, centre: Floats, longest: float) -> Limits:
    """As far as the map can be panned. It fills a window of any shape that shows all the sites."""
    across = min(max(1.3 * longest, _LEAST_REACH * frame.aspect), 200)
    up = across / frame.aspect
    south, north = max(centre[1] - up, -90), min(centre[1] + up, 90)
    return (centre[0] - across, centre[0] + across), (south, north)
