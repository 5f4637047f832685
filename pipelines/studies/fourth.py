"""The defaults on short records, at the places and with the gaps of real gauges."""

from functools import partial
from itertools import product

import xarray as xr

from pipelines.studies import harness
from pipelines.studies.networks import gaussian, max_stable, observe, wet_spells

REPLICATES = 400


def cases() -> list[harness.Case]:
    found = []

    def add(name: str, field: partial[xr.Dataset], *margins: float) -> None:
        label = f"{field.func.__name__} {field.args}"
        found.append(harness.Case(name, REPLICATES, field, label, partial(observe, *margins)))

    # The large network takes each length and each shape once, with the hardest two together.
    designs = {50: product((30, 50, 72), (-0.2, 0.0, 0.3)), 702: [(30, -0.2), (50, 0.3), (72, 0.0)]}
    for size, design in designs.items():
        for years, shape in design:
            name = f"{size} gauges, {years} years, xi={shape:g}"
            add(name, partial(max_stable, size, 72), years, 1, shape)
        add(f"{size} gauges, 50 years, Gaussian", partial(gaussian, size, 50), 50, 1, 0.1)
    add("50 gauges, 50 years, monthly", partial(wet_spells, 50, 50), 50, 12, 0.1)
    return found


if __name__ == "__main__":
    rows = harness.run("fourth", cases(), harness.arguments(__doc__))
    harness.show_coverage("Coverage of 95% intervals with the defaults", rows)
    harness.show_failures(rows)
