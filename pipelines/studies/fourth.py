"""`shrink=False` on short records, at the places and with the gaps of real gauges."""

from functools import partial

import xarray as xr

from pipelines.studies import constants, harness
from pipelines.studies.networks import gaussian, max_stable, observe, wet_spells

REPLICATES = 200


def cases() -> list[harness.Case]:
    listed = []

    def add(name: str, field: partial[xr.Dataset], *margins: float) -> None:
        label = f"{field.func.__name__} {field.args}"
        observed, options = partial(observe, *margins), {"shrink": False}
        listed.append(
            harness.Case(name, REPLICATES, field, label, observed, options, constants.ablations)
        )

    for years, shape in [(30, -0.2), (30, 0.3), (50, 0.0), (72, 0.3)]:
        add(f"50 gauges, {years} years, xi={shape:g}", partial(max_stable, 50, 72), years, 1, shape)
    add("50 gauges, 50 years, Gaussian", partial(gaussian, 50, 50), 50, 1, 0.1)
    add("50 gauges, 50 years, monthly", partial(wet_spells, 50, 50), 50, 12, 0.1)
    return listed


if __name__ == "__main__":
    rows = harness.run("fourth", cases(), harness.arguments(__doc__))
    constants.show(rows)
