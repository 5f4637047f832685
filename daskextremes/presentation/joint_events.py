"""The verdict of `fit.diagnostics.joint()` in words."""

import math

import pandas as pd

from daskextremes.results.record import Record


def level_name(record: Record, period: float) -> str:
    if math.isinf(period):
        return "record"
    return f"{period:g}-{record.period_name} level"


def joint_misfit(record: Record, table: pd.DataFrame) -> str | None:
    """A warning, if the fit fails the check."""
    if table.attrs["passed"]:
        return None
    worst = table.loc[table["z"].abs().where(table["fails"]).idxmax()]
    distance = f"{float(f'{worst.distance:.2g}'):,g}" + " km" * record.model.geographic
    who = {"pair": f"sites {distance} apart", "area": f"half the sites in an area {distance} wide"}
    verb = "set" if math.isinf(worst.period) else "pass"
    remedy = (
        "No model on offer suits the whole network; a fit of your own region may do better."
        if record.facts.options.dependence == "auto"
        else 'Fit again with dependence="auto".'
    )
    return (
        f"The fitted dependence fails fit.diagnostics.joint(): {who[worst.event]} {verb} their "
        f"{level_name(record, worst.period)} together {_rate(worst.simulated)} in the model, but "
        f"{_rate(worst.observed)} in the data. Joint chances and event sets will "
        f"{'overstate' if worst.ratio > 1 else 'understate'} such events; each site's own levels "
        f"hold. {remedy}"
    )


def _rate(frequency: float) -> str:
    return f"{100 * frequency:.2g}% of the time" if frequency else "never"
