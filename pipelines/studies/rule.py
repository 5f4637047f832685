"""The plain sandwich beside `errors="auto"`, on either side of the rule's limits, at 50 gauges."""

from functools import partial
from itertools import product

import xarray as xr

from pipelines.studies import constants, harness
from pipelines.studies.networks import DEPENDENCE, max_stable, true_values

REPLICATES, SHAPE = 200, 0.1
MARGINS = {"site": {"shrink": False}, "shared": {"location": "1", "scale": "1"}}


def observe(years: int, field: xr.Dataset, _: object) -> tuple[xr.Dataset, harness.Truth]:
    observations = harness.with_margins(field.isel(time=slice(years)), 3, 1, SHAPE)
    return observations, {"alpha": DEPENDENCE["alpha"], **true_values(50, 1, SHAPE)}


def cases() -> list[harness.Case]:
    return [
        harness.Case(
            f"{margins} margins, {years} years, {errors}",
            REPLICATES,
            partial(max_stable, 50, 200),
            "rule",
            partial(observe, years),
            {"errors": errors, **MARGINS[margins]},
            constants.ablations,
        )
        for margins, years, errors in product(MARGINS, (50, 200), ("sandwich", "auto"))
    ]


if __name__ == "__main__":
    rows = harness.run("rule", cases(), harness.arguments(__doc__))
    constants.show(rows)
